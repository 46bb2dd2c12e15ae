"""The result of `threshold`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import Chart, Panel, Series
from comparisons.runs.by_class import has_separate_pools
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.labels import key_name, opened
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import INDIVIDUALS, IPM
from twinpop.results.base import Result
from twinpop.results.notes import methods
from twinpop.results.notes.founders import start_notes
from twinpop.results.notes.long_run import per_recruit_line
from twinpop.results.notes.replacements import (
    left_out_of_long_run,
    replaced,
    replaced_by_varying,
    varying_environment,
)
from twinpop.wording import amount, harvest_rule, listed, percent, shares_within, within

if TYPE_CHECKING:
    from comparisons.thresholds.among_individuals import Limitation
    from comparisons.thresholds.male_limitation import Thresholds

_LABELS = {
    "peak": "Growth peaks",
    "half_of_years": "Males limit in half of years",
    "safe_rate": "Males limit in 5% of years",
}
_CURVES = {
    "growth": "Yearly growth rate",
    "males_limit": "Share of years in which males limit",
    "quasi_extinct": "Share of replicates quasi-extinct",
    "extinct": "Share of replicates that died out",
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
    """What becomes of a population at `safe_rate`: over the run, and late in it if that differs."""
    remaining, growth = row["remaining_at_safe_rate"], row["growth_at_safe_rate"]
    if remaining < 1e-3:
        return "the population all but dies out"
    side = 0 if abs(remaining - 1) < 0.05 else np.sign(remaining - 1)
    text = {
        -1: f"the population shrinks to {percent(remaining)} of its start",
        0: "the population holds its size",
        1: f"the population grows to {remaining:.3g} times its start",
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
        self._varied = key_name(self._model, "harvest.rate.male" if self._by_rate else dial.key)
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
        first, *others = (self._finding(found, row) for found, row in rows)
        sentences = [f"Over {self._options.years} years, {first}", *map(opened, others)]
        return f"{'. '.join(sentences)}. {self._in_the_ipm()}."

    @property
    def _span(self) -> str:
        return f"{self._varied.with_key} from {self._dial.low:g} to {self._dial.high:g}"

    def _at(self, side: str, value: float, figures: int) -> str:
        """One `side` of a value of what is varied. A male rate needs the female's beside it."""
        number, name = f"{value:.{figures}g}", self._varied
        if not self._by_rate:
            if name.is_symbol or len(name.words.split()) > 3:  # "a … of" would be hard to follow
                return f"{side} {name.at(number)}"
            article = "an" if name.words.startswith(tuple("aeio")) else "a"
            return f"{side} {article} {name.with_key} of {name.of(number)}"
        female = self._dial.high - float(number)
        return f"{side} a male harvest rate of {number} (with {female:.{figures}g} for females)"

    def _finding(self, found: "Limitation", row: dict[str, Any]) -> str:
        """For one population: how far milt suffices, and what becomes of it there."""
        who, safe = f"from {amount(row['n0'])} founders", row["safe_rate"]
        shares = found.pilot["males_limit"]
        if np.isnan(shares).all():
            return f"{who} no eggs are laid"
        towards = "up to" if found.rising else "down to"
        if not np.isfinite(safe):
            count = int(np.cumprod(shares <= 0.05).sum())  # the pilot's points, from the safe end
            if not count:
                return f"{who} there is no {self._varied.with_key} {towards} which milt suffices"
            return (
                f"{who} no threshold could be placed, but in a pilot milt suffices "
                f"{self._at(towards, found.pilot['x'][count - 1], 3)}"
            )
        if (shares <= 0.05).all():
            return f"{who} milt suffices at every {self._span}, and at {safe:g} {_trend(row)}"
        return f"{who} milt suffices {self._at(towards, safe, 3)}, where {_trend(row)}"

    def _in_the_ipm(self) -> str:
        if self.ipm:
            side = "above" if self._crossing.males_limit_above else "below"
            text = f"In the IPM males limit {self._at(side, self.ipm['value'], 4)}"
            if self.ipm["pool"]:
                text += f", in the class `{self.ipm['pool']}`"
            if self.ipm["until"] is not None:
                text += f", but no longer do above {self.ipm['until']:.4g}"
            return text
        if undefined := self._crossing.undefined:
            return (
                f"In the IPM no threshold was found at any {self._span}, but one may have been "
                "missed: there are neither eggs nor milt in the long run at "
                f"{listed([f'{value:g}' for value in undefined])}"
            )
        scarcer = "males" if self._crossing.always_limiting else "females"
        return f"In the IPM {scarcer} limit at every {self._span}"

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
                f"The founders change with the {self._varied}. Those given are for the middle of "
                "its range, or for the threshold."
            )
        for each in self._found:
            pilot, safe = each.pilot, each.estimates["safe_rate"].value
            inside = pilot["x"] < safe if each.rising else pilot["x"] > safe
            if (inside & ~(pilot["males_limit"] - 3 * pilot["males_limit_se"] <= 0.05)).any():
                notes.append(
                    f"From {amount(each.n0)} founders, milt does not suffice at every value on "
                    "the safe side of that threshold: see the curves."
                )
            notes += [
                f"From {amount(each.n0)} founders, “{_LABELS[name]}” was not found in "
                f"{percent(estimate.missing)} of the resamples, so its interval is too narrow. "
                "Raise --replicates."
                for name, estimate in each.estimates.items()
                if estimate.too_narrow
            ]
        return notes

    def _sections(self) -> list[Section]:
        years = self._options.years
        lines = [
            "Milt suffices where males limit spawning in at most 5% of years. That is safe against "
            "a shortage of males, and not against overfishing.",
            f"Years {years // 2} to {years} are judged. A falling population gets riskier, so a "
            "longer run gives lower thresholds.",
        ]
        if self._by_rate:
            lines.append(
                f"The two sexes' rates always add up to {self._dial.high:g}, so to take more males "
                "is also to take fewer females."
            )
        if has_separate_pools(self._example):
            lines.append("Each class has its own pool, and males limit if any is short of milt.")
        if self.individuals[list(_LABELS)].isna().any(axis=None):
            lines.append(
                "A threshold is left out where growth has no clear peak, or where males never "
                "limit in just that share of years."
            )
        return [
            Section("The thresholds", lines, ["map"] * bool(self._by_founders()), [self._table()]),
            Section("How the risk changes along the range", figures=["curves"]),
            Section(
                f"The IPM at {'its threshold' if self.ipm else 'the top of the range'}",
                self._ipm_lines(),
                folded=True,
            ),
        ]

    def _ipm_lines(self) -> list[str]:
        lines = [harvest_rule(self._example)]
        if self.ipm:
            setting = " in the mean environment" * bool(varying_environment(self._example))
            lines.append(f"There the IPM's lambda{setting} is {self.ipm['lambda']:.5f}.")
            if np.isfinite(share := self.ipm["male_share_of_catch"]):
                lines.append(f"Males are {percent(share)} of the catch.")
        solution = self._crossing.solution
        return lines + (per_recruit_line(solution.outputs) if solution else [])

    def _table(self) -> Table:
        ends, rows = ("", "_low", "_high"), []
        for row in self.individuals.to_dict("records"):
            for name, label in _LABELS.items():
                risks = (
                    shares_within(*(row[_column(risk + end, name)] for end in ends))
                    for risk in ("extinct", "quasi_extinct")
                )
                who = f"{amount(row['n0'])} ({amount(row['adults'])})"
                value = within(*(row[name + end] for end in ends))
                if np.isfinite(row[name]):
                    rows.append([who, label, value, row[_column("growth", name)], *risks])
        headings = ["Founders (adults)", "Threshold", self._varied.heading, "Yearly growth there"]
        headings += ["Died out", f"Fell below {self._options.quasi_extinction:,} adults"]
        why = "too few populations were left to measure it"
        return Table("With 95% intervals in brackets", headings, rows, why)

    def _method(self) -> str:
        sizes = [
            f"{each.replicates:,} replicates from {amount(each.n0)} founders"
            for each in self._found
        ]
        total = f", with the two sexes' rates adding up to {self._dial.high:g}" * self._by_rate
        return (
            f"We varied the {self._span}{total}. In {IPM}, the threshold was where sperm equalled "
            f"eggs in the long run. In {INDIVIDUALS}, we found where males limited spawning in 5% "
            f"and in half of the later years of a {self._options.years}-year run, and where growth "
            f"peaked. After a pilot, each value near these had {listed(sizes)}, with "
            f"common random numbers (random seed {self._options.seed}). The thresholds' intervals "
            f"are from a bootstrap of replicates. {methods.SHARES}"
        )

    def _numbers(self) -> dict[str, Any]:
        return {
            "key": self._dial.key,
            "years": self._options.years,
            "ipm": self.ipm,
            "individuals": self.individuals.to_dict("records"),
        }

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        varied = self._varied.heading
        if self._by_rate:
            varied += f"\nFemale rate = {self._dial.high:g} − male rate"
        curves = [
            Panel("", varied, label, self._curves(name), y_ticks="share" * (name != "growth"))
            for name, label in _CURVES.items()
            if self.curves[name].fillna(0).any() or name == "males_limit"
        ]
        caption = "Small dots are the pilot."
        if (self.curves["source"] == "individuals").any():
            caption += " Open markers are the full runs near each threshold, with 95% intervals."
        if (self.curves["source"] == "analytic").any():
            caption += " Lines are an approximation from the IPM's mean and variance."
        founders = Panel("", "Founders", varied, self._by_founders(), log_x=True)
        if not founders.series:
            founders = Panel("", "Founders", varied, message="No threshold lies in the range")
        return {
            "map": Chart("The thresholds by size of population, with 95% intervals.", [founders]),
            "curves": Chart(caption, curves),
        }

    def _by_founders(self) -> list[Series]:
        table, series = self.individuals.sort_values("n0"), []
        n0 = table["n0"]
        for group, (name, label) in enumerate(_LABELS.items()):
            if table[name].notna().any():
                ends = [table[f"{name}_low"], table[f"{name}_high"]]
                series.append(Series("", n0, table[name], "line", group))
                series.append(Series(label, n0, table[name], "individuals", group, ends=ends))
        if self.ipm:
            ends = [n0.min() / 2, n0.max() * 2]
            series.append(Series("IPM: milt = eggs", ends, [self.ipm["value"]] * 2, "dashed", None))
        return series

    def _curves(self, measure: str) -> list[Series]:
        series = []
        for group, (n0, rows) in enumerate(self.curves.sort_values("x").groupby("n0")):
            pilot, run, analytic = (
                rows[rows["source"] == source] for source in ("pilot", "individuals", "analytic")
            )
            label, se = f"{amount(n0)} founders", run[f"{measure}_se"]
            ends = None if measure == "growth" else [run[f"{measure}_{x}"] for x in ("low", "high")]
            series += [
                Series(label * run.empty, pilot["x"], pilot[measure], "dots", group),
                Series(label, run["x"], run[measure], "individuals", group, se, ends),
                Series("", analytic["x"], analytic[measure], "line", group),
            ]
        return series
