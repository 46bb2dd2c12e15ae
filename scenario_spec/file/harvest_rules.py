"""Reading many harvest rules of one scenario, without resolving the rest of it again."""

import math
from collections.abc import Mapping
from typing import Any

from scenario_spec.file import schema
from scenario_spec.file.fishing import Fishing
from scenario_spec.file.loading import Scenario
from scenario_spec.file.names import Names
from scenario_spec.file.resolving import with_weights
from scenario_spec.file.settings import Tables, names_in, with_settings
from scenario_spec.model.processes import Harvest


def harvest_parameters(scenario: Scenario) -> set[str]:
    """The parameters that nothing but the harvest reads, directly or through definitions."""
    tables = dict(scenario._tables)
    definitions = tables.pop("define", {})
    for unread in ("harvest", "parameters", *schema.DESCRIPTIONS):
        tables.pop(unread, None)
    tables["size"] = {**tables.get("size", {}), "unit": ""}
    read, new = set[str](), names_in(tables)
    while new:
        read |= new
        new = names_in([definitions[name] for name in new if name in definitions]) - read
    return set(scenario._tables.get("parameters", {})) - read


class Harvests:
    """A scenario's harvest under settings that change nothing else."""

    def __init__(self, scenario: Scenario, others: Mapping[str, Any]) -> None:
        """`others` are settings outside the harvest, which every rule shares."""
        tables = with_settings(scenario._tables, others)
        self._origin = scenario._model.origin
        self._own: Tables = {
            k: tables[k] for k in ("harvest", "parameters", "sexes") if k in tables
        }
        rest = {key: table for key, table in tables.items() if key != "harvest"}
        self._file = with_weights(schema.ScenarioFile.model_validate(rest))

    def under(self, settings: Mapping[str, Any]) -> Harvest | None:
        """The harvest with these settings. On ValueError, `load` the whole scenario instead."""
        tables = with_settings(self._own, settings)
        changes: Tables = {}
        if "harvest" in tables:
            changes["harvest"] = schema.Harvest.model_validate(tables["harvest"])
        before, after = self._own.get("parameters", {}), tables.get("parameters", {})
        if after != before:
            changed = {name: after.get(name) for name in before if after.get(name) != before[name]}
            if not all(type(x) in (int, float) and math.isfinite(x) for x in changed.values()):
                raise ValueError("a parameter is not a plain number")
            changes["parameters"] = self._file.parameters | changed
        file = self._file.model_copy(update=changes)
        return Fishing(Names(file, self._origin, file.define)).harvest()
