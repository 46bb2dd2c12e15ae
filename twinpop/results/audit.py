"""The result of `audit`."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import BLUE, SKY, VERMILION, Chart, Panel, Series
from comparisons.runs.options import Options
from comparisons.runs.outputs import LOWEST_RATIO
from scenario_spec.file.loading import Scenario
from twinpop.labels import key_name, measure_name, opened
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import INDIVIDUALS, IPM
from twinpop.results.base import Result
from twinpop.results.notes.founders import start_notes
from twinpop.results.notes.replacements import replaced, varying_environment
from twinpop.wording import amount, counted, harvest_rule, listed, within

if TYPE_CHECKING:
    from comparisons.assumptions.audit import Audit, Effect

_MEASURES = {
    "lambda": "yearly growth rate λ",
    "lambda_at_threshold": "growth rate at the threshold harvest",
    "threshold": "male harvest rate at which milt meets eggs",
    "cv": "CV of the final population",
    "quasi_extinct": "chance of quasi-extinction",
    "extinct": "chance of dying out",
}
_OF_EFFECTS = ("Result", "Departure", "Strength", "Change (95% interval)")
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
            f"{self._departure(effect.name)} on the {_MEASURES[measure]}"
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

    def _departure(self, name: str) -> str:
        return key_name(self._model, f"individuals.{name}").words

    def _clear(self, measure: str) -> "pd.DataFrame":
        """The effects at default strength whose intervals leave out zero, the largest first."""
        rows = self.effects.query("factor == 1 and measure == @measure and low*high > 0")
        return rows.sort_values("change", key=lambda x: -x.abs())

    @property
    def headline(self) -> str:
        founders = self._audit.small_start.founders
        close = f"within 3% of the individuals' mean after {self._options.years} years"
        if self._adequate is None:
            first = f"The IPM is not shown to be adequate: at no size tried is it surely {close}"
        else:
            n0, adults = self._adequate["n0"], self._adequate["adults"]
            least = f"{amount(n0)} founders" + f" ({amount(adults)} adults)" * (adults < 0.999 * n0)
            first = (
                f"The IPM is {'' if founders >= n0 else 'not shown to be '}adequate for "
                f"{amount(founders)} founders: it is surely {close} from {least} up"
            )
        if self.assumptions.empty:
            return f"{first}. None of the departures applies to this model."
        if self.assumptions["lambda_change"].isna().all():
            return f"{first}. Lambda could not be measured, as the populations died out."
        clear = self._clear("lambda").head(2).to_dict("records")
        if most := [f"{self._departure(row['name'])} ({row['change']:+.2g})" for row in clear]:
            return f"{first}. Of what it leaves out, lambda is moved most by {listed(most)}."
        return f"{first}. No departure clearly moves lambda."

    def _sections(self) -> list[Section]:
        skipped = [
            f"{opened(self._departure(name))} {why}."
            for name, why in self._skipped.items()
            if self._model.has_gamete_pool or "gamete pool" not in why  # sheep have no milt
        ]
        return [
            Section(
                "How large must the population be?",
                [harvest_rule(self._model)],
                ["adequacy"],
                [self._adequacy_table()],
            ),
            *([self._effects_section()] if len(self.effects) else []),
            Section("With no departure", tables=[self._baseline_table()], folded=True),
            Section("The IPM with more or less milt", tables=[self._milt_table()], folded=True),
            Section("Departures that were not tried", skipped, folded=True),
        ]

    def _adequacy_table(self) -> Table:
        rows = [
            [
                amount(row.n0),
                amount(row.adults),
                within(row.ratio, row.low, row.high),
                row.cv,
                row.adequate,
            ]
            for row in self.adequacy.itertuples()
        ]
        headings = ["Founders", "Adults", "Individuals' mean ÷ IPM (95% interval)"]
        headings += ["CV among replicates", "Surely within 3%"]
        return Table("The population at the end", headings, rows, "every replicate died out")

    def _effects_section(self) -> Section:
        """The clear effects in a figure and a table, and the rest in a list."""
        start, measures = self._audit.small_start, [x for x in _MEASURES if x in self.baseline]
        clear = pd.concat(map(self._clear, measures))
        rows = [self._effect_cells(row) for row in clear.itertuples()]
        idle = [self._departure(x) for x in self.assumptions["name"] if x not in set(clear["name"])]
        unmoved = [f"the {_MEASURES[x]}" for x in measures if x not in set(clear["measure"])]
        unclear = [f"No result is clearly moved by {listed(idle)}."] * bool(idle)
        unclear += [f"No departure clearly moves {' or '.join(unmoved)}."] * bool(unmoved)
        large = "lambda and the threshold are" if "threshold" in self.baseline else "lambda is"
        lines = [
            "Each departure is tried alone. Its effect is clear if its 95% interval leaves out 0.",
            f"The CV and the risks are for {amount(start.founders)} founders after "
            f"{self._options.years} years, and {large} for a large population.",
            *unclear,
        ]
        title, figures = "Does what the IPM leaves out matter?", ["tornado"] * bool(rows)
        tables = [Table("The clear effects", _OF_EFFECTS, rows)]
        return Section(title, lines, figures, tables, self._every_effect)

    def _effect_cells(self, row: Any) -> list[Any]:
        change = within(row.change, row.low, row.high, "+")
        departure = f"{opened(self._departure(row.name))} (`{row.name}`)"
        return [opened(_MEASURES[row.measure]), departure, row.strength, change]

    def _every_effect(self) -> list[Table]:
        rows = [self._effect_cells(row) for row in self.effects.itertuples()]
        why = "the populations died out"
        return [Table("Every effect, at every strength", _OF_EFFECTS, rows, why)]

    def _baseline_table(self) -> Table:
        rows = [
            [opened(_MEASURES[name]), within(self.baseline[name], *ends)]
            for name, ends in self.baseline_intervals.items()
        ]
        return Table("", ["Result", "Value (95% interval)"], rows, "the populations died out")

    def _milt_table(self) -> Table:
        measures = ("lambda", "gamete_ratio", LOWEST_RATIO)
        headings = {name: measure_name(self._model, name).heading for name in measures}
        headings = {"milt_factor": "Milt is multiplied by", **headings}
        headings["threshold"] = opened(_MEASURES["threshold"])
        return Table.of("", self.milt, headings, why_none="milt never meets eggs at those rates")

    def _method(self) -> str:
        options = self._options
        text = (
            f"We set {IPM} beside {INDIVIDUALS}. We doubled the founders until, twice running, the "
            f"95% interval of the individuals' mean after {options.years} years lay within 3% of "
            f"the IPM's (random seed {options.seed})."
        )
        return text + (
            f" We then relaxed {len(self.assumptions)} of the IPM's assumptions, one at a time, at "
            "three strengths each, with common random numbers. The errors of their effects are "
            "from a bootstrap of replicates, with Bonferroni's correction for that many."
        ) * bool(len(self.assumptions))

    @property
    def notes(self) -> list[str]:
        notes = [*self._replacements(), *start_notes(self._audit.small_start)]
        if len(self.effects):
            notes.append(
                "The departures' strengths are judgement, not estimates. The 95% intervals of each "
                "result hold for all departures at once."
            )
        if doubtful := sorted(self._doubtful):
            notes.append(
                f"Populations died out, so {counted(len(doubtful), 'effect')} could not be "
                "measured at every strength or in every resample "
                f"({'such as ' * (len(doubtful) > 1)}that of {doubtful[0]}). What was not measured "
                "is not known to be small."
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

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        panels = [self._tornado(name) for name in _MEASURES if len(self._clear(name))]
        caption = "The clear effects, with 95% intervals, at half, default and double each value."
        none = [Panel("", "", "", message="No departure has a clear effect")]
        charts = {"tornado": Chart(caption, panels or none)} if len(self.effects) else {}
        if len(table := self.adequacy):
            ends, intervals = table["n0"].iloc[[0, -1]], [table["low"], table["high"]]
            series = [
                Series("Individuals", table["n0"], table["ratio"], "individuals", ends=intervals),
                Series("Within 3%", ends, [0.97] * 2, "dashed", None),
                Series("", ends, [1.03] * 2, "dashed", None),
            ]
            panel = Panel("", "Founders", "Individuals' mean ÷ IPM, at the end", series, log_x=True)
            caption = "How large a population must be for the IPM to predict its mean."
            charts["adequacy"] = Chart(caption, [panel])
        return charts

    def _tornado(self, measure: str) -> Panel:
        """The departures that clearly move one measure, the largest first."""
        rows, order = self.effects[self.effects["measure"] == measure], self._clear(measure)["name"]
        names, series = [opened(self._departure(name)) for name in order], []
        for factor, (label, colour) in _FACTORS.items():
            bars = rows[rows["factor"] == factor].set_index("name").loc[order]
            ends = [bars["low"], bars["high"]]
            series.append(Series(label, names, bars["change"], "bars", colour, ends=ends))
        return Panel("", f"Change in the {_MEASURES[measure]}", "", series)
