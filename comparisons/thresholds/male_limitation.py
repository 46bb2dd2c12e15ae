"""The whole of `threshold`: the IPM's crossing, then each population of individuals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from comparisons.runs.options import Options
from comparisons.runs.study import Study
from comparisons.thresholds.among_individuals import Limitation, limitation
from comparisons.thresholds.in_the_ipm import Crossing, Dial, check_has_milt, find_crossing
from comparisons.thresholds.normal_approximation import approximate
from ipm_reference.solve.solution import Solution
from scenario_spec.model.population import Model

#: Individual-steps to share among the populations.
_BUDGET = 1.2e10
_POPULATIONS = (1000, 10_000, 100_000)


@dataclass(frozen=True)
class Thresholds:
    """Where males become limiting.

    Attributes:
        found: For each population.
        analytic: Points of the normal approximation, where it holds.
        example: The model at the threshold, or else at the top of the range.
        starts: Each population's start at the bottom and at the top of the range.
    """

    dial: Dial
    crossing: Crossing
    found: list[Limitation]
    analytic: list[dict[str, float]]
    example: Model
    starts: list[Solution]


def find_thresholds(study: Study, dial: Dial, populations: list[Options]) -> Thresholds:
    """Each of `populations` gives `n0` or `adults`. With none, the defaults are taken."""
    check_has_milt(study, dial)
    study.progress("Finding the IPM's threshold")
    crossing = find_crossing(study, dial, with_end=True)
    sizes = [{"n0": each.n0, "adults": each.adults} for each in populations] or _usual_sizes(study)
    # A small population's peak is broad, so takes more to locate.
    needs = [study.founding({}, **size).founders ** -0.25 for size in sizes]
    found, curves = [], []
    for size, need in zip(sizes, needs, strict=True):
        budget = _BUDGET * min(need / sum(needs), 0.75)
        found.append(each := limitation(study, dial, crossing, size, budget))
        places = np.union1d(each.pilot["x"], each.curve.get("x", np.empty(0))[::2]).tolist()
        curve = study.map("Drawing the analytic curve", partial(_approximate, dial, size), places)
        for x, values in zip(places, curve, strict=True):
            curves += [{"n0": each.n0, "x": x, **values}] if values else []
    rounded = dial.high if crossing.value is None else float(f"{crossing.value:.4g}")
    starts = [study.founding(dial.at(x), **size) for size in sizes for x in (dial.low, dial.high)]
    return Thresholds(dial, crossing, found, curves, study.model(dial.at(rounded)), starts)


def _usual_sizes(study: Study) -> list[dict[str, Any]]:
    measured = study.options.origin not in (None, "fished")
    own_size = measured or study.founding({}).unharvested.at_equilibrium
    return [{"n0": n0, "adults": None} for n0 in ([None] if own_size else _POPULATIONS)]


def _approximate(dial: Dial, size: dict[str, Any], study: Study, x: float) -> dict | None:
    return approximate(study.model(dial.at(x)), replace(study.options, **size).start)
