"""A life table response experiment (Caswell 2001): what makes two scenarios' λ differ."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from comparisons.runs.options import Options, Progress
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.refining import solve
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load_model
from scenario_spec.file.schema import DESCRIPTIONS
from scenario_spec.file.settings import Tables

#: These tables and keys do not enter the IPM.
_IGNORED = ("format", *DESCRIPTIONS, "outputs", "uncertainty", "individuals")
_MOST_BINS = 512


@dataclass(frozen=True)
class Contribution:
    """One key's contribution to the difference. `effect` is NaN if it cannot be swapped alone."""

    key: str
    own: Any
    other: Any
    effect: float


@dataclass(frozen=True)
class Response:
    """The difference in `quantity` (the other scenario's less one's own), decomposed by key.

    Attributes:
        quantity: "lambda"; "total" between two equilibria; or "breeders_lambda" if in either
            scenario non-breeders decline more slowly than the breeders, and so set λ.
    """

    other_name: str
    quantity: str
    own: float
    other: float
    contributions: list[Contribution]

    @property
    def remainder(self) -> float:
        """Interactions among three or more keys, and the keys without an effect of their own."""
        return self.other - self.own - float(np.nansum([c.effect for c in self.contributions]))


def respond(own: Scenario, other: Scenario, options: Options, progress: Progress) -> Response:
    """Swap each differing key alone into each scenario, and average its two effects."""
    solutions = [solve(scenario._model, options.start) for scenario in (own, other)]
    runs = [solution.long_run for solution in solutions]
    if not runs[1].converged:
        raise InputError(f"{other._model.origin}: --against: its population does not settle")
    by_total = all(run.at_equilibrium for run in runs)
    by_breeders = any(run.breeders for run in runs)
    by_breeders &= all(np.isfinite(run.breeders_growth_rate) for run in runs)

    def measure(run: LongRun) -> float:
        if by_total:
            return float(run.totals[0])
        return run.breeders_growth_rate if by_breeders else run.growth_rate

    def answer(scenario: Scenario, bins: int, settings: dict[str, Any]) -> float:
        try:
            if bins and scenario._model.mesh_bins is None:
                given = {k: v for k, v in settings.items() if k != "mesh.bins" or v}
                settings = {"mesh.bins": bins} | given
            run = solve(load_model(scenario, settings), options.start).long_run
        except InputError:
            return np.nan
        if not run.converged or (by_total and not run.at_equilibrium):
            return np.nan
        return measure(run)

    bins = [min(solution.grid.bins, _MOST_BINS) for solution in solutions]
    ends = list(zip((own, other), bins, strict=True))
    before = [answer(*end, {}) for end in ends]
    differences = list(_differences(own._tables, other._tables, ""))
    contributions = []
    for done, (key, mine, theirs) in enumerate(differences):
        progress("Swapping differences", done / len(differences))
        forward = answer(*ends[0], {key: theirs}) - before[0]
        backward = before[1] - answer(*ends[1], {key: mine})
        contributions.append(Contribution(key, mine, theirs, float(forward + backward) / 2))
    quantity = "total" if by_total else "breeders_lambda" if by_breeders else "lambda"
    return Response(other.name, quantity, measure(runs[0]), measure(runs[1]), contributions)


def changes(own: Scenario, other: Scenario) -> dict[str, Any]:
    """The settings that make one scenario the other."""
    tables = {**own._tables, **other._tables}
    differing = [key for key in tables if own._tables.get(key) != other._tables.get(key)]
    return {key: other._tables.get(key) for key in differing}


def _differences(own: Tables, other: Tables, prefix: str) -> Iterator[tuple[str, Any, Any]]:
    for key in {**own, **other}:
        mine: Any = own.get(key)
        theirs: Any = other.get(key)
        if mine == theirs or (not prefix and key in _IGNORED):
            continue
        tables = isinstance(mine, dict) and isinstance(theirs, dict)
        # Under another rule or distribution, a table's keys only make sense together.
        if tables and all(mine.get(tag) == theirs.get(tag) for tag in ("rule", "distribution")):
            yield from _differences(mine, theirs, f"{prefix}{key}.")
        else:
            yield prefix + key, mine, theirs
