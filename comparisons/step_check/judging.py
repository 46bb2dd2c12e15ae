"""The step check's z-tests of each tally, by sex and band of sizes, and its overall result."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from comparisons.step_check.expectations import tallies
from comparisons.step_check.ledger import Ledger
from comparisons.step_check.shapes import ledger_axes
from comparisons.step_check.tallies import RELATIVE_ALLOWANCE, Tally
from ipm_reference.rates import Conditions
from ipm_reference.solve.refining import Refined
from scenario_spec.model.rates import SEXES
from scenario_spec.records import Array

STANDARD_ERRORS = 4
#: A gap of this many standard errors past the limit fails nine times in ten.
_POWER = 1.3
LEAST_VARIANCE = 100
LEAST_ANIMALS = 1000
_BANDED = ("survival", "harvest", "growth", "move", "birth")
#: The table lists these processes first, and then the others by name.
_FIRST_ROWS = (*_BANDED[:3], "maturity", "breeding", "gametes", "recruits")


@dataclass(frozen=True)
class StepTest:
    """A z-test of one observed sum against the IPM's expectation.

    Attributes:
        band: The sizes, or ages, that it covers.
        limit: The largest difference that passes.
        excludes: The relative error that a pass rules out.
        result: "pass", "fail", or "skipped" for want of animals or of a fine enough mesh.
        difference: Observed less expected, on the scale of `limit`.
        z_limit: The limit in standard errors, on the scale of `z`.
    """

    process: str
    statistic: str
    sex: str
    band: str
    observed: float
    expected: float
    z: float
    limit: float
    excludes: float
    result: str
    difference: float
    z_limit: float


class StepCheck:
    """Sums tallies over ledgers, on the converged mesh and on one of half the cells."""

    def __init__(self, refined: Refined) -> None:
        self.fine = refined.solution
        self.coarse = refined.halved or refined.solution
        # The first fine cell of each coarse one.
        self._merged = np.searchsorted(self.fine.grid.centres, self.coarse.grid.edges[:-1])
        self._sums: dict[tuple[str, str, bool, int], Array] = {}
        self._quantiles, self._resolved = ledger_axes(self.fine).quantiles, refined.resolved

    def add(self, pages: Array, census: Array, now: Conditions, processes: Collection[int]) -> None:
        """Tally some processes of a ledger. The other arguments are as in `Ledger`."""
        fine = Ledger(self.fine.projection, pages, census, now, self._quantiles)
        for tally in tallies(fine, processes):
            gap = tally.observed - tally.expected
            sums = (tally.observed, tally.expected, tally.variance, tally.scale, tally.animals)
            self._add(tally, [*sums, tally.rounding, gap * (self.coarse is not self.fine)])
        if self.coarse is not self.fine:
            merged = np.add.reduceat(pages, self._merged, axis=4)
            coarse = Ledger(self.coarse.projection, merged, census, now, self._quantiles)
            for tally in tallies(coarse, processes):
                self._add(tally, [0.0] * 6 + [tally.expected - tally.observed])

    def _add(self, tally: Tally, parts: list[Array | float]) -> None:
        """Add to the sums that `_test` reads, by sex and coarse cell (or without sizes, by age)."""
        values = np.array([np.broadcast_to(part, tally.observed.shape) for part in parts])
        if values.ndim == 2:
            values = values[..., None]
        elif values.shape[-1] == 1:
            values = values.sum(axis=(3, 4))
        else:
            values = values.sum(axis=(2, 3))
            if values.shape[-1] > len(self._merged):
                values = np.add.reduceat(values, self._merged, axis=2)
        key = (tally.process, tally.statistic, tally.is_count, tally.looks)
        self._sums[key] = self._sums.get(key, 0) + values

    def _bands(self) -> list[tuple[slice, str]]:
        """Three ranges with about equal numbers of survivors."""
        survivors = self._sums["survival", "survivors", True, 1][0].sum(axis=0)
        running = np.cumsum(survivors)
        thirds = np.searchsorted(running, running[-1] * np.array([1, 2]) / 3) + 1
        stops = np.unique(np.minimum(np.r_[0, thirds, len(survivors)], len(survivors)))
        grid, bands = self.coarse.grid, []
        for first, stop in pairwise(stops):
            if len(grid.centres) > 1:
                label = f"size {grid.edges[first]:.3g} to {grid.edges[stop]:.3g}"
            else:
                label = f"age {grid.ages[first]} to {grid.ages[stop - 1]}"
            bands.append((slice(first, stop), label if len(stops) > 2 else "all"))
        return bands

    def tests(self) -> Iterator[StepTest]:
        bands = self._bands()
        order = [*_FIRST_ROWS, *sorted(process for process, *_ in self._sums)]
        rows = sorted(self._sums.items(), key=lambda row: order.index(row[0][0]))
        for (process, statistic, is_count, looks), sums in rows:
            banded = process.split()[0] in _BANDED and sums.shape[2] > 1
            for sex, of_sex in enumerate(np.moveaxis(sums, 1, 0)):
                for places, band in bands if banded else [(slice(None), "all")]:
                    parts = of_sex[:, places].sum(axis=1)
                    if parts[[0, 1]].any():
                        names = (process, statistic, SEXES[sex], band)
                        test = StepTest(*names, *_test(parts, is_count, looks))
                        # On a mesh that cannot follow the model, the expectation is what is wrong.
                        unsure = test.result == "fail" and not self._resolved
                        yield replace(test, result="skipped") if unsure else test


def _test(parts: Array, is_count: bool, looks: int) -> tuple:
    observed, expected, variance, scale, animals, rounding, mesh = map(float, parts)
    error = variance**0.5
    allowances = RELATIVE_ALLOWANCE * scale + abs(mesh) + rounding
    errors = float(-ndtri(ndtr(-STANDARD_ERRORS) / looks))  # Bonferroni's correction
    limit = errors * error + allowances
    result = "pass" if abs(observed - expected) <= limit else "fail"
    # Small sums are not normally distributed. A count with no variance is tested at any size.
    if 0 < variance < LEAST_VARIANCE if is_count else animals < LEAST_ANIMALS:
        result = "skipped"
    z, z_limit = ((observed - expected) / error, limit / error) if error else (np.nan, np.nan)
    excludes = (limit + _POWER * error) / scale if scale and result == "pass" else np.nan
    return observed, expected, z, limit, excludes, result, observed - expected, z_limit


def overall(tests: list[StepTest], resolved: bool) -> str:
    """Return "fail" if any test fails, "pass" if a test of chance passes, else "inconclusive"."""
    if any(test.result == "fail" for test in tests):
        return "fail"
    tested = any(test.result == "pass" and np.isfinite(test.z) for test in tests)
    return "pass" if tested and resolved else "inconclusive"
