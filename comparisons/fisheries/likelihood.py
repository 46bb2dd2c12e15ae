"""Fitting parameters to observations by maximum likelihood, with profile intervals."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from comparisons.fisheries.observations import Observed
from comparisons.runs.study import Point, Study
from scenario_spec.errors import InputError
from scenario_spec.records import Array

MOST_PARAMETERS = 8
#: Data that fit worse than chance would one time in so many get wider intervals.
_MISFIT = 0.01
#: How often the step towards an interval's end is doubled, before there is said to be none.
_DOUBLINGS = 8
Residuals = Callable[[Point], Array]


@dataclass(frozen=True)
class Free:
    """A parameter to fit. Unless it has `bounds`, a positive one stays positive."""

    name: str
    start: float
    bounds: tuple[float, float] | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return self.bounds or (1e-9 * self.start if self.start > 0 else -np.inf, np.inf)

    def scaled(self, value: float) -> float:
        """On the optimiser's scale: a share of the bounds, or else 1 at the start."""
        if self.bounds:
            return (value - self.bounds[0]) / (self.bounds[1] - self.bounds[0])
        with np.errstate(all="ignore"):
            return 1 + np.log(value / self.start) if self.start > 0 else value / self.start

    def value(self, scaled: float) -> float:
        if self.bounds:
            return float(self.bounds[0] + scaled * (self.bounds[1] - self.bounds[0]))
        return float(self.start * (np.exp(scaled - 1) if self.start > 0 else scaled))


def least_squares(
    residuals: Residuals,
    free: Sequence[Free],
    fixed: Point,
    start: Mapping[str, float],
    precision: float = 1e-6,
) -> tuple[dict[str, float], float]:
    """The values that make the sum of squares least, and that sum. `start` must be valid."""
    first = residuals({**fixed, **{each.name: start[each.name] for each in free}})

    def values(scaled: Array) -> dict[str, float]:
        return {each.name: each.value(x) for each, x in zip(free, scaled, strict=True)}

    def at(scaled: Array) -> Array:
        with suppress(InputError):
            return residuals({**fixed, **values(scaled)})
        return np.full(len(first), 10 * np.abs(first).max() + 1)  # no scenario, so far worse

    if not free:
        return {}, float(first @ first)
    ends = np.array([[each.scaled(end) for end in each.limits] for each in free])
    bounds = np.sort(np.where(np.isnan(ends), -np.inf, ends)).T
    found = optimize.least_squares(
        at,
        np.clip([each.scaled(start[each.name]) for each in free], *bounds),
        bounds=bounds,
        method="dogbox",
        diff_step=1e-5,
        ftol=precision,
    )
    return values(found.x), 2 * found.cost


@dataclass(frozen=True)
class Estimate:
    """A fitted value and its 95% interval. An end that the data do not set is NaN."""

    parameter: str
    value: float
    low: float
    high: float


class Likelihood:
    """The fit of some parameters to one set of observations.

    Attributes:
        expected: What the fitted model expects of the data.
        deviance: Twice the log likelihood below a perfect fit; for a series, the sum of squares.
        misfit_p: For counts, the chance of a fit so poor if the model were true.
        dispersion: The variance factor behind the intervals: 1 for counts that fit.
    """

    def __init__(self, study: Study, observed: Observed, free: Sequence[Free]) -> None:
        self._study, self.observed, self._free = study, observed, free
        self._mesh = study.mesh_for_many()
        self.best, self.deviance = self._fit(free, {}, {each.name: each.start for each in free})
        self.expected = observed.expected(study, {**self._mesh, **self.best})
        self.dispersion, self.misfit_p, freedom = 1.0, np.nan, np.inf
        if observed.has_free_variance:
            freedom = observed.values.size - len(free) - getattr(observed, "is_index", 0)
            if freedom < 1:
                raise InputError(f"--observed: {observed.values.size} values are too few to fit")
            self.dispersion = max(self.deviance / freedom, 1e-14)
        else:
            statistic, classes = observed.pearson(self.expected)
            if classes > len(free):
                self.misfit_p = float(special.chdtrc(classes - len(free), statistic))
            if self.fits_poorly:
                freedom = classes - len(free)
                self.dispersion = statistic / freedom
        self._rise = self.dispersion * float(special.stdtrit(freedom, 0.975)) ** 2
        self.estimates = [
            Estimate(each.name, self.best[each.name], self._end(each, -1), self._end(each, 1))
            for each in free
        ]

    @property
    def fits_poorly(self) -> bool:
        return self.misfit_p < _MISFIT

    def best_for(self, other: Observed) -> dict[str, float]:
        """The estimates from another reading of the same data."""
        like = copy(self)
        like.observed = other
        return like._fit(self._free, {}, self.best)[0]

    def _fit(
        self,
        free: Sequence[Free],
        fixed: Point,
        start: Mapping[str, float],
        precision: float = 1e-6,
    ) -> tuple[dict[str, float], float]:
        def residuals(point: Point) -> Array:
            tried = (f"{each.name} = {point[each.name]:.4g}" for each in self._free)
            self._study.progress(f"Trying {', '.join(tried)}")
            return self.observed.residuals(self.observed.expected(self._study, point))

        return least_squares(residuals, free, {**self._mesh, **fixed}, start, precision)

    def _end(self, own: Free, side: int) -> float:
        """Where the profile deviance has risen by the 95% point, on one side."""
        others, best = [each for each in self._free if each is not own], self.best[own.name]
        known, fits = {best: -1.0}, {best: self.best}
        precision = min(0.01 * self._rise / max(self.deviance, 1e-300), 1e-3)

        def excess(value: float) -> float:
            """On the scale of a square root, which makes it nearly linear."""
            if value not in known:
                nearest = fits[min(fits, key=lambda tried: abs(tried - value))]
                fits[value], deviance = self._fit(others, {own.name: value}, nearest, precision)
                known[value] = np.sqrt(max(deviance - self.deviance, 0) / self._rise) - 1
            return known[value]

        inner, step = best, 0.1 * max(abs(best), abs(own.start) / 10)
        for _ in range(_DOUBLINGS):
            outer = float(np.clip(best + side * step, *own.limits))
            try:
                beyond = excess(outer)
            except InputError:  # no scenario there, so look nearer
                step = (step + abs(inner - best)) / 2
                continue
            if beyond >= 0:
                return optimize.brentq(excess, inner, outer, xtol=0.01 * step / (beyond + 1))
            if outer in own.limits:
                break
            inner, step = outer, step * np.clip(1.1 / max(beyond + 1, 1e-9), 1.5, 4)
        return np.nan
