"""Each fitted rate over its data."""

from typing import Any

import numpy as np
from scipy import stats

from comparisons.charts import SEX_GROUPS, Chart, Panel, Series
from comparisons.runs.intervals import share_interval
from ipm_reference.distributions.families import FAMILIES, Continuous
from scenario_spec.model.rates import SEXES
from scenario_spec.records import Array
from twinpop.censuses.observations import Observations
from twinpop.fitting.choices import POSITIVE, RESPONSES
from twinpop.fitting.regressions.estimates import FittedRate
from twinpop.fitting.vital_rates import VitalRates
from twinpop.labels import opened
from twinpop.reports.text import printable

_MOST_DOTS = 600
_MOST_BINS = 12
_AMOUNTS = {"growth": "Next {}", "brood": "Brood of a mother", "milt": "Milt of a male"}
_SHARES = {
    "survival": "Share surviving",
    "breeding": "Share breeding",
    "dormancy": "Share of survivors falling dormant",
}


def charts(found: VitalRates, unit: str) -> dict[str, Chart]:
    drawn = {}
    for rate, fitted in found.fitted.items():
        if rate == "offspring_size":
            drawn[rate] = _recruits(found, fitted, unit)
        elif rate in RESPONSES:
            drawn[rate] = _on_size(found, rate, fitted, unit)
    return drawn


def _sexes(found: VitalRates, fitted: FittedRate) -> list[tuple[str, int, float, Array]]:
    """For each curve: the start of its label, its colour, its sex, and which rows are its own."""
    sex = found.seen["sex"][fitted.rows]
    if any("male" in term for term in fitted.coefficients) and len(set(sex[np.isfinite(sex)])) > 1:
        return [(f"{name}s, ", SEX_GROUPS[name], s, sex == s) for s, name in enumerate(SEXES)]
    return [("", 0, 0, np.ones(len(sex), bool))]


def _on_size(found: VitalRates, rate: str, fitted: FittedRate, unit: str) -> Chart:
    seen, series = found.seen, []
    for label, colour, sex, own in _sexes(found, fitted):
        size, y = seen["size"][fitted.rows[own]], fitted.observed[own]
        order = np.argsort(size)
        grid = np.linspace(size.min(), size.max(), 300)
        traits = {"size": grid, "sex": np.full(len(grid), sex)}
        traits |= {name: np.full(len(grid), x) for name, x in found.covariate_means.items()}
        bins = np.array_split(order, int(np.clip(len(size) // 20, 1, _MOST_BINS)))
        if len(size) > 2000:  # most rows may be of the young, so part by size and not by count
            cuts = np.linspace(grid[0], grid[-1], _MOST_BINS + 1)[1:-1]
            edges = np.searchsorted(size[order], cuts)
            bins = [part for part in np.split(order, edges) if len(part) >= 5]
        centres = [size[part].mean() for part in bins]
        if "age" in fitted.coefficients:
            ages = seen["age"][fitted.rows[own]]
            traits["age"] = np.interp(grid, centres, [ages[part].mean() for part in bins])
        mean = fitted.mean(traits)
        if rate == "growth" and found.choices.growth_distribution in POSITIVE:
            mean = np.maximum(mean, grid)
        shown = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_DOTS)).astype(int)]
        series.append(_dots(size[shown], y[shown], colour))
        if fitted.kind == "linear":
            low, high = _limits(fitted, mean, grid)
            x, limits = np.r_[grid, np.nan, grid], np.r_[low, np.nan, high]
            name, group = ("", colour) if label else ("95% of sizes", None)
            series.append(Series(name, x, limits, "dashed", group))
        else:
            means = [y[part].mean() for part in bins]
            errors = [y[part].std() / np.sqrt(len(part)) for part in bins]
            ends = None
            if rate in _SHARES:
                ends = share_interval([y[part].sum() for part in bins], list(map(len, bins)))
            series.append(
                Series(f"{label}observed", centres, means, "individuals", colour, errors, ends)
            )
        series.append(Series(f"{label}fitted", grid, mean, "line", colour if label else None))
    y_label = _SHARES.get(rate) or _AMOUNTS[rate].format(size_words(found.seen, unit))
    caption = f"{rate.capitalize()}, from {len(fitted.rows):,} rows. Dots are rows"
    caption += f", up to {_MOST_DOTS:,} for a curve" if len(fitted.rows) > _MOST_DOTS else ""
    caption += (
        "; the fit has 95% of next sizes between the dashes."
        if fitted.kind == "linear"
        else "; markers are means by size, with 95% intervals."
    )
    caption += " The fit is for an average year." * bool(fitted.year_effects)
    caption += " Covariates are at their means." * bool(
        found.covariate_means.keys() & fitted.coefficients
    )
    caption += " It takes the mean age at each size." * ("age" in fitted.coefficients)
    return Chart(caption, [Panel("", opened(size_words(found.seen, unit)), y_label, series)])


def _limits(fitted: FittedRate, mean: Array, size: Array) -> Array:
    """The 2.5% and 97.5% quantiles of next size."""
    family, shares = FAMILIES[fitted.form.family], np.array([[0.025], [0.975]])
    assert isinstance(family, Continuous)
    parameters: list[Any] = fitted.distribution(mean, size)
    return mean + fitted.sd(size) * family.standard_quantiles(shares, *parameters)


def _recruits(found: VitalRates, fitted: FittedRate, unit: str) -> Chart:
    series = []
    sd, family = fitted.spread["sd"].value, found.choices.offspring_distribution
    for label, colour, _, own in _sexes(found, fitted):
        sizes = fitted.observed[own]
        bins = int(np.clip(np.sqrt(len(sizes)) + 1, 3, 40))
        density, edges = np.histogram(sizes, bins, density=True)
        outline = np.r_[0, np.repeat(density, 2), 0]
        series.append(Series(f"{label}observed", np.repeat(edges, 2), outline, "line", colour))
        if sd:
            curve = _distribution(family, fitted.fitted[own][0], sd)
            x = np.linspace(curve.ppf(0.0005), curve.ppf(0.9995), 200)
            y = curve.pdf(x)
            series.append(Series(f"{label}fitted", x, y, "dashed", colour if label else None))
    caption = f"The sizes of {len(fitted.rows):,} recruits, and the fitted {family} distribution."
    return Chart(
        caption, [Panel("", f"Recruits' {size_words(found.seen, unit)}", "Density", series)]
    )


def _distribution(family: str, mean: float, sd: float) -> Any:
    if family == "normal":
        return stats.norm(mean, sd)
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _dots(x: Array, y: Array, colour: int) -> Series:
    """A scatter plot drawn as tiny strokes, since thousands of markers would hide the fit."""
    gap, stroke = np.full(len(x), np.nan), 1e-3 * np.ptp(x)
    return Series("", np.c_[x, x + stroke, gap].ravel(), np.c_[y, y, gap].ravel(), "line", colour)


def size_words(seen: Observations, unit: str) -> str:
    """For an axis: "size (cm)", or without a unit, the data's own heading or formula."""
    heading = printable(seen.headings["size"])[:50].replace("`", "")
    if unit and unit != heading:
        return f"size ({unit})"
    return "size" if heading.lower() == "size" else f"size, as {heading}"
