"""Other forms of each rate, ranked by Akaike's information criterion (AIC) on the same rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scenario_spec.records import Array
from twinpop.fitting.choices import POSITIVE, RESPONSES
from twinpop.fitting.regressions.bootstrap import Bootstrap
from twinpop.fitting.regressions.forms import FORMULAS, SHAPES, Form
from twinpop.fitting.regressions.regression import regress
from twinpop.fitting.vital_rates import VitalRates, smoothed

#: With more rows, the candidates are fitted to a random sample of so many.
MOST_ROWS = 10_000
_FEWEST_ROWS = 30
#: A difference in AIC that leaves the worse model next to no support (Burnham and Anderson 2002).
DECISIVE = 10
AS_FITTED = "as fitted"


@dataclass(frozen=True)
class Candidate:
    """One form of a rate.

    Attributes:
        model: How it differs from the fit.
        options: What to give `fit` for it.
        delta_aic: Its AIC less the least for that rate.
    """

    rate: str
    model: str
    options: str
    n: int
    aic: float
    delta_aic: float


def candidates(found: VitalRates) -> list[Candidate]:
    """For each rate, best first: the fit, and the fit with one thing changed."""
    seen, ranked = found.seen, []
    bootstrap, rng = Bootstrap(seen.animal, 0, 0), np.random.default_rng(0)
    for rate, fitted in found.fitted.items():
        if rate not in RESPONSES or len(fitted.rows) < _FEWEST_ROWS or np.isnan(fitted.aic):
            continue
        rows, y, aics = fitted.rows, fitted.observed, {(AS_FITTED, ""): fitted.aic}
        if len(rows) > MOST_ROWS:
            some = np.sort(rng.choice(len(rows), MOST_ROWS, replace=False))
            rows, y = rows[some], y[some]
            if not np.ptp(y):
                continue
            aics[AS_FITTED, ""] = regress(fitted.form, seen, rows, y, bootstrap).aic
        for model, options, form in _changes(found, rate, rows, y, bootstrap):
            if form != fitted.form:
                other = regress(form, seen, rows, y, bootstrap)
                if (
                    other.form == form
                    and other.left_out == fitted.left_out
                    and np.isfinite(other.aic)
                ):
                    aics[model, options] = other.aic
        least = min(aics.values())
        ranked += [
            Candidate(rate, *key, len(rows), aics[key], aics[key] - least)
            for key in sorted(aics, key=aics.__getitem__)
        ]
    return ranked


def better_fits(ranked: list[Candidate]) -> Iterator[str]:
    """A sentence for each rate whose best candidate is decisively better than the fit."""
    for own in ranked:
        if own.model == AS_FITTED and own.delta_aic > DECISIVE:
            best = next(each for each in ranked if each.rate == own.rate)
            yield (
                f"{own.rate}: it fits better with {best.model} (AIC lower by "
                f"{own.delta_aic:,.0f}): {best.options}."
            )


def _changes(
    found: VitalRates, rate: str, rows: Array, y: Array, bootstrap: Bootstrap
) -> Iterator[tuple[str, str, Form]]:
    seen, form = found.seen, found.fitted[rate].form

    def with_terms(terms: dict[str, str]) -> tuple[str, Form]:
        owners = {level: name for name, levels in seen.levels.items() for level in levels}
        names = ["smooth" if x.startswith("size_smooth") else owners.get(x, x) for x in terms]
        names = [*dict.fromkeys(names[1:]), *["year"] * (form.years != "none")]
        return f"--terms {rate}={','.join(names) or 'intercept'}", replace(form, terms=terms)

    curves = ("size_squared", "size_smooth", "log_size")
    straight = {term: text for term, text in form.terms.items() if not term.startswith(curves)}
    straight["size"] = FORMULAS["size"]
    yield "a straight line in size", *with_terms(straight)
    yield "the square of size", *with_terms(straight | {"size_squared": FORMULAS["size_squared"]})
    if not any(term.startswith("size_smooth") for term in form.terms):
        smooth = smoothed(replace(form, terms=straight), seen, rows, y, bootstrap).terms
        if smooth != straight:
            yield "a smooth curve", *with_terms(dict(smooth))
    for name in seen.reading.covariates:
        own = seen.levels.get(name, [name])
        yield f"no {name}", *with_terms({t: text for t, text in form.terms.items() if t not in own})
    for years in ("none", "fixed", "random") if form.years != "none" else ():
        model = f"{years.replace('none', 'no')} effects of years"
        yield model, f"--year-effects {years}", replace(form, years=years)
    if rate == "brood" and not (y % 1).any():
        for family in ("poisson", "negative_binomial"):
            model = f"a {family.replace('_', ' ').replace('poisson', 'Poisson')} distribution"
            yield model, f"--brood-distribution {family}", replace(form, family=family)
    if rate == "growth":
        yield from _distributions(form, found.choices.growth_distribution in POSITIVE)


def _distributions(form: Form, of_increments: bool) -> Iterator[tuple[str, str, Form]]:
    """Each family with a constant sd, with one that follows size, and with such a shape too."""
    following = {"": "a constant sd", " --size-variance": "an sd that follows size"}
    following[" --size-variance --size-shape"] = "an sd and a shape that follow size"
    for family in ["normal"] if of_increments else SHAPES:
        for place, (flags, words) in enumerate(following.items()):
            if place < 2 or SHAPES[family]:
                changed = replace(
                    form, family=family, size_variance=place > 0, size_shape=place > 1
                )
                if of_increments:
                    yield words, flags.strip() or "no --size-variance", changed
                else:
                    yield (
                        f"{family} sizes of {words}",
                        f"--growth-distribution {family}{flags}",
                        changed,
                    )
