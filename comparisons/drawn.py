"""What each command measures under a draw of the parameters."""

from itertools import count

import numpy as np

from comparisons.measures import in_long_run
from comparisons.optimising import Best, Goal, Surface, climb
from comparisons.paths import expected_path
from comparisons.study import Point, Study
from comparisons.threshold import Dial, find_crossing
from comparisons.uncertainty import Spread, spread
from scenario_spec import records

_REPLICATES_PER_DRAW = 20


def _projected(study: Study, point: Point) -> dict[str, float]:
    solution = study.solve(point)
    measures = in_long_run(solution)
    regulated = study.founding({}).unharvested.at_equilibrium
    final = expected_path(solution, study.options.years).records.totals[0, -1, 0]
    names = ["total" if regulated else "lambda", "lambda", "gamete_ratio", *solution.outputs]
    return {name: measures[name] for name in names} | {"final_total": float(final)}


def of_ipm(study: Study, draws: int) -> Spread:
    return spread(study, draws, lambda point: _projected(study, point))


def of_both_engines(study: Study, draws: int) -> Spread:
    """Each draw also gets a few replicates with random numbers of their own."""
    seeds = count(study.options.seed + 1)

    def measure(point: Point) -> dict[str, float]:
        run = study.simulate(point, _REPLICATES_PER_DRAW, whole=True, seed=next(seeds) % 2**63)
        finals = run.outcome.records.census[:, -1, :, records.COUNT].sum(axis=1)
        return _projected(study, point) | {
            "individuals_final_total": finals.mean(),
            "individuals_sd": finals.std(ddof=1),
        }

    return spread(study, draws, measure, lambda point: _projected(study, point))


def sources_of_variance(found: Spread) -> dict[str, float]:
    """The sd of a final total that comes from the parameters, and from chance."""
    chance = np.mean(found.results["individuals_sd"] ** 2)
    between = found.results["individuals_final_total"].var(ddof=1) - chance / _REPLICATES_PER_DRAW
    return {
        "sd_from_parameters": float(np.sqrt(max(between, 0))),
        "sd_from_chance": float(np.sqrt(chance)),
    }


def of_threshold(study: Study, draws: int, dial: Dial) -> Spread:
    def measure(point: Point) -> dict[str, float]:
        crossing = find_crossing(study, dial, {**point, **study.mesh_for_many()}, steps=2)
        return {
            "threshold": np.nan if crossing.value is None else crossing.value,
            "males_always_limit": float(crossing.always_limiting),
        }

    return spread(study, draws, measure, chosen=[dial.key])


def of_optimum(study: Study, draws: int, surface: Surface, goal: Goal, best: Best) -> Spread:
    """The chosen rule's output under each draw, and the best rule to be climbed to from it."""

    def at_rule(point: Point) -> dict[str, float]:
        return {goal.name: in_long_run(study.solve({**point, **best.point}))[goal.name]}

    def measure(point: Point) -> dict[str, float]:
        own = Surface(study, surface.bounds, point, surface.risks)
        value = goal.on(own)
        place = climb(value, best.place, 0.25, 5e-3)
        found = np.isfinite(value(place))
        rule = {f"best_{key}": x if found else np.nan for key, x in own.point(place).items()}
        return (
            at_rule(point)
            | rule
            | {"rule_meets_requirements": float(np.isfinite(value(best.place)))}
        )

    return spread(study, draws, measure, at_rule, surface.bounds)
