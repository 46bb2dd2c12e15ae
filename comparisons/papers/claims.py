"""What a reproduction gives back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from comparisons.charts import Chart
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

    def unchecked(self, claim: str, published: str, why: str, ours: str = "") -> None:
        self.claims.append(Claim(claim, published, ours, "", "not checkable", why))

    def finding(self, name: str, title: str, rows: list[dict]) -> None:
        """Record a short table of results that the paper does not have."""
        import pandas as pd

        self.tables[name], self.findings[title] = pd.DataFrame(rows), name


def late(run: "Run", name: str) -> tuple[float, float]:
    """The individuals' measure over the second half of their run, and its standard error."""
    baselines = run.simulation.setup.baselines
    values, errors = in_second_half(run.solution.model, run.outcome.records, baselines)
    return values[name], errors[name]
