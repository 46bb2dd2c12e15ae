"""What to fit: each rate's terms and distribution."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from scenario_spec.errors import InputError
from scenario_spec.file.names import BUILT_IN
from scenario_spec.formulas.language import FUNCTIONS
from twinpop.censuses.reading import Reading, among, flag, misnamed
from twinpop.fitting.regressions.forms import FORMULAS, SHAPES

#: Each rate that follows size, and the role that is its response.
RESPONSES = {
    "survival": "survived",
    "growth": "size_next",
    "breeding": "breeds",
    "brood": "brood",
    "milt": "milt",
    "dormancy": "dormant_next",
}
RATES = tuple(RESPONSES)
TERMS = (*FORMULAS, "smooth", "year")
#: The column that a term needs.
NEEDS = {"male": "sex", "male_size": "sex", "age": "age", "year": "year"}
SEX_EFFECTS = {"both": ("male", "male_size"), "intercept": ("male",), "none": ()}
#: These are fitted as normal sizes, and keep that mean and sd.
POSITIVE = ("lognormal", "gamma")
_ALLOWED = {
    "sex_effects": tuple(SEX_EFFECTS),
    "growth_distribution": (*SHAPES, *POSITIVE),
    "offspring_distribution": ("normal", *POSITIVE),
    "brood_distribution": ("poisson", "negative_binomial"),
    "mating": ("gamete_pool", "female"),
    "year_effects": ("fixed", "random", "none"),
    "parent": ("at_census", "must_survive"),
}
#: The names of a fit's other coefficients, which a covariate must leave alone.
_COEFFICIENTS = ("year_sd", "cap", "sd", "df", "skew", "tail", "dispersion", "probability")

#: A value for each of some rates, as a dict or as RATE=VALUE.
ByRate = Mapping[str, Any] | Iterable[str] | None


@dataclass(frozen=True)
class Choices:
    """The arguments of `twinpop.fit` that shape the model, checked. None leaves it to the data."""

    reading: Reading
    sex_effects: str
    curvature: bool
    smooth: list[str]
    size_variance: bool
    size_shape: bool
    growth_distribution: str
    offspring_distribution: str
    brood_distribution: str
    mating: str
    year_effects: str | None
    parent: str | None
    terms: dict[str, list[str]]
    cap: dict[str, float]

    def __post_init__(self) -> None:
        for name, allowed in _ALLOWED.items():
            if (value := getattr(self, name)) is not None or name not in ("year_effects", "parent"):
                among(flag(name), value, allowed)
        for name, column in self.reading.covariates.items():
            if name in (*BUILT_IN, *FUNCTIONS, *TERMS, *_COEFFICIENTS):
                raise misnamed(name, column)
        roles = self.reading.roles
        if "milt" in roles and ("sex" not in roles or self.mating == "female"):
            raise InputError("--milt: needs --sex, and --mating gamete_pool")
        if self.size_shape and not SHAPES.get(self.growth_distribution):
            raise InputError("--size-shape: needs --growth-distribution t or johnson_su")
        for rate in self.smooth:
            among("--smooth", rate, (*RATES, "all"))
        asked = {
            f"--terms, --cap or --smooth for {rate}": RESPONSES.get(rate)
            for rate in (*self.terms, *self.cap, *self.smooth)
        }
        for rate, terms in self.terms.items():
            for term in terms:
                among(f"--terms {rate}", term, (*TERMS, *self.reading.covariates))
                asked[f"--terms {rate}: `{term}`"] = NEEDS.get(term)
        for option, is_given, role in (
            ("--year-effects", self.year_effects in ("fixed", "random"), "year"),
            ("--brood-distribution", self.brood_distribution != "poisson", "brood"),
            ("--growth-distribution", self.growth_distribution != "normal", "size_next"),
        ):
            asked[f"{option}:"] = role if is_given else None
        for option, needed in asked.items():
            if needed and needed not in roles:
                raise InputError(f"{option} needs {flag(needed)}")
        self._check_interval()

    def _check_interval(self) -> None:
        years = self.year_effects in ("fixed", "random") or any(
            "year" in x for x in self.terms.values()
        )
        if years and not self.reading.has_yearly_years:
            raise InputError(
                "year effects need censuses a year apart, or with a shorter --interval a row for "
                "each pair of censuses and its year"
            )
        if self.reading.interval > 1 and "dormant_next" in self.reading.roles:
            raise InputError("dormancy cannot be fitted with an --interval of over a year")

    def terms_of(self, rate: str, both_sexes: bool) -> list[str]:
        """The terms asked for, or else size and whatever the named columns allow."""
        roles = self.reading.roles
        usual = ["size", *["size_squared"] * self.curvature, *SEX_EFFECTS[self.sex_effects]]
        # Age in growth would give the IPM a kernel to build for each age in each year.
        usual += ["age"] * ("age" in roles and rate != "growth")
        usual += ["year"] * ("year" in roles and self.reading.has_yearly_years)
        chosen = {"intercept", *self.terms.get(rate, [*usual, *self.reading.covariates])}
        if "smooth" in chosen or {rate, "all"} & set(self.smooth):
            chosen = {"size", "smooth", *chosen} - {"size_squared"}
        chosen -= {"year"} if self.year_effects == "none" else set()
        known = (*TERMS, *self.reading.covariates)
        return [t for t in known if t in chosen and (both_sexes or NEEDS.get(t) != "sex")]


def terms_by_rate(given: ByRate) -> dict[str, list[str]]:
    by_rate = {}
    for rate, terms in _by_rate("--terms", given).items():
        listed = terms if isinstance(terms, list | tuple) else str(terms).split(",")
        by_rate[rate] = [str(term).strip() for term in listed]
    return by_rate


def caps_by_rate(given: ByRate) -> dict[str, float]:
    caps = {}
    for rate, size in _by_rate("--cap", given).items():
        try:
            caps[rate] = float(size)
        except (TypeError, ValueError):
            caps[rate] = math.nan
        if not math.isfinite(caps[rate]):
            raise InputError(f"--cap {rate}: is {size!r}, but must be a size")
    return caps


def _by_rate(option: str, given: ByRate) -> dict[str, Any]:
    values = dict(given) if isinstance(given, Mapping) else {}
    if not isinstance(given, Mapping):
        for text in [given] if isinstance(given, str) else given or []:
            rate, equals, value = str(text).partition("=")
            if not equals:
                raise InputError(f"{option} {text}: write it as RATE=VALUE")
            values[rate.strip()] = value
    for rate in values:
        among(option, rate, RATES)
    return values
