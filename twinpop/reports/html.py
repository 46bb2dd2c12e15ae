"""A report as one HTML page that needs nothing else."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape

from comparisons.charts import Chart
from scenario_spec.file.loading import Scenario
from twinpop.glossary import Term, terms_in
from twinpop.reports import equations, life_cycle, methods
from twinpop.reports.content import Report, Section

_UNBROKEN = r"(?<![\w-])--[a-z][\w-]*|\([-+\d.,%e]+ to [-+\d.,%e]+\)"


@dataclass
class _Block:
    """A paragraph, figure or table, and the terms that it is the first on the page to use."""

    kind: str
    content: object
    terms: list[Term]


@dataclass
class _Part:
    """A section as the page has it. A fold's terms are not known to those who leave it shut."""

    title: str
    folded: bool
    defined: list[Term]
    blocks: list["_Block | _Part"] = field(default_factory=list)

    def add(self, kind: str, content: object, texts: Iterable[str]) -> None:
        new = terms_in([self.title, *texts], self.defined)
        self.defined += new
        self.blocks.append(_Block(kind, content, new))

    def within(self, title: str, folded: bool) -> "_Part":
        part = _Part(title, folded, list(self.defined) if folded else self.defined)
        self.blocks.append(part)
        return part


def render(
    report: Report,
    scenario: Scenario | None,
    images: Mapping[str, bytes],
    repeat: "methods.Repeat",
    tone: str,
) -> str:
    """The page. `images` are the charts as PNG, and `tone` is the verdict, if there is one."""
    page = _Part("", False, [])
    page.add("headline", report.headline, [report.headline])
    cautions = Section("Cautions", report.notes)
    for section in [*report.sections[:1], cautions, *report.sections[1:]]:
        _add(page, section, report.charts, images)
    paragraph, references = methods.paragraph(report.method, scenario)
    if scenario:
        model = page.within("The model: its life cycle, equations and parameters", True)
        diagram = life_cycle.diagram(scenario)
        picture = _address("image/svg+xml", diagram.svg.encode())
        model.add("diagram", (picture, diagram), [diagram.caption, diagram.description])
        for table in equations.tables(scenario):
            model.add("table", table, table.texts())
    for_paper = page.within("Methods, for a paper", False)
    for_paper.add("paragraph", paragraph, [paragraph])
    for_paper.add("references", references, [])
    again = page.within("To repeat this run", False)
    again.add("repeat", repeat, [])
    if scenario:
        again.within("The file scenario.toml", True).add("file", scenario._to_show(), [])

    loader = PackageLoader("twinpop", "reports")
    templates = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.filters["with_code"] = _with_code
    return templates.get_template("report.html").render(
        report=report,
        page=page,
        source=scenario._model.source if scenario else "",
        command=repeat.command,
        tone=tone,
        versions=methods.versions_line(),
    )


def _add(
    page: _Part, section: Section, charts: Mapping[str, Chart], images: Mapping[str, bytes]
) -> None:
    part = page.within(section.title, section.folded)
    if section.lines:
        part.add("lines", section.lines, section.lines)
    if shown := [name for name in section.figures if name in charts]:
        figures = [(_address("image/png", images[name]), charts[name]) for name in shown]
        part.add("figures", figures, (text for name in shown for text in _words(charts[name])))
    for table in section.tables:
        if table.rows:
            part.add("table", table, table.texts())
    for table in section.long_tables():
        if table.rows:
            home = part if section.folded else part.within(table.title, True)
            home.add("table", table, table.texts())


def _words(chart: Chart) -> Iterator[str]:
    for panel in chart.panels:
        yield from (panel.title, panel.x_label, panel.y_label, *panel.rows)
        for series in panel.series:
            yield from [series.label, *np.ravel(series.x).tolist() * (series.kind == "bars")]
        yield panel.surface.label if panel.surface else ""
    yield chart.caption


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _with_code(text: str) -> Markup:
    """The text, escaped. Backticks set off code, and a flag or an interval is kept on one line."""
    marked = re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text)))
    return Markup(re.sub(_UNBROKEN, r'<span class="whole">\g<0></span>', marked))
