"""The IPM's path over the years of a run."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from comparisons.runs.options import Progress, silent
from ipm_reference.catch_at_size import catch_at_size
from ipm_reference.mesh.grid import State
from ipm_reference.projection import Step
from ipm_reference.solve.solution import Solution
from scenario_spec.environment import draw_years, expected_years
from scenario_spec.records import Array, Records

#: The most paths that are projected side by side, and the most states in them all.
_TOGETHER, _MOST_STATES = 40, 500_000


@dataclass(frozen=True)
class Paths:
    """One path, or one for each replicate's environment.

    Attributes:
        sizes: [path, sex, cell or cohort]: the sizes at the final census.
        numbers: The abundance at each of those sizes.
        catch: [sex, bin] over `SizeRange.catch_edges`: the paths' mean catch in the last year.
    """

    solution: Solution
    records: Records
    sizes: Array
    numbers: Array
    catch: Array


def expected_path(solution: Solution, years: int) -> Paths:
    """The path with random values of the environment at their means."""
    return _project(solution, expected_years(solution.model, years)[None], silent)


def paired_paths(
    solution: Solution, years: int, seed: int, replicates: int, progress: Progress
) -> Paths:
    """A path for each replicate, through that replicate's own random environment."""
    if not solution.model.random_environment:
        return expected_path(solution, years)
    return _project(solution, draw_years(solution.model, years, seed, range(replicates)), progress)


def _project(solution: Solution, environments: Array, progress: Progress) -> Paths:
    paths, finals, model, projection = [], [], solution.model, solution.projection
    edges = model.size.catch_edges if model.size else np.zeros(1)
    catch = np.zeros((model.sexes, len(edges) - 1))
    last_year = deque[list[Step]]([], model.steps_per_year)
    # Where each path has kernels of its own, side by side they would be built again and again.
    together = max(min(_TOGETHER, _MOST_STATES // int(np.prod(solution.grid.shape))), 1)
    together = together if model.is_steady(model.size_distributions) else 1
    for done in range(0, len(environments), together):
        progress("Projecting the IPM", done / len(environments))
        some = environments[done : done + together]
        path, states = projection.runs(solution.first_census, some, last_year.append)
        for steps in zip(*last_year, strict=True) if model.size else ():
            catch += catch_at_size(projection, steps, edges) / len(environments)
        paths.append(path)
        finals += [_by_size(solution, state) for state in states]
    census, totals = (
        np.concatenate([getattr(x, name) for x in paths]) for name in ("census", "totals")
    )
    sizes, numbers = map(np.array, zip(*finals, strict=True))
    run = Records(census, totals, environments)
    return Paths(solution, run, sizes, numbers, catch)


def _by_size(solution: Solution, state: State) -> tuple[Array, Array]:
    if state.cohort_sizes is not None:
        return state.cohort_sizes[:, :, 0, 0], state.numbers.sum(axis=(2, 3))
    numbers = state.numbers.sum(axis=(1, 2))
    return np.broadcast_to(solution.grid.centres, numbers.shape), numbers
