"""One vital rate's regression, with its bootstrap draws."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from scenario_spec.records import Array
from twinpop.fitting import newton
from twinpop.fitting.bootstrap import Bootstrap
from twinpop.fitting.design import Design, design, term_values
from twinpop.fitting.observations import Observations

_FAMILIES = {"logistic": families.Binomial, "poisson": families.Poisson}
_FEWEST_FOR_VARIANCE = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A parameter: its value, the model's standard error, its draws and a 95% interval."""

    value: float
    se: float
    draws: Array
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class FittedRate:
    """A regression, or for breeding perhaps a size threshold.

    Attributes:
        kind: "logistic", "linear", "poisson" or "threshold".
        rows: The rows used.
        observed: Their response.
        fitted: Their fitted mean.
        coefficients: By term, on uncentred size; for a threshold, by sex.
        spread: For a linear rate, `sd`; or `log_sd_intercept` and `log_sd_size`.
        year_effects: What each year adds to the linear predictor, by its index.
        year_sd: Their standard deviation, corrected for sampling variance.
        left_out: Terms that the rows could not estimate.
        penalised: Whether the likelihood had no maximum without Firth's penalty.
    """

    kind: str
    rows: Array
    observed: Array
    fitted: Array
    coefficients: dict[str, Estimate]
    spread: dict[str, Estimate] = field(default_factory=dict)
    cap: float = np.inf
    year_effects: dict[int, float] = field(default_factory=dict)
    year_sd: float = np.nan
    left_out: list[str] = field(default_factory=list)
    penalised: bool = False
    dispersion: float = np.nan
    aic: float = np.nan

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self.coefficients | self.spread

    def mean(self, traits: Mapping[str, Array]) -> Array:
        """The rate in an average year."""
        if self.kind == "threshold":
            sizes = [estimate.value for estimate in self.coefficients.values()]
            return 1.0 * (traits["size"] >= np.where(traits["sex"] == 1, sizes[-1], sizes[0]))
        terms = self.coefficients.items()
        predictor = np.sum([e.value * term_values(t, traits, self.cap) for t, e in terms], axis=0)
        return _mean(self.kind, predictor)

    def sd(self, size: Array) -> Array:
        if "sd" in self.spread:
            return np.full(len(size), self.spread["sd"].value)
        intercept, slope = (estimate.value for estimate in self.spread.values())
        return np.exp(intercept + slope * np.minimum(size, self.cap))


@dataclass(frozen=True, eq=False)
class _Solution:
    """Coefficients on a design's basis."""

    point: Array
    covariance: Array
    draws: Array
    aic: float = np.nan
    penalised: bool = False


def regress(
    kind: str,
    seen: Observations,
    rows: Array,
    y: Array,
    terms: list[str],
    bootstrap: Bootstrap,
    cap: float = np.inf,
    size_variance: bool = False,
) -> FittedRate:
    """Fit `y`, which has an entry for each of `rows`."""
    layout = design(seen, rows, terms, cap)
    spare = len(rows) - layout.basis.shape[1]
    animals = np.count_nonzero(np.bincount(seen.animal[rows]))
    t = float(special.stdtrit(max(min(spare, animals - 1), 1), 0.975))
    spread: dict[str, Estimate] = {}
    if kind == "linear":
        varying = size_variance and len(rows) >= _FEWEST_FOR_VARIANCE
        variance = design(seen, rows, ["intercept", *["size"] * varying], cap)
        solved = _linear(layout, variance, rows, y, bootstrap)
        if solved is None:  # the variance runs off to 0 at some size
            return regress(kind, seen, rows, y, terms, bootstrap, cap)
        solution, log_sd = solved
        spread = _spread(variance, log_sd, t)
    else:
        solution = _generalised(kind, layout.basis, rows, y, bootstrap)
    estimates = _estimates(layout.back, solution, t)
    years = estimates[len(layout.terms) :]
    fitted = _mean(kind, layout.basis @ solution.point)
    return FittedRate(
        kind,
        rows,
        y,
        fitted,
        dict(zip(layout.terms, estimates, strict=False)),
        spread,
        cap,
        {int(place): year.value for place, year in zip(layout.years, years, strict=True)},
        _year_sd(years),
        layout.left_out,
        solution.penalised,
        _pearson(kind, y, fitted) / spare,
        solution.aic,
    )


def _mean(kind: str, predictor: Array) -> Array:
    if kind == "linear":
        return predictor
    return special.expit(predictor) if kind == "logistic" else np.exp(np.minimum(predictor, 700))


def _pearson(kind: str, y: Array, fitted: Array) -> float:
    if kind == "linear":
        return np.nan
    variance = fitted * (1 - fitted) if kind == "logistic" else fitted
    return float(np.sum((y - fitted) ** 2 / np.maximum(variance, 1e-100)))


def _generalised(kind: str, basis: Array, rows: Array, y: Array, bootstrap: Bootstrap) -> _Solution:
    start = newton.flat_start(kind, basis, y)
    plain = newton.maximise(kind, basis, y, 1.0, start)
    point = newton.maximise(kind, basis, y, 1.0, start, firth=True) if plain is None else plain
    assert point is not None
    _, slope, curvature = newton.likelihood(kind, y, basis @ point)
    information = newton.information(basis, curvature)
    covariance, aic = np.linalg.pinv(information, hermitian=True), np.nan
    if plain is None:
        # Reweighted rows stay separated, and would make the penalty's answer look certain.
        draws = bootstrap.rng.multivariate_normal(point, covariance, bootstrap.count, "ignore")
        return _Solution(point, covariance, draws, penalised=True)
    # statsmodels warns of separation at a constant brood, and fails where a mean rounds to 0.
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        model = GLM(y, basis, _FAMILIES[kind](), hasconst=True)
        fit = model.fit(point, method="newton", max_start_irls=0)
        if np.allclose(fit.params, point, atol=1e-6):
            point, covariance, aic = fit.params, fit.cov_params(), fit.aic
    draws = bootstrap.draws(
        rows,
        point,
        lambda weights: newton.maximise(kind, basis, y, weights, point),
        [(basis, slope, information)],
    )
    return _Solution(point, covariance, draws, aic)


def _linear(
    layout: Design, variance: Design, rows: Array, y: Array, bootstrap: Bootstrap
) -> tuple[_Solution, _Solution | None] | None:
    """Fits of the mean and the log sd (None if the fit is exact); None if they diverge."""
    basis, spread = layout.basis, variance.basis
    count, width = basis.shape
    point = y @ basis / count
    if np.abs(y - basis @ point).max() <= 1e-10 * np.abs(y).max():
        draws = np.tile(point, (bootstrap.count, 1))
        return _Solution(point, np.zeros((width, width)), draws), None
    solved = newton.maximise_normal(basis, spread, y, np.ones(count))
    if solved is None:
        return None
    log_variance = solved[1]
    precision = np.exp(-(spread @ log_variance))
    fit = WLS(y, basis, precision, hasconst=True).fit()

    def refit(weights: Array) -> Array | None:
        again = newton.maximise_normal(basis, spread, y, weights, log_variance)
        return None if again is None else np.concatenate(again)

    scores = [
        (basis, precision * fit.resid, newton.information(basis, precision)),
        (spread, precision * fit.resid**2 - 1, spread.T @ spread),
    ]
    draws = bootstrap.draws(rows, np.r_[fit.params, log_variance], refit, scores)
    unbiased = np.log(count / (count - width)) * spread.mean(axis=0)
    aic = fit.aic + 2 * spread.shape[1]
    mean = _Solution(fit.params, fit.cov_params(), draws[:, :width], aic)
    return mean, _Solution(
        (log_variance + unbiased) / 2,
        np.eye(spread.shape[1]) / (2 * (count - width)),
        (draws[:, width:] + unbiased) / 2,
    )


def _estimates(back: Array, solution: _Solution, t: float) -> list[Estimate]:
    """Each term's estimate ± `t` × the bootstrap sd, or without draws × the standard error."""
    errors = np.sqrt(np.abs(np.diag(back @ solution.covariance @ back.T)))
    values, found = back @ solution.point, []
    for value, se, draws in zip(values, errors, back @ solution.draws.T, strict=True):
        half = t * (draws.std(ddof=1) if len(draws) else se)
        found.append(Estimate(float(value), float(se), draws, value - half, value + half))
    return found


def _spread(variance: Design, log_sd: _Solution | None, t: float) -> dict[str, Estimate]:
    if log_sd is None:
        return {"sd": Estimate(0.0, 0.0, np.zeros(0), 0.0, 0.0)}
    logs = _estimates(variance.back, log_sd, t)
    if len(logs) > 1:
        return {f"log_sd_{term}": log for term, log in zip(variance.terms, logs, strict=True)}
    sd, low, high = np.exp([logs[0].value, logs[0].low, logs[0].high]).tolist()
    return {"sd": Estimate(sd, sd * logs[0].se, np.exp(logs[0].draws), low, high)}


def _year_sd(years: list[Estimate]) -> float:
    if not years:
        return np.nan
    excess = sum(year.value**2 - year.se**2 for year in years)
    return float(np.sqrt(max(excess, 0) / (len(years) - 1)))
