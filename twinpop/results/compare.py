"""The result of `compare`."""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

from comparisons.charts import Chart
from comparisons.runs.options import Options
from comparisons.verdict.equivalence import TOLERANCES
from ipm_reference.varying_years.long_run import VaryingGrowth
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario
from scenario_spec.outputs import needs_whole_year
from twinpop.labels import measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.results.base import Result
from twinpop.results.census import charts
from twinpop.results.ipm import IpmResult
from twinpop.results.notes import methods
from twinpop.results.simulate import SimulationResult
from twinpop.results.verdict import gap, step_check
from twinpop.results.verdict.answer import answer, has_gap
from twinpop.wording import percent

if TYPE_CHECKING:
    from comparisons.verdict.comparison import Comparison

_SIDES = {"ipm": IpmResult._TABLES, "individuals": SimulationResult._TABLES}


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
        found["causes"] = gap.causes_chart(self._comparison)
        found["quantities"] = gap.quantities_chart(self._comparison)
        if (risk := self.individuals.risk)["quasi_extinct"].any():
            found["risk"] = charts.risk_chart(risk, self._options.quasi_extinction)
        return found | self.individuals._spread.charts(self.ipm._paths.records)

    @property
    def headline(self) -> str:
        return answer(self._comparison, self.individuals.stopped_early)

    def _sections(self) -> list[Section]:
        comparison, individuals = self._comparison, self.individuals
        long_run = [*self.ipm._growth_lines(), *self.ipm._long_run_lines(), *self.ipm._mesh_lines()]
        further = ["quantities", "sizes"] * bool(individuals.total_mean[-1]) + [
            "classes",
            "gametes",
        ]
        return [
            Section(
                "The two models side by side",
                individuals._setting_lines(),
                ["population", *["causes"] * has_gap(comparison)],
                [gap.quantities_table(comparison)],
            ),
            *gap.causes_sections(comparison),
            *step_check.sections(comparison),
            individuals._risk_section(),
            Section(
                "The outputs", [], ["outputs"], [self._outputs(), *individuals._spread.tables()]
            ),
            Section("The IPM's long run", long_run, folded=True),
            Section("More figures", figures=further, folded=True),
        ]

    def _outputs(self) -> Table:
        both = self.ipm.outputs.assign(individuals=self.individuals.outputs["value"])
        cut_short = both["output"].isin(needs_whole_year(self._model))
        last = both[both["year"] == self.individuals.years - cut_short]
        last = last.assign(output=[measure_name(self._model, x).heading for x in last["output"]])
        headings = {
            "output": "Output",
            "year": "Year",
            "value": "IPM",
            "individuals": "Individuals",
        }
        title = "Outputs in both models, which the verdict does not judge"
        return Table.of(title, last, headings, why_none="its formula has no value then")

    def _method(self) -> str:
        judged, run = self._comparison.verdict, self._comparison.run
        tolerance = {name: amount for name, (amount, _) in TOLERANCES.items()}
        return (
            f"{methods.of_ipm(self._comparison.reference.own)} "
            f"{methods.of_individuals(run, self._options.seed)} We compared the two on "
            f"{len(judged.quantities)} quantities, with simultaneous (Bonferroni) 95% intervals. A "
            "quantity agreed if its whole interval lay within a tolerance of the IPM's value, such "
            f"as {percent(tolerance['final_total'])} for the final population and "
            f"{tolerance['growth']} for the yearly growth rate, and differed if it all lay beyond. "
            "We also tested each process among the individuals against the IPM's expectation for "
            f"those same individuals. {methods.SHARES}"
        )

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
