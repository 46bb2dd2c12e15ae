"""The harvest, or other setting, at which the IPM's milt only just matches its eggs."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize

from comparisons.runs.by_class import lowest_ratio, pool_ratios
from comparisons.runs.fishing_effort import fishing_effort
from comparisons.runs.study import Point, Study
from ipm_reference.solve.refining import TOO_COARSE
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError
from scenario_spec.file.fishing import METHODS
from scenario_spec.file.loading import Scenario
from scenario_spec.file.settings import texts_in
from scenario_spec.formulas.language import parse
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
from scenario_spec.model.rates import SEXES

MALE_RATE = "male_rate"
#: How many times finer the search is where milt may run short over only a part of the range.
_FINER = 3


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
    """Where milt equals eggs in the IPM's long run; with separate pools, in the scarcest.

    Attributes:
        value: None if one sex is the scarcer over the whole range.
        males_limit_above: Whether milt runs short towards the top of the range.
        always_limiting: Without a crossing, whether males limit over the whole range.
        undefined: Without a crossing, the values tried at which milt ÷ eggs has no value. A
            crossing may then have been missed.
        pool: With separate pools, the class whose pool it is.
        until: Where a shortage of milt that began at `value` ends again, if that was sought.
        worst: Where milt is scarcest, if that is inside the range and not at one of its ends.
    """

    value: float | None
    solution: Solution | None
    males_limit_above: bool
    always_limiting: bool = False
    undefined: tuple[float, ...] = ()
    pool: str | None = None
    until: float | None = None
    worst: float | None = None


def obvious_dial(scenario: Scenario) -> Dial | None:
    """The parameter that sets the fishing, where shifting a total between the sexes is not apt."""
    if (effort := fishing_effort(scenario)) is None:
        return None
    spares_a_sex = any(tree.equals(0) for tree in effort.harvest.amount.by_sex)
    apt = not (spares_a_sex or scenario._model.changes_sex or effort.harvest.as_written.gear)
    return None if apt and not why_not_by_male_rate(scenario) else Dial(effort.name, 0, effort.high)


def why_not_by_male_rate(scenario: Scenario) -> str | None:
    """Why two plain rates cannot stand for this harvest, and what to vary instead; or None.

    It reads the file, since a Model leaves out a harvest that takes nothing for now.
    """
    harvest = scenario._tables.get("harvest", {"rate": 0})
    method = next((key for key in METHODS if key in harvest), None)
    known = scenario._model.has_only(Reproduce, Harvest, Survive, Grow, Mature, Move, Birth, Join)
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
    shared = "quota" in method and not isinstance(given, dict) and not names & set(SEXES)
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


def find_crossing(
    study: Study, dial: Dial, fixed: Point | None = None, steps: int = 4, with_end: bool = False
) -> Crossing:
    """Bracket the first crossing on an even grid, and locate it by Brent's method.

    Where animals change sex or class, milt can run short and recover within the range. The grid is
    then finer, and the bottom of each dip is tried too. `with_end` finds the recovery as well, and
    looks for one under any dial but the male rate, as fishing both sexes can have that effect.
    """
    solutions: dict[float, Solution] = {}

    def surplus(value: float) -> float:
        """(milt − eggs)/(milt + eggs) in the long run."""
        if value not in solutions:
            solutions[value] = study.solve({**(fixed or {}), **dial.at(value)})
            if solutions[value].too_coarse:
                raise InputError(f"{solutions[value].model.origin}: mesh: {TOO_COARSE}")
        run = solutions[value].long_run
        ratio = lowest_ratio(solutions[value].model, run.totals, run.gamete_ratio)
        return 1.0 if np.isinf(ratio) else (ratio - 1) / (ratio + 1)

    surplus(dial.low)
    may_recover = not solutions[dial.low].model.has_one_pathway
    may_recover |= with_end and dial.key != MALE_RATE
    tried = np.linspace(dial.low, dial.high, steps * (_FINER if may_recover else 1) + 1).tolist()
    tried = _with_dips(surplus, tried) if may_recover else tried
    crossings = (
        (optimize.brentq(surplus, low, high, xtol=1e-5 * dial.span), surplus(low) > surplus(high))
        for low, high in pairwise(tried)
        if surplus(low) * surplus(high) <= 0
    )
    value, falling = next(crossings, (None, False))
    until = worst = None
    if may_recover and with_end:
        until = next(crossings, (None,))[0] if falling else None
        within = [x for x in tried if (until is None or x < until) and np.isfinite(surplus(x))]
        worst = min(within, key=surplus, default=None)
        worst = None if worst in (dial.low, dial.high) else worst
    if value is not None:
        surplus(value)
        there = solutions[value]
        ratios = pool_ratios(there.model, there.long_run.totals)
        pool = list(ratios)[np.nanargmin([*ratios.values()])] if ratios else None
        return Crossing(value, there, falling, pool=pool, until=until, worst=worst)
    undefined = tuple(value for value in tried if np.isnan(surplus(value)))
    known = [surplus(value) for value in tried if value not in undefined]
    if not known:
        return Crossing(None, None, True, False, undefined)
    return Crossing(None, None, not known[0] < known[-1], max(known) < 0, undefined, worst=worst)


def _with_dips(surplus: Callable[[float], float], grid: list[float]) -> list[float]:
    """The grid, and the bottom of any dip that may hide a shortage before the first one on it."""
    bottoms = []
    for place, value in enumerate(grid):
        if surplus(value) <= 0:
            break
        around = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
        rises = np.array([surplus(x) for x in around]) - surplus(value)
        # A smooth dip falls below its lowest point on the grid by less than it rises to the next.
        if rises.min() >= 0 and rises.max() > surplus(value) / 2:
            precision = {"xatol": (around[1] - around[0]) / 100}
            found = optimize.minimize_scalar(surplus, bounds=around, options=precision)
            bottoms += [float(found.x)] * bool(found.fun < surplus(value))
    return sorted({*grid, *bottoms})
