"""Statistics of a sample, worked out alike for the data and for each simulation.

Each has a first axis of [1 + simulation], with the data first. So the data's rank among the
simulations is an exact Monte Carlo p-value, whatever the statistic. The statistics are chosen so
that a misfit of one kind moves the others little.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from scenario_spec.records import Array
from twinpop.validation.samples import Sample

_HIGHEST_DEGREE, _ROWS_FOR_A_DEGREE = 3, 30
#: A normal's sd over its mean absolute deviation.
_SD_PER_DEVIATION = np.sqrt(np.pi / 2)
_TINY = 1e-300
Rows = Array | slice


def standard_scores(scores: Array) -> Array:
    """Scores [1 + simulation, score], in standard deviations from their means."""
    centred, sd = scores - scores.mean(axis=0), scores.std(axis=0)
    return centred / np.where(sd > 1e-12 * (1 + np.abs(scores).max(axis=0)), sd, np.inf)


def p_value(scores: Array, one_sided: bool = False) -> float:
    """The share of simulations, the data among them, whose furthest score is as far as theirs."""
    standard = standard_scores(scores)
    furthest = (standard if one_sided else np.abs(standard)).max(axis=1)
    return float(np.mean(furthest >= furthest[0] - 1e-9))


def self_normalised(values: Array, basis: Array) -> Array:
    """Σxb/√Σx²b² for each column b: a t statistic, which a wrong variance does not move."""
    return values @ basis / np.sqrt(values**2 @ basis**2 + _TINY)


class Trends:
    """Smooth functions of size and sex, along which the data may part from the scenario.

    They are Legendre polynomials of a place halfway between a size's rank and its value, so that
    neither the many small individuals nor the few large ones take all the attention.

    Attributes:
        basis: The functions at the sample's rows, orthonormal, with the simplest first.
        place: Each row's place, from −1 to 1.
    """

    def __init__(self, sample: Sample) -> None:
        self._sizes, counts = np.unique(sample.size, return_counts=True)
        ranks = (counts.cumsum() - counts / 2) / counts.sum()
        self._places = ranks + (self._sizes - self._sizes[0]) / (np.ptp(self._sizes) or 1) - 1
        self._degree = int(np.clip(counts.sum() // _ROWS_FOR_A_DEGREE, 1, _HIGHEST_DEGREE))
        self.place = np.interp(sample.size, self._sizes, self._places)
        columns = self._columns(sample.size, sample.sex)
        self._kept: list[int] = []
        for column in range(columns.shape[1]):
            if np.linalg.matrix_rank(columns[:, [*self._kept, column]]) > len(self._kept):
                self._kept.append(column)
        self.basis, self._triangle = np.linalg.qr(columns[:, self._kept])

    def _columns(self, size: Array, sex: Array | int) -> Array:
        powers = legvander(np.interp(size, self._sizes, self._places), self._degree)
        return np.hstack([powers[:, :2], powers[:, :2] * np.c_[sex], powers[:, 2:]])

    def at(self, size: Array, sex: int) -> Array:
        """The `basis` at other sizes. It is level beyond the sample's."""
        return self._columns(size, sex)[:, self._kept] @ np.linalg.inv(self._triangle)

    def fit(self, scores: Array, weights: Array) -> Array:
        """Coefficients by weighted least squares, from weight × response [..., row]."""
        information = (self.basis.T * weights) @ self.basis
        return scores @ self.basis @ np.linalg.pinv(information, 1e-10, hermitian=True)

    @property
    def windows(self) -> Array:
        """Weights [row, 3] that favour no size, the small and the large."""
        return np.column_stack([np.ones_like(self.place), 1 - self.place, 1 + self.place])


class Outcomes:
    """Statistics of any outcome. `rows` picks those of one size bin."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.trends = sample, Trends(sample)

    def mean(self, rows: Rows) -> Array:
        return self.sample.outcomes[:, rows].mean(axis=1)

    def mean_scores(self) -> Array:
        return (self.sample.outcomes - self.sample.expected[0]) @ self.trends.basis


class Sizes(Outcomes):
    """Statistics of next sizes, or of recruits'."""

    @cached_property
    def unit(self) -> Array:
        """Each row's spread under the scenario."""
        return self.sample.expected[2] * _SD_PER_DEVIATION

    @cached_property
    def errors(self) -> Array:
        """Sizes less the scenario's means, in its spreads."""
        return (self.sample.outcomes - self.sample.expected[0]) / self.unit

    @cached_property
    def residuals(self) -> Array:
        """The errors about their own trend, so that a wrong mean is not taken for a wrong sd."""
        return self.errors - self.errors @ self.trends.basis @ self.trends.basis.T

    @cached_property
    def standard(self) -> Array:
        """The residuals over their own trend in spread, which leaves only their shape."""
        spread = np.abs(self.residuals)
        trend = spread @ self.trends.basis @ self.trends.basis.T
        least = 0.25 * spread.mean(axis=1, keepdims=True)
        return self.residuals / (np.maximum(trend, least) * _SD_PER_DEVIATION)

    def increment(self, rows: Rows) -> Array:
        return self.mean(rows) - self.sample.size[rows].mean()

    def sd(self, rows: Rows) -> Array:
        return np.sqrt(((self.residuals[:, rows] * self.unit[rows]) ** 2).mean(axis=1))

    def _moment(self, rows: Rows, order: int) -> Array:
        centred = self.standard[:, rows] - self.standard[:, rows].mean(axis=1, keepdims=True)
        squares = centred**2
        top = squares * (centred if order == 3 else squares)
        return top.mean(axis=1) / squares.mean(axis=1) ** (order / 2)

    def skewness(self, rows: Rows) -> Array:
        return self._moment(rows, 3)

    def kurtosis(self, rows: Rows) -> Array:
        """The excess over a normal's 3."""
        return self._moment(rows, 4) - 3

    def mean_scores(self) -> Array:
        return self_normalised(self.errors, self.trends.basis)

    def sd_scores(self) -> Array:
        squares = self.residuals**2
        level = np.log(squares @ self.trends.windows[:, :1])
        trend = squares / squares[1:].mean(axis=0) - 1
        return np.hstack([self_normalised(trend, self.trends.basis), level * self.is_fixed])

    @property
    def is_fixed(self) -> bool:
        """Whether the scenario gives these sizes no spread."""
        size = self.sample.model.size
        assert size
        return bool(self.unit.max() < 1e-5 * (size.max - size.min))

    def skew_scores(self) -> Array:
        """From tanh x less its linear part, which unlike x³ is not ruled by a few outliers."""
        bent = np.tanh(self.standard)
        odd = self.standard * (1 - bent**2).mean(axis=1, keepdims=True) - bent
        return self_normalised(odd - odd.mean(axis=0), self.trends.windows)

    def tail_scores(self) -> Array:
        """The log of Geary's (1935) ratio: the sd over the mean absolute deviation."""
        windows = self.trends.windows / self.trends.windows.sum(axis=0)
        return np.log(self.standard**2 @ windows) / 2 - np.log(np.abs(self.standard) @ windows)

    def all_scores(self) -> Array:
        shape = [] if self.is_fixed else [self.skew_scores()[:, :1], self.tail_scores()[:, :1]]
        return np.hstack([self.mean_scores(), self.sd_scores(), *shape])

    @cached_property
    def _with_others(self) -> tuple[Array, Array, Array]:
        """Residuals within years; each one's products with its individual's others; their count."""
        values = self.standard.clip(-3, 3)
        values = values - values[1:].mean(axis=0)
        values = values - _totals(values, self.sample.year) / _totals(1, self.sample.year)
        others = _totals(values, self.sample.animal) - values
        return values, values * others, _totals(1, self.sample.animal) - 1

    def correlation(self, rows: Rows) -> Array:
        """Between two years' growth of one individual."""
        values, products, others = self._with_others
        return products[:, rows].sum(axis=1) / (values[:, rows] ** 2 @ others[rows] + _TINY)

    def memory_scores(self) -> Array:
        _, products, others = self._with_others
        by_animal = _totals(products, self.sample.animal) / (others + 1) ** 1.5
        squares = by_animal**2 @ (others + 1)
        return np.c_[by_animal.sum(axis=1) / np.sqrt(squares + _TINY)]


class Broods(Outcomes):
    """Statistics of counts."""

    @cached_property
    def weights(self) -> Array:
        """The mean over the variance, at most 1: a row's weight in a fit of the log mean."""
        mean, variance, _ = self.sample.expected
        return np.minimum((mean + 1e-9) / (variance + 1e-9), 1)

    def mean_scores(self) -> Array:
        errors = (self.sample.outcomes - self.sample.expected[0]) * self.weights
        if np.isin(self.sample.observed, (0, 1)).all():
            return errors @ self.trends.basis
        return self_normalised(errors, self.trends.basis)

    @cached_property
    def refitted(self) -> tuple[Array, Array, Array]:
        """Means that follow the outcomes' own trend, squares about those, and their variances.

        A mean m with variance v, times c, has the variance cm + c²(v − m).
        """
        (mean, variance, _), outcomes = self.sample.expected, self.sample.outcomes
        coefficients = self.trends.fit(outcomes * self.weights, mean * self.weights)
        factor = np.maximum(coefficients @ self.trends.basis.T, 0.05)
        allowed = np.maximum(factor * mean + factor**2 * (variance - mean), 0.25 * variance)
        return factor * mean, (outcomes - factor * mean) ** 2, allowed

    def dispersion(self, rows: Rows) -> Array:
        """The variance over the mean, which is 1 for a Poisson."""
        means, squares, _ = self.refitted
        return squares[:, rows].sum(axis=1) / (means[:, rows].sum(axis=1) + _TINY)

    def dispersion_scores(self) -> Array:
        _, squares, allowed = self.refitted
        windows = self.trends.windows / np.c_[self.sample.expected[1] + 0.5]
        return np.log(squares @ windows + 0.01) - np.log(allowed @ windows + 0.01)


def _totals(values: Array | int, groups: Array) -> Array:
    """For each row, the sum of values [..., row] over its group."""
    order = np.argsort(groups, kind="stable")
    _, starts, which = np.unique(groups[order], return_index=True, return_inverse=True)
    ordered = (values * np.ones(len(groups)))[..., order]
    return np.add.reduceat(ordered, starts, axis=-1)[..., which[np.argsort(order)]]
