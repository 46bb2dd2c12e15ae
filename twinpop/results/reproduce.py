"""The result of `reproduce`."""

from collections import Counter
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

from comparisons.charts import Chart
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario, load_model
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import INDIVIDUALS, IPM
from twinpop.results.base import Result
from twinpop.wording import listed

if TYPE_CHECKING:
    from comparisons.papers.claims import Reproduction

_OUTCOMES = {
    "yes": "met",
    "calibrated": "met by calibration",
    "no": "missed",
    "not checkable": "not checkable",
}


class ReproduceResult(Result):
    """Papers' experiments. Tables and figures are named `paper_name`."""

    command = "reproduce"
    _TABLES = ("claims",)

    def __init__(
        self,
        scenario: Scenario | None,
        options: Options,
        papers: "dict[str, Reproduction]",
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self.options = {name: self.options[name] for name in (*arguments, "seed", "workers")}
        self.title = self.title or "Five published models"
        self._papers = papers

    @cached_property
    def claims(self) -> "pd.DataFrame":
        """Each published value beside ours, with the tolerance and whether it is met."""
        papers = self._papers.items()
        return pd.DataFrame(
            {"paper": name, **asdict(claim)} for name, paper in papers for claim in paper.claims
        )

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        papers = self._papers.items()
        own = {
            f"{name}_{key}": table for name, paper in papers for key, table in paper.tables.items()
        }
        return {"claims": self.claims, **own}

    @property
    def _own_charts(self) -> dict[str, Chart]:
        papers = self._papers.items()
        return {
            f"{name}_{key}": chart for name, paper in papers for key, chart in paper.charts.items()
        }

    @property
    def headline(self) -> str:
        counts = Counter(self.claims["met"])
        parts = [f"{counts[key]} {words}" for key, words in _OUTCOMES.items() if counts[key]]
        whose = "the paper's" if len(self._papers) == 1 else "these papers'"
        return f"We tried to repeat {len(self.claims)} of {whose} results: {listed(parts)}."

    @property
    def notes(self) -> list[str]:
        return [
            "The scenario was changed, so this is no longer the published model.",
            "Where an experiment sets a key itself, such as the harvest, it replaces your --set.",
        ] * bool(self.options["set"])

    def _numbers(self) -> dict[str, Any]:
        papers = self._papers.items()
        findings = {
            f"{name}_{key}": paper.tables[key].to_dict("records")
            for name, paper in papers
            for key in paper.findings.values()
        }
        return {"claims": self.claims.to_dict("records"), "findings": findings}

    def _sections(self) -> list[Section]:
        sections, is_alone = [], len(self._papers) == 1
        for name, paper in self._papers.items():
            model = load_model(name)
            rows = [
                [each.claim, each.published, each.ours, each.tolerance, _OUTCOMES[each.met]]
                for each in paper.claims
            ]
            headings = ["Result", "Published", "Ours", "Tolerance", "Outcome"]
            why = "the result is a statement with no tolerance, or could not be checked"
            claims = Table("", headings, rows, why, [each.note for each in paper.claims])
            lines = ["“Met by calibration” is true only because a value was chosen to make it so."]
            lines *= any(each.met == "calibrated" for each in paper.claims)
            findings = [
                Table.of(title, paper.tables[key], paper.headings[key])
                for title, key in paper.findings.items()
            ]
            title = "Published against ours" if is_alone else f"{model.name} ({model.source})"
            figures = [f"{name}_{key}" for key in paper.charts]
            further = "The figures, and further results" + f": {model.name}" * (not is_alone)
            sections.append(Section(title, lines, tables=[claims]))
            sections.append(Section(further, (), figures, findings, folded=not is_alone))
        return sections

    def _method(self) -> str:
        sources = listed([load_model(name).source for name in self._papers])
        return (
            f"We rebuilt the experiments of {sources} as {IPM} and as {INDIVIDUALS}, with random "
            f"seed {self._options.seed}, and set each published value beside ours."
        )
