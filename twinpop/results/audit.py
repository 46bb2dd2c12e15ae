"""The result of `audit`."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import BLUE, SKY, VERMILION, Chart, Panel, Series
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.lazy import pd
from twinpop.results.base import Result
from twinpop.results.notes.founders import start_notes
from twinpop.results.notes.replacements import replaced, varying_environment
from twinpop.wording import amount, counted, harvest_rule, listed

if TYPE_CHECKING:
    from comparisons.assumptions.audit import Audit, Effect

_MEASURES = {
    "lambda": "Change in λ",
    "lambda_at_threshold": "Change in λ at the threshold harvest",
    "threshold": "Change in the male rate where milt meets eggs",
    "cv": "Change in the final total's CV",
    "quasi_extinct": "Change in quasi-extinction risk",
    "extinct": "Change in extinction risk",
}
_FACTORS = {0.5: ("Half", SKY), 1: ("Default", BLUE), 2: ("Double", VERMILION)}


class AuditResult(Result):
    """What each departure from the IPM's assumptions does.

    Attributes:
        baseline: Each measure with no departure.
        baseline_intervals: The 95% interval of each of those.
        effects: A row for each departure, strength and measure: the change, with its 95% interval.
        assumptions: A row for each departure at its default strength, ranked by effect on λ.
        adequacy: The individuals' mean final total over the IPM's, by number of founders.
        smallest_adequate: The fewest founders tried from which that is surely within 3%, or None.
    """

    command = "audit"
    _TABLES, _FIGURES = ("assumptions", "effects", "adequacy", "milt"), ("tornado", "adequacy")

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        audit: "Audit",
        effects: "list[Effect]",
        adequacy: list[dict],
        milt: list[dict],
        skipped: dict[str, str],
        why_no_threshold: str | None,
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self._audit, self._skipped = audit, skipped
        self.baseline = {name: float(values[0]) for name, values in audit.baseline.items()}
        self.baseline_intervals = audit.baseline_intervals
        self._why_no_threshold = why_no_threshold
        changes = [(effect, *change) for effect in effects for change in effect.changes.items()]
        self._doubtful = {
            f"{measure} under {effect.name}"
            for effect, measure, e in changes
            if e.too_narrow or not np.isfinite(e.value)
        }
        self.effects = pd.DataFrame(
            [
                (effect.name, effect.factor, effect.strength, measure, e.value, e.low, e.high)
                for effect, measure, e in changes
            ],
            columns=["name", "factor", "strength", "measure", "change", "low", "high"],
        )
        rows = []
        for effect in (effect for effect in effects if effect.factor == 1):
            row: dict[str, Any] = {"name": effect.name, "strength": effect.strength}
            for measure, e in effect.changes.items():
                prefix = "" if measure == "lambda" else f"{measure}_"
                row[f"{measure}_change"] = e.value
                row[f"{prefix}low"], row[f"{prefix}high"] = e.low, e.high
            rows.append(row)
        columns = None if rows else ["name", "strength", "lambda_change", "low", "high"]
        self.assumptions = pd.DataFrame(rows, columns=columns).sort_values(
            "lambda_change", key=lambda x: -x.abs(), ignore_index=True
        )
        self.adequacy, self.milt = pd.DataFrame(adequacy), pd.DataFrame(milt)
        failed = [place for place, row in enumerate(adequacy) if not row["adequate"]]
        from_then_on = adequacy[failed[-1] + 1 :] if failed else adequacy
        self._adequate = from_then_on[0] if from_then_on else None
        self.smallest_adequate = self._adequate and self._adequate["n0"]

    def _clearest(self, measure: str, most: int = 2) -> list[str]:
        """The largest effects at default strength whose intervals leave out zero."""
        rows = self.effects.query("factor == 1 and measure == @measure and low*high > 0")
        rows = rows.sort_values("change", key=lambda x: -x.abs()).head(most)
        return [f"{row['name']} ({row['change']:+.2g})" for row in rows.to_dict("records")]

    @property
    def headline(self) -> str:
        years, founders = self._options.years, self._audit.small_start.founders
        if self._adequate is None:
            first = (
                "At no size tried is the IPM surely within 3% of the individuals' mean "
                f"after {years} years"
            )
        else:
            n0, adults = self._adequate["n0"], self._adequate["adults"]
            first = (
                f"The IPM is surely within 3% of the individuals' mean after {years} years from "
                f"{amount(n0)} founders ({amount(adults)} adults) up, "
                f"{'which covers' if founders >= n0 else 'but not shown to be for'} "
                f"{amount(founders)}"
            )
        if self.assumptions.empty:
            return f"{first}. None of the departures applies to this model."
        if self.assumptions["lambda_change"].isna().all():
            return f"{first}. Lambda could not be measured, as the populations died out."
        if clear := self._clearest("lambda"):
            return f"{first}. Lambda is moved most by {listed(clear)}."
        return f"{first}. No departure clearly moves lambda."

    def _details(self) -> list[str]:
        start = self._audit.small_start
        baseline = [
            f"{name.replace('_', ' ')} {self.baseline[name]:.4g} ({low:.4g} to {high:.4g})"
            for name, (low, high) in self.baseline_intervals.items()
        ]
        lines = [
            harvest_rule(self._model),
            f"Variance and risks are for {amount(start.founders)} founders "
            f"({amount(start.founders * start.adult_share)} adults) "
            f"after {self._options.years} years; lambda and the threshold are for large "
            "populations.",
            f"With no departure, and with 95% intervals: {listed(baseline)}.",
        ]
        for measure in list(self.baseline)[1:] if len(self.effects) else ():
            lines.append(
                f"Largest clear effects on {measure.replace('_', ' ')}: "
                f"{listed(self._clearest(measure, 3)) or 'none'}."
            )
        return lines + [f"Not audited: {name} {reason}." for name, reason in self._skipped.items()]

    @property
    def notes(self) -> list[str]:
        notes = [
            *self._replacements(),
            "Strengths are judgement, not estimates. The 95% intervals of each measure "
            "hold for all departures at once.",
            *start_notes(self._audit.small_start),
        ]
        if doubtful := sorted(self._doubtful):
            notes.append(
                f"{counted(len(doubtful), 'effect')}, such as that on {doubtful[0]}, could not be "
                "measured at every strength or in every resample, because populations died out. "
                "They are not known to be small."
            )
        return notes

    def _replacements(self) -> Iterator[str]:
        """What the audit changes in the user's scenario, or leaves out rather than change it."""
        assert self.scenario
        model, audit = self._model, self._audit
        if self._why_no_threshold:
            yield (
                "The threshold is not audited. `twinpop threshold` can find it: "
                f"{self._why_no_threshold}"
            )
        if audit.crossing:
            by = f"For the threshold alone, a pair of rates summing to {self.options['total_rate']}"
            yield from replaced(self.scenario, {"harvest.rate": None}, by)
        if audit.crossing and audit.crossing.value is None:
            yield "The threshold is not audited, as none was found in the IPM at those rates."
        if own := model.departures.in_force():
            yield (
                "Each departure is measured alone, against a run with none, so the scenario's own "
                f"{listed([f'individuals.{name} = {value:g}' for name, value in own.items()])} "
                "is turned off except in its own rows. The smallest adequate population keeps it."
            )
        if audit.regulated:
            yield (
                "For lambda, the threshold and the smallest adequate population, individuals.scale "
                f"= {model.scale:g} is replaced, so that the equilibrium grows with the founders."
            )
        mesh = {"mesh.rule": "cell", "mesh.bins": None}
        by = "For the smallest adequate population, a converged mesh by the `cell` rule"
        yield from replaced(self.scenario, mesh, by)
        if len(self.milt) and (varying := varying_environment(model)):
            yield f"The IPM with more or less milt replaces {listed(varying)} with its mean."

    def _numbers(self) -> dict[str, Any]:
        tables = {name: table.to_dict("records") for name, table in self._own_tables().items()}
        return {
            **tables,
            "baseline": self.baseline,
            "baseline_intervals": self.baseline_intervals,
            "smallest_adequate": self.smallest_adequate,
            "not_applicable": self._skipped,
        }

    def _shown_tables(self) -> "dict[str, pd.DataFrame]":
        others = [f"{name}_change" for name in ("threshold", "cv") if name in self.baseline]
        risks = [
            f"{name}_{part}"
            for name in ("quasi_extinct", "extinct")
            for part in ("change", "low", "high")
        ]
        tables = {
            "At default strengths": self.assumptions.filter(
                ["name", "strength", "lambda_change", "low", "high", *others]
            ).round(4),
            "Their effects on risk": self.assumptions.filter(["name", *risks]).round(4),
            "The individuals' mean final total over the IPM's": self.adequacy,
            "The IPM with more or less milt": self.milt,
        }
        return {title: table for title, table in tables.items() if len(table)}

    def _report_tables(self) -> "dict[str, pd.DataFrame]":
        return {"Every effect, with its 95% interval": self.effects} if len(self.effects) else {}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        measures = [name for name in _MEASURES if (self.effects["measure"] == name).any()]
        caption = "Each departure at half, default and double its key's value, with 95% intervals."
        panels = [self._tornado(name) for name in measures]
        charts = {"tornado": Chart(caption, panels)} if panels else {}
        if len(table := self.adequacy):
            ends = table["n0"].iloc[[0, -1]]
            series = [
                Series("Individuals", table["n0"], table["ratio"], "individuals", se=_se(table)),
                Series("Within 3%", ends, [0.97] * 2, "dashed", None),
                Series("", ends, [1.03] * 2, "dashed", None),
            ]
            panel = Panel(
                "", "Founders (individuals)", "Mean final total over the IPM's", series, log_x=True
            )
            caption = "How large a population must be for the IPM to predict its mean."
            charts["adequacy"] = Chart(caption, [panel])
        return charts

    def _tornado(self, measure: str) -> Panel:
        """Each departure's effects on one measure, the largest first."""
        rows = self.effects[self.effects["measure"] == measure]
        order = rows["change"].abs().groupby(rows["name"]).max().sort_values(ascending=False).index
        names, series = [name.replace("_", " ") for name in order], []
        for factor, (label, colour) in _FACTORS.items():
            bars = rows[rows["factor"] == factor].set_index("name").loc[order]
            series.append(Series(label, names, bars["change"], "bars", colour, _se(bars)))
        return Panel("", _MEASURES[measure], "", series)


def _se(table: "pd.DataFrame") -> "pd.Series":
    """The standard errors that would draw the table's 95% intervals."""
    return (table["high"] - table["low"]) / (2 * 1.96)
