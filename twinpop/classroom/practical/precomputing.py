"""The practical's grid of settings, with every point run through both engines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from comparisons.runs.individuals import Extras, expected_individuals, run_individuals
from comparisons.runs.options import Options, Progress, only_compiling
from ipm_reference.solve.solution import Solution, Start
from scenario_spec import records
from scenario_spec.environment import expected_years
from scenario_spec.errors import InputError
from scenario_spec.file.fishing import METHODS
from scenario_spec.file.loading import Scenario, load, load_model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import has_named_states
from scenario_spec.records import Array
from twinpop.classroom import quick_ipm, series
from twinpop.classroom.controls import (
    FOUNDERS,
    HARVEST,
    POPULATION,
    SPAWNING,
    Control,
    controls_of,
    even_stops,
)
from twinpop.results.notes.replacements import held_still, replaced
from twinpop.wording import listed

#: The keys of the explorer's dials, beside FOUNDERS.
FEMALE_RATE, MALE_RATE, RATE = "female_rate", "male_rate", "rate"
SMALLEST, MILT = "min_size", "milt"
_FOUNDERS = (200, 1000, 5000)
_RATES = (0, 0.1, 0.2, 0.3, 0.4, 0.5)
_YEARS = 20
#: A run is cut short where the unharvested population would grow by more than this.
_MOST_GROWTH = 20
#: Individual-steps for the whole grid, if none were harvested; and the choice of replicates.
_BUDGET, _REPLICATES = 2.5e9, (100, 50, 20)
_EXAMPLES = 3

Point = Mapping[str, float]


@dataclass(frozen=True)
class Runs:
    """Every combination of the dials' stops.

    Attributes:
        scenario: As it was run, before any dial was turned.
        results: In the order of itertools.product over the dials; each as the charts take it.
        notes: How the scenario was adapted.
    """

    scenario: Scenario
    dials: dict[str, Control]
    years: int
    seed: int
    results: list[dict[str, Any]]
    notes: list[str]

    def points(self) -> list[Point]:
        stops = product(*(dial.stops for dial in self.dials.values()))
        return [dict(zip(self.dials, values, strict=True)) for values in stops]

    def at(self, point: Point) -> dict[str, Any]:
        """The result with these dials turned, and the rest as the explorer opens."""
        place = 0
        for key, dial in self.dials.items():
            place = place * len(dial.stops) + dial.stops.index(point.get(key, dial.value))
        return self.results[place]


@dataclass(frozen=True)
class _Projected:
    """An IPM's long run; and its censuses, counts by step and final size pyramid, per founder."""

    long_run: dict[str, Any]
    census: Array
    expected: Array
    pyramid: Array


def precompute(given: Scenario, seed: int, progress: Progress) -> Runs:
    scenario, notes = _with_plain_harvest(given)
    start = Start(_FOUNDERS[1], years=_YEARS)
    unfished = quick_ipm.quick_solution(load_model(scenario, {"harvest.rate": 0}), start)
    dials, milt_key = _dials(scenario, unfished)
    model, equilibrium = unfished.model, unfished.unharvested
    if equilibrium.at_equilibrium:
        notes.append("The habitat is scaled so that the founders are its unharvested equilibrium.")
    growth = max(equilibrium.growth_rate, 1.001)
    years = int(min(math.log(_MOST_GROWTH, growth), _YEARS))
    if years < 2:
        raise InputError(f"{model.origin}: grows too fast for a practical (λ = {growth:.3g})")
    if years < _YEARS:
        notes.append(f"Runs last {years} years, as the population grows so fast.")
    if SMALLEST in dials:
        opening = {"harvest.min_size": dials[SMALLEST].value}
        notes += replaced(scenario, opening, "One smallest size, set by its slider,")
    notes += quick_ipm.mesh_notes(model) + held_still(model, years)
    if closed := _closed_classes(given):
        notes.append(f"As in the scenario, none are taken in {listed(closed)}.")
    where = "".join(f"*(class != '{name}')" for name in closed)
    runs = Runs(scenario, dials, years, seed, [], notes)

    def solve(point: Point) -> Solution:
        def each_step(key: str) -> float | str:
            rate = 1 - (1 - point.get(key, point.get(RATE, 0))) ** (1 / model.steps_per_year)
            return f"{rate!r}{where}" if where else rate

        rates = {sex: each_step(f"{sex}_rate") for sex in SEXES[: model.sexes]}
        settings: dict[str, Any] = {"harvest.rate": rates}
        for key, setting in (SMALLEST, "harvest.min_size"), (MILT, milt_key):
            if key in point:
                settings[setting] = point[key]
        if equilibrium.at_equilibrium:
            settings["individuals.scale"] = point[FOUNDERS] / equilibrium.state.total
        founded = replace(start, n0=int(point[FOUNDERS]), years=years)
        return quick_ipm.quick_solution(load_model(scenario, settings), founded)

    points = runs.points()
    each = expected_individuals(solve({FOUNDERS: round(np.mean(_FOUNDERS))}), years).sum()
    count = next((n for n in _REPLICATES if n * each * len(points) <= _BUDGET), _REPLICATES[-1])
    edges = series.bar_edges(unfished.grid, [unfished.first_census]) if model.size else None
    options, projected = Options(years=years, seed=seed), {}
    for done, point in enumerate(points):
        progress(f"Running {len(points)} settings", done / len(points))
        solution = solve(point)
        # Where the IPM is the same for each founder, whatever their number, it is solved once.
        shared = model.scale_free or equilibrium.at_equilibrium
        rule = tuple(value for key, value in point.items() if key != FOUNDERS or not shared)
        if rule not in projected:
            projected[rule] = _project(solution, edges)
        runs.results.append(_run(solution, projected[rule], options, count, edges, progress))
    return runs


def _with_plain_harvest(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with a harvest rate that the dials can set, and notes on what it replaces."""
    table = scenario._tables.get("harvest", {})
    changes: dict[str, Any] = {"harvest.rate": 0.5}  # any but 0, for the Model to have a harvest
    # The other rules misplace a size limit that falls within a cell. A matrix has no mesh.
    mesh = {} if scenario._model.states else {"mesh.rule": "cell"}
    if any(method in table for method in METHODS[1:]):
        changes |= dict.fromkeys(f"harvest.{key}" for key in (*METHODS[1:], "keep"))
    written = scenario._model.harvest and scenario._model.harvest.as_written
    for key in ("min_size", "max_size"):
        if written and None in getattr(written, key):  # the questions need one fixed limit
            changes[f"harvest.{key}"] = None
    if "encounters" in table:
        changes["harvest.when"] = "before_survival"
    by = "A plain yearly rate, set by the sliders,"
    notes = replaced(scenario, changes | {"harvest.rate": None}, by)
    notes += replaced(scenario, mesh, "The `cell` rule")
    return load(scenario, changes | mesh), notes


def _closed_classes(scenario: Scenario) -> list[str]:
    """The classes, such as a reserve, that the scenario's own harvest leaves alone."""
    model = scenario._model
    if not (model.class_names and model.harvest):
        return []
    solution = quick_ipm.quick_solution(model, Start())
    now = solution.projection.year(solution.first_census, 0, expected_years(model, 0)[0])[0].now
    amounts = solution.projection.rates.everywhere(model.harvest.amount, now)
    taken = np.moveaxis(amounts, 2, 0).reshape(len(model.class_names), -1).any(axis=1)
    return np.array(model.class_names)[~taken].tolist() if taken.any() else []


def _dials(scenario: Scenario, unfished: Solution) -> tuple[dict[str, Control], str]:
    """The dials, those that change the unharvested state first; and the setting behind MILT."""
    model, milt_key = scenario._model, ""
    hint = "The yearly chance of capture, at a legal size"
    dials = [Control(FOUNDERS, "Founders", POPULATION, _FOUNDERS[1], _FOUNDERS)]
    for control in controls_of(scenario) if model.has_gamete_pool else ():
        if control.group == SPAWNING and control.kind == "slider" and control.value > 0:
            dials.append(replace(control, key=MILT, stops=(control.value, 2 * control.value)))
            milt_key = control.key
            break
    limits = _size_limits(scenario, unfished) if model.size and not has_named_states(model) else ()
    if model.size and len(limits) > 1:
        label = "Smallest size taken" + (f" ({model.size.unit})" if model.size.unit else "")
        dials.append(Control(SMALLEST, label, HARVEST, limits[0], limits))
    if model.sexes == 2:
        for key, sex, stops in (FEMALE_RATE, "female", _RATES[:3]), (MALE_RATE, "male", _RATES):
            label = f"{sex.capitalize()} harvest rate"
            dials.append(Control(key, label, HARVEST, 0, stops, hint=hint, sex=sex))
    else:
        dials.append(Control(RATE, "Harvest rate", HARVEST, 0, _RATES, hint=hint))
    return {dial.key: dial for dial in dials}, milt_key


def _size_limits(scenario: Scenario, unfished: Solution) -> tuple[float, ...]:
    """Minimum legal sizes: the scenario's own, and legal adults' median and 80th percentile."""
    harvest, table = scenario._model.harvest, unfished.founder_table
    assert harvest
    own, most = min(harvest.as_written.min_size), min(harvest.as_written.max_size)
    sizes = (table.smallest + table.largest) / 2
    legal = np.flatnonzero(table.mature & (sizes > own) & (sizes < most))
    legal = legal[np.argsort(sizes[legal])]
    if not len(legal):
        return ()
    below = np.cumsum(table.share[legal]) / table.share[legal].sum()
    low, *larger, top = sizes[legal][np.searchsorted(below, [0.01, 0.5, 0.8, 0.999])]
    if not top > low:
        return ()
    stops = np.array(even_stops(low, top, 20))
    low, *larger = (float(stops[np.abs(stops - size).argmin()]) for size in (low, *larger))
    first = own if math.isfinite(own) else low
    limits = [first]
    for size in larger:  # between two cohorts, a higher limit may spare nobody more
        if size < most and ((sizes[legal] >= limits[-1]) & (sizes[legal] < size)).any():
            limits.append(size)
    return tuple(limits)


def _project(solution: Solution, edges: Array | None) -> _Projected:
    model, founders = solution.model, solution.founders
    environment = expected_years(model, solution.start.years)
    path, last = solution.projection.run(solution.first_census, environment)
    census = series.yearly(model, path)[0]
    pyramid = (
        series.by_maturity(census[-1])
        if edges is None
        else series.by_size(solution.grid, last, edges) * model.scale
    )
    parts = census, series.expected(model, path), pyramid
    return _Projected(quick_ipm.long_run(solution), *(part / founders for part in parts))


def _run(
    solution: Solution,
    projected: _Projected,
    options: Options,
    count: int,
    edges: Array | None,
    progress: Progress,
) -> dict[str, Any]:
    model = solution.model
    extras = Extras(expected=projected.expected * solution.founders)
    quiet = partial(only_compiling, progress)
    outcome = run_individuals(solution, options, count, extras, quiet).outcome
    ipm, replicates = projected.census * solution.founders, series.yearly(model, outcome.records)
    if model.size and edges is not None:
        fine = np.linspace(model.size.min, model.size.max, outcome.final_sizes.shape[1] + 1)
        found = series.rebinned(outcome.final_sizes, fine, edges) * model.scale
    else:
        found = series.by_maturity(replicates[:, -1].mean(axis=0))
    catch = replicates[:, :-1, :, records.CATCH].sum(axis=(0, 1))
    return {
        **projected.long_run,
        **series.summarise(model, ipm, replicates),
        "examples": series.plain(series.totals(replicates[:_EXAMPLES])),
        "founding_adults": series.plain(ipm[0, :, records.MATURE].sum()),
        "male_catch": series.plain(catch[1:].sum() / catch.sum()) if catch.any() else None,
        "pyramid": {
            "edges": None if edges is None else series.plain(edges, 8),
            "ipm": series.plain((projected.pyramid * solution.founders).round(3), 3),
            "bars": series.plain(found.round(3), 3),
        },
    }
