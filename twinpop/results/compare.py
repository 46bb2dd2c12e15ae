"""The result of `compare`."""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import BLUE, GREY, SKY, VERMILION, Chart, Panel, Series
from comparisons.runs.options import Options
from comparisons.verdict.equivalence import LEAST_EFFECTIVE_REPLICATES
from ipm_reference.varying_years.long_run import VaryingGrowth
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from scenario_spec.outputs import needs_whole_year
from twinpop.lazy import pd
from twinpop.results.base import Result
from twinpop.results.census import charts
from twinpop.results.ipm import IpmResult
from twinpop.results.notes.founders import founders_line
from twinpop.results.simulate import SimulationResult
from twinpop.wording import abundance_unit, amount, harvest_rule, listed, percent, quantity_label

if TYPE_CHECKING:
    from comparisons.verdict.comparison import Comparison

_SIDES = {"ipm": IpmResult._TABLES, "individuals": SimulationResult._TABLES}
#: The step check's columns to show. A test fails where `difference` is beyond `limit`.
_STEP_COLUMNS = [
    "process",
    "statistic",
    "sex",
    "band",
    "observed",
    "expected",
    "difference",
    "limit",
]
_CAUSES = {
    "mesh": "the IPM's mesh, which is too coarse to follow continuous sizes",
    "assumption": "an assumption, as individuals do something that the IPM leaves out",
    "nonlinear_averaging": "nonlinear averaging, as the mean of many populations does not follow "
    "the path of one average population",
}
_SCARCE_SEX = (
    "nonlinear averaging, as chance leaves one sex short in some years and the other years do not "
    "make up for it"
)


class ComparisonResult(Result):
    """Both engines' results, and the judgement of them.

    Attributes:
        verdict: "agree", "differ" or "inconclusive": does the IPM predict the individuals' mean?
        step_check: "pass", "fail" or "inconclusive": do both engines run the same model?
        failed_processes: The processes that failed the step check.
        main_cause: The largest part of the gap in the final total.
        replicates_to_settle: A rough guess, if the verdict is inconclusive.
        ipm: The IPM's own result.
        individuals: The individuals' own result.
    """

    command = "compare"
    _TABLES = (
        *("quantities", "step_tests", "causes"),
        *(f"{side}_{name}" for side, names in _SIDES.items() for name in names),
    )
    _FIGURES = ("population", "sizes", "gametes", "causes", "quantities", "risk", "outputs")

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        comparison: "Comparison",
        growth: VaryingGrowth | InputError | None = None,
        **arguments: Any,
    ) -> None:
        run = comparison.run
        super().__init__(scenario, options, track=run.lives is not None, **arguments)
        self.options["replicates"] = run.replicates
        self._comparison = comparison
        self.verdict = comparison.verdict.verdict
        self.step_check = comparison.step_check
        self.failed_processes = comparison.failed_processes
        self.main_cause = comparison.main_cause
        self.replicates_to_settle = comparison.verdict.replicates_to_settle
        start = arguments.get("start")
        self.ipm = IpmResult(
            scenario, options, comparison.reference, comparison.paths, growth, start=start
        )
        self.individuals = SimulationResult(
            scenario, options, run, start=start, risk=arguments.get("risk")
        )

    @cached_property
    def quantities(self) -> "pd.DataFrame":
        """Each quantity by the IPM and by individuals, with its interval, tolerance and verdict."""
        return pd.DataFrame(map(asdict, self._comparison.verdict.quantities))

    @cached_property
    def step_tests(self) -> "pd.DataFrame":
        """Each test of the step check, with the relative error that its pass excludes."""
        return pd.DataFrame(map(asdict, self._comparison.tests))

    @cached_property
    def causes(self) -> "pd.DataFrame":
        """The signed parts of the gap in the final total, with standard errors."""
        return pd.DataFrame(map(asdict, self._comparison.causes))

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        tables = {name: getattr(self, name) for name in self._TABLES[:3]}
        for side in _SIDES:
            for name, table in getattr(self, side).tables.items():
                tables[f"{side}_{name}"] = table
        return tables

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        found = charts.run_charts(self._model, self.ipm._for_charts, self.individuals._for_charts)
        found |= {"causes": self._causes_chart(), "quantities": self._quantities_chart()}
        if (risk := self.individuals.risk)["quasi_extinct"].any():
            found["risk"] = charts.risk_chart(risk, self._options.quasi_extinction)
        return found | self.individuals._spread.charts(self.ipm._paths.records)

    def _causes_chart(self) -> Chart:
        final = self._comparison.verdict.quantities[0]
        unit = 100 / final.ipm if final.ipm > 0 else 1
        bars = []
        for cause in self._comparison.causes:
            colour = VERMILION if cause.name == self.main_cause else SKY
            bars.append((cause.name, cause.amount, cause.se, colour))
        bars.append(("whole gap", final.abm - final.ipm, final.se, GREY))
        series = [
            Series("", [row], [unit * gap], "totals", colour, [unit * se])
            for row, (_, gap, se, colour) in enumerate(bars)
        ]
        series.append(Series("Tolerance", np.r_[-unit, unit] * final.tolerance, [], "span", GREY))
        of = "% of the IPM's" if final.ipm > 0 else abundance_unit(self._model)
        names = [name.replace("_", "\n").capitalize() for name, *_ in bars]
        panel = Panel("", f"Individuals' final total less the IPM's ({of})", "", series, rows=names)
        return Chart("The gap in the final total, split by cause, with 95% intervals.", [panel])

    def _quantities_chart(self) -> Chart:
        table = self.quantities
        tolerance = table["tolerance"].where(table["tolerance"] > 0)
        gaps = (table["abm"] - table["ipm"]) / tolerance
        # The intervals are simultaneous, so wider than 1.96 of the table's own standard errors.
        se = (table["high"] - table["abm"]) / tolerance / 1.96
        series = [Series("", [-1, 1], [], "span", GREY)]
        for verdict, colour in (("agree", BLUE), ("inconclusive", GREY), ("differ", VERMILION)):
            if len(rows := table.index[(table["verdict"] == verdict) & gaps.notna()]):
                series.append(Series(verdict, rows, gaps[rows], "estimates", colour, se[rows]))
        names = [quantity_label(name).replace("the IPM's ", "") for name in table["name"]]
        return Chart(
            "Each quantity's gap, with simultaneous 95% intervals. It agrees if its whole interval "
            "is inside the band, and differs if it is all outside.",
            [Panel("", "Individuals less IPM (in tolerances)", "", series, rows=names)],
        )

    @property
    def headline(self) -> str:
        final = self._comparison.verdict.quantities[0]
        years = self.individuals.years
        totals = (
            f"in year {years} the individuals' mean total is {amount(final.abm)} and the IPM's "
            f"is {amount(final.ipm)}"
        )
        if final.ipm > 0 and self.verdict == "differ":
            gap = final.abm / final.ipm - 1
            totals += f" ({percent(abs(gap))} {'more' if gap > 0 else 'fewer'} individuals)"
        opening = {
            "agree": "The individuals and the IPM agree",
            "differ": "The individuals and the IPM differ",
            "inconclusive": "The comparison is inconclusive",
        }[self.verdict]
        return f"{opening}: {totals}. {self._reason()}{self._step_clause()}."

    def _named(self, verdict: str) -> str:
        quantities = self._comparison.verdict.quantities
        names = [quantity_label(q.name) for q in quantities if q.verdict == verdict]
        return listed(
            names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} other quantities"]
        )

    def _reason(self) -> str:
        judged = self._comparison.verdict
        if self.verdict == "agree":
            return f"All {len(judged.quantities)} quantities compared lie within their tolerances"
        if self.verdict == "inconclusive":
            if self.individuals.stopped_early:
                return "The run stopped early for want of memory"
            if judged.effective_replicates == 0:
                return "Every replicate died out, which leaves too little to estimate a mean from"
            more = f"; about {self.replicates_to_settle:,} replicates might settle it"
            if judged.effective_replicates < LEAST_EFFECTIVE_REPLICATES:
                return (
                    f"The mean rests in effect on {judged.effective_replicates:.3g} replicates, "
                    f"and a verdict needs {LEAST_EFFECTIVE_REPLICATES}{more}"
                )
            return (
                f"The interval reaches across the tolerance for {self._named('inconclusive')}{more}"
            )
        main = next(cause for cause in self._comparison.causes if cause.name == self.main_cause)
        if judged.quantities[0].verdict == "agree" or main.name == "noise":
            return f"The gap is beyond the tolerance for {self._named('differ')}"
        pool = self._model.has_gamete_pool
        short = pool and main.amount < 0 and not self._model.density_dependent
        return "The main cause is " + (
            _SCARCE_SEX if short and main.name == "nonlinear_averaging" else _CAUSES[main.name]
        )

    @property
    def _resolved(self) -> bool:
        return self._comparison.reference.refined.resolved

    def _step_clause(self) -> str:
        failed = [test for test in self._comparison.tests if test.result == "fail"]
        names = []
        for process in self.failed_processes:
            statistics = [test.statistic for test in failed if test.process == process]
            in_shape = all(name.startswith("shape") for name in statistics)
            names.append(f"the shape of the distribution of {process}" if in_shape else process)
        unsure = "there were too few individuals" if self._resolved else "the mesh is too coarse"
        return {
            "pass": "; step by step, both engines run the same model",
            "fail": f"; step by step, the engines differ in {listed(names)}",
            "inconclusive": f"; {unsure} to check the steps",
        }[self.step_check]

    def _details(self) -> list[str]:
        results = self.step_tests["result"]
        line = (
            f"Step check: {(results == 'pass').sum()} tests passed, {(results == 'fail').sum()} "
            f"failed and {(results == 'skipped').sum()} were skipped for want of individuals"
            f"{'' if self._resolved else ', or of a finer mesh'}."
        )
        excluded = self.step_tests["excludes"].dropna()
        if len(excluded):
            line += (
                f" Depending on the test, a pass excludes errors above {percent(excluded.min())} "
                f"to {percent(excluded.max())}."
            )
        return [
            f"Verdict: {self.verdict}. Step check: {self.step_check}. "
            f"Main cause of the gap: {self.main_cause.replace('_', ' ')}.",
            harvest_rule(self._model),
            founders_line(self._comparison.run.solution),
            *self.individuals._spread_lines(),
            line,
            *self.ipm._growth_lines(),
            *self.ipm._long_run_lines(),
        ]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.individuals.notes + self.ipm.notes))

    def _numbers(self) -> dict[str, Any]:
        judged = self._comparison.verdict
        return {
            "verdict": self.verdict,
            "step_check": self.step_check,
            "main_cause": self.main_cause,
            "failed_processes": self.failed_processes,
            "quantities": [asdict(quantity) for quantity in judged.quantities],
            "causes": [asdict(cause) for cause in self._comparison.causes],
            "step_tests": [asdict(test) for test in self._comparison.tests],
            "replicates": self.individuals.replicates,
            "effective_replicates": judged.effective_replicates,
            "replicates_to_settle": self.replicates_to_settle,
            "final_cv": self.individuals._final_cv,
            "final_extinct": self.individuals.extinct[-1],
            "final_extinct_low": self.individuals._risks["extinct_low"][-1],
            "final_extinct_high": self.individuals._risks["extinct_high"][-1],
            "ipm": self.ipm._numbers(),
            "individuals": self.individuals._numbers(),
        }

    def _shown_tables(self) -> "dict[str, pd.DataFrame]":
        headings = {"name": "quantity", "abm": "individuals"}
        quantities = self.quantities.drop(columns="se").rename(columns=headings)
        quantities["quantity"] = quantities["quantity"].map(quantity_label)
        causes = self.causes.assign(name=self.causes["name"].str.replace("_", " "))
        tables = {
            "Quantities, with simultaneous 95% intervals": quantities,
            "Causes of the gap in the final total": causes.rename(columns={"name": "cause"}),
        }
        if self._model.outputs:
            both = self.ipm.outputs.rename(columns={"value": "ipm"})
            both["individuals"] = self.individuals.outputs["value"]
            cut_short = both["output"].isin(needs_whole_year(self._model))
            last = both[both["year"] == self.individuals.years - cut_short]
            columns = ["output", "year", "ipm", "individuals"]
            tables["Outputs in the last year (not judged)"] = last[columns]
        tables |= self.individuals._shown_tables()
        if self.step_check == "fail":
            failed = self.step_tests.query("result == 'fail'")
            tables["Failed step tests"] = failed[_STEP_COLUMNS]
        return tables

    def _report_tables(self) -> "dict[str, pd.DataFrame]":
        return {
            "Step check": self.step_tests[[*_STEP_COLUMNS, "excludes", "result"]],
            **self.individuals._report_tables(),
        }
