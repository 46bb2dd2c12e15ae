"""Natural death and harvest."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec.formulas.evaluation import at_most, below
from scenario_spec.records import Array

#: Among the conditions: the animals of each sex that a quota is taken from.
QUOTA_POOL = "quota pool"


@dataclass(frozen=True)
class Catch:
    """Expected events per animal [sex, age, mature, cell]. Captures may repeat."""

    kept: Array
    discarded: Array
    captures: Array


def legal(rates: Rates, now: Conditions) -> Array:
    """Whether a size may be taken, to broadcast over [sex, age, mature, cell]."""
    harvest = rates.model.harvest
    assert harvest
    sizes = rates.sizes(now)
    low, high = (np.reshape(limit, (-1, 1, 1, 1)) for limit in (harvest.min_size, harvest.max_size))
    allowed = at_most(low, sizes) & at_most(sizes, high)
    if harvest.protect:
        allowed &= below(sizes, harvest.protect[0]) | below(harvest.protect[1], sizes)
    return allowed


def _per_capture(rates: Rates, now: Conditions) -> tuple[Array, Array]:
    """The chances that a capture is kept, and that it is released and dies."""
    harvest = rates.model.harvest
    assert harvest
    chances = (rates.everywhere(rate, now) for rate in (harvest.keep, harvest.illegal))
    kept = np.where(legal(rates, now), *chances)
    return kept, (1 - kept) * rates.everywhere(harvest.release_mortality, now)


def harvest_chances(rates: Rates, numbers: Array, now: Conditions) -> Catch:
    """A harvest by rate or by quota."""
    harvest = rates.model.harvest
    assert harvest
    kept, discarded = _per_capture(rates, now)
    if harvest.method == "rate":
        captures = rates.everywhere(harvest.amount, now)
    else:
        available = now.get(QUOTA_POOL, (numbers * kept).sum(axis=(1, 2, 3))).copy()
        if harvest.shared_quota:
            available[:] = available.sum()
        quotas = [checked(harvest.amount, sex, now) for sex in range(rates.model.sexes)]
        taken = [q / n if q < n else float(q > 0) for q, n in zip(quotas, available, strict=True)]
        captures = kept * np.reshape(taken, (-1, 1, 1, 1))
    return Catch(captures * kept, captures * discarded, captures)


def survival_chances(rates: Rates, now: Conditions) -> tuple[Array, Catch | None]:
    """The chance of surviving, and the catch if encounters compete with natural death."""
    survival = rates.everywhere(rates.model.survival, now)
    harvest = rates.model.harvest
    if harvest is None or harvest.method != "encounters":
        return survival, None
    kept, discarded = _per_capture(rates, now)
    encounters = rates.everywhere(harvest.amount, now)
    with np.errstate(divide="ignore"):
        hazard = encounters * (kept + discarded) - np.log(survival)
    captures = encounters * exprel(-hazard)  # the rate times the time alive
    return np.exp(-hazard), Catch(captures * kept, captures * discarded, captures)
