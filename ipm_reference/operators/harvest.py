"""The harvest: by a rate, by a quota, or by encounters that compete with natural death."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.operators.base import Operator, Underway
from ipm_reference.operators.maps import Map
from ipm_reference.rates import Conditions, checked
from scenario_spec import records
from scenario_spec.formulas.evaluation import at_most, below
from scenario_spec.model.processes import Harvest
from scenario_spec.records import Array

#: Among the conditions: the animals of each sex that a quota is taken from; with gear, the effort.
QUOTA_POOL = "quota pool"
_UTMOST = 1e100


@dataclass(frozen=True)
class Catch:
    """Expected events per animal [sex, age, kind, cell]. Captures may repeat."""

    kept: Array
    discarded: Array
    captures: Array

    @property
    def spared(self) -> Array:
        return np.maximum(1 - self.kept - self.discarded, 0)

    def counted_in(self, over: str) -> Array:
        """The events that a total sums `over`."""
        return {"harvest": self.kept, "captures": self.captures, "dead_discards": self.discarded}[
            over
        ]


class Harvesting(Operator[Harvest]):
    """Animals are captured, and then kept or released. Some of the released die."""

    def legal(self, now: Conditions) -> Array:
        """Whether a size may be taken, to broadcast over [sex, age, kind, cell]."""
        harvest, sizes = self.process, self.rates.sizes(now)
        low, high = (np.reshape(x, (-1, 1, 1, 1)) for x in (harvest.min_size, harvest.max_size))
        allowed = at_most(low, sizes) & at_most(sizes, high)
        if harvest.protect:
            allowed &= below(sizes, harvest.protect[0]) | below(harvest.protect[1], sizes)
        return allowed

    def per_capture(self, now: Conditions) -> tuple[Array, Array]:
        """The chances that a capture is kept, and that it is released and dies."""
        harvest = self.process
        kept = np.where(
            self.legal(now), self.rate(harvest.keep, now), self.rate(harvest.illegal, now)
        )
        return kept, (1 - kept) * self.rate(harvest.release_mortality, now)

    def quota_pool(self, numbers: Array, now: Conditions) -> Conditions:
        """The conditions that a quota adds: the numbers of legal size, unless they are given."""
        if self.process.method != "quota" or QUOTA_POOL in now:
            return {}
        harvest = self.process
        if not (harvest.gear and harvest.weight):
            return {QUOTA_POOL: (numbers * self.legal(now)).sum(axis=(1, 2, 3))}
        gear = self.rate(harvest.gear, now)
        worth = numbers * self.per_capture(now)[0] * self.rate(harvest.weight, now)
        whose = [slice(None) if harvest.shared_quota else each.sex for each in harvest.of]
        efforts = [
            _effort(float(checked(harvest.amount, each.sex, now)), gear[own], worth[own])
            for each, own in zip(harvest.of, whose, strict=True)
        ]
        return {QUOTA_POOL: np.array(efforts)}

    def catch(self, now: Conditions) -> Catch:
        """The chances of capture and its outcomes, under a rate or a quota."""
        harvest, (kept, discarded) = self.process, self.per_capture(now)
        if harvest.method == "rate":
            captures = self.rate(harvest.amount, now)
        elif harvest.gear:
            effort = np.reshape(now[QUOTA_POOL], (-1, 1, 1, 1))
            captures = np.minimum(effort * self.rate(harvest.gear, now), 1)
        else:
            available = now[QUOTA_POOL].copy()
            if harvest.shared_quota:
                available[:] = available.sum()
            quotas = [checked(harvest.amount, each.sex, now) for each in harvest.of]
            taken = [
                q / n if q < n else float(q > 0) for q, n in zip(quotas, available, strict=True)
            ]
            captures = kept * np.reshape(taken, (-1, 1, 1, 1))
        return Catch(captures * kept, captures * discarded, captures)

    def maps(self, now: Conditions) -> list[Map]:
        return [self.flows(self.catch(now).spared)]

    def set_quota(self, step: Underway, alive: Array | float = 1.0) -> None:
        """Keep `quota_pool` with the step, so that one cohort can be stepped alone at that rate."""
        if pool := self.quota_pool(step.numbers[self.block.at] * alive, step.now):
            step.now, step.at_census = {**step.now, **pool}, {**step.at_census, **pool}

    def forward(self, step: Underway) -> None:
        self.set_quota(step)
        catch = self.catch(step.now)
        self.record(catch, step)
        step.numbers = self.flows(catch.spared).forward(step.numbers)

    def record(self, catch: Catch, step: Underway) -> None:
        """Enter the catch of those now alive in the census and the totals."""
        exposed = step.numbers[self.block.at]
        step.landed = exposed * catch.kept, step.now
        step.census[:, records.CATCH] = step.landed[0].sum(axis=(1, 2, 3))
        for place, total in enumerate(self.model.totals):
            if total.over not in ("census", "batches", "previous"):
                events = exposed * catch.counted_in(total.over)
                step.totals[place] = np.vdot(events, self.rate(total.each, step.now))


def _effort(quota: float, gear: Array, worth: Array) -> float:
    """The effort at which Σ worth·min(1, effort·gear) is the quota, or one that takes them all.

    The sum is concave and piecewise linear, so Newton's method from 0 ends on the root.
    """
    effort = 0.0
    while quota > 0:
        all_taken = effort * gear >= 1
        slope = float((worth * gear)[~all_taken].sum())
        left = quota - float(worth[all_taken].sum())
        if left > slope * _UTMOST:
            return _UTMOST
        if left <= slope * effort:
            break
        effort, before = left / slope, effort
        if effort <= before:
            break
    return effort
