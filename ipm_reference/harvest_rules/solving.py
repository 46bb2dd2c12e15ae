"""Many harvest rules solved together, each on the mesh that it would get alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipm_reference.harvest_rules.long_run import per_recruit, stable
from ipm_reference.harvest_rules.projection import (
    PROCESSES,
    NotSharedError,
    Rules,
    RulesProjection,
    YearSums,
)
from ipm_reference.mesh.grid import make_grid
from ipm_reference.operators.increments import lost_growth
from ipm_reference.solve.refining import MOST_BINS, Refinement, is_own_reference
from ipm_reference.solve.solution import DEFAULT_FOUNDERS, Start
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import number
from scenario_spec.model.population import Departures, Model
from scenario_spec.model.processes import Grow, Harvest, Join
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.outputs import per_recruit_names, per_recruit_outputs, yearly_outputs
from scenario_spec.records import Array

#: The families with no edges or point masses of their own, which a shared mesh would misplace.
_SMOOTH = ("normal", "lognormal", "gamma", "t", "johnson_su", "fixed", "beta_binomial")


@dataclass(frozen=True)
class Solved:
    """One rule's long run, as in `LongRun`, and its path from the unharvested structure.

    Attributes:
        catch: By sex.
        totals: The path's total in each year from 0.
        last_catch: The catch by sex in the path's last year.
        mesh_error: As `Reference.mesh_error`, if it was asked for.
        converged: Always so, as any other rule is left to the general method.
    """

    growth_rate: float
    total: float
    gamete_ratio: float
    catch: Array
    outputs: dict[str, float]
    evicted: float
    totals: Array
    last_catch: Array
    mesh_error: float = 0.0
    converged: bool = True


def covers(model: Model, start: Start) -> bool:
    """Whether the model, harvest aside, is one whose rules can be projected together.

    Its state must be sex and size alone, with rates that never change, and recruits that are
    alike whoever their parents are.
    """
    bare = replace(model.with_harvest(None), unharvested=None, with_traits=None)
    assert model.unharvested
    alike = replace(bare, totals=model.unharvested.totals, outputs={}, uncertainty={})
    return (
        model.has_only(*PROCESSES)
        and model.has_one_pathway
        and all(each is None or each.family in _SMOOTH for each in model.size_distributions)
        and len(set(map(type, model.schedule))) == len(model.schedule)
        and [type(process) for process in bare.schedule[-2:]] == [Grow, Join]
        and model.size_axis in ("mesh", "classes")
        and (model.mesh_bins or 0) <= MOST_BINS
        and make_grid(bare, "cell", 2).shape[1:3] == (1, 1)
        and not (model.size_axis == "mesh" and model.growth and model.growth.is_fixed)
        and model.steps_per_year == 1
        and model.mating is not None
        and not (model.mating.needs_sire or model.parent_sizes or model.mother_matters)
        and not (model.dies_at_max_age or model.environment or model.baselines)
        and not (model.recalled or (model.harvest and model.harvest.sizes))
        and bare.is_steady(bare.rates)
        and replace(alike, departures=Departures()) == model.unharvested
        and start.origin is None
    )


def takes(harvest: Harvest | None) -> bool:
    """Whether a harvest is a steady rate by sex and size."""
    if harvest is None:
        return True
    rates = (harvest.amount, harvest.keep, harvest.release_mortality, harvest.illegal)
    plain = harvest.method == "rate" and not harvest.sizes
    return plain and all(rate.reads <= {"size", "mature"} for rate in rates)


def solve_rules(
    model: Model, harvests: Sequence[Harvest | None], start: Start, years: int, mesh_error: bool
) -> dict[int, Solved]:
    """By its place, each rule as `solve` would give it, or with `mesh_error` as `reference` would.

    Each also gets a path of so many `years`, which may be 0.

    The model must be one that `covers` allows, and its harvests ones that `takes` does, all at one
    place in the year. A rule that needs the general method after all is left out.
    """
    try:
        with np.errstate(all="ignore"):
            return _Batch(model, harvests, start, years).solve(mesh_error)
    except (InputError, NotSharedError):  # for the general method to name, or to solve
        return {}


class _Batch:
    """The `count` rules to solve. In `rules`, an unharvested one of each kind follows them."""

    def __init__(
        self, model: Model, harvests: Sequence[Harvest | None], start: Start, years: int
    ) -> None:
        self.model = model.with_harvest(next(filter(None, harvests), None))
        self.count, self.start, self.years = len(harvests), start, years
        kinds: dict[Harvest | None, int] = {}
        kind, scale = [], np.ones((model.sexes, self.count))
        ones = (number(1),) * model.sexes  # made once, as formulas are compared by identity
        for place, harvest in enumerate(harvests):
            if harvest and not harvest.amount.reads:  # its kind is the same with a rate of 1
                scale[:, place] = [tree.value for tree in harvest.amount.by_sex]
                harvest = replace(harvest, amount=replace(harvest.amount, by_sex=ones))
            kind.append(kinds.setdefault(harvest, len(kinds)))
        scale = np.hstack([scale, np.zeros((model.sexes, len(kinds)))])
        self.rules = Rules(list(kinds), np.r_[kind, : len(kinds)], scale)
        #: From coarser meshes: each rule's λ, its slope as in `Stable`, and its last change.
        self.hints = np.full((3, scale.shape[1]), np.nan)

    def solve(self, mesh_error: bool) -> dict[int, Solved]:
        model, everyone = self.model, np.arange(self.count)
        if model.size_axis == "mesh" and model.mesh_bins is None:
            fine, found = self._refine(model.mesh_rule, own=True)
        else:
            mesh = _Mesh(self, everyone, model.mesh_rule, model.mesh_bins or 0, own=True)
            found = mesh.solved(mesh.settled)
        if not mesh_error or model.size_axis != "mesh":
            return found
        if not is_own_reference(model):
            fine = self._refine("cell", own=False)[0]
        own = [found[at].growth_rate if at in found else np.nan for at in range(self.count)]
        errors = (np.abs(own - fine.growth_rates) + fine.errors).tolist()
        return {at: replace(found[at], mesh_error=errors[at]) for at in found if fine.met[at]}

    def _refine(self, rule: str, own: bool) -> tuple[Refinement, dict[int, Solved]]:
        """If this is the scenario's `own` mesh, also return the rules that met the tolerance."""
        refinement, found = Refinement(self.model, self.count), dict[int, Solved]()
        self.hints[:] = np.nan
        for bins, cases in refinement:
            mesh = _Mesh(self, cases, rule, bins, own)
            outputs = mesh.outputs.values() if self.model.mesh_bins is None else ()
            answers = np.array([mesh.growth_rates, *outputs])[:, : len(cases)]
            refinement.record(answers, mesh.lost_growth(), mesh.projection.rates, {})
            refinement.open[cases] &= mesh.settled
            refinement.met[cases] &= mesh.settled
            found |= mesh.solved(refinement.met[cases] & own)
        return refinement, found


class _Mesh:
    """The `chosen` rules on one mesh, followed by an unharvested one for each kind of them.

    Unless the mesh is the scenario's `own`, only λ is wanted, for the mesh error.
    """

    def __init__(self, batch: _Batch, chosen: Array, rule: str, bins: int, own: bool) -> None:
        self.batch, self.chosen, self.count = batch, chosen, len(chosen)
        self.model = batch.model if own else replace(batch.model, mesh_bins=None)
        members = np.r_[chosen, batch.count + np.unique(batch.rules.kind[chosen])]
        self.projection = RulesProjection(self.model, batch.rules.among(members), rule, bins)
        self._kind = self.projection.rules.kind
        self._unharvested = self.count + self._kind[: self.count]
        before, slopes, change = batch.hints[:, members]
        guesses = before + np.nan_to_num(change) / 4  # the change falls fourfold with each halving
        rates, self._shares, slopes = stable(self.projection, guesses, slopes, own)
        self.growth_rates, batch.hints[:, members] = rates, (rates, slopes, rates - before)
        self.settled = np.isfinite(rates[: self.count] + rates[self._unharvested])

    @cached_property
    def _size(self) -> Array:
        """The founders' total for each rule, in the scenario's units."""
        start = self.batch.start
        founders = np.full(len(self._kind), float(start.n0 or DEFAULT_FOUNDERS))
        if start.adults is not None:
            adults = np.einsum("sc,sck->k", self.projection.mature, self._shares[..., self.count :])
            if not (adults >= 1e-9).all():
                raise NotSharedError
            founders = start.adults / adults[self._kind]
        return founders / self.model.scale

    @cached_property
    def _long_run(self) -> YearSums:
        return self.projection.year(self._shares * self._size)

    @cached_property
    def outputs(self) -> dict[str, Array]:
        if not self.model.outputs:
            return {}
        now = {"year": self.batch.start.years - 1, "season": 1}
        return yearly_outputs(self.model, self._long_run.totals.T, now)

    def lost_growth(self) -> Array:
        """The worse of each rule's and its unharvested start's."""
        lost = lost_growth(self.projection.rates, self._shares, {}, self.projection.cells.sizes)
        own = lost[self._kind, np.arange(len(self._kind))]
        return np.maximum(own[: self.count], own[self._unharvested])

    def solved(self, wanted: Array) -> dict[int, Solved]:
        """The rules under a mask, by their places in the batch, less any whose path overflows."""
        if not len(places := np.flatnonzero(wanted)):
            return {}
        year, outputs = self._long_run, self.outputs
        if per_recruit_names(self.model):
            lives = per_recruit(self.projection, self._shares)
            fished, unfished = lives[:, : self.count], lives[:, self._unharvested]
            found = per_recruit_outputs(self.model, fished, unfished)
            outputs = outputs | {name: x for name, x in found.items() if name not in outputs}
        has_milt = self.model.mating is not None and self.model.mating.has_milt
        totals, last_catch = self._paths(places)
        return {
            int(self.chosen[at]): Solved(
                float(self.growth_rates[at]),
                float(year.totals[0, at]),
                float(year.gametes[MALE, at] / year.gametes[FEMALE, at]) if has_milt else np.nan,
                year.catch[:, at],
                {name: float(values[at]) for name, values in outputs.items()},
                float(year.evicted[at]),
                totals[:, place],
                last_catch[:, place],
            )
            for place, at in enumerate(places)
            if (totals[:, place] < 1e250).all()
        }

    def _paths(self, places: Array) -> tuple[Array, Array]:
        """The totals [year, rule] and the last year's catch [sex, rule]."""
        if not self.batch.years:
            return np.empty((0, len(places))), np.empty((0, len(places)))
        projection = self.projection.of(places)
        numbers = self._shares.take(self._unharvested[places], axis=2) * self._size[places]
        totals = [numbers.sum(axis=(0, 1))]
        for _ in range(self.batch.years):
            last, numbers = numbers, projection.step(numbers)
            totals.append(numbers.sum(axis=(0, 1)))
        return np.array(totals), projection.year(last).catch
