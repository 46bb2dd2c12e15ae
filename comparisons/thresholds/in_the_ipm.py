"""The harvest, or other setting, at which the IPM's milt only just matches its eggs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize

from comparisons.runs.study import Point, Study
from ipm_reference.solve.refining import TOO_COARSE
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from scenario_spec.file.settings import texts_in
from scenario_spec.formulas.language import parse
from scenario_spec.model.processes import Grow, Harvest, Join, Mature, Move, Reproduce, Survive
from scenario_spec.model.rates import SEXES

MALE_RATE = "male_rate"


@dataclass(frozen=True)
class Dial:
    """The key that is varied, and its range. With MALE_RATE, the sexes' rates sum to `high`."""

    key: str
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low

    def at(self, value: float) -> Point:
        if self.key != MALE_RATE:
            return {self.key: float(value)}
        female = max(self.high - float(value), 0.0)
        return {"harvest.rate": {"female": female, "male": float(value)}}


@dataclass(frozen=True)
class Crossing:
    """Where milt equals eggs in the IPM's long run.

    Attributes:
        value: None if one sex is the scarcer over the whole range.
        males_limit_above: Whether milt runs short towards the top of the range.
        always_limiting: Without a crossing, whether males limit over the whole range.
        undefined: Without a crossing, the values tried at which milt ÷ eggs has no value. A
            crossing may then have been missed.
    """

    value: float | None
    solution: Solution | None
    males_limit_above: bool
    always_limiting: bool = False
    undefined: tuple[float, ...] = ()


def why_not_by_male_rate(scenario: Scenario) -> str | None:
    """Why two plain rates cannot stand for this harvest, and what to vary instead; or None.

    It reads the file, since a Model leaves out a harvest that takes nothing for now.
    """
    harvest = scenario._tables.get("harvest", {"rate": 0})
    method = next((key for key in ("rate", "quota", "encounters") if key in harvest), None)
    known = scenario._model.has_only(Reproduce, Harvest, Survive, Grow, Mature, Move, Join)
    if not (method and known):
        return "harvest: plain rates may not stand for it. Name a key to vary with --solve"
    given = harvest[method]
    names = _names_read(scenario, given)
    parameters = sorted(names & set(scenario._tables.get("parameters", {})))
    varies_with = sorted(names - {*parameters, *SEXES})
    if method != "rate":
        reason = f"harvest: is by `{method}`, which plain rates for each sex would replace"
    elif varies_with:
        reason = (
            f"harvest.rate: varies with `{'`, `'.join(varies_with)}`, which plain rates for each "
            "sex would drop"
        )
    else:
        return None
    shared = method == "quota" and not isinstance(given, dict) and not names & set(SEXES)
    caution = ". A quota set for one sex is no longer shared: each then has its own" * shared
    males = given.get("male", 0) if isinstance(given, dict) else given
    if not isinstance(males, str):
        example = f"--solve harvest.{method}.male=LOW:HIGH"
        return f"{reason}{caution}. Name a key to vary, as in {example}"
    scaled = f"harvest.{method}.male=male_effort*({' '.join(males.split())})"
    own = f"Vary a parameter that it reads ({', '.join(parameters)}) with --solve KEY=LOW:HIGH, or"
    return (
        f"{reason}{caution}. {own if parameters else 'Instead,'} scale the males' harvest with "
        f'--set parameters.male_effort=1 --set "{scaled}" --solve male_effort=0:2'
    )


def _names_read(scenario: Scenario, value: object) -> set[str]:
    """The names that a value's formulas read, directly or through [define]."""
    definitions, read = scenario._tables.get("define", {}), set[str]()
    waiting = list(texts_in(value))
    while waiting:
        new = parse(waiting.pop()).reads - read
        read |= new
        waiting += texts_in([definitions[name] for name in new if name in definitions])
    return read - set(definitions)


def check_has_milt(study: Study, dial: Dial) -> None:
    model = study.model({})
    if model.mating is None or not model.mating.has_milt:
        raise InputError(f"{model.origin}: mating: a threshold needs egg_batches and milt_batches")
    if dial.key == MALE_RATE and (reason := why_not_by_male_rate(study.scenario)):
        raise InputError(f"{model.origin}: {reason}")
    study.model(dial.at(dial.low)), study.model(dial.at(dial.high))


def find_crossing(study: Study, dial: Dial, fixed: Point | None = None, steps: int = 4) -> Crossing:
    """Bracket the first crossing on an even grid, and locate it by Brent's method."""
    solutions: dict[float, Solution] = {}

    def surplus(value: float) -> float:
        """(milt − eggs)/(milt + eggs) in the long run."""
        if value not in solutions:
            solutions[value] = study.solve({**(fixed or {}), **dial.at(value)})
            if solutions[value].too_coarse:
                raise InputError(f"{solutions[value].model.origin}: mesh: {TOO_COARSE}")
        ratio = solutions[value].long_run.gamete_ratio
        return 1.0 if np.isinf(ratio) else (ratio - 1) / (ratio + 1)

    tried = np.linspace(dial.low, dial.high, steps + 1).tolist()
    for low, high in pairwise(tried):
        if surplus(low) * surplus(high) <= 0:
            value = optimize.brentq(surplus, low, high, xtol=1e-5 * dial.span)
            surplus(value)
            return Crossing(value, solutions[value], surplus(low) > surplus(high))
    undefined = tuple(value for value in tried if np.isnan(surplus(value)))
    known = [surplus(value) for value in tried if value not in undefined]
    if not known:
        return Crossing(None, None, True, False, undefined)
    return Crossing(None, None, not known[0] < known[-1], max(known) < 0, undefined)
