"""A fit as the text of a scenario file.

Formulas come from fixed lists. The user's words reach only quoted strings, comments, and the names
of covariates, which are cut down to letters and digits.
"""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
import tomli_w
from scipy import special

from ipm_reference.distributions.families import FAMILIES, Continuous
from scenario_spec.file.schema import FORMAT, UNSET
from scenario_spec.records import Array
from twinpop.fitting.choices import POSITIVE
from twinpop.fitting.regressions.estimates import FittedRate, by_size
from twinpop.fitting.regressions.forms import LEAST, SHAPES
from twinpop.fitting.vital_rates import VitalRates
from twinpop.reports.text import printable

_WIDTH = 100
_LINKS = {"logistic": "logistic({})", "linear": "{}"}
#: For a rate that was not fitted: its formula, and what each unset parameter in that means.
_UNFITTED = {
    "survival": ("survival_probability", {"survival_probability": "the chance of living a year"}),
    "growth": (
        "growth_intercept + growth_size*size",
        {
            "growth_intercept": "the intercept of next size on size",
            "growth_size": "the slope of next size on size",
            "growth_sd": "the sd of next size",
        },
    ),
    "breeding": ("breeding_probability", {"breeding_probability": "the chance of breeding"}),
    "brood": ("brood_per_breeder", {"brood_per_breeder": "a breeder's mean brood in a year"}),
    "milt": ("milt_per_male", {"milt_per_male": "how much brood one male's milt can fertilise"}),
    "offspring_size": (
        "offspring_size_intercept",
        {
            "offspring_size_intercept": "the mean size of recruits",
            "offspring_size_sd": "the sd of recruits' size",
        },
    ),
    "female_share": ("female_share", {"female_share": "the share of recruits that are female"}),
    "dormancy": (
        "dormancy_probability",
        {"dormancy_probability": "a survivor's chance of falling dormant"},
    ),
    "dormant_survival": (
        "dormant_survival",
        {"dormant_survival": "the chance of living a dormant year"},
    ),
    "emergence": ("emergence", {"emergence": "a dormant survivor's chance of coming up"}),
    "emergent_size": (
        "emergent_size_intercept",
        {
            "emergent_size_intercept": "the mean size after dormancy",
            "emergent_size_sd": "the sd of size after dormancy",
        },
    ),
}
#: The size range holds each fitted size ± _SDS sd, and the data's range widened by _MARGIN of it.
_SDS, _MARGIN = 3, 0.05
_BINS = (100, 300)


@dataclass(frozen=True)
class Unset:
    """A parameter that the data cannot give."""

    name: str
    meaning: str
    reason: str


def unset_parameters(found: VitalRates) -> list[Unset]:
    meaning = "recruits at their first census for each unit of brood"
    if found.seen.sexes == 1:
        meaning += ", counting only daughters if the rows are of females"
    reason = "the rows do not follow the young before they are first measured"
    recruits, broods = found.selection.recruits.rows, found.fitted.get("brood")
    is_followed = ~(found.seen["unfollowed"] > 0)
    followed = broods.observed[is_followed[broods.rows]] if broods else np.zeros(0)
    if len(recruits) and found.selection.recruits.known_as != "youngest" and np.any(followed):
        brood = np.sum(followed) * max(found.seen.reading.interval, 1)
        reason += (
            f". If the {len(recruits):,} new rows are all the recruits from the {brood:,.0f} of "
            f"brood recorded, it is {len(recruits) / brood:.3g}"
        )
    unset = [Unset("first_year_survival", meaning, reason)]
    for rate, reason in found.lacking.items():
        unset += [Unset(name, meaning, reason) for name, meaning in _UNFITTED[rate][1].items()]
    if _has_threshold(found) and found.seen.sexes == 2 and not found.males_breed:
        reason = "breeding was fitted to females alone"
        unset.append(Unset("breeding_male_size", "the size at which males mature", reason))
    return unset


def formula(found: VitalRates, rate: str) -> str:
    """The rate's mean, in terms of the scenario's parameters."""
    if rate not in found.fitted:
        return _UNFITTED[rate][0]
    fitted = found.fitted[rate]
    if fitted.kind == "threshold":
        return " or ".join(f"size >= {rate}_{name}" for name in fitted.coefficients)
    parts = [
        f"{rate}_{term}*{fitted.form.terms[term].format(size=_size(found, rate))}".rstrip("*")
        for term in fitted.coefficients
    ]
    parts += [f"{rate}_year"] * bool(fitted.year_effects)
    text = _LINKS.get(fitted.kind, "exp({})").format(" + ".join(parts))
    if (years := found.seen.reading.interval) > 1 and rate == "survival":
        return f"{text}^(1/{years:g})"
    if years > 1 and rate == "growth":
        return f"size + {_yearly_shares(found)[0]:.8g}*({text} - size)"
    return text


def _yearly_shares(found: VitalRates) -> tuple[float, float]:
    """One year's share of an interval's increment, and of its sd.

    A linear step of slope b, taken k times, has the slope bᵏ, and 1 + b + … + bᵏ⁻¹ times the
    increment. The variance has b² for b.
    """
    growth, years = found.fitted["growth"], found.seen.reading.interval
    slope = max(np.polyfit(found.seen["size"][growth.rows], growth.fitted, 1)[0], 1e-6)
    rates = np.log(slope) * np.array([1, 2])
    increment, variance = special.exprel(rates / years) / special.exprel(rates) / years
    return increment, variance**0.5


def _core_width(fitted: FittedRate, size: Array) -> Array:
    """The spread of most sizes, which is the sd unless tails are heavy."""
    family = FAMILIES[fitted.form.family]
    assert isinstance(family, Continuous)
    return family.core_width(*fitted.distribution(fitted.fitted, size))


def size_range(found: VitalRates) -> tuple[float, float]:
    """Round limits that hold the sizes seen, and nearly all that the fits predict from them."""
    seen, sizes = found.seen, found.seen.sizes
    margin = _MARGIN * np.ptp(sizes)
    low, high = sizes.min() - margin, sizes.max() + margin
    for fitted in found.fitted.values():
        if fitted.kind == "linear":
            reach = _SDS * _core_width(fitted, seen["size"][fitted.rows])
            low = min(low, (fitted.fitted - reach).min())
            high = max(high, (fitted.fitted + reach).max())
    digits = 2 - math.floor(math.log10(high - low))
    low = round(math.floor(low * 10**digits) / 10**digits, digits)
    high = round(math.ceil(high * 10**digits) / 10**digits, digits)
    if any("log_size" in fitted.coefficients for fitted in found.fitted.values()):
        return max(low, float(f"{sizes[sizes > 0].min() / 2:.2g}")), high
    return max(low, 0.0) if sizes.min() >= 0 else low, high


def scenario_text(found: VitalRates, name: str, unit: str) -> str:
    columns = ", ".join(f"{role} = `{text}`" for role, text in found.seen.headings.items())
    head = [
        *_comment(f"Written by twinpop fit, from the columns {columns}."),
        f"format = {FORMAT}",
        _entry("name", printable(name)),
        f"sexes = {found.seen.sexes}",
    ]
    if (interval := found.seen.reading.interval) < 1:
        head.append(f"steps_per_year = {round(1 / interval)}")
    tables = {
        "parameters": _parameters(found),
        "size": _size_table(found, unit),
        "mesh": _mesh(found),
        "age": _age(found),
        "survival": [_entry("probability", formula(found, "survival"))],
        "growth": _growth(found),
        "maturity": _maturity(found),
        "mating": _mating(found),
        "offspring": _offspring(found),
        "offspring.size": _sizes(found, "offspring_size", found.choices.offspring_distribution),
        **_dormancy(found),
        "environment": _environment(found),
        "uncertainty": _uncertainty(found),
    }
    parts = [head, *([f"[{table}]", *lines] for table, lines in tables.items() if lines)]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _entry(key: str, value: object) -> str:
    return tomli_w.dumps({key: value}).strip()


def _key(name: str) -> str:
    """In quotes if it has letters beyond ASCII."""
    return _entry(name, 0).removesuffix(" = 0")


def _wrapped(numbers: list[float]) -> str:
    text = ", ".join(map(repr, numbers))
    lines = textwrap.wrap(text, _WIDTH - 2, break_on_hyphens=False)
    return "\n  ".join(["[", *lines]) + "\n]"


def _size(found: VitalRates, rate: str) -> str:
    return f"min(size, {rate}_cap)" if rate in found.choices.cap else "size"


def _has_threshold(found: VitalRates) -> bool:
    return "breeding" in found.fitted and found.fitted["breeding"].kind == "threshold"


def _parameters(found: VitalRates) -> list[str]:
    lines = _comment("Not in the data. Give each a value, or solve for one with twinpop calibrate.")
    for unset in unset_parameters(found):
        lines += _comment(f"{unset.meaning[0].upper()}{unset.meaning[1:]}. Unset: {unset.reason}.")
        lines.append(_entry(unset.name, UNSET))
    for rate, fitted in found.fitted.items():
        lines += ["", f"# {rate}: {fitted.kind}, from {len(fitted.rows):,} rows; 95% intervals"]
        lines += [
            f"{_entry(f'{rate}_{term}', e.value)}  # {e.low:.5g} to {e.high:.5g}"
            for term, e in fitted.estimates.items()
        ]
        if math.isfinite(fitted.form.cap):
            lines.append(f"{_entry(f'{rate}_cap', fitted.form.cap)}  # given, not fitted")
    means = {name: x for name, x in found.covariate_means.items() if not _is_listed(found, name)}
    if means:
        lines += ["", "# Covariates, at their means in the data. Each is the same for everyone."]
        lines += [_entry(name, mean) for name, mean in means.items()]
    if share := found.repeatability:
        lines += ["", "# Growth repeatability, which the IPM ignores. For twinpop audit, add:"]
        lines.append(f"# --set individuals.growth_repeatability={share.value:.3f}")
    return lines


def _is_listed(found: VitalRates, covariate: str) -> bool:
    """Whether it goes under [environment], year by year."""
    return found.seen.reading.has_yearly_years and found.seen.is_yearly(covariate)


def _size_table(found: VitalRates, unit: str) -> list[str]:
    (low, high), seen = size_range(found), found.seen
    sizes = seen["size"][seen.known("size") & (seen["dormant"] != 1)]
    return [
        *_comment("A little wider than the data. Beyond those, the rates are extrapolated."),
        _entry("min", low),
        _entry("max", high),
        f"observed = [{sizes.min():.6g}, {sizes.max():.6g}]",
        *[_entry("unit", printable(unit))] * bool(unit),
        'outside = "redraw"',
    ]


def _mesh(found: VitalRates) -> list[str]:
    growth = found.fitted.get("growth")
    varies = growth and any(
        term == "age" or _is_listed(found, term) for term in growth.coefficients
    )
    if not growth or not (growth.year_effects or varies):
        return []
    low, high = size_range(found)
    cell = np.median(_core_width(growth, found.seen["size"][growth.rows])) / 4
    bins = np.clip((high - low) / cell, *_BINS) if cell else _BINS[1]
    reason = "Fixed, as each year or age has its own growth kernel. See the IPM's mesh error."
    return [*_comment(reason), f"bins = {round(bins, -1):.0f}"]


def _age(found: VitalRates) -> list[str]:
    ages = found.seen["age"][found.seen.known("age") & found.seen.known("size")]
    if not ages.size:
        return []
    read = any("age" in fitted.coefficients for fitted in found.fitted.values())
    oldest = f"max = {ages.max():.0f}  # the oldest seen; older animals keep its rates"
    return [f"first = {ages.min(initial=1):.0f}", *[oldest] * read]


def _parameter(found: VitalRates, rate: str, name: str) -> str:
    """The entry for the sd, or for a parameter of shape."""
    text, fitted = f"{rate}_{name}", found.fitted.get(rate)
    if fitted and name not in fitted.spread | fitted.shape:
        intercept, slope = by_size(name)
        text = f"{rate}_{intercept} + {rate}_{slope}*{_size(found, rate)}"
        if name in LEAST:
            text = f"{LEAST[name]:g} + exp({text})".removeprefix("0 + ")
    if fitted and (rate, name) == ("growth", "sd") and found.seen.reading.interval > 1:
        text = f"{_yearly_shares(found)[1]:.8g}*{text}"
    return _entry(name, text)


def _sizes(found: VitalRates, rate: str, family: str) -> list[str]:
    others = [_parameter(found, rate, name) for name in ("sd", *SHAPES.get(family, ()))]
    return [_entry("distribution", family), _entry("mean", formula(found, rate)), *others]


def _dormancy(found: VitalRates) -> dict[str, list[str]]:
    if not found.has_dormancy:
        return {}
    rates = {"enter": "dormancy", "survival": "dormant_survival", "emerge": "emergence"}
    lines = [
        _entry(key, formula(found, rate))
        if rate in found.fitted or rate in found.lacking
        else f"{key} = 1  # all did"
        for key, rate in rates.items()
    ]
    return {
        "stages.dormant": lines,
        "stages.dormant.size": _sizes(found, "emergent_size", "normal"),
    }


def _growth(found: VitalRates) -> list[str]:
    if found.choices.growth_distribution not in POSITIVE:
        growth = found.fitted.get("growth")
        return _sizes(found, "growth", growth.form.family if growth else "normal")
    low, high = size_range(found)
    least = f"{(high - low) / 10_000:.1g}"
    return [
        'of = "increment"',
        _entry("distribution", found.choices.growth_distribution),
        "# The fitted next size less the size, held just above 0",
        _entry("mean", f"max({formula(found, 'growth')} - size, {least})"),
        _parameter(found, "growth", "sd"),
    ]


def _maturity(found: VitalRates) -> list[str]:
    if not _has_threshold(found):
        return []
    if found.seen.sexes == 1:
        return ['size = "breeding_female_size"']
    return ['size = { female = "breeding_female_size", male = "breeding_male_size" }']


def _mating(found: VitalRates) -> list[str]:
    lines = [_entry("rule", "gamete_pool" if found.has_pool else "female")]
    if ("breeding" in found.fitted or "breeding" in found.lacking) and not _has_threshold(found):
        key = "breeds.female" if found.has_pool and not found.males_breed else "breeds"
        lines.append(f'{key} = "{formula(found, "breeding")}"')
    lines.append(_entry("egg_batches" if found.has_pool else "brood", formula(found, "brood")))
    if found.has_pool:
        lines.append(_entry("milt_batches", formula(found, "milt")))
    brood = found.fitted.get("brood")
    if brood and brood.shape:
        lines += [
            'brood_distribution = "negative_binomial"',
            'brood_dispersion = "brood_dispersion"',
        ]
    elif brood and np.ptp(brood.observed) <= 1 and not (brood.observed % 1).any():
        lines.append('brood_distribution = "fixed"  # broods differ by at most 1')
    if found.must_survive:
        return [*lines, 'parent = "must_survive"']
    return [*lines, 'parent = "at_census"  # or "must_survive", if only survivors breed']


def _offspring(found: VitalRates) -> list[str]:
    share = _entry("female_share", formula(found, "female_share"))
    if found.seen.sexes == 1:
        share = "female_share = 1  # first_year_survival counts only those who join the model"
    return ['survival = "first_year_survival"', share]


def _environment(found: VitalRates) -> list[str]:
    seen, varying = found.seen, {rate: x for rate, x in found.fitted.items() if x.year_effects}
    effects = {rate: x.year_effects for rate, x in varying.items() if not x.random_years}
    covariates = {x: seen.by_year(x) for x in found.covariate_means if _is_listed(found, x)}
    # A last census has broods, but is no whole year of the scenario.
    places = [
        place
        for place in seen.whole_years
        if all(np.isfinite(values[place]) for values in covariates.values())
    ]
    lists = {f"{rate}_year": [x.get(place, 0.0) for place in places] for rate, x in effects.items()}
    lists |= {name: values[places].tolist() for name, values in covariates.items()}
    years = ", ".join(seen.years[place] for place in places)
    lines = _comment(f"The years {years}, which repeat in this order.") * bool(lists)
    lines += [f"{_key(name)} = {_wrapped(values)}" for name, values in lists.items()]
    random = [rate for rate, fitted in varying.items() if fitted.random_years]
    return lines + [f'{rate}_year = {{ mean = 0, sd = "{rate}_year_sd" }}' for rate in random]


def _uncertainty(found: VitalRates) -> list[str]:
    lines = [
        f"{_key(f'{rate}_{term}')}.draws = {_wrapped([float(f'{x:.8g}') for x in estimate.draws])}"
        for rate, fitted in found.fitted.items()
        for term, estimate in fitted.estimates.items()
        if estimate.draws.size and np.ptp(estimate.draws) > 0
    ]
    return ["# Joint bootstrap draws, for --draws.", *lines] if lines else []
