"""A scenario solved: its start, its long run, and how far the mesh may have moved the answer."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ipm_reference.cohorts import too_few
from ipm_reference.founders import measured_state, measured_table, stable_table
from ipm_reference.grid import COHORTS, MAX_STATES, Grid, State, make_grid
from ipm_reference.growth import growth_kernels, kernel_entries
from ipm_reference.jumps import compares_parents
from ipm_reference.long_run import LongRun, even_state, find_long_run, unharvested_long_run
from ipm_reference.moments import lost_growth
from ipm_reference.per_recruit import spawning_per_recruit
from ipm_reference.projection import Projection
from scenario_spec.environment import in_first_year, listed_values, mean_environment
from scenario_spec.errors import InputError
from scenario_spec.measured import Measured
from scenario_spec.model import Model, baseline_name
from scenario_spec.records import Founders

DEFAULT_FOUNDERS = 10_000
#: A mesh is refined until λ is good to this, and each output to this share of itself.
MESH_TOLERANCE = 2e-5
#: It must also carry all but this share of the animals' growth.
LOST_GROWTH = 0.01
#: With a larger error in λ, a gap between the engines may be the mesh's own.
_JUDGES = 5e-4
TOO_COARSE = (
    "even the finest mesh is too coarse for this model, so the IPM's numbers cannot be trusted. "
    "`twinpop ipm` says what to change"
)
FIRST_BINS = 64
MOST_BINS = 4096
MOST_COHORTS = 9600
#: The most kernel entries when refining (400 MB).
REFINING_CAP = 5e7
#: Unharvested solutions kept: enough for every mesh of one refinement.
_KEPT = 8


@dataclass(frozen=True)
class Start:
    """How a run begins. With neither `n0` nor `adults`, at the model's own equilibrium if any.

    Attributes:
        n0: Individuals of all ages.
        adults: Mature individuals, who bring the young that go with them.
        years: The length of the run. The long run holds `year` at its last.
        origin: The founders' structure, if not the unharvested one. "fished" is the stock that
            year 0's rates and environment lead to, and "long run" that of `Solution.long_run`.
    """

    n0: int | None = None
    adults: int | None = None
    years: int = 20
    origin: Literal["fished", "long run"] | Measured | None = None
    _found: dict[tuple, LongRun] = field(default_factory=dict, compare=False, repr=False)

    @property
    def knows_ages(self) -> bool:
        return not isinstance(self.origin, Measured) or self.origin.age is not None

    @property
    def sizes(self) -> frozenset[float]:
        """The sizes of measured founders."""
        return frozenset(self.origin.size.tolist() if isinstance(self.origin, Measured) else ())

    def unharvested(self, model: Model, grid: Grid) -> LongRun:
        """The model's long run, which is kept while only the harvest changes."""
        if any(known != model for known, *_ in list(self._found)[:1]) or len(self._found) > _KEPT:
            self._found.clear()
        key = (model, grid.rule, grid.shape, grid.edges.tobytes())
        if key not in self._found:
            self._found[key] = unharvested_long_run(Projection(model, grid, {}))
        return self._found[key]


class Solution:
    """A model on one grid, with its unharvested start and its long run.

    Attributes:
        too_coarse: Whether this is the finest mesh allowed, and still leaves λ in doubt.
    """

    too_coarse = False

    def __init__(self, model: Model, grid: Grid, start: Start) -> None:
        assert model.unharvested
        self.model = model
        self.grid = grid
        self.start = start
        self.unharvested = start.unharvested(model.unharvested, grid)
        self.projection = Projection(model, grid, self._baselines())
        if (
            model.growth == model.unharvested.growth
            and model.maturity_size == model.unharvested.maturity_size
        ):
            self.projection.rates.memory.update(self.unharvested.projection.rates.memory)

    def _baselines(self) -> dict[str, float]:
        model, run = self.model, self.unharvested
        wanted = model.for_individuals.baselines
        if wanted and not run.at_equilibrium:
            raise InputError(
                f"{model.origin}: baseline({wanted[0]}): has no value, because the "
                f"unharvested population has no equilibrium (λ = {run.growth_rate:.4g})"
            )
        totals = zip(run.projection.model.totals, run.totals, strict=True)
        return {baseline_name(total.name): float(value) for total, value in totals}

    @cached_property
    def _origin(self) -> LongRun:
        """The long run whose structure founders have, unless they were measured."""
        if self.start.origin not in ("fished", "long run"):
            return self.unharvested
        run = self.unharvested
        size = (
            run.state.total
            if run.at_equilibrium
            else (self.start.n0 or DEFAULT_FOUNDERS) / self.model.scale
        )
        projection, year = self.projection, self.start.years - 1
        if self.start.origin == "fished":
            year = 0
            if listed_values(self.model):
                projection = Projection(in_first_year(self.model), self.grid, projection.baselines)
        fished = find_long_run(projection, run.state.times(size / run.state.total), year)
        if fished.growth_rate == 0:
            raise InputError(f"{self.model.origin}: --start fished: this harvest leaves no animals")
        return fished

    @cached_property
    def _structure(self) -> State:
        origin = self.start.origin
        return (
            measured_state(self.unharvested, origin)
            if isinstance(origin, Measured)
            else self._origin.state
        )

    @cached_property
    def adult_share(self) -> float:
        """The share of founders who are mature."""
        mature = self.projection.rates.mature(self._origin.steps[0].now)
        return float((self._structure.numbers * mature).sum() / self._structure.total)

    @cached_property
    def founders(self) -> float:
        """The expected number of founding individuals."""
        if self.start.adults is not None:
            if self.adult_share < 1e-9:
                raise InputError(
                    f"{self.model.origin}: --adults: the starting population has none; give --n0"
                )
            return self.start.adults / self.adult_share
        if self.start.n0 is not None:
            return self.start.n0
        if isinstance(self.start.origin, Measured):
            return float(self.start.origin.count.sum())
        if self._origin.at_equilibrium:
            return self._origin.state.total * self.model.scale
        return DEFAULT_FOUNDERS

    @cached_property
    def first_census(self) -> State:
        return self._structure.times(self.founders / self.model.scale / self._structure.total)

    @property
    def founder_table(self) -> Founders:
        """The same start, for individuals."""
        origin, adults = self.start.origin, self.start.adults
        if isinstance(origin, Measured):
            return measured_table(self.unharvested, origin, self.founders, adults)
        return replace(stable_table(self._origin), number=self.founders, adults=adults)

    @cached_property
    def long_run(self) -> LongRun:
        return find_long_run(self.projection, self.first_census, self.start.years - 1)

    @cached_property
    def outputs(self) -> dict[str, float]:
        """The long-run outputs; with a weight, also the spawning potential ratio `spr`."""
        if not (self.model.size and self.model.size.has_weight):
            return self.long_run.outputs
        same_year = self.unharvested
        if "year" in same_year.projection.model.vital_reads:
            same_year = find_long_run(same_year.projection, same_year.state, self.start.years - 1)
        fished, unfished = map(spawning_per_recruit, (self.long_run, same_year))
        return {
            **self.long_run.outputs,
            "spr": self.long_run.outputs.get("spr", fished / unfished if unfished else np.nan),
        }


@dataclass(frozen=True)
class Refined:
    """The solution on the converged mesh.

    Attributes:
        halved: The one on half the cells; None where sizes need no mesh.
        lambda_error: The estimated distance from the continuous model's λ; NaN if the cells are too
            wide for growth to show.
        met_tolerance: Whether λ and the outputs reached MESH_TOLERANCE within the caps.
    """

    solution: Solution
    halved: Solution | None
    lambda_error: float
    met_tolerance: bool

    @property
    def resolved(self) -> bool:
        """Whether the mesh is good enough to judge individuals by, tolerance met or not."""
        return self.lambda_error < _JUDGES * max(self.solution.long_run.growth_rate, 1)


def refine(model: Model, start: Start, rule: str = "cell") -> Refined:
    """Halve the cells until the answer is good to MESH_TOLERANCE."""
    if model.size_axis == "cohorts":
        return _with_enough_cohorts(model, start)
    if model.size_axis != "mesh":
        return Refined(Solution(model, make_grid(model), start), None, 0.0, True)
    refined = _halving(model, start, rule)
    if rule == "cell" and may_need_log_spacing(refined):
        with suppress(InputError):  # its smallest cells may lie where a formula is undefined
            finer = _halving(with_log_spacing(model), start, rule)
            if finer.met_tolerance or (finer.resolved and not refined.resolved):
                refined = finer
    refined.solution.too_coarse = refined.solution.long_run.converged and not refined.resolved
    return refined


def with_log_spacing(model: Model) -> Model:
    assert model.unharvested
    unharvested = replace(model.unharvested, mesh_spacing="log")
    return replace(model, mesh_spacing="log", unharvested=unharvested)


def may_need_log_spacing(even: Refined) -> bool:
    """Whether the finest even mesh fell short, as it does for slow growth.

    If most recruits are in its first cell, the range may be a mistake, so the user is told instead.
    """
    model, run = even.solution.model, even.solution.unharvested
    if even.met_tolerance or model.mesh_spacing == "log" or compares_parents(model):
        return False
    recruits = sum(step.recruits.numbers.sum(axis=(0, 1, 2)) for step in run.steps)
    edges = even.solution.grid.edges
    in_first = edges[:-1] < edges[0] + 0.99 * np.ptp(edges) / even.solution.grid.bins
    return even.solution.long_run.converged and np.sum(recruits * in_first) < np.sum(recruits) / 2


def _halving(model: Model, start: Start, rule: str) -> Refined:
    solutions: list[Solution] = []
    answers = []
    bins = FIRST_BINS
    while True:
        grid = make_grid(replace(model, mesh_bins=None), rule, bins, measured=start.sizes)
        solution = Solution(model, grid, start)
        solutions = [*solutions[-1:], solution]
        # Where the file gives its own mesh, the outputs come from that one.
        outputs = solution.long_run.outputs.values() if model.mesh_bins is None else ()
        answers.append([solution.long_run.growth_rate, *outputs])
        bins *= 2
        if len(answers) < 3:
            continue
        errors = mesh_errors(np.array(answers[-3:]), _is_erratic(model))
        # An output may be undefined, but λ may not.
        met = not (errors > MESH_TOLERANCE * np.abs([1, *answers[-1][1:]]) + 1e-12).any()
        met &= bool(np.isfinite(errors[0]))
        resolved = (
            max(_lost_growth(run) for run in (solution.unharvested, solution.long_run))
            < LOST_GROWTH
        )
        too_large = (
            bins > MOST_BINS
            or entries_at(solution, bins) > REFINING_CAP
            or 2 * np.prod(solution.grid.shape) > MAX_STATES
        )
        # A run that does not settle is not worth refining, unless the mesh is what holds it up.
        stuck = not solution.long_run.converged and _young_can_grow(solution.unharvested)
        if compares_parents(model):  # which the few sizes that stand for each parent cannot follow
            return Refined(solution, solutions[0], np.nan, False)
        if (met and resolved) or too_large or stuck:
            return Refined(
                solution, solutions[0], float(errors[0]) if resolved else np.nan, met and resolved
            )


def _with_enough_cohorts(model: Model, start: Start) -> Refined:
    """Double the cohorts that are followed apart, until it is harmless to merge the older."""
    assert model.unharvested
    count = COHORTS
    # A first guess, before any long run is solved.
    while count < MOST_COHORTS and not model.dies_at_max_age:
        projection = Projection(model.unharvested, make_grid(model, cohorts=count), {})
        even = even_state(projection.grid)
        now = projection.year(even, 0, mean_environment(model))[0].now
        if not too_few(projection, even, now, 1):
            break
        count *= 2
    while True:
        solution = Solution(model, make_grid(model, cohorts=count), start)
        enough = not any(
            too_few(run.projection, run.state, run.steps[0].now, run.breeders_growth_rate)
            for run in (solution.unharvested, solution.long_run)
        )
        if enough or count >= MOST_COHORTS:
            return Refined(solution, None, 0.0 if enough else np.nan, enough)
        count *= 2


def _lost_growth(run: LongRun) -> float:
    return lost_growth(run.projection.rates, run.state.numbers, run.steps[0].now)


def _young_can_grow(run: LongRun) -> bool:
    last = run.steps[-1]
    young = np.maximum(last.recruits.numbers, 0)
    return lost_growth(run.projection.rates, young, last.now) < LOST_GROWTH


def _is_erratic(model: Model) -> bool:
    """Whether one size follows exactly from another, so errors depend on how cells line up."""
    growth, young = model.growth, model.offspring.size
    assert growth and young
    return growth.is_fixed or (young.is_fixed and bool(model.parent_sizes))


def mesh_errors(answers: np.ndarray, erratic: bool = False) -> np.ndarray:
    """The finest answer's errors, from three meshes [mesh, quantity].

    Where the changes keep their sign and fall steadily, the error is the sum of those to come
    (Richardson's estimate), at a fourfold fall at best. Otherwise two meshes may have agreed by
    luck, and it is the last change, or a quarter of the one before if that is more. Where
    errors are `erratic`, it is the last change or half of the one before.
    """
    with np.errstate(all="ignore"):
        before, last = np.diff(answers, axis=0)
        if erratic:
            return np.maximum(np.abs(last), np.abs(before) / 2)
        fall = before / last
        change = np.maximum(np.abs(last), np.abs(before) / 4)
        return np.where((fall > 1.5) & (fall < 5.5), change / (np.minimum(fall, 4) - 1), change)


def entries_at(solution: Solution, bins: int) -> float:
    """The size of the kernels if this solution had so many bins."""
    kernels = growth_kernels(solution.projection.rates, solution.long_run.steps[0].now)
    return kernel_entries(solution.model, len(kernels), bins)


def solve(model: Model, start: Start) -> Solution:
    """The solution on the mesh that the file asks for."""
    if model.size_axis != "mesh" or model.mesh_bins is None:
        return refine(model, start, model.mesh_rule).solution
    return Solution(model, make_grid(model, model.mesh_rule, model.mesh_bins), start)


@dataclass(frozen=True)
class Reference:
    """A scenario's own solution, beside the converged one that individuals should follow."""

    own: Solution
    refined: Refined

    @property
    def mesh_error(self) -> float:
        """The estimated distance of the scenario's λ from the continuous model's."""
        converged = self.refined.solution.long_run.growth_rate
        return abs(self.own.long_run.growth_rate - converged) + self.refined.lambda_error

    @property
    def converged(self) -> bool:
        """Whether the long run settled, and a mesh left to twinpop met its tolerance."""
        mesh_is_good = self.refined.met_tolerance or self.own.model.mesh_bins is not None
        return self.own.long_run.converged and self.own.unharvested.converged and mesh_is_good


def reference(model: Model, start: Start) -> Reference:
    as_refined = model.size_axis != "mesh" or (model.mesh_rule, model.mesh_bins) == ("cell", None)
    own = None if as_refined else solve(model, start)  # first, as it may be over a limit
    refined = refine(model, start)
    return Reference(own or refined.solution, refined)
