"""Telling the user which parts of their scenario a command replaces or leaves out."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

from scenario_spec.file.loading import Scenario
from scenario_spec.file.names import BUILT_IN
from scenario_spec.file.settings import with_settings
from scenario_spec.formulas.language import NAME
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from twinpop.labels import key_name
from twinpop.results.notes.varying_years import held_year_notes
from twinpop.wording import listed

_NAMING_TABLES = ("parameters", "define", "stages", "totals", "environment")
_MOST_ITEMS = 4
_QUOTAS = ("harvest.quota", "harvest.quota_kg")


def replaced(scenario: Scenario, settings: Mapping[str, Any], by: str) -> list[str]:
    """A sentence listing the scenario's values that a command's own `settings` replace.

    A value of 0, such as a harvest that takes nothing, is no loss.
    """
    lost = [
        f"{key} = {_written(old)}"
        for key, old, _ in _changes(scenario._tables, with_settings(scenario._tables, settings))
        if any(old.values() if isinstance(old, dict) else [old])
    ]
    return [f"{by} replaces the scenario's {listed(lost)}."] if lost else []


def replaced_by_varying(
    scenario: Scenario, axes: Mapping[str, Sequence[Any]], flag: str
) -> list[str]:
    """Sentences on what else is lost when the keys that a user named with `flag` are varied.

    A number in place of a number is what was asked for. But a formula, a list, a difference between
    the sexes or the rest of a table goes with it.
    """
    first, last = ({key: values[end] for key, values in axes.items()} for end in (0, -1))
    others = [
        first | {key: value}
        for key, values in axes.items()
        for value in values
        if isinstance(value, Mapping)
    ]
    notes = (
        f"{flag} {loss}"
        for point in (first, last, *others)
        for change in _changes(scenario._tables, with_settings(scenario._tables, point))
        for loss in _losses(scenario, *change)
    )
    return list(dict.fromkeys(notes))


def left_out_of_long_run(models: Iterable[Model], years: int) -> list[str]:
    """Sentences on what the IPM's long run holds constant or ignores, in any of these models."""
    notes = (note for x in models for note in held_still(x, years) + ignored_by_ipm(x))
    return list(dict.fromkeys(notes))


def ignored_by_ipm(model: Model) -> list[str]:
    traits = [f"the trait {trait.name}" for trait in model.for_individuals.traits]
    ignored = [key_name(model, f"individuals.{x}").with_key for x in model.departures.in_force()]
    ignored += traits
    return [f"The IPM leaves out {listed(ignored)}, which only individuals have."] * bool(ignored)


def held_still(model: Model, years: int) -> list[str]:
    """Sentences on what changes from year to year in the scenario, but not in the long run."""
    notes = []
    if varying := varying_environment(model):
        notes.append(
            "The IPM's long run is in the mean environment: it replaces the yearly values of "
            f"{listed(varying)} with their mean. Growth in varying years can be far lower; "
            "`twinpop ipm` gives it."
        )
    return notes + held_year_notes(model, years)


def varying_environment(model: Model) -> list[str]:
    """The names under [environment] that are read, and that differ between years."""
    return [
        value.name
        for value in model.environment
        if value.name in model.reads and (value.sd > 0 or len(set(value.series)) > 1)
    ]


def _changes(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each dotted key whose value differs, with both values. The new one is None if it is gone."""
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            yield from _changes(value, new.get(name), f"{key}.{name}".lstrip("."))
    else:
        yield key, old, new


def _losses(scenario: Scenario, key: str, old: Any, new: Any) -> Iterator[str]:
    own = f"the scenario's {key} = {_written(old)}"
    if key.startswith("parameters."):  # a number or a choice, never a formula
        return
    if key in _QUOTAS and isinstance(new, dict):
        yield f"splits {own} by sex: the sex that is not varied gets that whole quota to itself."
    if new is None:
        yield f"drops {own}."
    elif _is_formula(scenario, old):
        changed = [sex for sex in SEXES if isinstance(new, dict) and new.get(sex) != old]
        whose = f" for {changed[0]}s" if len(changed) == 1 else ""
        yield f"replaces {own}{whose}. To keep the formula, vary a parameter that it reads."
    elif isinstance(old, dict) and set(old) <= set(SEXES):
        values = [old.get(sex) for sex in SEXES[: scenario._model.sexes]]
        if any(_is_formula(scenario, value) for value in values):
            yield f"replaces {own}. To keep a formula, vary a parameter that it reads."
        elif len(set(values)) > 1 or (key in _QUOTAS and len(values) > 1):
            yield (
                f"replaces {own} with one value for both sexes. To keep them apart, vary "
                f"{key}.female or {key}.male."
            )
    elif isinstance(old, dict | list):
        yield f"replaces {own}."


def _is_formula(scenario: Scenario, value: Any) -> bool:
    """Whether a value is text other than a word such as "midpoint"."""
    if not isinstance(value, str):
        return False
    names = BUILT_IN.union(*(scenario._tables.get(table, ()) for table in _NAMING_TABLES))
    return value in names - set(SEXES) or not re.fullmatch(NAME, value)


def _written(value: Any) -> str:
    """A value as a scenario file has it. A long list is cut short."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_written(x)}' for key, x in value.items())} }}"
    if isinstance(value, list):
        more = ["…"] * (len(value) > _MOST_ITEMS)
        return f"[{', '.join([*map(_written, value[:_MOST_ITEMS]), *more])}]"
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):g}"
    return json.dumps(" ".join(value.split()) if isinstance(value, str) else value)
