"""What was seen of a stock, and what the IPM expects of it: lengths, sex ratios or a series."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy.special import xlogy

from comparisons.runs.chances import by_replicate, yearly_names
from comparisons.runs.ipm_trajectory import expected_path
from comparisons.runs.study import Point, Study
from ipm_reference.catch_at_size import binned, catch_at_size
from scenario_spec.data.cells import SEXES, UNSEXED
from scenario_spec.data.tables import Sheet
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.records import Array

SAMPLES, ROUNDINGS = ("catch", "stock"), ("down", "nearest")
_FEMALES, _MALES = ("females", "female", "f"), ("males", "male", "m")
_COUNTS, _INDEX = ("count", "number", "n", "frequency", "freq"), ("index", "cpue")
#: The least chance given to anything, so that one impossible fish does not decide a fit.
_LEAST = 1e-6
#: Years beyond this are taken to be the calendar's.
_CALENDAR = 1000


@dataclass(frozen=True)
class Observed(ABC):
    """Data, as `values` [group, place] at `places`, such as lengths or years.

    Attributes:
        reading: How the file was read, in a sentence.
    """

    places: Array
    values: Array
    reading: str

    #: Its name in results, and whether its variance is estimated and not known.
    kind: ClassVar[str]
    has_free_variance: ClassVar[bool] = False

    @abstractmethod
    def expected(self, study: Study, point: Point) -> Array:
        """What the IPM expects of `values`."""

    def residuals(self, expected: Array) -> Array:
        """Signed, with the deviance as their sum of squares. For counts, these are Poisson's."""
        deviance = 2 * (xlogy(self.values, self.values / np.maximum(expected, 1e-300)))
        deviance += 2 * (expected - self.values)
        return (np.sign(self.values - expected) * np.sqrt(np.maximum(deviance, 0))).ravel()

    def pearson(self, expected: Array) -> tuple[float, int]:
        """Pearson's χ² and its degrees of freedom, before any are spent on parameters."""
        return np.nan, 0


@dataclass(frozen=True)
class BySize(Observed, ABC):
    """Counts [sex or 1, class] between the edges `places`, of the long-run catch or stock."""

    sampled: str

    def _numbers(self, study: Study, point: Point) -> Array:
        run = study.solve(point).long_run
        if self.sampled == "catch":
            return catch_at_size(run.projection, run.steps, self.places)
        states = [run.state, *(step.following for step in run.steps[:-1])]
        seasons = zip(states, run.steps, strict=True)
        return np.sum(
            [binned(run.projection, x.numbers, s.now, self.places) for x, s in seasons], 0
        )


class Lengths(BySize):
    """A length sample, which is multinomial."""

    kind = "lengths"

    def expected(self, study: Study, point: Point) -> Array:
        numbers = self._numbers(study, point)
        if not numbers.sum() > 0:
            raise InputError(
                f"{study.scenario._model.origin}: has no {self.sampled} in the long run"
                + ". If this is a survey of all sizes, add --sampled stock"
                * (self.sampled != "stock")
            )
        numbers = numbers if len(self.values) > 1 else numbers.sum(axis=0, keepdims=True)
        shares = numbers / numbers.sum() + _LEAST / numbers.size
        return self.values.sum() * shares / shares.sum()

    def pearson(self, expected: Array) -> tuple[float, int]:
        """Neighbouring classes are pooled, to expect about ten fish in each."""
        group = (np.cumsum(expected) // 10).clip(max=max(expected.sum() // 10 - 1, 0)).astype(int)
        seen, wanted = (np.bincount(group, each.ravel()) for each in (self.values, expected))
        used = wanted > 0
        return float(np.sum((seen - wanted)[used] ** 2 / wanted[used])), int(used.sum()) - 1


class SexRatios(BySize):
    """Females and males at length, which are binomial in each class."""

    kind = "sex_ratio"

    def expected(self, study: Study, point: Point) -> Array:
        numbers = self._numbers(study, point) + 1e-300
        shares = (numbers / numbers.sum(axis=0) + _LEAST) / (1 + 2 * _LEAST)
        return self.values.sum(axis=0) * shares

    def pearson(self, expected: Array) -> tuple[float, int]:
        """Over the classes in which at least one fish of each sex is expected."""
        used = expected.min(axis=0) >= 1
        return float(np.sum((self.values - expected)[:, used] ** 2 / expected[:, used])), used.sum()


@dataclass(frozen=True)
class Series(Observed):
    """A yearly output with lognormal errors. An index is only proportional to it."""

    output: str
    is_index: bool
    first_year: int

    kind = "series"
    has_free_variance = True

    def expected(self, study: Study, point: Point) -> Array:
        years, solution = (self.places - self.first_year).astype(int), study.solve(point)
        path = expected_path(solution, years.max() + 1).records
        found = by_replicate(solution.model, solution.projection.baselines, path)[self.output]
        found = np.maximum(np.nan_to_num(found[:, years]), 1e-100)
        return found * np.exp(np.log(self.values / found).mean() * self.is_index)

    def residuals(self, expected: Array) -> Array:
        return np.log(self.values / expected).ravel()


def read_observed(path: Path, model: Model, sampled: str | None, rounded: str | None) -> Observed:
    """The kind of data is told by its columns."""
    if sampled not in (None, *SAMPLES):
        raise InputError(f"--sampled: is {sampled!r}, but must be catch or stock")
    if rounded not in (None, *ROUNDINGS):
        raise InputError(f"--rounded: is {rounded!r}, but must be down or nearest")
    sizes, series = size_headings(model), [*yearly_names(model), *_INDEX]
    sheet = Sheet(path, *sizes, "size_from", "year", "sex", "females", "males", "count", *series)
    if not sheet.has(*sizes, "size_from"):
        if flag := "--sampled" if sampled else rounded and "--rounded":
            raise InputError(f"{flag}: is for data by length, and {path} has no `length`")
        return _series(sheet, model, series)
    if model.size is None:
        raise InputError(f"{path}: has lengths, but the scenario has no [size]")
    edges, place, reading = _classes(sheet, model, rounded)
    if sheet.has("year") and len(sheet.labels("year")[1]) > 1:
        reading += " Its years are pooled."

    def counted(weights: Array) -> Array:
        return np.bincount(place, weights, len(edges) - 1)

    if sheet.has(*_FEMALES[:2], *_MALES[:2]):
        if model.sexes == 1:
            raise InputError(f"{path}: has a sex ratio, but the scenario has one sex")
        counts = np.array(list(map(counted, sexed_counts(sheet))))
        found: Observed = SexRatios(edges, counts, reading, sampled or "stock")
    else:
        number = np.array(sheet.numbers(*_COUNTS, least=0) if sheet.has(*_COUNTS) else 1.0)
        number, counts = np.broadcast_to(number, len(sheet)), None
        if sheet.has("sex") and model.sexes == 2:
            sex = sheet.words_with_gaps("sex", SEXES, UNSEXED)
            counts = np.array([counted(number * (sex == each)) for each in range(2)])
            if np.isnan(sex).any():
                reading, counts = f"{reading} Some fish have no sex, so the sexes are pooled.", None
        counts = counted(number)[None] if counts is None else counts
        if not sheet.has(*_COUNTS) and counts.max() == 1 and len(sheet.headings) > len(counts):
            raise InputError(
                f"{path}: has each length only once. If a column holds the numbers of fish, name "
                "it `count`; if each row is one fish, remove the other columns"
            )
        found = Lengths(edges, counts, reading, sampled or "catch")
    if found.values.sum() < 10:
        raise InputError(
            f"{path}: has {found.values.sum():g} fish, and a fit needs 10. Give counts, not shares"
        )
    return found


def size_headings(model: Model) -> list[str]:
    unit = model.size.unit if model.size else ""
    return [name + tail for name in ("length", "size") for tail in ("", f"_{unit}", f" ({unit})")]


def sexed_counts(sheet: Sheet) -> Array:
    """[sex, row]."""
    return np.array([sheet.numbers(*names, least=0) for names in (_FEMALES, _MALES)])


def _classes(sheet: Sheet, model: Model, rounded: str | None) -> tuple[Array, Array, str]:
    """Edges that span the size range, each row's class among them, and how that was decided."""
    size = model.size
    assert size
    bins = size.catch_edges

    def column(*names: str) -> Array:
        try:
            return np.array(sheet.numbers(*names, least=bins[0], most=bins[-1]))
        except InputError as problem:
            hint = f"; the scenario's sizes are in {size.unit}"
            hint *= bool(size.unit) and "must be from" in str(problem)
            raise InputError(f"{problem}{hint}") from None

    if sheet.has("size_from"):
        if rounded:
            raise InputError(f"--rounded: {sheet.origin} gives its classes, so needs no such thing")
        low, high = column("size_from"), column("size_to")
        edges = np.unique(np.round([*bins[[0, -1]], *low, *high], size.decimals))
        place, end = (np.searchsorted(edges, np.round(x, size.decimals)) for x in (low, high))
        if (wrong := end != place + 1).any():
            raise sheet.fault(["size_to"], int(wrong.argmax()), ": its class is empty or overlaps")
        return edges, place, "Classes run from size_from to size_to."
    lengths = column(*size_headings(model))
    seen = np.unique(np.round(lengths, size.decimals))
    width = np.diff(seen).min(initial=np.inf)
    steps = (seen - seen[0]) / width
    if not (np.allclose(steps, steps.round(), 0, 1e-6) and np.diff(bins)[0] <= width < np.inf):
        edges, reading = bins, f"Lengths are grouped in classes of {np.diff(bins)[0]:g}."
    else:
        is_middle = rounded == "nearest" if rounded else abs(seen[0] / width % 1 - 0.5) < 1e-6
        start = seen[0] - width / 2 * is_middle
        reach = np.floor((bins[0] - start) / width), np.floor((bins[-1] - start) / width) + 2
        edges = np.round(start + width * np.arange(*reach), size.decimals)
        reading = f"A length of {seen[0]:g} stands for those from {start:g} to {start + width:g}."
    return edges, np.searchsorted(edges[1:-1], np.round(lengths, size.decimals), "right"), reading


def _series(sheet: Sheet, model: Model, known: list[str]) -> Series:
    given = [name for name in known if sheet.has(name)]
    if len(given) != 1 or not sheet.has("year"):
        raise InputError(
            f"{sheet.origin}: needs a column `length`, or else `year` and just one of "
            f"{', '.join(known)}; it has {', '.join(sheet.headings[:30])}"
        )
    years, values = np.array(sheet.numbers("year", least=0)), sheet.numbers_with_gaps(given[0])
    seen = ~np.isnan(values)
    for name, wrong, problem in (
        ("year", years % 1 != 0, ", but must be a whole number"),
        (given[0], seen & ~((values > 0) & (values < np.inf)), ", but must be a number above 0"),
    ):
        if wrong.any():
            raise sheet.fault([name], int(wrong.argmax()), problem)
    if seen.sum() < 2:
        raise InputError(f"{sheet.origin}: `{given[0]}` has too few values to fit")
    first = int(years.min()) if years.min() > _CALENDAR else 0
    if years.max() - first > _CALENDAR:
        raise sheet.fault(["year"], int(years.argmax()), f", over {_CALENDAR:,} years on")
    is_index = given[0] not in yearly_names(model)
    output = given[0] if not is_index else "biomass_kg" if "biomass_kg" in known else "total"
    reading = f"Year {first} is the scenario's year 0." * bool(first)
    reading += f" The index is taken as proportional to {output}." * is_index
    order = np.argsort(years[seen], kind="stable")
    return Series(
        years[seen][order], values[None, seen][:, order], reading.strip(), output, is_index, first
    )
