"""The claims, tables and charts that a paper's experiments record."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from comparisons.charts import Chart, Panel, Series
from comparisons.runs.outputs import in_second_half

if TYPE_CHECKING:
    import pandas as pd

    from comparisons.runs.individuals import Run


@dataclass(frozen=True)
class Claim:
    """A published result beside ours.

    Attributes:
        met: "yes", "no", "calibrated" (true because it was made so) or "not checkable".
    """

    claim: str
    published: float | str
    ours: float | str
    tolerance: float | str
    met: str
    note: str = ""


@dataclass
class Reproduction:
    """One paper's claims, figures and tables, filled in as its experiments run."""

    claims: list[Claim] = field(default_factory=list)
    charts: dict[str, Chart] = field(default_factory=dict)
    tables: "dict[str, pd.DataFrame]" = field(default_factory=dict)
    #: The tables short enough to show beside the claims, by title.
    findings: dict[str, str] = field(default_factory=dict)
    #: For each of those, its columns' headings in words.
    headings: dict[str, dict[str, str]] = field(default_factory=dict)

    def close(
        self,
        claim: str,
        published: float,
        ours: float,
        tolerance: float,
        note: str = "",
        *,
        calibrated: bool = False,
    ) -> None:
        """Record a published number, which is met if ours is within the tolerance."""
        met = "no"
        if abs(ours - published) <= tolerance * (1 + 1e-9):
            met = "calibrated" if calibrated else "yes"
        self.claims.append(Claim(claim, float(published), float(ours), float(tolerance), met, note))

    def holds(
        self, claim: str, published: str, ours: float | str, met: bool, note: str = ""
    ) -> None:
        """Record a published statement."""
        self.claims.append(Claim(claim, published, ours, "", "yes" if met else "no", note))

    def same(self, claim: str, published: str, ours: float | str) -> None:
        """Record a published answer, which is met if ours is the same."""
        self.holds(claim, published, ours, ours == published)

    def unchecked(self, claim: str, published: str, why: str, ours: str = "") -> None:
        self.claims.append(Claim(claim, published, ours, "", "not checkable", why))

    def finding(self, name: str, title: str, rows: list[dict], headings: str) -> "pd.DataFrame":
        """Record a short table of our own results. `headings` are its columns', parted by "|"."""
        import pandas as pd

        self.tables[name], self.findings[title] = pd.DataFrame(rows), name
        self.headings[name] = dict(zip(self.tables[name], headings.split("|"), strict=True))
        return self.tables[name]

    def chart(self, name: str, caption: str, *panels: Panel) -> None:
        self.charts[name] = Chart(caption, list(panels))


def twins(
    label: str, group: int, curve: tuple, points: tuple, dashed: int = 0, named: bool = False
) -> list[Series]:
    """The IPM's curve (x, y) and the individuals' points (x, y[, se]), in one colour.

    The points have an entry in the legend only if they are `named`.
    """
    (x, y), (at, means, *se) = curve, points
    return [
        Series(label, x, y, "dashed" if dashed else "line", group),
        Series(f"{label}, individuals" * named, at, means, "individuals", group, *se),
    ]


def by_engine(rows: "pd.DataFrame", x: str, y: str) -> tuple[tuple, tuple]:
    """The curve and points for `twins`, from a table with an `engine` column."""
    ipm, points = (rows[rows["engine"] == engine] for engine in ("ipm", "individuals"))
    return (ipm[x], ipm[y]), (points[x], points[y], points[f"{y}_se"])


def late(run: "Run", *names: str) -> dict[str, float]:
    """The individuals' measures over the second half of their run, each followed by NAME_se."""
    baselines = run.simulation.setup.baselines
    values, errors = in_second_half(run.solution.model, run.outcome.records, baselines)
    return {x + end: of[x] for x in names for end, of in (("", values), ("_se", errors))}
