"""Several named rules, run on one stock with the same random numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from comparisons.departures.individual_model import as_individuals
from comparisons.fisheries.reference_points import sustained_measures, yield_name
from comparisons.jobs.runner import JobError
from comparisons.runs.chances import Event, by_replicate, events_of, unfished
from comparisons.runs.replicate_sums import COLUMNS, summing
from comparisons.runs.study import Study
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError
from scenario_spec.file.settings import Settings, as_mapping
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Founders, Records

MOST_RULES, REPLICATES = 12, 200
Rules = Mapping[str, Settings | None] | Iterable[str]


def read_rules(given: Rules) -> dict[str, dict[str, Any]]:
    """Each rule's settings by name, from a mapping or from texts "NAME: KEY=VALUE; KEY=VALUE"."""
    if isinstance(given, Mapping):
        pairs = [(str(name), settings) for name, settings in given.items()]
    else:
        pairs = []
        for text in [given] if isinstance(given, str) else given:
            name, colon, rest = text.partition(":")
            settings = rest if colon else text if "=" in text else ""
            pairs.append(
                (name.strip(), [each.strip() for each in settings.split(";") if each.strip()])
            )
    names = [name for name, _ in pairs]
    if not 2 <= len(names) <= MOST_RULES or not all(names):
        raise InputError(
            f'--rule: give from 2 to {MOST_RULES} rules, each as "NAME: KEY=VALUE; KEY=VALUE". '
            "A name alone is the scenario as it stands"
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--rule: two are named `{twice[0]}`")
    rules = {}
    for name, each in pairs:
        with _blamed(name):
            rules[name] = as_mapping(each)
    return rules


@contextmanager
def _blamed(name: str) -> Any:
    try:
        yield
    except JobError:
        raise
    except InputError as problem:
        raise InputError(f"--rule {name}: {str(problem).removeprefix('--set ')}") from None


@dataclass(frozen=True)
class Tried:
    """One rule's replicates.

    Attributes:
        sums: [replicate, `replicate_sums.COLUMNS`].
        yearly: The outputs that are judged, [replicate, year].
        long_run: The IPM's measures, were the rule kept for ever.
    """

    name: str
    model: Model
    sums: Array
    yearly: dict[str, Array]
    long_run: dict[str, float]


class Trial:
    """The stock on which rules are tried. It is the scenario's own, and so is "unfished".

    Attributes:
        catch: The name of the output that stands for the catch.
        stock: Likewise for the spawning stock.
        unfished: The value of that, or NaN.
    """

    def __init__(self, study: Study, risks: str | Sequence[str] | None) -> None:
        self.study, self.start = study, study.founding({})
        model = self.start.model
        given = study.options.n0 or study.options.adults
        if self.start.collapses_at_start and not given:
            raise InputError(
                f"{model.origin}: its own harvest leads to collapse, and so to no stock to start "
                "from. Give today's size with --n0 or --adults, or use --start unharvested"
            )
        self.catch = yield_name(model)
        self.stock = "spawning_kg" if "spawning_kg" in model.outputs else "adults"
        self.unfished = unfished(self.start, self.stock)
        usual = [f"{self.stock}<20%"] * bool(self.unfished > 0)
        self.events: list[Event] = events_of(risks or usual, self.start)
        self.replicates = study.options.replicates or REPLICATES
        self._outputs = list(
            dict.fromkeys([self.catch, self.stock, *(e.output for e in self.events)])
        )
        self._unstarted = Study(study.scenario, replace(study.options, origin=None), study.progress)

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        with _blamed(name):
            own, base = self.study.model(settings), self.start.model
            kinds = "size", "classes", "class_names", "maturity_size", "first_age", "scale"
            if any(getattr(own, kind) != getattr(base, kind) for kind in kinds):
                raise InputError(
                    "changes the size range, ages, classes, scale or size at maturity, so it "
                    "cannot start from the same stock as the others"
                )

    def run(self, name: str, settings: Mapping[str, Any]) -> Tried:
        options = self.study.options
        with _blamed(name):
            solution = self._unstarted.founding(settings)
            model = solution.model
            reduce = partial(
                _reduced,
                summing(model, options.quasi_extinction),
                partial(by_replicate, model, solution.projection.baselines),
                self._outputs,
            )
            founders = self._founders(solution)
            found = self._unstarted.reduce(
                solution, self.replicates, reduce, options.seed, founders
            )
            long_run = sustained_measures(self._unstarted.solve(settings))
        series = np.split(found[:, len(COLUMNS) :], len(self._outputs), axis=1)
        yearly = dict(zip(self._outputs, series, strict=True))
        return Tried(name, model, found[:, : len(COLUMNS)], yearly, long_run)

    def _founders(self, solution: Solution) -> Founders:
        founders = as_individuals(self.start, self.start.model)[1]
        return replace(founders, last_harvest=self.start.last_harvest(solution.model))


def _reduced(sums: Callable, yearly: Callable, outputs: list[str], run: Records) -> Array:
    values = yearly(run)
    return np.column_stack([sums(run), *(values[name] for name in outputs)])
