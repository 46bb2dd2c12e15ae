"""Why the final totals differ: the mesh, nonlinear averaging (Jensen's inequality), and the rest.

Let F be the converged step, m(t) its path, J(t) its Jacobian there, and n(t) a replicate. What
F's curvature adds in a step is F(n) − F(m) − J(n − m). Carried to the last year by the later
Jacobians and summed, that is the replicate's nonlinear averaging. The rest of its gap has mean
zero if the engines run the same model.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from comparisons.runs.intervals import standard_error
from comparisons.verdict.equivalence import LEAST_EFFECTIVE_REPLICATES, effective_replicates
from ipm_reference.mesh.grid import State
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.rates import Conditions
from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.environment import expected_years
from scenario_spec.model.population import Model
from scenario_spec.model.processes import (
    Birth,
    Grow,
    Harvest,
    Join,
    Mature,
    Move,
    Reproduce,
    Survive,
)
from scenario_spec.records import Array, Records


@dataclass(frozen=True)
class Cause:
    """A signed part of the individuals' mean final total less the IPM's.

    Attributes:
        fraction: The amount as a fraction of the IPM's total.
    """

    name: str
    amount: float
    se: float
    fraction: float
    fraction_se: float


def curvature(model: Model) -> str:
    """The step's nonlinearity: "none", only the min() of a plain "gamete_pool", or "general"."""
    mating = model.mating
    breeding, *more = model.processes(Reproduce)
    others = [
        process
        for process in model.schedule
        if process is not breeding and type(process) is not Birth
    ]
    known = (
        model.has_only(Reproduce, Birth, Harvest, Survive, Grow, Mature, Move, Join) and not more
    )
    if model.density_dependent or not (known and all(p.is_proportional for p in others)):
        return "general"
    if mating is None or (mating.rule == "female" and not mating.needs_sire):
        return "none"
    alike = not (mating.needs_sire or model.parent_sizes or model.mother_matters)
    alike &= not (model.births or mating.pools_by_class)
    yearly = model.steps_per_year == 1 and model.is_steady(model.vital_rates)
    plain = model.has_gamete_pool and alike and yearly and model.size_axis != "cohorts"
    return "gamete_pool" if plain else "general"


def pool_shortfall(solution: Solution, path: Records, individuals: Records) -> Array:
    """Each replicate's nonlinear averaging, where the pool's minimum is the only curvature.

    It is Σ w(t)·[spawned batches − drawn batches of the sex that limits the IPM], where w(t) is
    the derivative of the final total by the batches spawned in year t.
    """
    model, projection = solution.model, solution.projection
    years = path.census.shape[1] - 1
    now = projection.conditions(0, 1, expected_years(model, 0)[0])
    cohort = projection.recruits_per_batch(now)
    alive, gametes = np.empty(years), np.empty((years, 2))  # by years since joining
    for lag in range(years):
        step = projection.step(cohort, now)
        alive[lag], gametes[lag] = cohort.total, step.census[:, records.GAMETES]
        cohort = step.survivors

    assert model.mating
    rule, worth = rule_of(model.mating), np.empty(years)
    slopes = np.array([rule.slopes(each) for each in path.census[0, :-1, :, records.GAMETES]])
    for year in reversed(range(years)):
        left, later = years - 1 - year, slice(year + 1, years)
        worth[year] = alive[left] + worth[later] @ (gametes[:left] * slopes[later]).sum(axis=1)
    drawn = individuals.census[:, :-1, :, records.GAMETES]
    return (rule.spawned(np.moveaxis(drawn, 2, 0)) - (drawn * slopes).sum(axis=2)) @ worth


class Curvature:
    """One replicate's nonlinear averaging in any model, from its census at every step.

    It carries d(t+1) = F(n) − F(m) − J(n − m − d(t)) forward, taking J by a finite difference.
    """

    def __init__(self, solution: Solution) -> None:
        self.projection = solution.projection
        self.path = solution.first_census
        self._memory = self.path.memory
        self.carried = np.zeros_like(self.path.flat())

    @property
    def amount(self) -> float:
        return float(self.carried[: self.path.counts().size].sum())

    def step(self, ledger: Array, drawn: Array, given: Conditions) -> None:
        """Advance by one step's ledger and drawn batches [sex, pool], in individuals."""
        projection, path, census_page = self.projection, self.path, ledger[records.AT_CENSUS]
        present = census_page[..., records.PRESENT]
        sizes = path.cohort_sizes
        if sizes is not None:
            members = present.sum(2, keepdims=True)
            summed = census_page[..., records.SIZES].sum(2, keepdims=True)
            sizes = np.where(members > 0, summed / np.maximum(members, 1), sizes)
        staged = ledger[projection.model.pages.of_stages(records.IN_STAGE), ..., 0, records.PRESENT]
        realised = State(present, sizes, np.moveaxis(staged, 0, 3) if len(staged) else None)
        realised = replace(realised.times(1 / projection.model.scale), memory=self._memory)
        direction = realised.flat() - path.flat() - self.carried
        counted = np.abs(direction[: path.counts().size]).sum()
        nudge = 1e-7 * min(path.total / counted, 1) if counted and path.total else 1e-7
        states = path, realised, path.like(path.flat() + nudge * direction)
        on_path, from_realised, nudged = projection.steps([(x, given, None) for x in states])
        mating = projection.model.mating
        if mating and (rule := rule_of(mating)).needs_milt:  # chance in the batches counts too
            slopes = np.transpose([rule.slopes(pool) for pool in on_path.born.gametes.T])
            shortfall = (rule.spawned(drawn) - (slopes * drawn).sum(0)) / projection.model.scale
            spawned = (slopes * from_realised.born.gametes).sum(0) + shortfall
            from_realised = projection.step(realised, given, spawned)

        following = on_path.following.flat()
        linear = (nudged.following.flat() - following) / nudge
        self.carried = from_realised.following.flat() - following - linear
        self.path, self._memory = on_path.following, from_realised.following.memory


def split_gap(
    finals: Array, ipm_finals: Array, mesh: Array, nonlinear: Array, resolved: bool
) -> list[Cause]:
    """Decompose the mean of `finals − ipm_finals` into mesh, nonlinear averaging and the rest.

    `mesh` and `nonlinear` may be known for the first few replicates only; a single value is exact.
    Unless the finest mesh `resolved` the model, what it leaves unexplained is put down to it.
    """
    gaps = finals - ipm_finals
    known = max(len(mesh), len(nonlinear))
    explained = np.broadcast_to(mesh + nonlinear, known)
    remainder = gaps.mean() - explained.mean()
    if known == 1:
        error, freedom = standard_error(gaps), len(gaps) - 1
    else:  # a mean over all replicates, less a mean over some of them
        influence = gaps - gaps.mean()
        influence[:known] -= (explained - explained.mean()) * len(gaps) / known
        error, freedom = standard_error(influence), known - 1
    # A few survivors among many extinct replicates say nothing about the mean.
    enough = effective_replicates(finals) >= min(LEAST_EFFECTIVE_REPLICATES, len(finals) / 2)
    real = enough and freedom > 0 and abs(remainder) > stdtrit(freedom, 0.9995) * error
    of_mesh, mesh_error = mesh.mean(), standard_error(mesh) if len(mesh) > 1 else 0.0
    if real and not resolved:
        of_mesh, mesh_error, remainder, real = of_mesh + remainder, error, 0.0, False
    nonlinear_error = standard_error(nonlinear) if len(nonlinear) > 1 else 0.0
    parts = [
        ("mesh", of_mesh, mesh_error),
        ("nonlinear_averaging", nonlinear.mean(), nonlinear_error),
        ("assumption" if real else "noise", remainder, error),
    ]
    total = float(ipm_finals.mean()) or np.nan
    return [Cause(name, float(x), se, float(x) / total, se / total) for name, x, se in parts]
