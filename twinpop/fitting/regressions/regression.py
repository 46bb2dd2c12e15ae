"""One vital rate's regression, with its bootstrap draws."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from scenario_spec.records import Array
from twinpop.censuses.observations import Observations
from twinpop.fitting.regressions import newton, shapes
from twinpop.fitting.regressions.bootstrap import Bootstrap
from twinpop.fitting.regressions.design import Design, design
from twinpop.fitting.regressions.estimates import Coefficients, Estimate, FittedRate, mean_at, named
from twinpop.fitting.regressions.forms import FORMULAS, SHAPES, Form
from twinpop.fitting.regressions.random_years import FEWEST_YEARS, pool_years

_FAMILIES = {"logistic": families.Binomial, "poisson": families.Poisson}
#: With fewer rows, the sd and the shape do not follow size.
FEWEST_FOR_SHAPE = 20


@dataclass(frozen=True, eq=False)
class _Solution:
    """Coefficients on the designs' bases: of the mean, and of the `others` by name."""

    mean: Coefficients
    others: dict[str, Coefficients] = field(default_factory=dict)
    aic: float = np.nan
    penalised: bool = False


def regress(
    form: Form, seen: Observations, rows: Array, y: Array, bootstrap: Bootstrap
) -> FittedRate:
    """Fit `y`, which has an entry for each of `rows`. The result's form is what could be fitted."""
    yearly = [term for term in form.terms if form.years == "random" and seen.is_yearly(term)]
    within_years = {term: text for term, text in form.terms.items() if term not in yearly}
    layout = design(seen, rows, replace(form, terms=within_years))
    covariates = np.array([seen.by_year(name)[layout.years] for name in yearly])
    covariates = covariates.reshape(len(yearly), len(layout.years)).T
    if form.years == "random" and not _can_pool(covariates):
        return regress(replace(form, years="fixed"), seen, rows, y, bootstrap)
    designs = _further_designs(form, seen, rows)
    solution = _solve(form, layout, designs, rows, y, bootstrap)
    if solution is None:  # the variance runs off to 0 at some size
        return regress(replace(form, size_variance=False), seen, rows, y, bootstrap)
    spare = len(rows) - layout.basis.shape[1]
    animals = np.count_nonzero(np.bincount(seen.animal[rows]))
    t = float(special.stdtrit(max(min(spare, animals - 1), 1), 0.975))
    others = {
        name: named(name, own.times(designs[name].back).estimates(t))
        for name, own in solution.others.items()
    }
    if form.kind == "linear" and not others:  # the fit is exact
        form = replace(form, family="normal")
        others["sd"] = {"sd": Estimate(0.0, 0.0, np.zeros(0), 0.0, 0.0)}
    spread = others.pop("sd", {})
    shape = {name: estimate for own in others.values() for name, estimate in own.items()}
    fixed = solution.mean.times(layout.back)
    estimates, fitted = fixed.estimates(t), mean_at(form.kind, layout.basis @ solution.mean.point)
    years = estimates[len(layout.terms) :]
    found = FittedRate(
        form,
        rows,
        y,
        fitted,
        dict(zip(layout.terms, estimates, strict=False)),
        spread,
        shape,
        {int(place): year.value for place, year in zip(layout.years, years, strict=True)},
        _year_sd(years),
        left_out=layout.left_out,
        penalised=solution.penalised,
        dispersion=_pearson(form.kind, y, fitted, shape) / spare,
        aic=solution.aic,
    )
    if form.years != "random" or not fixed.covariance.any():
        return found
    inflation = max(found.dispersion, 1) if form.family == "poisson" else 1
    pooled = pool_years(fixed, covariates, inflation, bootstrap.rng)
    of_years = special.stdtrit(len(years) - len(yearly) - 1, 0.975)
    terms = [*layout.terms, *yearly]
    ts = np.array([of_years if term in ("intercept", *yearly) else t for term in terms])
    return replace(
        found,
        coefficients=dict(zip(terms, pooled.coefficients.estimates(ts), strict=True)),
        year_effects=dict(zip(found.year_effects, pooled.effects.tolist(), strict=True)),
        year_sd=pooled.sd.value,
        random_years=pooled.sd,
        aic=found.aic + pooled.aic_change,
    )


def _can_pool(covariates: Array) -> bool:
    years, count = covariates.shape
    if years < count + FEWEST_YEARS:
        return False
    return not count or np.linalg.matrix_rank(covariates - covariates.mean(axis=0)) == count


def _further_designs(form: Form, seen: Observations, rows: Array) -> dict[str, Design]:
    """For each of the distribution's parameters but its mean."""

    def on_size(follows: bool) -> Design:
        terms = ["intercept", *["size"] * (follows and len(rows) >= FEWEST_FOR_SHAPE)]
        return design(seen, rows, Form("normal", {x: FORMULAS[x] for x in terms}, cap=form.cap))

    if form.kind != "linear":
        return {"dispersion": on_size(False)} if form.family == "negative_binomial" else {}
    shape = {name: on_size(form.size_shape) for name in SHAPES[form.family]}
    return {"sd": on_size(form.size_variance), **shape}


def _solve(
    form: Form,
    layout: Design,
    designs: dict[str, Design],
    rows: Array,
    y: Array,
    bootstrap: Bootstrap,
) -> _Solution | None:
    """The normal, logistic or Poisson fit; and from that, the fit of any other distribution."""
    is_plain = designs.keys() <= {"sd"}
    drawing = bootstrap if is_plain else bootstrap.without_draws()
    if form.kind == "linear":
        plain = _linear(layout.basis, designs["sd"].basis, rows, y, drawing)
        if plain and not plain.others and not is_plain:
            return _linear(layout.basis, designs["sd"].basis, rows, y, bootstrap)
    else:
        family = "logistic" if form.family == "logistic" else "poisson"
        plain = _generalised(family, layout.basis, rows, y, drawing)
    if is_plain or plain is None:
        return plain
    bases = {"mean": layout.basis} | {name: own.basis for name, own in designs.items()}
    start, unit, shift = plain.mean.point, 1.0, np.zeros(0)
    if form.kind == "linear":  # in units of the plain fit's sd
        level = bases["sd"].mean(axis=0)
        unit = float(np.exp(level @ plain.others["sd"].point))
        shift = np.log(unit) * level
        start = np.r_[start / unit, plain.others["sd"].point - shift]
    best = shapes.maximise(shapes.likelihood_of(form.family), y / unit, bases, start)
    covariance = np.linalg.pinv(best.information, hermitian=True)
    scores = [
        bootstrap.by_group(rows, *pair) for pair in zip(bases.values(), best.slopes, strict=True)
    ]
    draws = bootstrap.one_step(best.point, covariance @ np.vstack(scores))
    joint = Coefficients(best.point, covariance, draws)
    ends = np.cumsum([basis.shape[1] for basis in bases.values()])
    parts = dict(zip(bases, map(joint.times, np.split(np.eye(ends[-1]), ends[:-1])), strict=True))
    if sd := parts.get("sd"):
        parts["sd"] = Coefficients(sd.point + shift, sd.covariance, sd.draws + shift)
    aic = 2 * (ends[-1] - best.log_likelihood + len(y) * np.log(unit))
    return _Solution(parts.pop("mean").times(unit * np.eye(ends[0])), parts, aic, plain.penalised)


def _pearson(kind: str, y: Array, fitted: Array, shape: dict[str, Estimate]) -> float:
    if kind == "linear":
        return np.nan
    variance = fitted * (1 - fitted) if kind == "logistic" else fitted
    if "dispersion" in shape:
        variance = variance + fitted**2 / shape["dispersion"].value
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
        aic = 2 * (len(point) - newton.log_likelihood(kind, y, basis @ point))
        return _Solution(Coefficients(point, covariance, draws), aic=aic, penalised=True)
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
    return _Solution(Coefficients(point, covariance, draws), aic=aic)


def _linear(
    basis: Array, spread: Array, rows: Array, y: Array, bootstrap: Bootstrap
) -> _Solution | None:
    """Fits of the mean and, unless that is exact, the log sd; None if they diverge."""
    count, width = basis.shape
    point = y @ basis / count
    if np.abs(y - basis @ point).max() <= 1e-10 * np.abs(y).max():
        draws = np.tile(point, (bootstrap.count, 1))
        return _Solution(Coefficients(point, np.zeros((width, width)), draws))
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
    log_sd = Coefficients(
        (log_variance + unbiased) / 2,
        np.eye(spread.shape[1]) / (2 * (count - width)),
        (draws[:, width:] + unbiased) / 2,
    )
    mean = Coefficients(fit.params, fit.cov_params(), draws[:, :width])
    return _Solution(mean, {"sd": log_sd}, fit.aic + 2 * spread.shape[1])


def _year_sd(years: list[Estimate]) -> float:
    if not years:
        return np.nan
    excess = sum(year.value**2 - year.se**2 for year in years)
    return float(np.sqrt(max(excess, 0) / (len(years) - 1)))
