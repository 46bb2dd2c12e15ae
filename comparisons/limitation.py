"""The threshold for individuals: where growth peaks, and how often males limit.

A cheap pilot finds the neighbourhoods, and the replicates are then spent there. Every point has the
same random numbers, so whole replicates are resampled along the curve together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from comparisons.individuals import Run, expected_individuals
from comparisons.study import Study
from comparisons.threshold import Crossing, Dial
from scenario_spec import records
from scenario_spec.model import FEMALE, MALE
from scenario_spec.records import Array

SAFE_SHARE = 0.05
#: The sums kept of each replicate.
COLUMNS = ("replicates", "halfway", "final", "limited", "with_eggs", "extinct", "quasi_extinct")
_GROUPS, _RESAMPLES = 200, 500
_PEAK_POINTS = 9
_FEWEST, _MOST = 40, 100_000


def replicate_sums(run: Run, least_adults: int) -> Array:
    """[replicate, COLUMNS]. Years are counted over the second half of the run."""
    model, census = run.solution.model, run.outcome.records.census
    half = run.years // 2 * model.steps_per_year
    totals = census[..., records.COUNT].sum(axis=2)
    gametes = census[:, half:-1, :, records.GAMETES]
    with_eggs = gametes[..., FEMALE] > 0
    limited = with_eggs & (gametes[..., MALE % model.sexes] < gametes[..., FEMALE])
    adults = census[:, :: model.steps_per_year, :, records.MATURE].sum(axis=2) * model.scale
    few = (adults.round() < least_adults).any(axis=1)
    counts = [limited.sum(axis=1), with_eggs.sum(axis=1), totals[:, -1] == 0, few]
    return np.column_stack([np.ones(len(totals)), totals[:, half], totals[:, -1], *counts])


def summarise(sums: Array, years: int) -> dict[str, Array]:
    """Growth, the mean final total, and shares, from sums [..., COLUMNS]."""
    replicates, halfway, final, limited, with_eggs, extinct, few = np.moveaxis(sums, -1, 0)
    with np.errstate(all="ignore"):
        return {
            "growth": (final / halfway) ** (1 / (years - years // 2)),
            "final_total": final / replicates,
            "males_limit": limited / with_eggs,
            "extinct": extinct / replicates,
            "quasi_extinct": few / replicates,
        }


def grouped(sums: Array) -> Array:
    return np.array([part.sum(axis=0) for part in np.array_split(sums, min(len(sums), _GROUPS))])


def resampling(groups: int, seed: int) -> Array:
    """Weights [resample, group] of a bootstrap. The first row is the sample itself."""
    weights = np.random.default_rng(seed).multinomial(
        groups, np.full(groups, 1 / groups), _RESAMPLES
    )
    return np.vstack([np.ones(groups), weights])


@dataclass(frozen=True)
class Estimate:
    """A value with its bootstrap error and 95% interval; all NaN if there is none."""

    value: float
    se: float
    low: float
    high: float

    @classmethod
    def of(cls, resampled: Array) -> "Estimate":
        """From values whose first is the sample's own."""
        others = resampled[1:][np.isfinite(resampled[1:])]
        if not np.isfinite(resampled[0]) or len(others) < 2:
            return cls(float(resampled[0]), np.nan, np.nan, np.nan)
        low, high = np.quantile(others, [0.025, 0.975])
        return cls(float(resampled[0]), float(others.std(ddof=1)), float(low), float(high))


def peak_of(x: Array, heights: Array, degree: int = 3) -> Array:
    """For each row of heights, where a fitted polynomial is highest within the points' range."""
    unit = (x - x.min()) / np.ptp(x) * 2 - 1
    fine = np.linspace(-1, 1, 2001)
    fitted = heights @ np.linalg.pinv(np.vander(unit, degree + 1)).T @ np.vander(fine, degree + 1).T
    peaks = x.min() + (fine[np.nan_to_num(fitted).argmax(axis=1)] + 1) / 2 * np.ptp(x)
    return np.where(np.isfinite(heights).all(axis=1), peaks, np.nan)


def _is_lopsided(x: Array, heights: Array) -> bool:
    """Whether a cubic term is clearly needed. Where it is not, it would double the peak's error."""
    cubic = heights @ np.linalg.pinv(np.vander((x - x.mean()) / np.ptp(x), 4))[0]
    return bool(abs(cubic[0]) > 3 * cubic[1:].std())


def crossing_of(x: Array, shares: Array, level: float) -> float:
    """Where shares, in order of rising risk, last pass `level`, on the probit scale."""
    x, shares = x[np.isfinite(shares)], shares[np.isfinite(shares)]
    below = np.flatnonzero(shares <= level)
    if not len(below) or below[-1] == len(x) - 1:
        return np.nan
    pair = slice(below[-1], below[-1] + 2)
    return float(
        np.interp(
            special.ndtri(level), special.ndtri(np.clip(shares[pair], 1e-4, 1 - 1e-4)), x[pair]
        )
    )


@dataclass(frozen=True)
class Limitation:
    """The three thresholds for one size of population.

    Attributes:
        curve: The points run with all replicates: `x`, and each summary with its error.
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
    """Runs along the dial, all with the same replicates."""

    def __init__(
        self, simulate: Callable[[float, int], Array], replicates: int, rising: bool, study: Study
    ) -> None:
        self.simulate, self.replicates, self.rising = simulate, replicates, rising
        self.years = study.options.years
        self.weights = resampling(min(replicates, _GROUPS), study.options.seed)
        self.sums: dict[float, Array] = {}

    def add(self, values: Array) -> None:
        for value in values:
            if value not in self.sums:
                self.sums[value] = grouped(self.simulate(value, self.replicates))

    def resampled(self, x: Array | None = None) -> tuple[Array, dict[str, Array]]:
        """Points in order of rising risk, and each summary [resample, point]."""
        x = np.array(sorted(self.sums if x is None else x, reverse=not self.rising))
        return x, summarise(
            np.stack([self.weights @ self.sums[value] for value in x], axis=1), self.years
        )

    def crossing(self, level: float) -> float:
        x, summaries = self.resampled()
        return crossing_of(x, summaries["males_limit"][0], level)

    def table(self) -> dict[str, Array]:
        x, summaries = self.resampled()
        errors = {f"{name}_se": values[1:].std(axis=0) for name, values in summaries.items()}
        return {"x": x, **{name: values[0] for name, values in summaries.items()}, **errors}


def limitation(
    study: Study, dial: Dial, ipm: Crossing, size: dict[str, Any], budget: float
) -> Limitation:
    """Find the thresholds from `size` founders, with about `budget` individual-steps."""
    options = study.options
    centre = (dial.low + dial.high) / 2 if ipm.value is None else ipm.value
    solution = study.founding(dial.at(centre), **size)
    each = expected_individuals(solution, options.years).sum() + 200 * options.years
    replicates = options.replicates or int(np.clip(budget / each / 16, _FEWEST, _MOST))
    runs_done = 0

    def simulate(value: float, count: int) -> Array:
        nonlocal runs_done
        study.progress(
            f"Individuals from {solution.founders:,.0f} founders", min(runs_done / 17, 1)
        )
        runs_done += count == replicates
        run = study.simulate(dial.at(value), count, whole=True, **size)
        return replicate_sums(run, options.quasi_extinction)

    def within(values: Array) -> Array:
        return np.unique(np.clip(values, dial.low, dial.high))

    pilot = _Curve(
        simulate, max(replicates // 12, min(replicates, 8)), ipm.males_limit_above, study
    )
    pilot.add(
        within(
            np.r_[
                np.linspace(dial.low, dial.high, 11),
                centre + dial.span * np.array([-2, -1, 0, 1, 2]) / 40,
            ]
        )
    )
    if ipm.value is None:  # a falling stock's risk can run against the IPM's gamete ratio
        along = pilot.table()
        pilot.rising = bool(
            np.cov(along["x"], np.nan_to_num(along["males_limit"], nan=1))[0, 1] >= 0
        )
    along = pilot.table()
    # The width of the change from females limiting to males, which rounds off the peak too.
    width = abs(pilot.crossing(0.75) - pilot.crossing(0.25)) / 1.35
    width = float(np.clip(np.nan_to_num(width, nan=np.inf), dial.span / 200, dial.span / 7))

    curve, estimates = _Curve(simulate, replicates, pilot.rising, study), {}
    # Where density holds the population, growth returns to 1, and its size shows the peak instead.
    height = "final_total" if solution.unharvested.at_equilibrium else "growth"
    x, summaries = pilot.resampled()
    guess = x[np.nan_to_num(summaries[height][0]).argmax()]
    reach = min(1.5 * width, dial.span / 5)
    near = (np.abs(x - guess) <= 1.01 * reach) & np.isfinite(summaries[height][0])
    if near.sum() >= 5:
        guess = peak_of(x[near], summaries[height][:1, near], 2)[0]
    peaks = np.full(2, np.nan)
    # A plateau has no peak: both ends must be clearly below the top.
    drops = np.nan_to_num(
        summaries[height][:, [np.nan_to_num(along[height]).argmax()]]
    ) - np.nan_to_num(summaries[height][:, [0, -1]])
    has_peak = ipm.value is not None and (drops[0] > 3 * drops[1:].std(axis=0)).all()
    for _ in range(3 if has_peak else 0):
        window = np.linspace(
            max(guess - reach, dial.low), min(guess + reach, dial.high), _PEAK_POINTS
        )
        curve.add(window)
        x, summaries = curve.resampled(window)
        peaks = peak_of(x, summaries[height], 3 if _is_lopsided(x, summaries[height]) else 2)
        if not abs(peaks[0] - guess) > 0.6 * reach:
            break
        guess = peaks[0]
    estimates["peak"] = Estimate.of(peaks if dial.low < peaks[0] < dial.high else peaks * np.nan)

    for name, level in [("half_of_years", 0.5), ("safe_rate", SAFE_SHARE)]:
        guess = pilot.crossing(level)
        for _ in range(4 if np.isfinite(guess) else 0):
            known = np.array(list(curve.sums)) - guess
            near = known[np.abs(known) < 0.3 * width]
            if not (near > 0).any() or not (near < 0).any():
                curve.add(within(guess + 0.2 * width * np.array([-1, 1])))
            found = curve.crossing(level)
            if abs(found - guess) <= 0.2 * width:
                break
            x, summaries = curve.resampled()
            too_risky = np.nanmin(summaries["males_limit"][0]) > level
            safer = -0.6 * width * (1 if curve.rising else -1)
            guess = found if np.isfinite(found) else guess + (safer if too_risky else -safer)
        resampled = np.full(2, np.nan)
        if np.isfinite(guess):
            x, summaries = curve.resampled()
            resampled = np.array(
                [crossing_of(x, shares, level) for shares in summaries["males_limit"]]
            )
        elif name == "safe_rate" and (along["males_limit"] <= level).all():
            resampled[:] = along["x"][-1]  # the whole range is safe
        estimates[name] = Estimate.of(resampled)
    adults = solution.founders * solution.adult_share
    return Limitation(
        solution.founders,
        adults,
        replicates,
        estimates,
        curve.table() if curve.sums else {},
        along,
        pilot.rising,
    )
