"""The result of `reproduce`."""

from collections import Counter
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

from comparisons.charts import Chart
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.lazy import pd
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
        return f"{len(self.claims)} published results: {listed(parts)}."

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

    def _shown_tables(self) -> "dict[str, pd.DataFrame]":
        tables = {}
        for name, paper in self._papers.items():
            claims = self.claims[self.claims["paper"] == name]
            tables[f"{name}: published against ours"] = claims.drop(columns="paper")
            for title, key in paper.findings.items():
                tables[f"{name}: {title}"] = paper.tables[key]
        return tables
