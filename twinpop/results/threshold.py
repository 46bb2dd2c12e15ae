"""The result of `threshold`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import Chart, Panel, Series
from comparisons.runs.by_class import has_separate_pools
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.lazy import pd
from twinpop.results.base import Result
from twinpop.results.notes.founders import start_notes
from twinpop.results.notes.long_run import per_recruit_line
from twinpop.results.notes.replacements import (
    left_out_of_long_run,
    replaced,
    replaced_by_varying,
    varying_environment,
)
from twinpop.wording import amount, harvest_rule, listed, percent

if TYPE_CHECKING:
    from comparisons.thresholds.among_individuals import Limitation
    from comparisons.thresholds.male_limitation import Thresholds

_LABELS = {
    "peak": "Growth peaks",
    "half_of_years": "Males limit in half of years",
    "safe_rate": "Males limit in 5% of years",
}
_CURVES = {
    "growth": "Growth (per year)",
    "males_limit": "Share of years that males limit",
    "quasi_extinct": "Share quasi-extinct",
    "extinct": "Share extinct",
}
#: What is read off the curves at each threshold.
_AT_THRESHOLD = (
    "growth",
    *(f"{risk}{end}" for risk in ("extinct", "quasi_extinct") for end in ("", "_low", "_high")),
)


def _column(measure: str, threshold: str) -> str:
    """Such as `extinct_at_peak`, and `extinct_at_peak_low` for the end of its interval."""
    end = next((end for end in ("_low", "_high") if measure.endswith(end)), "")
    return f"{measure.removesuffix(end)}_at_{threshold}{end}"


def _trend(row: dict[str, Any]) -> str:
    """What becomes of the stock at `safe_rate`: over the run, and late in it if that differs."""
    remaining, growth = row["remaining_at_safe_rate"], row["growth_at_safe_rate"]
    if remaining < 1e-3:
        return "the stock all but dies out"
    side = 0 if abs(remaining - 1) < 0.05 else np.sign(remaining - 1)
    text = {
        -1: f"the stock shrinks to {percent(remaining)} of its start",
        0: "the stock holds its size",
        1: f"the stock grows to {remaining:.3g} times its start",
    }[side]
    if abs(growth - 1) > 0.005 and np.sign(growth - 1) != side:
        text += f", but is by then {'growing' if growth > 1 else 'shrinking'}"
    return text


class ThresholdResult(Result):
    """Where males become limiting.

    Attributes:
        ipm: Where milt equals eggs in the IPM's long run, with λ there; None if nowhere. With
            separate pools, `pool` is the class that runs short. If milt recovers within the
            range, `until` is where.
        individuals: A row for each population: `peak`, `half_of_years` and `safe_rate`, each with
            its error and interval, and the risks there with theirs. `remaining_at_safe_rate` is the
            mean final population there, over the founders.
        curves: Every point that was run, and the analytic curves.
    """

    command = "threshold"
    _TABLES, _FIGURES = ("individuals", "curves"), ("map", "curves")

    def __init__(
        self, scenario: Scenario, options: Options, thresholds: "Thresholds", **arguments: Any
    ) -> None:
        super().__init__(scenario, options, **arguments)
        dial, crossing, found = thresholds.dial, thresholds.crossing, thresholds.found
        self._dial, self._crossing, self._example = dial, crossing, thresholds.example
        self._found, self._starts = found, thresholds.starts
        self._by_rate = dial.key == "male_rate"
        self._noun = "male harvest rate" if self._by_rate else dial.key
        self._setting = f"a {self._noun} of" if self._by_rate else f"{dial.key} ="
        self._replaced = (
            replaced(scenario, {"harvest.rate": None}, "Varying the male harvest rate")
            if self._by_rate
            else replaced_by_varying(scenario, {dial.key: (dial.low, dial.high)}, "--solve")
        )
        self.ipm: dict[str, Any] | None = None
        if crossing.solution and crossing.value is not None:
            run, harvest = crossing.solution.long_run, crossing.solution.model.harvest
            rates = (
                [
                    tree.value if tree.op == "number" else np.nan
                    for tree in harvest.as_written.amount.by_sex
                ]
                if harvest and harvest.method == "rate"
                else [np.nan] * 2
            )
            self.ipm = {
                "key": dial.key,
                "value": crossing.value,
                "male_rate": rates[1],
                "lambda": run.growth_rate,
                "male_share_of_rates": rates[1] / sum(rates),
                "male_share_of_catch": run.male_share_of_catch,
                "converged": run.converged,
                "pool": crossing.pool,
                "until": crossing.until,
            }
        parts = [
            pd.DataFrame({"n0": each.n0, "source": source, **table})
            for each in found
            for source, table in (("pilot", each.pilot), ("individuals", each.curve))
            if table
        ]
        if thresholds.analytic:
            parts.append(pd.DataFrame(thresholds.analytic).assign(source="analytic"))
        self.curves = pd.concat(parts, ignore_index=True)
        self.individuals = pd.DataFrame([self._row(each) for each in found])

    def _row(self, found: "Limitation") -> dict[str, Any]:
        n0 = round(found.n0) if abs(found.n0 - round(found.n0)) < 1e-6 else found.n0
        row = {
            "n0": n0,
            "adults": found.adults,
            "years": self._options.years,
            "replicates": found.replicates,
        }
        table = found.curve or found.pilot
        for name, estimate in found.estimates.items():
            row[name] = estimate.value
            row |= {f"{name}_{part}": getattr(estimate, part) for part in ("se", "low", "high")}
            of = table if table["x"].min() <= estimate.value <= table["x"].max() else found.pilot
            order = np.argsort(of["x"])
            final = np.interp(estimate.value, of["x"][order], of["final_total"][order])
            row[_column("remaining", name)] = final * self._model.scale / found.n0
            for measure in _AT_THRESHOLD:
                row[_column(measure, name)] = np.interp(
                    estimate.value, of["x"][order], of[measure][order]
                )
        return row

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        return {
            "individuals": self.individuals,
            "curves": self.curves.rename(columns={"x": self._dial.key}),
        }

    @property
    def headline(self) -> str:
        rows = zip(self._found, self.individuals.to_dict("records"), strict=True)
        findings = "; ".join(self._finding(found, row) for found, row in rows)
        return f"Over {self._options.years} years, {findings}. {self._in_the_ipm()}."

    @property
    def _span(self) -> str:
        return f"from {self._dial.low:g} to {self._dial.high:g}"

    def _finding(self, found: "Limitation", row: dict[str, Any]) -> str:
        """For one population: how far milt suffices, and what becomes of the stock there."""
        who, safe = f"from {amount(row['n0'])} founders", row["safe_rate"]
        shares, noun = found.pilot["males_limit"], self._noun
        if np.isnan(shares).all():
            return f"{who} no eggs are laid"
        towards = "up to" if found.rising else "down to"
        if not np.isfinite(safe):
            return f"{who} there is no {noun} {towards} which milt suffices"
        if (shares <= 0.05).all():
            return (
                f"{who} milt suffices at every {noun} {self._span}, and at {safe:g} {_trend(row)}"
            )
        return f"{who} milt suffices {towards} {self._setting} {safe:.3g}, where {_trend(row)}"

    def _in_the_ipm(self) -> str:
        span = self._span
        if self.ipm:
            side = "above" if self._crossing.males_limit_above else "below"
            first = f"In the IPM males limit {side} {self._setting} {self.ipm['value']:.4g}"
            if self.ipm["pool"]:
                first += f", in the class `{self.ipm['pool']}`"
            if self.ipm["until"] is not None:
                first += f", but no longer do above {self.ipm['until']:.4g}"
        elif undefined := self._crossing.undefined:
            first = (
                f"In the IPM no threshold was found {span}, but one may have been missed: there "
                f"are neither eggs nor milt in the long run at a {self._noun} of "
                f"{listed([f'{value:g}' for value in undefined])}"
            )
        else:
            scarcer = "males" if self._crossing.always_limiting else "females"
            first = f"In the IPM {scarcer} limit at every {self._noun} {span}"
        return first

    @property
    def notes(self) -> list[str]:
        starts = self._starts
        notes = [
            *self._replaced,
            *left_out_of_long_run([self._example], self._options.years),
            *dict.fromkeys(note for solution in starts for note in start_notes(solution)),
        ]
        if self.ipm and not self.ipm["converged"]:
            notes.append("At the IPM's threshold the long run did not settle, so it is rough.")
        if abs(starts[0].founders / starts[1].founders - 1) > 0.05:
            notes.append(
                f"The founders change with {self._dial.key}; those given are for its middle, or "
                "the threshold."
            )
        for each in self._found:
            pilot, safe = each.pilot, each.estimates["safe_rate"].value
            inside = pilot["x"] < safe if each.rising else pilot["x"] > safe
            if (inside & ~(pilot["males_limit"] - 3 * pilot["males_limit_se"] <= 0.05)).any():
                notes.append(
                    f"From {amount(each.n0)} founders, not every value on the safe side of "
                    "safe_rate is safe: see the curves."
                )
            notes += [
                f"From {amount(each.n0)} founders, {name} was not found in "
                f"{percent(estimate.missing)} of the resamples, so its interval is too narrow. "
                "Raise --replicates."
                for name, estimate in each.estimates.items()
                if estimate.too_narrow
            ]
        return notes

    def _details(self) -> list[str]:
        years = self._options.years
        lines = [
            "Milt suffices where males limit spawning in at most 5% of years; that is `safe_rate`. "
            "It is safe against a shortage of males, and not against overfishing.",
            f"At {'the threshold' if self.ipm else 'the top of the range'}: "
            f"{harvest_rule(self._example)}",
        ]
        if self._by_rate:
            lines.append(f"The two sexes' rates always add up to {self._dial.high:g}.")
        if self.ipm:
            setting = " in the mean environment" * bool(varying_environment(self._example))
            lines.append(f"There the IPM's lambda{setting} is {self.ipm['lambda']:.5f}.")
            if np.isfinite(self.ipm["male_share_of_rates"]):
                lines.append(
                    f"Males have {percent(self.ipm['male_share_of_rates'])} of the two "
                    f"rates, and are {percent(self.ipm['male_share_of_catch'])} of the catch."
                )
        if self._crossing.solution:
            lines += per_recruit_line(self._crossing.solution.outputs)
        if has_separate_pools(self._example):
            lines.append("Each class has its own pool, and males limit if any is short of milt.")
        lines.append(
            f"Individuals are judged over years {years // 2} to {years}. A falling stock "
            "gets riskier, so a longer horizon gives lower thresholds."
        )
        return lines

    def _numbers(self) -> dict[str, Any]:
        return {
            "key": self._dial.key,
            "years": self._options.years,
            "ipm": self.ipm,
            "individuals": self.individuals.to_dict("records"),
        }

    def _shown_tables(self) -> "dict[str, pd.DataFrame]":
        rows = [
            {"founders": row["n0"], "adults": row["adults"], "threshold": name, "value": row[name]}
            | {part: row[f"{name}_{part}"] for part in ("low", "high")}
            | {measure: row[_column(measure, name)] for measure in _AT_THRESHOLD}
            for row in self.individuals.to_dict("records")
            for name in _LABELS
        ]
        table, risks = pd.DataFrame(rows), list(_AT_THRESHOLD[1:])
        return {
            "Individuals, with 95% intervals": table.drop(columns=risks),
            "The risks there, with 95% intervals": table[["founders", "threshold", *risks]],
        }

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        varied = self._noun.capitalize() if self._by_rate else self._noun
        curves = [Panel("", varied, label, self._curves(name)) for name, label in _CURVES.items()]
        return {
            "map": Chart(
                f"Thresholds by population size, over {self._options.years} years. A "
                "missing point does not exist in the range.",
                [Panel("", "Founders (individuals)", varied, self._by_founders(), log_x=True)],
            ),
            "curves": Chart(
                "Individuals along the range. Lines are the analytic curve, where it is valid.",
                curves,
            ),
        }

    def _by_founders(self) -> list[Series]:
        table, series = self.individuals.sort_values("n0"), []
        n0 = table["n0"]
        for group, (name, label) in enumerate(_LABELS.items()):
            series.append(Series("", n0, table[name], "line", group))
            series.append(Series(label, n0, table[name], "individuals", group, table[f"{name}_se"]))
        if self.ipm:
            ends = [n0.min() / 2, n0.max() * 2]
            series.append(Series("IPM: milt = eggs", ends, [self.ipm["value"]] * 2, "dashed", None))
        return series

    def _curves(self, measure: str) -> list[Series]:
        series = []
        for group, (n0, rows) in enumerate(self.curves.sort_values("x").groupby("n0")):
            is_analytic = rows["source"] == "analytic"
            run, analytic = rows[~is_analytic], rows[is_analytic]
            label, se = f"{amount(n0)} founders", run[f"{measure}_se"]
            series.append(Series(label, run["x"], run[measure], "individuals", group, se))
            series.append(Series("", analytic["x"], analytic[measure], "line", group))
        return series
