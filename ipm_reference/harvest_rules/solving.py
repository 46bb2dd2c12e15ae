"""Many harvest rules solved together, each on the mesh that it would get alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipm_reference.harvest_rules.long_run import eggs_per_recruit, stable
from ipm_reference.harvest_rules.projection import (
    PROCESSES,
    NotSharedError,
    Rules,
    RulesProjection,
    Year,
)
from ipm_reference.mesh.grid import make_grid
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.operators.increments import continuous_increments, growth_scale
from ipm_reference.solve import refining
from ipm_reference.solve.refining import MESH_TOLERANCE
from ipm_reference.solve.solution import DEFAULT_FOUNDERS, Start
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import number
from scenario_spec.model.population import Departures, Model
from scenario_spec.model.processes import Harvest
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.outputs import yearly_outputs
from scenario_spec.records import Array

_ONE = number(1)


@dataclass(frozen=True)
class Solved:
    """One rule's long run, as in `LongRun`, and its path from the unharvested structure.

    Attributes:
        catch: By sex.
        totals: The census from year 0, if a path was asked for,
        last_catch: and the catch by sex in its last year.
        mesh_error: NaN unless it was asked for.
    """

    growth_rate: float
    total: float
    gamete_ratio: float
    catch: Array
    outputs: dict[str, float]
    evicted: float
    totals: Array
    last_catch: Array
    mesh_error: float = np.nan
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
        and len(set(map(type, model.schedule))) == len(model.schedule)
        and model.size_axis in ("mesh", "classes")
        and (model.mesh_bins or 0) <= refining.MOST_BINS
        and make_grid(bare, "cell", 2).shape[1:3] == (1, 1)
        and not (model.size_axis == "mesh" and model.growth and model.growth.is_fixed)
        and model.steps_per_year == 1
        and model.mating is not None
        and not (model.mating.needs_sire or model.parent_sizes or model.mother_matters)
        and not (model.dies_at_max_age or model.environment or model.baselines)
        and bare.is_steady((bare.vital_rates, bare.totals))
        and replace(alike, departures=Departures()) == model.unharvested
        and start.origin is None
    )


def takes(harvest: Harvest | None) -> bool:
    """Whether a harvest is a steady rate by sex and size."""
    if harvest is None:
        return True
    rates = (harvest.amount, harvest.keep, harvest.release_mortality, harvest.illegal)
    return harvest.method == "rate" and all(rate.reads <= {"size", "mature"} for rate in rates)


def kind_of(harvest: Harvest | None) -> tuple[Harvest | None, list[float]]:
    """The harvest with a rate of 1 if its own is a number for each sex, and those numbers."""
    if harvest is None or harvest.amount.reads:
        return harvest, [1.0]
    trees = harvest.amount.by_sex
    at_one = replace(harvest.amount, by_sex=(_ONE,) * len(trees))
    return replace(harvest, amount=at_one), [tree.value for tree in trees]


def solve_rules(
    model: Model, harvests: Sequence[Harvest | None], start: Start, years: int, mesh_error: bool
) -> list[Solved | None]:
    """Each rule as `solve` would give it, or with `mesh_error` as `reference` would.

    Each also gets a path of so many `years`, which may be 0.

    The model must be one that `covers` allows, and its harvests ones that `takes` does, all at one
    place in the year. A rule that needs the general method after all gives None.
    """
    model = model.with_harvest(next(filter(None, harvests), None))
    try:
        with np.errstate(all="ignore"):
            return _solve(
                _Task(model, [kind_of(each) for each in harvests], start, years), mesh_error
            )
    except (InputError, NotSharedError):  # for the general method to name, or to solve
        return [None] * len(harvests)


@dataclass(frozen=True)
class _Task:
    model: Model
    harvests: list[tuple[Harvest | None, list[float]]]
    start: Start
    years: int


def _solve(task: _Task, mesh_error: bool) -> list[Solved | None]:
    model, everyone = task.model, np.arange(len(task.harvests))
    if model.size_axis != "mesh":
        return [each and replace(each, mesh_error=0.0) for each in _Mesh(task, everyone).solved()]
    as_refined = (model.mesh_rule, model.mesh_bins) == ("cell", None)
    if model.mesh_bins is None:
        own = _refine(task, model.mesh_rule, whole=True)
    else:
        solved = _Mesh(task, everyone, model.mesh_rule, model.mesh_bins).solved()
        own = [_Refined(each, np.nan, np.nan, True) for each in solved]
    refined = own if as_refined or not mesh_error else _refine(task, "cell", whole=False)
    results: list[Solved | None] = []
    for rule, fine in zip((each.solved for each in own), refined, strict=True):
        if rule is not None and mesh_error:
            error = abs(rule.growth_rate - fine.growth_rate) + fine.error
            converged = fine.met or model.mesh_bins is not None
            known = np.isfinite(fine.growth_rate)
            rule = replace(rule, mesh_error=error, converged=converged) if known else None
        results.append(rule)
    return results


@dataclass(frozen=True)
class _Refined:
    solved: Solved | None
    growth_rate: float
    error: float
    met: bool


def _refine(task: _Task, rule: str, whole: bool) -> list[_Refined]:
    """`refining.refine` for each rule. Unless `whole`, only λ and its error are wanted."""
    count, bins = len(task.harvests), refining.FIRST_BINS
    results = [_Refined(None, np.nan, np.nan, False)] * count
    going, answers, mesh = np.arange(count), np.empty((0, 0, count)), None
    open_mesh = replace(task, model=replace(task.model, mesh_bins=None))
    while len(going):
        mesh = _Mesh(open_mesh, going, rule, bins, mesh, whole)
        outputs = mesh.outputs.values() if task.model.mesh_bins is None else ()
        latest = np.array([mesh.growth_rates, *outputs])[None, :, : len(going)]
        answers = np.concatenate([answers[-2:], latest]) if len(answers) else latest
        bins *= 2
        done = ~mesh.settled
        if len(answers) == 3:
            errors = refining.mesh_errors(answers)
            sizes = np.abs(np.vstack([np.ones(len(going)), answers[-1, 1:]]))
            resolved = mesh.lost_growth() < refining.LOST_GROWTH
            met = resolved & ~(errors > MESH_TOLERANCE * sizes + 1e-12).any(axis=0)
            kernels = len(growth_kernels(mesh.projection.rates, {}))
            done |= met | (bins > refining.MOST_BINS or kernels * bins**2 > refining.REFINING_CAP)
            finished = np.flatnonzero(met & mesh.settled)  # the general method has more to try
            solved = mesh.solved(finished) if whole else [None] * len(finished)
            for at, each in zip(finished, solved, strict=True):
                error = float(errors[0, at]) if resolved[at] else np.nan
                results[going[at]] = _Refined(each, mesh.growth_rates[at], error, bool(met[at]))
        going, answers = going[~done], answers[..., ~done]
    return results


class _Mesh:
    """Some of the rules on one mesh, followed by an unharvested one for each kind of them."""

    def __init__(
        self,
        task: _Task,
        chosen: Array,
        rule: str = "cell",
        bins: int = 0,
        coarser: "_Mesh | None" = None,
        whole: bool = True,
    ) -> None:
        self.task, self.model, self.count = task, task.model, len(chosen)
        kinds: dict[Harvest | None, int] = {}
        kind = np.array([kinds.setdefault(task.harvests[at][0], len(kinds)) for at in chosen])
        scale = np.zeros((self.model.sexes, len(chosen) + len(kinds)))
        for place, at in enumerate(chosen):
            scale[:, place] = task.harvests[at][1]
        self._grids = [make_grid(self.model.with_harvest(each), rule, bins) for each in kinds]
        if rule == "cell" and any(grid.centres[-1] == grid.edges[-1] for grid in self._grids):
            raise NotSharedError
        self._rules = Rules(list(kinds), np.r_[kind, : len(kinds)], scale)
        self._unharvested = len(chosen) + kind
        self.projection = RulesProjection(self.model, self._rules, self._grids)

        # What coarser meshes found: λ, its slope, and its change, which falls fourfold each time.
        names, hints = [*chosen, *kinds], coarser._hints if coarser else {}
        before, slopes, change = np.transpose([hints.get(name, [np.nan] * 3) for name in names])
        self._stable = stable(self.projection, before + np.nan_to_num(change) / 4, slopes, whole)
        self.growth_rates = rates = self._stable.growth_rates
        found = np.column_stack([rates, self._stable.slopes, rates - before])
        self._hints: dict = dict(zip(names, found, strict=True))
        self.settled = np.isfinite(rates[: self.count] + rates[self._unharvested])

    @cached_property
    def _size(self) -> Array:
        """The founders' total for each rule, in the scenario's units."""
        start, kind = self.task.start, self._rules.kind
        founders = np.full(len(kind), float(start.n0 or DEFAULT_FOUNDERS))
        if start.adults is not None:
            unharvested = self._stable.shares[..., self.count :]
            adults = np.einsum("sc,sck->k", self.projection.mature, unharvested)
            if not (adults >= 1e-9).all():
                raise NotSharedError
            founders = start.adults / adults[kind]
        return founders / self.model.scale

    @cached_property
    def _long_run(self) -> Year:
        return self.projection.year(self._stable.shares * self._size)

    @cached_property
    def outputs(self) -> dict[str, Array]:
        if not self.model.outputs:
            return {}
        now = {"year": self.task.start.years - 1, "season": 1}
        return yearly_outputs(self.model, self._long_run.totals.T, now)

    def lost_growth(self) -> Array:
        """`moments.lost_growth`, the worse of each rule's and its unharvested start's."""
        projection, shares = self.projection, self._stable.shares
        mean = continuous_increments(projection.rates, {})[0, :, 0, 0]
        wrong = np.nan_to_num(np.abs(projection.increments - mean[:, :, None]))
        flat, kind = shares.reshape(mean.size, -1), self._rules.kind
        lost = (wrong.reshape(mean.size, -1).T @ flat)[kind, np.arange(len(kind))]
        growth = (growth_scale(projection.rates, {})[:, 0, 0] * np.isfinite(mean)).ravel() @ flat
        lost = np.where(growth > 0, lost / growth, 0)
        return np.maximum(lost[: self.count], lost[self._unharvested])

    def solved(self, places: Array | None = None) -> list[Solved | None]:
        places = np.arange(self.count) if places is None else places
        if not len(places):
            return []
        year, outputs = self._long_run, self.outputs
        if self.model.size and self.model.size.has_weight and "spr" not in outputs:
            eggs = eggs_per_recruit(self.projection)
            outputs = outputs | {"spr": eggs[: self.count] / eggs[self._unharvested]}
        has_milt = self.model.mating is not None and self.model.mating.has_milt
        totals, last_catch = self._paths(places)
        return [
            Solved(
                float(self.growth_rates[at]),
                float(year.totals[0, at]),
                float(year.gametes[MALE, at] / year.gametes[FEMALE, at]) if has_milt else np.nan,
                year.catch[:, at],
                {name: float(values[at]) for name, values in outputs.items()},
                float(year.evicted[at]),
                totals[:, place],
                last_catch[:, place],
            )
            if self.settled[at] and (totals[:, place] < 1e250).all()
            else None
            for place, at in enumerate(places)
        ]

    def _paths(self, places: Array) -> tuple[Array, Array]:
        """The totals [year, rule] and the last year's catch [sex, rule]."""
        if not self.task.years:
            return np.empty((0, len(places))), np.empty((0, len(places)))
        projection = self.projection.of(places)
        numbers = self._stable.shares.take(self._unharvested[places], axis=2) * self._size[places]
        totals = [numbers.sum(axis=(0, 1))]
        for _ in range(self.task.years):
            last, numbers = numbers, projection.step(numbers)
            totals.append(numbers.sum(axis=(0, 1)))
        return np.array(totals), projection.year(last).catch
