"""The settings that make a long-run output largest, and those nearly as good."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from comparisons.jobs.runner import JobError
from comparisons.runs.chances import Event, by_replicate, event_in
from comparisons.runs.intervals import share_interval
from comparisons.runs.outputs import in_long_run
from comparisons.runs.replicate_sums import COLUMNS, RISKS, risk_intervals, summarise, summing
from comparisons.runs.study import Point, Study
from comparisons.sweeps.harvest_rules import HarvestRules, measures_of
from scenario_spec.errors import InputError
from scenario_spec.records import Array, Records

NEARLY = 0.95
#: The replicates behind each of RISKS at a point.
RISK_REPLICATES = 400
#: Grid points along each key, by the number of keys.
_GRID = {1: 41, 2: 17, 3: 8, 4: 5}
#: How closely the best is located, as a share of each key's range.
_PRECISION = 1e-4


class Surface:
    """Long-run measures over a box of settings. Each point is solved once, whatever is asked of it.

    Attributes:
        seen: The measures by place in the unit box; None where the scenario is invalid.
        refusals: The error at each of those invalid places.
        risks: Those of RISKS, and any chance(EVENT), for which individuals are run at each point.
    """

    def __init__(
        self,
        study: Study,
        bounds: dict[str, tuple[float, float]],
        fixed: Point | None = None,
        risks: tuple[str, ...] = (),
    ) -> None:
        if len(bounds) not in _GRID:
            raise InputError(f"--over: names {len(bounds)} keys, but the limit is {max(_GRID)}")
        self.study, self.bounds, self.fixed = study, bounds, fixed or {}
        self.risks = risks
        self.seen: dict[tuple[float, ...], dict[str, float] | None] = {}
        self.refusals: list[InputError] = []

    def point(self, place: Array) -> dict[str, float]:
        spans = zip(self.bounds.items(), place, strict=True)
        return {key: float(low * (1 - share) + high * share) for (key, (low, high)), share in spans}

    def measures(self, place: Array) -> dict[str, float] | None:
        if tuple(place) not in self.seen:
            point = self._settings(place)
            work = partial(_measured, self.risks, self.study, point)
            self._note(place, self.study.remember(("measures", self.risks, point), work))
        return self.seen[tuple(place)]

    def survey(self, places: Array) -> None:
        """Measure many places, together or on a cluster where that can be done."""
        study = self.study
        new = [place for place in places if tuple(place) not in self.seen]
        points = [self._settings(place) for place in new]
        task, found = "Searching the grid", dict[int, dict[str, float] | str]()
        for at, solved in HarvestRules(study, [] if self.risks else points).solve(task, 0, False):
            found[at] = measures_of(solved)
        rest = {at: point for at, point in enumerate(points) if at not in found}
        alone = study.map(
            task, partial(_measured, self.risks), list(rest.values()), bool(self.risks)
        )
        found.update(zip(rest, alone, strict=True))
        for at, place in enumerate(new):
            self._note(place, found[at])

    def _settings(self, place: Array) -> Point:
        point = {**self.fixed, **self.point(place)}
        if self.risks:
            with suppress(InputError):
                self.study.settle_mesh(point)
        return point

    def _note(self, place: Array, measured: dict[str, float] | str) -> None:
        self.seen[tuple(place)] = None if isinstance(measured, str) else measured
        if isinstance(measured, str):
            self.refusals.append(InputError(measured))

    def grid(self, points: int | None = None) -> Array:
        along = np.linspace(0, 1, points or _GRID[len(self.bounds)])
        return np.array(list(product(along, repeat=len(self.bounds))))


def _measured(risks: tuple[str, ...], study: Study, point: Point) -> dict[str, float] | str:
    """The measures at a point, or why it is no valid scenario."""
    try:
        return in_long_run(study.solve(point)) | (risks_at(study, point, risks) if risks else {})
    except JobError:
        raise
    except InputError as refusal:  # such as a slot that ends before it starts
        return str(refusal)


@dataclass(frozen=True)
class Best:
    """The best place in a surface's unit box, its settings, and the objective there."""

    place: Array
    point: dict[str, float]
    value: float


def objective(surface: Surface, name: str, sign: float = 1) -> Callable[[Array], float]:
    """The measure to maximise, as −∞ where it is undefined."""

    def value(place: Array) -> float:
        measures = surface.measures(place)
        return -np.inf if measures is None or np.isnan(measures[name]) else sign * measures[name]

    return value


def risks_at(
    study: Study, point: Point, names: Sequence[str] = (), **options: Any
) -> dict[str, float]:
    """RISKS and any chances among `names`, with their 95% intervals as NAME_low and NAME_high."""
    replicates = options.pop("replicates", None) or study.options.replicates or RISK_REPLICATES
    solution = study.founding(point, **options)
    named = {name: text for name in names if (text := event_in(name))}
    events = [Event.parse(text, solution, "--require") for text in named.values()]
    reduce = partial(
        _with_events,
        summing(solution.model, study.options.quasi_extinction),
        partial(by_replicate, solution.model, solution.projection.baselines),
        events,
    )
    found = study.reduce(solution, replicates, reduce, options.get("seed", study.options.seed))
    sums, happened = np.split(found, [len(COLUMNS)], axis=1)
    summary = summarise(sums.sum(axis=0), study.options.years)
    risks = {name: summary[name] for name in RISKS} | risk_intervals(sums)
    for name, count in zip(named, happened.sum(axis=0), strict=True):
        low, high = share_interval(count, replicates)
        risks |= {name: count / replicates, f"{name}_low": low, f"{name}_high": high}
    return {name: float(value) for name, value in risks.items()}


def _with_events(sums: Callable, yearly: Callable, events: list[Event], run: Records) -> Array:
    values = yearly(run) if events else {}
    return np.column_stack([sums(run), *(event.in_years(values).any(axis=1) for event in events)])


@dataclass(frozen=True)
class Requirement:
    """A measure that must be at most, or with a `sign` of −1 at least, some value."""

    name: str
    sign: int
    limit: float

    @classmethod
    def parse(cls, text: str) -> "Requirement":
        number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
        pattern = rf"(chance\(.*\)|\S+?)\s*([<>])=?\s*({number})(%?)"
        match = re.fullmatch(pattern, text.strip())
        if not match or (match[4] and not event_in(match[1])):
            raise InputError(
                f"--require {text}: write it as OUTPUT<=VALUE or OUTPUT>=VALUE, or for a risk as "
                "in chance(spawning_kg<20%)<=0.1"
            )
        limit = float(match[3]) / (100 if match[4] else 1)
        return cls(match[1].replace(" ", ""), 1 if match[2] == "<" else -1, limit)

    @property
    def is_risk(self) -> bool:
        return self.name in RISKS or bool(event_in(self.name))

    def met(self, measures: dict[str, float]) -> bool:
        return self.sign * measures[self.name] <= self.sign * self.limit

    def __str__(self) -> str:
        return f"{self.name} {'<=' if self.sign > 0 else '>='} {self.limit:g}"


@dataclass(frozen=True)
class Goal:
    """A measure to maximise, or with a `sign` of −1 to minimise, subject to requirements."""

    name: str
    sign: int
    requirements: tuple[Requirement, ...]

    def allows(self, measures: dict[str, float] | None) -> bool:
        return measures is not None and all(each.met(measures) for each in self.requirements)

    def on(self, surface: Surface) -> Callable[[Array], float]:
        value = objective(surface, self.name, self.sign)
        return lambda place: value(place) if self.allows(surface.measures(place)) else -np.inf


def find_best(
    surface: Surface,
    value: Callable[[Array], float],
    grid: Array,
    climbs: int = 3,
    precision: float = _PRECISION,
) -> Best:
    """Search the grid, then climb from its highest separate peaks."""
    surface.survey(grid)
    heights = np.array([value(place) for place in grid])
    if len(surface.refusals) == len(surface.seen):
        raise surface.refusals[0]
    if heights.max() == -np.inf:
        raise InputError(
            "--over: no point of the grid has a defined output and meets every --require"
        )
    surface.study.progress("Refining the best")
    spacing = np.diff(np.unique(grid)).min()
    peaks: list[Array] = []
    for at in np.argsort(-heights, kind="stable"):
        near = np.abs(grid - grid[at]).max(axis=1) < 1.5 * spacing
        is_peak = heights[at] >= heights[near].max() and heights[at] > heights[near].min()
        if not peaks or (is_peak and len(peaks) < climbs and heights[at] < value(peaks[-1])):
            peaks.append(grid[at])
    place = max((climb(value, peak, spacing, precision) for peak in peaks), key=value)
    # Where the surface is flat up to a bound, the bound is the plainer rule.
    for axis, bound in product(range(len(place)), (0.0, 1.0)):
        moved = np.where(np.arange(len(place)) == axis, bound, place)
        if value(moved) >= value(place) - 1e-8 * abs(value(place)):
            place = moved
    return Best(place, surface.point(place), value(place))


def climb(value: Callable[[Array], float], start: Array, step: float, precision: float) -> Array:
    """A local maximum in the unit box: by Brent's method in one key, or else by Nelder–Mead."""

    def depth(place: Array) -> float:
        """The negated objective, reflected at the box's walls, where a simplex would collapse."""
        return float(np.clip(-value(1 - np.abs(1 - np.abs(place))), -1e100, 1e100))

    if len(start) == 1:
        near = (max(start[0] - step, 0), min(start[0] + step, 1))
        # A forbidden end would leave Brent's method blind, so first find the edge of the allowed.
        ends = [_last_allowed(value, start, np.array([end]), precision) for end in near]
        if ends[0][0] >= ends[1][0]:
            return start
        found = optimize.minimize_scalar(
            lambda x: depth(np.array([x])),
            bounds=(ends[0][0], ends[1][0]),
            options={"xatol": precision},
        )
        return max(np.array([found.x]), start, *ends, key=value)
    simplex = np.vstack([start, start + np.diag(np.where(start > 0.5, -step, step) / 2)])
    options = {"initial_simplex": simplex, "xatol": precision, "fatol": np.inf}
    found = optimize.minimize(depth, start, method="Nelder-Mead", options=options)
    return 1 - np.abs(1 - np.abs(found.x))


def _last_allowed(
    value: Callable[[Array], float], inside: Array, outside: Array, precision: float
) -> Array:
    """Bisect from `inside` towards `outside`, for the edge of the feasible region."""
    if value(outside) > -np.inf or value(inside) == -np.inf:
        return outside
    while np.abs(outside - inside).max() > precision:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if value(middle) > -np.inf else (inside, middle)
    return inside


def nearly_best(
    surface: Surface, value: Callable[[Array], float], best: Best
) -> dict[str, tuple[float, float]]:
    """For each key, the least and most of it among rules within 5% of the best.

    Each end is followed outwards from the points seen, with the other keys held; so with several
    keys the true range may be a little wider. Not every rule in the box of these ranges is good.
    """
    floor = nearly(best.value)
    good = np.array([place for place in list(surface.seen) if value(np.array(place)) >= floor])
    ranges = {}
    for axis, key in enumerate(surface.bounds):
        ends = []
        for direction in (-1, 1):
            furthest = good[good[:, axis] * direction == (good[:, axis] * direction).max()]
            inside = max(furthest, key=value).copy()
            outside = inside.copy()
            outside[axis] = np.clip(inside[axis] + direction / (_GRID[len(inside)] - 1), 0, 1)
            while abs(outside[axis] - inside[axis]) > 10 * _PRECISION:
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if value(middle) >= floor else (inside, middle)
            ends.append(surface.point(inside)[key])
        ranges[key] = (ends[0], ends[1])
    return ranges


def nearly(best: float) -> float:
    """The least value within 5% of the best."""
    return best - (1 - NEARLY) * abs(best) if np.isfinite(best) else best
