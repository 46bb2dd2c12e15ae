"""What a scenario's formulas read, for each row of a census: its traits, covariates and year."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Solution, Start
from scenario_spec.environment import draw_years, listed_values
from scenario_spec.errors import InputError, suggestion
from scenario_spec.file.loading import Scenario, load_model, unset_names
from scenario_spec.model.population import Model
from scenario_spec.model.rates import CLASS, LASTING, rates_in
from scenario_spec.records import Array
from twinpop.censuses.following import time_of
from twinpop.censuses.observations import Observations
from twinpop.censuses.reading import flag
from twinpop.wording import listed

#: Values by name, which broadcast over [replicate, row].
Values = dict[str, Any]
#: The part of a model on which some rows' fates depend.
Part = Callable[[Model], object]


class UnservedError(Exception):
    """The data and the scenario cannot serve a check. The message says why."""


class Conditions:
    """Sets a scenario's individuals in the place of a census's.

    Attributes:
        model: The scenario's, with covariates as names to be read, and stand-ins for unset values.
        steps: The scenario's steps from one census to the next.
        year: Each row's year in the scenario; NaN if it has none.
        notes: What had to be assumed.
    """

    def __init__(self, scenario: Scenario, seen: Observations, seed: int) -> None:
        self.scenario, self.seen, self.seed = scenario, seen, seed
        self.notes: list[str] = []
        self.unset = unset_names(scenario)
        self.covariates = self._covariates()
        self.model, self._twin = self._model_with(0.5), self._model_with(0.25)
        if self.model.size is None:
            raise InputError(f"{self.model.origin}: has no [size], which `validate` starts from")
        steps = seen.reading.interval * self.model.steps_per_year
        self.steps = round(steps)
        if not self.steps or abs(steps - self.steps) > 0.01 * steps:
            raise InputError(
                f"--interval: is {steps:g} of the scenario's steps, but must be a whole number"
            )
        self._yearly = {
            value.name: value
            for value in self.model.environment
            if value.name not in self.covariates and (value.sd or len(set(value.series)) > 1)
        }
        self._lists = [value for value in listed_values(self.model) if value.name in self._yearly]
        self.year, self._years_are_known = self._years()

    def _covariates(self) -> dict[str, Array]:
        """Each row's value, for the scenario's parameters, yearly values and totals so named."""
        seen, tables = self.seen, self.scenario._tables
        names = [*tables.get("parameters", ()), *tables.get("environment", ())]
        names += [total.name for total in self.scenario._model.totals]
        found: dict[str, Array] = {}
        for name in seen.reading.covariates:
            if name in seen.levels:
                absent = 0 * seen[seen.levels[name][0]]  # for a level that these rows lack
                own = [each for each in names if each.startswith(f"{name}_is_")]
                found |= {each: seen.values.get(each, absent) for each in own}
            elif own := [name] * (name in names):
                found[name] = seen[name]
            if not own:
                self.notes.append(
                    f"--covariate {name} is not used, as the scenario has no such name"
                    f"{suggestion(name, names) or '.'}"
                )
        return found

    def _model_with(self, stand_in: float) -> Model:
        tables = dict(self.scenario._tables)
        parameters = tables.get("parameters", {}) | dict.fromkeys(self.unset, stand_in)
        moved = [name for name in self.covariates if name in parameters]
        tables["parameters"] = {name: x for name, x in parameters.items() if name not in moved}
        if moved:  # a parameter would be folded into its formulas, and a yearly value is not
            tables["environment"] = tables.get("environment", {}) | {x: [0, 1] for x in moved}
            tables.pop("uncertainty", None)
            tables.pop("baseline", None)
        return load_model(replace(self.scenario, _tables=tables))

    def _years(self) -> tuple[Array, bool]:
        """Each row's year, and whether that is its place in the scenario's lists of years."""
        seen, whole = self.seen, self.seen.whole_years
        times = np.array([time_of(label) for label in seen.years])
        known = True
        if self._lists and all(len(value.series) == len(whole) for value in self._lists):
            times = np.full(len(times), np.nan)
            times[whole] = range(len(whole))
        elif not (np.isfinite(times).all() and len(set(times // 1)) == len(times) > 0):
            times, known = np.arange(len(times)) * np.ceil(seen.reading.interval), False
        else:
            times, known = (times - times.min()) // 1, times.min() == 0
        return np.r_[times, np.nan][np.nan_to_num(seen["year"], nan=-1).astype(int)], known

    @cached_property
    def _solution(self) -> Solution:
        return solve(load_model(self.scenario), Start())

    def reads(self, part: Part, *more: str) -> frozenset[str]:
        """The names that a part of the model reads. Raise unless the rows give them."""
        model = self.model
        if part(model) != part(self._twin):
            unset = listed([name for name in self.unset if name not in self.covariates])
            raise UnservedError(f"it needs a value for what is unset ({unset}); use --set")
        reads = frozenset(more).union(*(r.reads for r in rates_in(part(model.for_individuals))))
        if any(name.endswith(LASTING) for name in reads):
            raise UnservedError("it depends on [individuals.traits], which a census cannot see")
        for role in self.roles(reads):
            if role not in self.seen.values:
                hint = " (--year 1, if all the rows are of one year)" * (role == "year")
                raise UnservedError(
                    f"the scenario reads {role.rstrip('_')}; give {flag(role)}{hint}"
                )
        if "season" in reads and self.steps % model.steps_per_year:
            raise UnservedError("it depends on the season, and the censuses are not a year apart")
        for total in model.totals:
            if total.name in reads and total.recalls:
                raise UnservedError(f"it depends on last year's `{total.recalls}`")
            if total.name in reads - self.covariates.keys():
                raise UnservedError(self._about_density(total.name))
        if self.unset and any(name.startswith("baseline(") for name in reads):
            raise UnservedError(f"its baseline() needs a value for {listed(self.unset)}; use --set")
        if "year" in self.roles(reads):
            self._note_years(reads)
        return reads

    def _about_density(self, total: str) -> str:
        text = f"it depends on density, by `{total}`; give that as --covariate {total}=COLUMN"
        with suppress(InputError):
            if (run := self._solution.long_run).at_equilibrium:
                value = run.steps[0].now[total]
                text += f", or for a population at equilibrium --covariate {total}={value:.6g}"
        return text

    def _note_years(self, reads: frozenset[str]) -> None:
        first = self.seen.years[int(self.seen["year"][np.nanargmin(self.year)])]
        if self._years_are_known or not any(value.name in reads for value in self._lists):
            random = {name for name, value in self._yearly.items() if value.is_random}
            if reads & {"year", *self._yearly} - random:
                self.note(f"The data's year {first} is taken as the scenario's first.")
        else:
            self.note(
                "The scenario's lists of years are not as long as the data's years, so each "
                "simulation starts them at random. --covariate NAME=COLUMN gives the true values."
            )

    def note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def roles(self, reads: frozenset[str]) -> list[str]:
        """The columns that a row needs for these names, apart from size and covariates."""
        needed = {
            "age": bool(reads & {"age", "true age"}),
            "mature": "mature" in reads and self.model.maturity_probability is not None,
            "class_": CLASS in reads and len(self.model.class_names) > 1,
            "year": bool(reads & {"year", *self._yearly}),
        }
        return [role for role, is_needed in needed.items() if is_needed]

    def at(self, rows: Array, reads: frozenset[str], replicates: range, back: Any = 0) -> Values:
        """The rows' values. Those of the k-th year after theirs are under `NAME +k`.

        `back` is the years by which to go back from each row's own.
        """
        seen, model = self.seen, self.model
        year = np.maximum(np.nan_to_num(self.year[rows]) - back, 0).astype(int)
        values: Values = {
            "size": self.on_classes(seen["size"][rows]),
            "true age": seen["age"][rows],
        }
        values["mature"] = seen["mature"][rows] == 1
        values[CLASS] = self._labels[rows] if "class_" in self.roles(reads) else 0
        if any(name.startswith("baseline(") for name in reads):
            values |= self._solution.projection.baselines
        later = range((self.steps - 1) // model.steps_per_year + 1)
        drawn = self._drawn_years(int(year.max(initial=0)) + len(later), replicates)
        for k in later:
            values[f"year +{k}"] = year + k
            for place, value in enumerate(model.environment):
                if value.name in reads - self.covariates.keys():
                    varies = value.is_random or (value in self._lists and not self._years_are_known)
                    values[f"{value.name} +{k}"] = drawn[: None if varies else 1, year + k, place]
        return values | {name: x[rows] for name, x in self.covariates.items()}

    def _drawn_years(self, years: int, replicates: range) -> Array:
        """Values [replicate, year, name]."""
        values = draw_years(self.model, years, self.seed, replicates)
        if self._lists and not self._years_are_known:
            starts = [np.random.default_rng([self.seed, r, 1]).integers(10**6) for r in replicates]
            order = np.add.outer(starts, np.arange(years + 1))
            for value in self._lists:
                place = self.model.environment.index(value)
                values[..., place] += value.expected(order) - value.expected(np.arange(years + 1))
        return values

    @cached_property
    def _labels(self) -> Array:
        """Each row's place among the scenario's classes."""
        names = [name.casefold() for name in self.model.class_names]
        for label in self.seen.classes:
            if label.casefold() not in names:
                known = listed(list(self.model.class_names))
                raise InputError(f"--class: `{label}` is not one of the scenario's: {known}")
        places = [*(names.index(label.casefold()) for label in self.seen.classes), 0]
        return np.array(places)[np.nan_to_num(self.seen["class_"], nan=-1).astype(int)]

    def on_classes(self, sizes: Array) -> Array:
        """Sizes as the scenario has them: the midpoints of its size classes, if it has any."""
        size = self.model.size
        if not (size and size.class_width):
            return sizes
        place = np.floor((sizes - size.min) / size.class_width + 1e-9)
        place = np.where(sizes == size.max, size.classes - 1, place)
        return size.min + (place + 0.5) * size.class_width
