"""The self-contained HTML report."""

from jinja2 import Environment, PackageLoader

from twinpop.reports.figures.drawing import caption, panel_count
from twinpop.reports.text import as_cells
from twinpop.results.base import Result


def render(result: Result, images: dict[str, str], versions: dict[str, str]) -> str:
    """The page, with `images` (PNG, in base 64) inside it."""
    templates = Environment(
        loader=PackageLoader("twinpop", "reports"), autoescape=True, trim_blocks=True
    )
    return templates.get_template("report.html").render(
        result=result,
        verdict=getattr(result, "verdict", ""),
        source=result._model.source if result.scenario else "",
        details=result._all_details(),
        figures=[
            (image, caption(result, name), panel_count(result, name) > 1)
            for name, image in images.items()
        ],
        tables={title: as_cells(table) for title, table in result._all_shown_tables().items()},
        folded={title: as_cells(table) for title, table in result._report_tables().items()},
        options={name: value for name, value in result.options.items() if value is not None},
        versions=versions,
    )
