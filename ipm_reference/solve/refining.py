"""Refining a mesh until it converges, and how far the mesh may have moved the answer."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ipm_reference.mesh.grid import COHORTS, MAX_STATES, State, make_grid
from ipm_reference.mesh.jumps import compares_parents
from ipm_reference.operators.growth import growth_kernels, kernel_entries
from ipm_reference.operators.increments import converges_erratically, lost_growth
from ipm_reference.projection import Projection, Step
from ipm_reference.rates import Conditions, Rates
from ipm_reference.solve.cohorts import too_few
from ipm_reference.solve.long_run import LongRun, even_state
from ipm_reference.solve.solution import Solution, Start
from ipm_reference.solve.year import Year
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array

#: A mesh is refined until λ is good to this, and each output to this share of itself.
MESH_TOLERANCE = 2e-5
#: Its mean increments must also be right to this share (`increments.lost_growth`).
LOST_GROWTH = 0.01
#: With a larger error in λ, a gap between the engines may be the mesh's own.
_USABLE = 5e-4
TOO_COARSE = (
    "even the finest mesh is too coarse for this model, so the IPM's numbers cannot be trusted. "
    "`twinpop ipm` says what to change"
)
FIRST_BINS = 64
MOST_BINS = 4096
MOST_COHORTS = 9600
#: The most kernel entries when refining (400 MB).
_MOST_ENTRIES = 5e7


class Refinement:
    """The doubling of a mesh's cells, for one model or for each of its harvest rules (`cases`).

    Iterating gives the bins to try and the cases still open. The caller solves those and `record`s
    the answers. A case closes when it meets the tolerance, or the next mesh would be too large.

    Attributes:
        open: By case. The caller may close one that is not worth refining.
        growth_rates: λ on each case's finest mesh.
        errors: As `Refined.lambda_error`.
        met: As `Refined.met_tolerance`.
    """

    def __init__(self, model: Model, cases: int = 1) -> None:
        self.model, self.bins = model, FIRST_BINS
        self.open, self.met = np.ones(cases, bool), np.zeros(cases, bool)
        self.growth_rates, self.errors = np.full((2, cases), np.nan)
        self._answers: list[Array] = []

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        while self.open.any():
            yield self.bins, np.flatnonzero(self.open)
            self.bins *= 2

    def record(self, answers: Array, lost: Array, rates: Rates, now: Conditions) -> None:
        """Take the open cases' λ and any outputs [quantity, case], and their `lost_growth`."""
        model, cases = self.model, np.flatnonzero(self.open)
        self._answers = [*self._answers[-2:], np.empty((len(answers), len(self.open)))]
        self._answers[-1][:, cases], self.growth_rates[cases] = answers, answers[0]
        if len(self._answers) < 3:
            return
        if compares_parents(model):  # a jump that the few sizes of each parent cannot follow
            self.open[:] = False
            return
        errors = mesh_errors(np.array(self._answers)[..., cases], converges_erratically(model))
        errors[0, ~(lost < LOST_GROWTH)] = np.nan
        allowed = MESH_TOLERANCE * np.abs([np.ones(len(cases)), *answers[1:]]) + 1e-12
        # An output may be undefined, but λ may not.
        met = np.isfinite(errors[0]) & ~(errors > allowed).any(axis=0)
        finer = 2 * self.bins
        entries = kernel_entries(model, len(growth_kernels(rates, now)), finer)
        states = 2 * np.prod(rates.grid.shape)
        has_room = finer <= MOST_BINS and states <= MAX_STATES and entries <= _MOST_ENTRIES
        self.errors[cases], self.met[cases], self.open[cases] = errors[0], met, ~met & has_room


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
        """Whether the mesh is good enough to test the individuals against, tolerance met or not."""
        run = self.solution.long_run
        # The λ of a run that cycles differs between meshes by where each happened to stop.
        return self.lambda_error < (_USABLE * max(run.growth_rate, 1) if run.converged else np.inf)


def refine(model: Model, start: Start, rule: str = "cell") -> Refined:
    """Halve the cells until the answer is good to MESH_TOLERANCE."""
    if model.size_axis == "cohorts":
        return _with_enough_cohorts(model, start)
    if model.size_axis != "mesh":
        return Refined(Solution(model, make_grid(model), start), None, 0.0, True)
    refined = _halving(model, start, rule)
    if rule == "cell" and may_need_log_spacing(refined):
        assert model.unharvested
        bare = replace(model.unharvested, mesh_spacing="log")
        with suppress(InputError):  # its smallest cells may lie where a formula is undefined
            finer = _halving(replace(model, mesh_spacing="log", unharvested=bare), start, rule)
            if finer.met_tolerance or (finer.resolved and not refined.resolved):
                refined = finer
    refined.solution.too_coarse = refined.solution.long_run.converged and not refined.resolved
    return refined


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
    refinement, solutions = Refinement(model), list[Solution]()
    for bins, _ in refinement:
        grid = make_grid(replace(model, mesh_bins=None), rule, bins, measured=start.sizes)
        solutions = [*solutions[-1:], Solution(model, grid, start)]
        run, bare = solutions[-1].long_run, solutions[-1].unharvested
        # Where the file gives its own mesh, the outputs come from that one.
        answers = [run.growth_rate, *(run.outputs.values() if model.mesh_bins is None else ())]
        lost = max(_lost_growth(each, each.state, each.steps[0]) for each in (run, bare))
        refinement.record(np.c_[answers], lost, run.projection.rates, run.steps[0].now)
        # A run that does not settle is not worth refining, unless the mesh stunts its young.
        stuck = bins > 2 * FIRST_BINS and not run.converged
        if stuck and _lost_growth(bare, bare.steps[-1].recruits, bare.steps[-1]) < LOST_GROWTH:
            break
    return Refined(solutions[1], solutions[0], refinement.errors.item(), refinement.met.item())


def _lost_growth(run: LongRun, state: State, step: Step) -> Array:
    return lost_growth(run.projection.rates, np.maximum(state.numbers, 0), step.now)[0]


def _with_enough_cohorts(model: Model, start: Start) -> Refined:
    """Double the age classes, until merging all older animals in a plus group does no harm."""
    assert model.unharvested
    count = COHORTS
    # A first guess, before any long run is solved.
    while count < MOST_COHORTS and not model.dies_at_max_age:
        projection = Projection(model.unharvested, make_grid(model, cohorts=count), {})
        even = even_state(projection.grid)
        if not too_few(projection, even, Year(projection, 0)(even)[0].now, 1):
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


def mesh_errors(answers: Array, erratic: bool = False) -> Array:
    """The finest answer's errors, from three meshes [mesh, ...].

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


def is_own_reference(model: Model) -> bool:
    """Whether the mesh that the file asks for is the converged one."""
    return model.size_axis != "mesh" or (model.mesh_rule, model.mesh_bins) == ("cell", None)


def reference(model: Model, start: Start) -> Reference:
    own = None if is_own_reference(model) else solve(model, start)  # first: it may be over a limit
    refined = refine(model, start)
    return Reference(own or refined.solution, refined)
