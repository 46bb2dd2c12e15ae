"""Sentences and numbers on the stochastic growth rate, in listed or random years."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ipm_reference.varying_years.long_run import VaryingGrowth
from scenario_spec.environment import listed_values, year_names, years_vary
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from twinpop.wording import amount, counted, listed, percent


def years_named(model: Model) -> str:
    if not listed_values(model):
        return "random years"
    if model.random_environment:
        return "its listed and random years"
    return "its listed years, repeated in order,"


def at_year(model: Model, years: int) -> str:
    """The words " at year 19's rates", if the long run of this model depends on the year."""
    return f" at year {years - 1}'s rates" if year_names(model) & model.reads else ""


def held_year_notes(model: Model, years: int) -> list[str]:
    if not (names := sorted(year_names(model) & model.reads)):
        return []
    return [
        f"The scenario reads {listed([f'`{name}`' for name in names])}. Its long run holds the "
        f"rates of year {years - 1} for ever, as that is the last of the run; --years changes it."
    ]


def repeat_notes(model: Model, years: int) -> list[str]:
    """For lists that are shorter than the run."""
    by_length: dict[int, list[str]] = {}
    for value in listed_values(model):
        if len(value.series) < years:
            by_length.setdefault(len(value.series), []).append(value.name)
    return [
        f"The list for {listed(names)} has {length:,} years and the run has {years:,}, so it "
        f"repeats from its start in year {length:,}. For anything else, lengthen the list or "
        "give it an `order`."
        for length, names in by_length.items()
    ]


def rate_words(growth: VaryingGrowth) -> str:
    """Such as "stochastic lambda = 1.01203, 95% interval 1.01180 to 1.01226"."""
    low, high = (f"{end:.5f}" for end in growth.interval)
    interval = f", 95% interval {low} to {high}" * (low != high)
    return f"stochastic lambda = {growth.rate:.5f}{interval}"


def growth_sentence(model: Model, growth: VaryingGrowth, years: int) -> str:
    """What becomes of the population in the scenario's own years."""
    opening = f"In {years_named(model)}"
    if held := at_year(model, years):
        opening = f"{opening.rstrip(',')},{held},"
    if level := growth.fluctuation:
        census = " at the year's first census" * (model.steps_per_year > 1)
        ends = f"between {amount(level.low)} and {amount(level.high)}"
        spread = f"is {ends} in nine years of ten" if model.random_environment else f"stays {ends}"
        return (
            f"{opening} the population fluctuates around a mean of {amount(level.mean)}{census}, "
            f"and {spread}."
        )
    if growth.rate == 0:
        return f"{opening} the population dies out (stochastic lambda = 0)."
    if growth.trend == "unknown":
        return (
            f"{opening} twinpop cannot tell whether the population grows or shrinks "
            f"({rate_words(growth)})."
        )
    trend = f"{growth.trend} by {percent(abs(growth.rate - 1))} a year"
    if growth.trend == "steady":
        trend = "neither grows nor shrinks in the long run"
    elif growth.trend == "shrinks" and not model.scale_free:
        trend = f"dies out: once rare, it {trend}"
    return f"{opening} the population {trend} ({rate_words(growth)})."


def growth_details(model: Model, growth: VaryingGrowth) -> list[str]:
    lines = []
    if (level := growth.fluctuation) and level.se:
        lines.append(
            f"The mean is over {counted(growth.years, 'year')}, with a standard error of "
            f"{amount(level.se)}; the median is {amount(level.median)}."
        )
    elif growth.se:
        lines.append(
            f"Stochastic lambda is the geometric mean growth over {counted(growth.years, 'year')}, "
            f"with a standard error of {growth.se:.2g}."
        )
    if growth.of_mean and model.scale_free:
        lines.append(
            f"The mean of all possible futures grows at {growth.of_mean[0]:.5f} (standard error "
            f"{growth.of_mean[1]:.2g}). A few lucky runs of years lift it above a typical future."
        )
    rare = growth.when_rare
    if rare and model.mating and not model.offspring.number:
        fate = {
            "grows": f"would recover, by {percent(rare.rate - 1)} a year",
            "unknown": "might or might not recover",
        }.get(rare.trend, "would not recover")
        lines.append(f"From very low numbers it {fate}.")
    return lines


@dataclass(frozen=True)
class Years:
    """What a result says of growth in the scenario's varying environment.

    Attributes:
        years: The length of the run.
        found: The stochastic growth rate, or why it was not found; None without an environment.
    """

    model: Model
    years: int
    found: VaryingGrowth | InputError | None

    @property
    def growth(self) -> VaryingGrowth | None:
        return self.found if isinstance(self.found, VaryingGrowth) else None

    @property
    def rate_and_error(self) -> tuple[float | None, float | None]:
        if self.growth:
            return self.growth.rate, self.growth.se
        return (math.nan, math.nan) if self.found else (None, None)

    @property
    def of_mean(self) -> tuple[float, float]:
        """The growth rate of the mean over all possible years, and its standard error."""
        growth = self.growth
        if growth is None or not self.model.scale_free:
            return math.nan, math.nan
        return growth.of_mean or (growth.rate, growth.se)

    @property
    def lead(self) -> str:
        """The sentence that a headline begins with; empty if the years are all alike."""
        if not (self.found and years_vary(self.model)):
            return ""
        if self.growth is None:
            return "Growth in the scenario's varying years could not be found."
        return growth_sentence(self.model, self.growth, self.years)

    @property
    def details(self) -> list[str]:
        return growth_details(self.model, self.growth) if self.growth else []

    def method(self, seed: int) -> str:
        """A further sentence for the methods paragraph, if the years vary."""
        if not (self.lead and self.growth):
            return ""
        drawn = f" (random seed {seed})" * self.model.random_environment
        years = counted(self.growth.years, "year")
        return f" For growth in the varying environment, we followed the IPM for {years}{drawn}."

    @property
    def notes(self) -> list[str]:
        notes = held_year_notes(self.model, self.years)
        if isinstance(self.found, InputError):
            notes.append(
                f"A long run of varying years came to one that is impossible: {self.found}"
            )
        if self.growth and self.growth.impossible:
            notes.append(
                f"In {self.growth.impossible:,} of the random years a rate was out of bounds, and "
                "these were left out. A simulation stops at such a year: bound the rate, as with "
                "min() or logistic()."
            )
        return notes

    @property
    def numbers(self) -> dict[str, Any]:
        numbers: dict[str, Any] = {}
        if year_names(self.model) & self.model.reads:
            numbers["long_run_year"] = self.years - 1
        if self.found:
            rate, error = self.rate_and_error
            numbers |= {"stochastic_lambda": rate, "stochastic_lambda_se": error}
        if (growth := self.growth) and years_vary(self.model):
            level, rare = growth.fluctuation, growth.when_rare
            numbers |= {
                "stochastic_trend": "fluctuates" if level else growth.trend,
                "stochastic_years": growth.years,
                **dict(zip(("lambda_of_mean", "lambda_of_mean_se"), self.of_mean, strict=True)),
                "fluctuation": asdict(level) if level else None,
                "stochastic_lambda_when_rare": rare.rate if rare else None,
            }
        return numbers
