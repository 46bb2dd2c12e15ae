"""The threshold for individuals: where growth peaks, and how often males limit.

A pilot with few replicates locates each threshold roughly, and the rest are run near it. All points
use common random numbers, so the bootstrap resamples whole replicates along the curve together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from comparisons.runs.intervals import Estimate, resampling
from comparisons.runs.replicate_sums import (
    GROUPS,
    grouped,
    peak_of,
    replicate_sums,
    risk_intervals,
    summarise,
)
from comparisons.runs.study import Study
from comparisons.thresholds.in_the_ipm import Crossing, Dial
from scenario_spec.records import Array

SAFE_SHARE = 0.05
_PEAK_POINTS = 9
#: The widest step in the share of years, on the probit scale, that is taken as straight.
_WIDEST_PROBITS = 0.6
_FEWEST, _MOST = 40, 100_000
_NONE = Estimate(np.nan, np.nan, np.nan, np.nan)


def _is_lopsided(x: Array, heights: Array) -> bool:
    """Whether a cubic term is clearly needed. Where it is not, it would double the peak's error."""
    cubic = heights @ np.linalg.pinv(np.vander((x - x.mean()) / np.ptp(x), 4))[0]
    return bool(abs(cubic[0]) > 3 * cubic[1:].std())


def crossing_of(x: Array, shares: Array, level: float) -> float:
    """The x at which `shares` last rise through `level`, interpolated on the probit scale."""
    x, shares = x[np.isfinite(shares)], shares[np.isfinite(shares)]
    below = np.flatnonzero(shares <= level)
    if not len(below) or below[-1] == len(x) - 1:
        return np.nan
    pair = slice(below[-1], below[-1] + 2)
    probits = special.ndtri(np.clip(shares[pair], 1e-4, 1 - 1e-4))
    return float(np.interp(special.ndtri(level), probits, x[pair]))


def _around(x: Array, resampled: Array, level: float) -> tuple[Array, Array]:
    """The points on either side of the crossing, which must exist, and their shares."""
    x, shares = x[np.isfinite(resampled[0])], resampled[0][np.isfinite(resampled[0])]
    last = np.flatnonzero(shares <= level)[-1]
    return x[last : last + 2], shares[last : last + 2]


def _closer_points(x: Array, resampled: Array, level: float) -> Array:
    """Points to add, if those around the crossing differ too much to interpolate between."""
    if np.isnan(found := crossing_of(x, resampled[0], level)):
        return np.empty(0)
    pair, shares = _around(x, resampled, level)
    gap = np.ptp(special.ndtri(np.clip(shares, 1e-4, 1 - 1e-4)))
    return found + (pair - found) / 3 if gap > _WIDEST_PROBITS else np.empty(0)


@dataclass(frozen=True)
class Limitation:
    """The three thresholds for one size of population.

    Attributes:
        curve: The points run with all replicates: `x`, each summary with its error, and each
            risk with its 95% interval.
        rising: Whether the risk rises towards the top of the range.
        pilot: The pilot's points, likewise.
    """

    n0: float
    adults: float
    replicates: int
    estimates: dict[str, Estimate]
    curve: dict[str, Array]
    pilot: dict[str, Array]
    rising: bool


class _Curve:
    """The same replicates, run at several values of the varied key. Sums are kept by group.

    Past `worst`, if there is one, the risk falls again. A level that is reached by then is not
    sought beyond it.
    """

    def __init__(
        self,
        simulate: Callable[[float, int], Array],
        replicates: int,
        rising: bool,
        worst: float | None,
        study: Study,
    ) -> None:
        self.worst = worst
        self.simulate, self.replicates, self.rising = simulate, replicates, rising
        self.years = study.options.years
        self.weights = resampling(min(replicates, GROUPS), study.options.seed)
        self.sums: dict[float, Array] = {}

    def add(self, values: Array) -> None:
        for value in values:
            if value not in self.sums:
                self.sums[value] = self.simulate(value, self.replicates)

    def resampled(self, x: Array | None = None) -> tuple[Array, dict[str, Array]]:
        """Points in order of rising risk, and each summary [resample, point]."""
        x = np.array(sorted(self.sums if x is None else x, reverse=not self.rising))
        sums = np.stack([self.weights @ self.sums[value] for value in x], axis=1)
        return x, summarise(sums, self.years)

    def risks(self, end: float | None) -> tuple[Array, Array]:
        """The points as far as `end`, and how often males limit [resample, point]."""
        x, summaries = self.resampled()
        last = x[-1] if end is None else end
        kept = x <= last if self.rising else x >= last
        return x[kept], summaries["males_limit"][:, kept]

    def end_for(self, level: float) -> float | None:
        return self.worst if (self.risks(self.worst)[1][0] > level).any() else None

    def crossing(self, level: float, end: float | None) -> float:
        x, shares = self.risks(end)
        return crossing_of(x, shares[0], level)

    def table(self) -> dict[str, Array]:
        x, summaries = self.resampled()
        errors = {f"{name}_se": values[1:].std(axis=0) for name, values in summaries.items()}
        own = {name: values[0] for name, values in summaries.items()}
        intervals = risk_intervals(np.array([self.sums[value] for value in x]))
        return {"x": x, **own, **errors, **intervals}


def limitation(
    study: Study, dial: Dial, ipm: Crossing, size: dict[str, Any], budget: float
) -> Limitation:
    """Find the thresholds from `size` founders, with about `budget` individual-steps."""
    options = study.options
    centre = (dial.low + dial.high) / 2 if ipm.value is None else ipm.value
    solution = study.founding(dial.at(centre), **size)
    each = study.expected(solution).sum() + 200 * options.years
    replicates = options.replicates or int(np.clip(budget / each / 16, _FEWEST, _MOST))
    runs_done = 0

    def simulate(value: float, count: int) -> Array:
        nonlocal runs_done
        task = f"Individuals from {solution.founders:,.0f} founders"
        study.progress(task, min(runs_done / 17, 1))
        runs_done += count == replicates
        point = dial.at(value)
        return study.remember(
            ("grouped sums", point, count, size),
            lambda: grouped(replicate_sums(study, point, count, **size)),
        )

    few = max(replicates // 12, min(replicates, 8))
    pilot = _Curve(simulate, few, ipm.males_limit_above, ipm.worst, study)
    close_by = centre + dial.span * np.array([-2, -1, 0, 1, 2]) / 40
    pilot.add(_within(dial, np.r_[np.linspace(dial.low, dial.high, 11), close_by]))
    if ipm.worst is not None:
        pilot.add(np.array([ipm.worst]))
        pilot.rising = ipm.value is None or ipm.males_limit_above
    elif ipm.value is None:  # a falling stock's risk can run against the IPM's gamete ratio
        along = pilot.table()
        risk = np.nan_to_num(along["males_limit"], nan=1)
        pilot.rising = bool(np.cov(along["x"], risk)[0, 1] >= 0)

    if pilot.worst is None and np.isnan(pilot.crossing(SAFE_SHARE, None)):
        # Where stocks die out, few years have eggs, and the share may by chance fall again.
        x, shares = pilot.risks(None)
        if shares[0, 0] <= SAFE_SHARE < np.nanmax(shares[0]):
            pilot.worst = x[np.nanargmax(shares[0])]

    search = _Search(dial, pilot, _Curve(simulate, replicates, pilot.rising, pilot.worst, study))
    # Where density holds the population, growth returns to 1, and its size shows the peak instead.
    height = "final_total" if solution.unharvested.at_equilibrium else "growth"
    estimates = {
        "peak": _NONE if ipm.value is None else search.peak(height),
        "half_of_years": search.crossing(0.5),
        "safe_rate": search.crossing(SAFE_SHARE, or_the_end=True),
    }
    return Limitation(
        solution.founders,
        solution.founders * solution.adult_share,
        replicates,
        estimates,
        search.curve.table() if search.curve.sums else {},
        pilot.table(),
        pilot.rising,
    )


def _within(dial: Dial, values: Array) -> Array:
    return np.unique(np.clip(values, dial.low, dial.high))


class _Search:
    """Locates each threshold with all the replicates, starting from the pilot's estimate."""

    def __init__(self, dial: Dial, pilot: _Curve, curve: _Curve) -> None:
        self.dial, self.pilot, self.curve = dial, pilot, curve
        # The width (IQR/1.35) of the switch from eggs limiting to milt, and so of the peak too.
        low, high = (pilot.crossing(level, pilot.end_for(0.25)) for level in (0.25, 0.75))
        width = np.nan_to_num(abs(high - low) / 1.35, nan=np.inf)
        self.width = float(np.clip(width, dial.span / 200, dial.span / 7))

    def peak(self, height: str) -> Estimate:
        """The setting at which a summary is highest, from a polynomial fitted around it."""
        dial, (x, summaries) = self.dial, self.pilot.resampled()
        heights = np.nan_to_num(summaries[height])
        top = heights[0].argmax()
        # A plateau has no peak: both ends must be clearly below the top.
        drops = heights[:, [top]] - heights[:, [0, -1]]
        if not (drops[0] > 3 * drops[1:].std(axis=0)).all():
            return _NONE
        guess, reach = x[top], min(1.5 * self.width, dial.span / 5)
        near = (np.abs(x - guess) <= 1.01 * reach) & np.isfinite(summaries[height][0])
        if near.sum() >= 5:
            guess = peak_of(x[near], heights[:1, near], 2)[0]
        for _ in range(3):
            ends = max(guess - reach, dial.low), min(guess + reach, dial.high)
            window = np.linspace(*ends, _PEAK_POINTS)
            self.curve.add(window)
            x, summaries = self.curve.resampled(window)
            peaks = peak_of(x, summaries[height], 3 if _is_lopsided(x, summaries[height]) else 2)
            if not abs(peaks[0] - guess) > 0.6 * reach:
                break
            guess = peaks[0]
        return Estimate.of(peaks) if dial.low < peaks[0] < dial.high else _NONE

    def crossing(self, level: float, or_the_end: bool = False) -> Estimate:
        """The setting at which males limit in this share of years.

        If they never do so often, `or_the_end` gives the risky end of the range.
        """
        curve, width, end = self.curve, self.width, self.pilot.end_for(level)
        guess = self.pilot.crossing(level, end)
        if not np.isfinite(guess):
            along = self.pilot.table()
            all_below = or_the_end and (along["males_limit"] <= level).all()
            return Estimate.of(np.full(2, along["x"][-1])) if all_below else _NONE
        for _ in range(4):
            known = np.array(list(curve.sums)) - guess
            near = known[np.abs(known) < 0.3 * width]
            if not (near > 0).any() or not (near < 0).any():
                curve.add(_within(self.dial, guess + 0.2 * width * np.array([-1, 1])))
            found = curve.crossing(level, end)
            if abs(found - guess) <= 0.2 * width:
                break
            too_risky = np.nanmin(curve.resampled()[1]["males_limit"][0]) > level
            safer = -0.6 * width * (1 if curve.rising else -1)
            guess = found if np.isfinite(found) else guess + (safer if too_risky else -safer)
        if np.isnan(curve.crossing(level, end)):
            curve.add(_around(*self.pilot.risks(end), level)[0])
        for _ in range(4):
            if not (closer := _closer_points(*curve.risks(end), level)).size:
                break
            curve.add(closer)
        x, resampled = curve.risks(end)
        return Estimate.of(np.array([crossing_of(x, shares, level) for shares in resampled]))
