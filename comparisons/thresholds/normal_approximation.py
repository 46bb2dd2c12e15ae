"""Demographic stochasticity in a gamete pool, by a normal approximation (moment closure).

It projects the mean and covariance of the numbers in each state. With eggs E and milt M normal,
s = sd(M − E), z = mean(M − E)/s and p = Φ(−z), the chance that males limit, the expected minimum
is (1 − p)·mean(E) + p·mean(M) − s·φ(z) (Clark 1961).
"""

import numpy as np
from scipy import special

from comparisons.runs.ipm_trajectory import expected_path
from comparisons.verdict import causes
from ipm_reference.mesh.grid import State, make_grid
from ipm_reference.solve.solution import Solution, Start
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Harvest, Join, Mature, Move, Reproduce, Survive

#: With fewer spawners of a sex than this in the IPM, the approximation collapses.
LEAST_SPAWNERS = 20
_BINS = 128
_MOST_STATES = 800


def _covers(model: Model) -> bool:
    """Whether all adults make Poisson batches at the census, and individuals are as in the IPM."""
    mating = model.mating
    return (
        model.has_only(Reproduce, Harvest, Survive, Grow, Mature, Move, Join)
        and tuple(model.processes(Move)) == model.moves
        and not model.class_names
        and causes.curvature(model) == "gamete_pool"
        and mating is not None
        and (mating.poisson and mating.breeds.always(1) and mating.parent == "at_census")
        and np.isinf(mating.dispersion)
        and not (model.departures.in_force() or model.with_traits)
    )


def approximate(model: Model, start: Start) -> dict[str, float] | None:
    """λ and the share of years that males limit, over the run's second half; None if not valid.

    Also the final total over the IPM's, as `ratio`.
    """
    grid = make_grid(model, "cell", _BINS)
    if not _covers(model) or start.origin is not None or np.prod(grid.shape) > _MOST_STATES:
        return None
    solution = Solution(model, grid, start)
    path = expected_path(solution, start.years).records.census[0] * model.scale
    if path[..., records.MATURE].min() < LEAST_SPAWNERS:
        return None

    projection = solution.projection
    now = projection.conditions(0, 1, np.zeros(len(model.environment)))
    n = solution.first_census.flat() * model.scale
    singles = [projection.step(State(one.reshape(grid.shape)), now) for one in np.eye(len(n))]
    moves = np.transpose([step.survivors.flat() for step in singles])
    eggs, milt = np.transpose([step.census[:, records.GAMETES] for step in singles])
    recruits = projection.recruits_per_batch(now).flat()
    covariance = np.diag(n) - np.outer(n, n) / n.sum()
    if start.adults is not None:  # adults and young are drawn apart
        adult = np.broadcast_to(projection.rates.mature(now), grid.shape).ravel()
        covariance = np.diag(n) - sum(
            np.outer(n * part, n * part) / max(n @ part, 1e-300) for part in (adult, ~adult)
        )
    totals, limited = [n.sum()], []
    for _ in range(start.years):
        bf, bm = eggs @ n, milt @ n
        s = np.sqrt((milt - eggs) @ covariance @ (milt - eggs) + bf + bm)
        z = (bm - bf) / s
        p, density = special.ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        following = moves @ n + recruits * ((1 - p) * bf + p * bm - s * density)
        jacobian = moves + np.outer(recruits, (1 - p) * eggs + p * milt)
        kink = (z * z + 1) * p - z * density - (density - z * p) ** 2 - p * p
        pool = s * s * kink + (1 - p) ** 2 * bf + p * p * bm
        demographic = np.diag(following) - (moves * n) @ moves.T
        demographic += pool * np.outer(recruits, recruits)
        covariance = jacobian @ covariance @ jacobian.T + demographic
        n = following
        totals.append(n.sum())
        limited.append(p)
    half = start.years // 2
    return {
        "growth": float((totals[-1] / totals[half]) ** (1 / (start.years - half))),
        "males_limit": float(np.mean(limited[half:])),
        "ratio": float(totals[-1] / path[-1, :, records.COUNT].sum()),
    }
