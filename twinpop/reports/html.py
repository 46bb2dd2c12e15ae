"""The self-contained HTML report."""

from typing import Any

from jinja2 import Environment, PackageLoader

from scenario_spec.file.loading import Scenario
from twinpop.reports.text import Report, as_cells


def render(report: Report, scenario: Scenario | None, **about: Any) -> str:
    """The page. `about` has its `images` (PNG, in base 64), the `run` and the `versions`."""
    loader = PackageLoader("twinpop", "reports")
    page = Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("report.html")
    source = scenario._model.source if scenario else ""
    return page.render(report=report, scenario=scenario, source=source, cells=as_cells, **about)
