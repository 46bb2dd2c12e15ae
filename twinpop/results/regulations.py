"""The result of `regulations`."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import GREY, Chart, Panel, Series
from comparisons.runs.chances import spans_a_year, years_of
from comparisons.runs.intervals import bonferroni_t, standard_error
from comparisons.runs.options import Options
from comparisons.runs.replicate_sums import risk_intervals, summarise
from scenario_spec.file.loading import Scenario
from scenario_spec.records import Array
from twinpop.labels import count_unit, measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import INDIVIDUALS, IPM
from twinpop.results.base import Result
from twinpop.results.census.output_spread import chance_of, event_words, quantiles_of
from twinpop.results.notes import methods
from twinpop.results.notes.founders import start_notes
from twinpop.results.notes.replacements import held_still, replaced_by_varying
from twinpop.wording import amount, counted, harvest_rule, percent, shares_within, within

if TYPE_CHECKING:
    from comparisons.fisheries.regulations import Trial, Tried

_ENDS = ("", "_low", "_high")
_LAST = "_last_year"
_SPRS = ("spr", "spr_male", "spr_fertilised")


def _with_ends(name: str, values: tuple[float, ...]) -> dict[str, float]:
    return {name + end: float(x) for end, x in zip(_ENDS, values, strict=True)}


def _mean_within(values: Array) -> tuple[float, float, float]:
    reach = bonferroni_t(len(values), 1) * standard_error(values)
    return values.mean(), values.mean() - reach, values.mean() + reach


class RegulationsResult(Result):
    """Rules side by side.

    Attributes:
        decision: A row for each rule. Columns that end in `_low` and `_high` bound 95% intervals.
            `mean_catch` is yearly, and `catch_change` is against the first rule in the same
            replicates. `final_stock` is the median spawning stock at the end.
        by_year: Quantiles across replicates, by rule, output and year.
    """

    command = "regulations"
    _TABLES, _FIGURES = ("decision", "by_year"), ("regulations",)

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        trial: "Trial",
        tried: "list[Tried]",
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options["replicates"] = trial.replicates
        self._trial, self._tried, self._rules = trial, tried, arguments["rule"]
        self._chances = {f"chance({event.text})": event for event in trial.events}
        self._rows = [self._row(each) for each in tried]
        self.decision = pd.DataFrame(self._rows)

    def _catches(self, rule: "Tried") -> Array:
        name = self._trial.catch
        return years_of(rule.yearly[name], spans_a_year(self._model, name)).mean(axis=1)

    def _row(self, rule: "Tried") -> dict[str, Any]:
        trial, catches = self._trial, self._catches(rule)
        stock = years_of(rule.yearly[trial.stock], spans_a_year(self._model, trial.stock))[:, -1]
        row: dict[str, Any] = {"rule": rule.name}
        row |= _with_ends("mean_catch", _mean_within(catches))
        row |= _with_ends("catch_change", _mean_within(catches - self._catches(self._tried[0])))
        row["final_stock_q05"], row["final_stock"] = np.quantile(stock, [0.05, 0.5])
        row["final_stock_share"] = row["final_stock"] / (trial.unfished or np.nan)
        for name, event in self._chances.items():
            years = event.in_years(rule.yearly)
            row |= _with_ends(name, chance_of(years.any(axis=1)))
            row |= _with_ends(name + _LAST, chance_of(years[:, -1]))
        risks = summarise(rule.sums.sum(axis=0), self._options.years) | risk_intervals(rule.sums)
        for name in ["males_limit"] * rule.model.has_gamete_pool + ["quasi_extinct"]:
            row |= {name + end: float(risks[name + end]) for end in _ENDS}
        return row | {name: rule.long_run[name] for name in _SPRS if name in rule.long_run}

    @cached_property
    def by_year(self) -> "pd.DataFrame":
        parts = [
            pd.DataFrame(
                {"rule": rule.name, "output": name, "year": np.arange(values.shape[1])}
                | quantiles_of(values)
            )
            for rule in self._tried
            for name, values in rule.yearly.items()
        ]
        return pd.concat(parts, ignore_index=True)

    @property
    def _main_risk(self) -> tuple[str, str]:
        """The column of the first risk, and that risk in words.

        Where it is certain under every rule, as for a stock that is low already, the last year's.
        """
        for name, event in self._chances.items():
            if all(row[name] > 0.95 for row in self._rows):
                return name + _LAST, f"{event_words(self._model, event)} in the last year"
            return name, f"{event_words(self._model, event)} in some year"
        return "quasi_extinct", f"fewer than {self._options.quasi_extinction:,} adults are left"

    @property
    def headline(self) -> str:
        risk, words = self._main_risk
        unit = " kg" if self._trial.catch == "yield_kg" else f" {count_unit(self._model)}"
        richest = max(self._rows, key=lambda row: row["mean_catch"])
        safest = min(self._rows, key=lambda row: (row[risk], -row["mean_catch"]))
        text = (
            f"Over {counted(self._options.years, 'year')} “{richest['rule']}” gives the largest "
            f"catch, {amount(richest['mean_catch'])}{unit} a year. Under it the chance that "
            f"{words} is {percent(richest[risk])}"
        )
        if safest is richest:
            return f"{text}, and no rule has less."
        return (
            f"{text}. That chance is least, {percent(safest[risk])}, under “{safest['rule']}”, "
            f"which gives {amount(safest['mean_catch'])}{unit}."
        )

    @property
    def _start(self) -> str:
        origin = self._trial.start.start.origin
        if origin == "fished" and self._model.harvest:
            return "the population that the scenario's own harvest leads to"
        return f"the {'unharvested' if origin in (None, 'fished') else 'measured'} population"

    def _sections(self) -> list[Section]:
        lines = [
            f"Every rule starts from {self._start}, of {amount(self._trial.start.founders)} "
            f"{self._model.noun}, and meets the same luck in {self._trial.replicates:,} replicates."
        ]
        for rule in self._tried:
            stocked = " More are added from outside." * rule.model.is_supplied
            settings = "; ".join(f"{key}={x}" for key, x in self._rules[rule.name].items())
            named = f"“{rule.name}”" + f" (`{settings}`)" * bool(settings)
            lines.append(f"{named}: {harvest_rule(rule.model)}{stocked}")
        columns = [dict(self._in_words(row)) for row in self._rows]
        outcomes = dict.fromkeys(name for column in columns for name in column)
        table = Table(
            "With 95% intervals in brackets",
            ["Outcome", *(rule.name for rule in self._tried)],
            [[name, *(column.get(name) for column in columns)] for name in outcomes],
            "it is the first rule, against which the others are set, or it has no such outcome",
        )
        return [
            Section("The decision table", tables=[table]),
            Section("The rules, year by year", lines, ["regulations"]),
        ]

    def _method(self) -> str:
        return (
            f"We tried {len(self._tried)} harvest rules in {INDIVIDUALS}, from {self._start}. Each "
            f"had {self._trial.replicates:,} replicates of {self._options.years} years, with "
            f"common random numbers (random seed {self._options.seed}). {methods.SHARES}"
        ) + f" Spawning potential ratios are from {IPM}." * ("spr" in self._rows[0])

    @property
    def notes(self) -> list[str]:
        assert self.scenario
        notes = start_notes(self._trial.start)
        for rule in self._tried:
            axes = {key: [value] for key, value in self._rules[rule.name].items()}
            if axes:
                notes += replaced_by_varying(self.scenario, axes, f"The rule `{rule.name}`")
            if "spr" in rule.long_run and held_still(rule.model, self._options.years):
                notes.append(
                    "The spawning potential ratios are the IPM's, in the mean environment and "
                    "with each rule held as it is in the last year."
                )
        return list(dict.fromkeys(notes))

    def _numbers(self) -> dict[str, Any]:
        trial = self._trial
        return {
            "years": self._options.years,
            "replicates": trial.replicates,
            "catch_output": trial.catch,
            "stock_output": trial.stock,
            "unfished_stock": trial.unfished,
            "rules": self._rules,
            "decision": self._rows,
        }

    def _in_words(self, row: dict[str, Any]) -> Iterator[tuple[str, str]]:
        def chance(name: str) -> str:
            return shares_within(*(row[name + end] for end in _ENDS))

        model, is_first, several = self._model, row is self._rows[0], len(self._chances) > 1
        catch, stock = (measure_name(model, x) for x in (self._trial.catch, self._trial.stock))
        change = within(row["catch_change"], row["catch_change_low"], row["catch_change_high"], "+")
        yield f"Mean {catch} ({catch.unit})", amount(row["mean_catch"])
        yield "… against the first rule", "" if is_first else change
        yield (
            f"Median {stock} at the end" + f" ({stock.unit})" * bool(stock.unit),
            amount(row["final_stock"]),
        )
        yield "… in the worst 1 replicate in 20", amount(row["final_stock_q05"])
        if np.isfinite(row["final_stock_share"]):
            yield "… the median as a share of unharvested", percent(row["final_stock_share"])
        for name, event in self._chances.items():
            yield f"Chance that {event_words(model, event)} in some year", chance(name)
            yield "… in the last year" + f" (`{event.text}`)" * several, chance(name + _LAST)
        if any(each["quasi_extinct"] for each in self._rows) or not self._chances:
            least = self._options.quasi_extinction
            yield f"Chance of fewer than {least:,} adults", chance("quasi_extinct")
        if "males_limit" in row:
            yield "Share of the later years in which males limit", chance("males_limit")
        for name in (name for name in _SPRS if name in row):
            yield measure_name(model, name).heading, percent(row[name])

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        trial, (risk, words) = self._trial, self._main_risk
        names, years = [rule.name for rule in self._tried], np.arange(self._options.years + 1)
        panels = []
        for output in (trial.stock, trial.catch):
            series = []
            for group, rule in enumerate(self._tried):
                found, kind = quantiles_of(rule.yearly[output]), ("line", "dashed")[group >= 7]
                series.append(Series("", years, [found["q05"], found["q95"]], "band", group))
                series.append(Series(rule.name, years, found["median"], kind, group))
            levels = [event.level for event in trial.events if event.output == output]
            series += [Series("", years[[0, -1]], [level] * 2, "dotted", GREY) for level in levels]
            label = measure_name(self._model, output).heading
            ticks = {"x_ticks": "years", "y_ticks": "thousands"}
            panels.append(Panel("", "Time (years)", label, series, y_range=(0, None), **ticks))  # type: ignore[arg-type]
        catch = measure_name(self._model, trial.catch)
        labels = f"Mean {catch} ({catch.unit})", f"Chance that {words}"
        for column, label, style in zip(
            ("mean_catch", risk), labels, ("thousands", "percent"), strict=True
        ):
            series = []
            for group, row in enumerate(self._rows):
                ends = [row[f"{column}_low"], row[f"{column}_high"]]
                series.append(Series("", ends, [group] * 2, "line", group))
                series.append(Series("", [group], [row[column]], "estimates", group))
            panels.append(Panel("", label, "", series, rows=names, x_ticks=style))
        caption = "Above: each rule's median, with a band for nine replicates in ten."
        caption += " A dotted line is the level of a risk." * any(
            event.output in (trial.stock, trial.catch) for event in trial.events
        )
        caption += " Below: catch and risk over the whole run, with 95% intervals."
        return {"regulations": Chart(caption, panels)}
