"""The parameter that says how hard a scenario is fished."""

from contextlib import suppress
from typing import NamedTuple

from scenario_spec.errors import InputError
from scenario_spec.file.harvest_rules import harvest_parameters
from scenario_spec.file.loading import Scenario, load_model
from scenario_spec.model.processes import Harvest

#: Heavy fishing, by each method: nine in ten taken, or about as many.
_HEAVY = {"rate": 0.9, "encounters": 2.0}


class Effort(NamedTuple):
    """A parameter, a value of it that is heavy fishing, and the harvest there."""

    name: str
    high: float
    harvest: Harvest


def fishing_effort(scenario: Scenario) -> Effort | None:
    """The one parameter that only the harvest reads, and without which there is none."""
    found = []
    for name in harvest_parameters(scenario):
        with suppress(InputError):
            some = load_model(scenario, {name: 0.5}).harvest
            if some and some.method in _HEAVY and not load_model(scenario, {name: 0}).harvest:
                found.append(Effort(name, _HEAVY[some.method], some))
    return found[0] if len(found) == 1 else None
