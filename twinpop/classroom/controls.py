"""The controls that suit a scenario, and the settings that they stand for."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comparisons.assumptions.audit import STRENGTHS
from scenario_spec.errors import InputError
from scenario_spec.file.fishing import METHODS
from scenario_spec.file.loading import Scenario
from scenario_spec.file.settings import names_in
from scenario_spec.model.departures import BOUNDS, unmet_need
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import has_named_states
from twinpop.glossary import DEPARTURES
from twinpop.labels import key_name, opened

POPULATION, HARVEST, SPAWNING = "Population", "Harvest", "Spawning"
PARAMETERS, ASSUMPTIONS = "Parameters", "Relaxed assumptions"
_GROUPS = (POPULATION, HARVEST, SPAWNING, PARAMETERS, ASSUMPTIONS)
FOUNDERS, YEARS = "n0", "years"
MOST_FOUNDERS, MOST_YEARS = 200_000, 100
_FOUNDER_STOPS = (20, 30, 50, 70, *(n * 10**k for k in (1, 2) for n in (10, 15, 20, 30, 50, 70)))


@dataclass(frozen=True)
class Control:
    """One thing that the page can change.

    Attributes:
        key: What `--set` calls it, or FOUNDERS or YEARS.
        kind: "slider", "switch" or "choice".
        value: As the scenario has it; None where the run decides.
        stops: A slider's positions, or the choices. A number between or beyond may be typed.
        most: For a count, its limit.
    """

    key: str
    label: str
    group: str
    value: Any
    stops: tuple[Any, ...] = ()
    kind: str = "slider"
    hint: str = ""
    sex: str = ""
    most: int | None = None

    def checked(self, value: Any) -> Any:
        """A value from the page, or InputError. No text gets through but a listed choice."""
        if self.kind != "slider":
            if value not in self.stops:
                raise InputError(f"{self.label}: has no such choice")
            return self.stops[self.stops.index(value)]
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
            raise InputError(f"{self.label}: must be a number")
        return min(max(round(value), 1), self.most) if self.most else value


def controls_of(scenario: Scenario, years: int = 20, n0: int | None = None) -> list[Control]:
    founders = (*_FOUNDER_STOPS, 10_000, 15_000, 20_000)
    lengths, hint = tuple(range(5, MOST_YEARS + 1, 5)), "Of all ages, in year 0"
    controls = [
        Control(FOUNDERS, "Founders", POPULATION, n0, founders, hint=hint, most=MOST_FOUNDERS),
        Control(YEARS, "Years", POPULATION, years, lengths, most=MOST_YEARS),
        *_scale(scenario),
        *_harvest(scenario),
        *_size_limits(scenario),
        *_parameters(scenario),
        *_assumptions(scenario),
    ]
    return sorted(controls, key=lambda control: _GROUPS.index(control.group))


def settings_for(scenario: Scenario, values: Mapping[str, Any]) -> dict[str, Any]:
    """What to `--set` for these controls' values."""
    settings = {key: value for key, value in values.items() if key not in (FOUNDERS, YEARS)}
    if "harvest" not in scenario._tables and any(key.startswith("harvest.") for key in settings):
        return {"harvest.rate": 0, **settings}
    return settings


def even_stops(low: float, high: float, about: int = 100) -> tuple[float, ...]:
    """Round numbers from `low` to `high`, in at most `about` steps."""
    power = 10.0 ** math.floor(math.log10((high - low) / about))
    step = next(m * power for m in (1, 2, 5, 10) if (high - low) / (m * power) <= about * 1.0001)
    steps = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return tuple(float(f"{i * step:.10g}") for i in steps)


def _numbers(model: Model, given: Any, shared: bool, default: float) -> Iterator[tuple[str, float]]:
    """(sex, value) for each slider of a key; sex is "" for both. A formula gets no slider."""
    for sex in [""] if shared or model.sexes == 1 else SEXES:
        value = given.get(sex or SEXES[0]) if isinstance(given, dict) else given
        if not isinstance(value, str):
            yield sex, value if value is not None and math.isfinite(value) else default


def _harvest(scenario: Scenario) -> Iterator[Control]:
    # From the file, as a Model leaves out a harvest that takes nothing.
    model, table = scenario._model, scenario._tables.get("harvest", {})
    period = "year" if model.steps_per_year == 1 else "step"
    method = next((key for key in METHODS if key in table), "rate")
    noun, hint = {
        "rate": ("harvest rate", f"The chance of capture in a {period}"),
        "quota": ("quota", f"The number taken in a {period}"),
        "quota_kg": ("quota (kg)", f"The weight taken in a {period}"),
        "encounters": ("encounter rate", f"Captures for each individual in a {period}"),
    }[method]
    given = table.get(method)
    for sex, value in _numbers(model, given, "quota" in method and type(given) is not dict, 0):
        usual = 4 * value if value > 1e-9 else 2 if method == "encounters" else 200 / model.scale
        stops = even_stops(0, 1 if method == "rate" else usual)
        key, label = f"harvest.{method}.{sex}".rstrip("."), f"{sex} {noun}".strip().capitalize()
        yield Control(key, label, HARVEST, value, stops, hint=hint, sex=sex)


def _size_limits(scenario: Scenario) -> Iterator[Control]:
    model, table = scenario._model, scenario._tables.get("harvest", {})
    if (size := model.size) is None or has_named_states(model):
        return
    stops = tuple(sorted({size.min, *even_stops(size.min, size.max, 150), size.max}))
    unit = f" ({size.unit})" if size.unit else ""
    for name, word, end in ("min_size", "Smallest", size.min), ("max_size", "Largest", size.max):
        given = table.get(name)
        for sex, value in _numbers(model, given, type(given) is not dict, end):
            key, label = f"harvest.{name}.{sex}".rstrip("."), f"{word} {sex or 'size'} taken{unit}"
            yield Control(key, label, HARVEST, value, stops, sex=sex)


def _scale(scenario: Scenario) -> Iterator[Control]:
    scale = scenario._tables.get("individuals", {}).get("scale", 1)
    if not isinstance(scale, str) and scale != 1:
        stops = tuple(scale * share for share in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2))
        label, hint = opened(f"{scenario._model.noun} per unit"), "What the scenario counts as 1"
        yield Control("individuals.scale", label, POPULATION, scale, stops, hint=hint)


def _parameters(scenario: Scenario) -> Iterator[Control]:
    model, tables = scenario._model, scenario._tables
    in_harvest = names_in(tables.get("harvest"))
    in_milt = names_in(tables.get("mating", {}).get("milt_batches"))
    for name, value in tables.get("parameters", {}).items():
        group = HARVEST if name in in_harvest else SPAWNING if name in in_milt else PARAMETERS
        label, hint = key_name(model, name).heading, f"In the scenario: {name}"
        control = Control(f"parameters.{name}", label, group, value, hint=hint)
        if isinstance(value, bool):
            yield replace(control, kind="switch", stops=(False, True))
        elif isinstance(value, dict):
            choices = tuple(value["choices"])
            yield replace(control, kind="choice", value=value["value"], stops=choices)
        elif isinstance(value, int | float):
            yield replace(control, stops=_stops_of(model, name, value))


def _stops_of(model: Model, name: str, value: float) -> tuple[float, ...]:
    """Over the range in the parameter's label, or else a guess at a useful one."""
    if (label := model.labels.get(name)) and label.range:
        return tuple(sorted({*label.range, *even_stops(label.range[0], label.range[1])}))
    if not 1e-100 < abs(value) < 1e14:
        return even_stops(0, 1)
    if (known := model.uncertainty.get(name)) and known.distribution.startswith("log"):
        return tuple(sorted({float(f"{x:.2g}") for x in value * np.geomspace(0.2, 5, 57)}))
    far = 1 if 0.5 <= value < 1 else 2 * value
    stops = even_stops(min(far, 0), max(far, 0))
    return tuple(x for x in stops if x == round(x)) if type(value) is int and value > 4 else stops


def _assumptions(scenario: Scenario) -> Iterator[Control]:
    model, table = scenario._model, scenario._tables.get("individuals", {})
    for name, strength in STRENGTHS.items():
        if unmet_need(model, name) is None and not isinstance(table.get(name), str):
            stops = even_stops(0, min(3 * strength, BOUNDS[name].high), 40)
            key, term = f"individuals.{name}", DEPARTURES[name]
            value = getattr(model.departures, name)
            yield Control(key, term.name, ASSUMPTIONS, value, stops, hint=term.meaning)
