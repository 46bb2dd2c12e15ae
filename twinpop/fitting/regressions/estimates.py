"""What a regression finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from scenario_spec.records import Array
from twinpop.fitting.regressions.forms import LEAST, SHAPES, Form, term_values


@dataclass(frozen=True, eq=False)
class Estimate:
    """A parameter: its value, the model's standard error, its draws and a 95% interval."""

    value: float
    se: float
    draws: Array
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Estimates that go together, with their covariance and draws [draw, coefficient]."""

    point: Array
    covariance: Array
    draws: Array

    def times(self, matrix: Array) -> "Coefficients":
        return Coefficients(
            matrix @ self.point, matrix @ self.covariance @ matrix.T, self.draws @ matrix.T
        )

    def estimates(self, t: Array | float) -> list[Estimate]:
        """Each ± `t` × the bootstrap sd, or without draws × the standard error."""
        errors = np.sqrt(np.abs(np.diag(self.covariance)))
        halves = t * (self.draws.std(axis=0, ddof=1) if len(self.draws) else errors)
        each = zip(self.point.tolist(), errors.tolist(), self.draws.T, halves.tolist(), strict=True)
        return [Estimate(x, se, draws, x - half, x + half) for x, se, draws, half in each]


@dataclass(frozen=True, eq=False)
class FittedRate:
    """A regression, or for breeding perhaps a size threshold.

    Attributes:
        rows: The rows used.
        observed: Their response.
        fitted: Their fitted mean.
        coefficients: By term, on uncentred size; for a threshold, by sex.
        spread: For a linear rate, `sd`; or `log_sd_intercept` and `log_sd_size`.
        shape: Likewise the distribution's other parameters.
        year_effects: What each year adds to the linear predictor, by its index.
        year_sd: Their standard deviation, corrected for sampling variance.
        random_years: That as a parameter, where years are random effects.
        left_out: Terms that the rows could not estimate.
        penalised: Whether the likelihood had no maximum without Firth's penalty.
        dispersion: Pearson's: the variance of the rows over that of the distribution.
    """

    form: Form
    rows: Array
    observed: Array
    fitted: Array
    coefficients: dict[str, Estimate]
    spread: dict[str, Estimate] = field(default_factory=dict)
    shape: dict[str, Estimate] = field(default_factory=dict)
    year_effects: dict[int, float] = field(default_factory=dict)
    year_sd: float = np.nan
    random_years: Estimate | None = None
    left_out: list[str] = field(default_factory=list)
    penalised: bool = False
    dispersion: float = np.nan
    aic: float = np.nan

    @property
    def kind(self) -> str:
        return self.form.kind

    @property
    def estimates(self) -> dict[str, Estimate]:
        years = {"year_sd": self.random_years} if self.random_years else {}
        return self.coefficients | self.spread | self.shape | years

    def mean(self, traits: Mapping[str, Array]) -> Array:
        """The rate in an average year."""
        if self.kind == "threshold":
            sizes = [estimate.value for estimate in self.coefficients.values()]
            return 1.0 * (traits["size"] >= np.where(traits["sex"] == 1, sizes[-1], sizes[0]))
        parts = [
            estimate.value * term_values(self.form.terms[term], traits, self.form.cap)
            for term, estimate in self.coefficients.items()
        ]
        return mean_at(self.kind, np.sum(parts, axis=0))

    def parameter(self, name: str, size: Array) -> Array:
        """The sd, or a parameter of shape, at each size."""
        own = self.spread | self.shape
        if name in own:
            return np.full(len(size), own[name].value)
        intercept, slope = (own[key].value for key in by_size(name))
        return from_link(name, intercept + slope * np.minimum(size, self.form.cap))

    def sd(self, size: Array) -> Array:
        return self.parameter("sd", size)

    def distribution(self, mean: Array, size: Array) -> list[Array]:
        """The parameters of a linear rate, in the order that the IPM's families take them."""
        return [mean, *(self.parameter(name, size) for name in ("sd", *SHAPES[self.form.family]))]


def mean_at(kind: str, predictor: Array) -> Array:
    if kind == "linear":
        return predictor
    return special.expit(predictor) if kind == "logistic" else np.exp(np.minimum(predictor, 700))


def from_link(name: str, predictor: Array) -> Array:
    return LEAST[name] + np.exp(predictor) if name in LEAST else predictor


def by_size(name: str) -> tuple[str, str]:
    """The names of the coefficients of a parameter that follows size."""
    stem = f"log_{name}" if name in LEAST else name
    return f"{stem}_intercept", f"{stem}_size"


def named(name: str, linked: list[Estimate]) -> dict[str, Estimate]:
    """A parameter's coefficients by name; or if it is constant, itself on its own scale."""
    if len(linked) > 1:
        return dict(zip(by_size(name), linked, strict=True))
    (own,) = linked
    value, low, high = from_link(name, np.array([own.value, own.low, own.high])).tolist()
    slope = value - LEAST[name] if name in LEAST else 1
    return {name: Estimate(value, slope * own.se, from_link(name, own.draws), low, high)}
