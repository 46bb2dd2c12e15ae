"""What each command measures under a draw of the parameters."""

from functools import partial

import numpy as np

from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.outputs import LOWEST_RATIO, in_long_run
from comparisons.runs.replicate_sums import COLUMNS, replicate_sums
from comparisons.runs.study import Point, Study
from comparisons.sweeps.optimum import Best, Goal, Surface, climb
from comparisons.thresholds.in_the_ipm import Dial, find_crossing
from comparisons.uncertainty.parameter_draws import Spread, spread

_REPLICATES_PER_DRAW = 20


def _projected(study: Study, point: Point, _: int) -> dict[str, float]:
    solution = study.solve(point)
    measures = in_long_run(solution)
    regulated = study.founding({}).unharvested.at_equilibrium
    final = expected_path(solution, study.options.years).records.totals[0, -1, 0]
    names = ["total" if regulated else "lambda", "lambda", "gamete_ratio", *solution.outputs]
    names += [LOWEST_RATIO] * (LOWEST_RATIO in measures)
    return {name: measures[name] for name in names} | {"final_total": float(final)}


def of_ipm(study: Study, draws: int) -> Spread:
    study.settle_mesh({})
    return spread(study, draws, _projected)


def _by_both(study: Study, point: Point, number: int) -> dict[str, float]:
    seed = (study.options.seed + 1 + number) % 2**63
    sums = replicate_sums(study, point, _REPLICATES_PER_DRAW, seed=seed)
    finals = sums[:, COLUMNS.index("final")]
    return _projected(study, point, number) | {
        "individuals_final_total": finals.mean(),
        "individuals_sd": finals.std(ddof=1),
    }


def of_both_engines(study: Study, draws: int) -> Spread:
    """Each draw also gets a few replicates with random numbers of their own."""
    study.settle_mesh({})
    return spread(study, draws, _by_both, _projected, simulates=True)


def sources_of_variance(found: Spread) -> dict[str, float]:
    """The final total's variance components, as sds: between draws, and within them."""
    chance = np.mean(found.results["individuals_sd"] ** 2)
    between = found.results["individuals_final_total"].var(ddof=1) - chance / _REPLICATES_PER_DRAW
    return {
        "sd_from_parameters": float(np.sqrt(max(between, 0))),
        "sd_from_chance": float(np.sqrt(chance)),
    }


def _crossing(dial: Dial, mesh: Point, study: Study, point: Point, _: int) -> dict[str, float]:
    crossing = find_crossing(study, dial, {**point, **mesh}, steps=2)
    return {
        "threshold": np.nan if crossing.value is None else crossing.value,
        "males_always_limit": np.nan if crossing.undefined else float(crossing.always_limiting),
    }


def of_threshold(study: Study, draws: int, dial: Dial) -> Spread:
    return spread(study, draws, partial(_crossing, dial, study.mesh_for_many()), chosen=[dial.key])


def _at_rule(goal: Goal, best: Best, study: Study, point: Point, _: int) -> dict[str, float]:
    return {goal.name: in_long_run(study.solve({**point, **best.point}))[goal.name]}


def _near_rule(
    bounds: dict[str, tuple[float, float]],
    risks: tuple[str, ...],
    goal: Goal,
    best: Best,
    study: Study,
    point: Point,
    number: int,
) -> dict[str, float]:
    own = Surface(study, bounds, point, risks)
    value = goal.on(own)
    place = climb(value, best.place, 0.25, 5e-3)
    found = np.isfinite(value(place))
    return (
        _at_rule(goal, best, study, point, number)
        | {f"best_{key}": x if found else np.nan for key, x in own.point(place).items()}
        | {"rule_meets_requirements": float(np.isfinite(value(best.place)))}
    )


def of_optimum(study: Study, draws: int, surface: Surface, goal: Goal, best: Best) -> Spread:
    """Under each draw: the chosen rule's output, and the local optimum nearest to that rule."""
    measure = partial(_near_rule, surface.bounds, surface.risks, goal, best)
    alone = partial(_at_rule, goal, best)
    return spread(study, draws, measure, alone, surface.bounds, simulates=bool(surface.risks))
