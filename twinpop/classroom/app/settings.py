"""What a visitor to the app has chosen: a scenario's text, its controls' values, and a seed."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load
from twinpop.classroom.app import editing
from twinpop.classroom.app.outlook import Request
from twinpop.classroom.controls import FOUNDERS, YEARS, Control, controls_of, settings_for


@dataclass(frozen=True)
class PageSettings:
    """`values` are those of the controls that have moved."""

    scenario: Scenario
    text: str
    controls: Mapping[str, Control]
    seed: int
    values: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, scenario: Scenario, text: str, n0: int | None, years: int, seed: int
    ) -> "PageSettings":
        """As a page opens, with no control moved."""
        controls = {each.key: each for each in controls_of(scenario, years, n0)}
        return cls(scenario, text, controls, seed)

    def value(self, key: str) -> Any:
        return self.values.get(key, self.controls[key].value)

    def with_values(self, values: Mapping[str, Any]) -> "PageSettings":
        """With these controls moved, or InputError."""
        controls = self.controls
        moved = {key: controls[key].checked(x) for key, x in values.items() if key in controls}
        merged = {**self.values, **moved}
        return replace(
            self, values={key: x for key, x in merged.items() if x != controls[key].value}
        )

    def with_text(self, text: str) -> "PageSettings":
        """With another scenario. A control stays where it is, unless the text changes its value."""
        n0, years = (self.controls[key].value for key in (FOUNDERS, YEARS))
        edited = self.of(editing.from_text(text, self.scenario), text, n0, years, self.seed)
        for key, value in self.values.items():
            if key in edited.controls and edited.value(key) == self.controls[key].value:
                with contextlib.suppress(InputError):  # a choice that is no longer offered
                    edited = edited.with_values({key: value})
        return edited

    def in_words(self, problem: str) -> str:
        """A message with each control's label in place of its key."""
        labels = {key: each.label for key, each in self.controls.items()}
        return re.sub(r"\b\w+(?:\.\w+)+", lambda key: labels.get(key[0], key[0]), problem)

    def request(self) -> Request:
        scenario = load(self.scenario, settings_for(self.scenario, self.values))
        return Request(scenario, self.value(FOUNDERS), self.value(YEARS), self.seed)
