"""The harvest, or other setting, at which the IPM's milt only just matches its eggs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize

from comparisons.study import Point, Study
from ipm_reference.solution import Solution
from scenario_spec.errors import InputError

MALE_RATE = "male_rate"


@dataclass(frozen=True)
class Dial:
    """What is turned: any key, or MALE_RATE with the female rate making up the rest of `high`."""

    key: str
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low

    def at(self, value: float) -> Point:
        if self.key != MALE_RATE:
            return {self.key: float(value)}
        return {
            "harvest.rate": {"female": max(self.high - float(value), 0.0), "male": float(value)}
        }


@dataclass(frozen=True)
class Crossing:
    """Where milt equals eggs in the IPM's long run.

    Attributes:
        value: None if one sex is the scarcer over the whole range.
        males_limit_above: Whether milt runs short towards the top of the range.
        always_limiting: Without a crossing, whether that sex is the males.
    """

    value: float | None
    solution: Solution | None
    males_limit_above: bool
    always_limiting: bool = False


def check_has_milt(study: Study, dial: Dial) -> None:
    model = study.model({})
    if model.mating is None or not model.mating.has_milt:
        raise InputError(f"{model.origin}: mating: a threshold needs egg_batches and milt_batches")
    if dial.key == MALE_RATE and model.harvest and model.harvest.method != "rate":
        raise InputError(f"{model.origin}: harvest: is not by rate, so name a key with --solve")
    study.model(dial.at(dial.low)), study.model(dial.at(dial.high))


def find_crossing(study: Study, dial: Dial, fixed: Point | None = None, steps: int = 4) -> Crossing:
    """Bracket the first crossing on an even grid, and close in on it."""
    solutions: dict[float, Solution] = {}

    def surplus(value: float) -> float:
        """From −1 with no milt to 1 with no eggs."""
        if value not in solutions:
            solutions[value] = study.solve({**(fixed or {}), **dial.at(value)})
        ratio = solutions[value].long_run.gamete_ratio
        return 1.0 if np.isinf(ratio) else (ratio - 1) / (ratio + 1)

    for low, high in pairwise(np.linspace(dial.low, dial.high, steps + 1)):
        if surplus(low) * surplus(high) <= 0:
            value = optimize.brentq(surplus, low, high, xtol=1e-5 * dial.span)
            surplus(value)
            return Crossing(value, solutions[value], surplus(low) > surplus(high))
    ends = surplus(dial.low), surplus(dial.high)
    return Crossing(None, None, not ends[0] < ends[1], bool(np.fmin(*ends) < 0))
