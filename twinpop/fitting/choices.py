"""What to fit: the columns, and each rate's terms."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scenario_spec.errors import InputError, suggestion

RATES = ("survival", "growth", "breeding", "brood", "milt")
#: Each term as a scenario's formula, of `size` or its capped form. Year effects have none.
FORMULAS = {
    "intercept": "",
    "size": "{size}",
    "size_squared": "{size}^2",
    "log_size": "log({size})",
    "male": "male",
    "male_size": "male*{size}",
    "age": "age",
}
TERMS = (*FORMULAS, "year")
#: The column that a term needs.
NEEDS = {"male": "sex", "male_size": "sex", "age": "age", "year": "year"}
SEX_EFFECTS = {"both": ("male", "male_size"), "intercept": ("male",), "none": ()}
MATING_RULES = ("gamete_pool", "female")
DISTRIBUTIONS = ("normal", "lognormal", "gamma")

#: A value for each of some rates, as a dict or as RATE=VALUE.
ByRate = Mapping[str, Any] | Iterable[str] | None


@dataclass(frozen=True)
class Choices:
    """The arguments of `twinpop.fit` that shape the model, checked.

    Attributes:
        columns: The heading for each role that was given, apart from `id`.
        ids: The headings that together name an animal.
    """

    columns: dict[str, str]
    ids: list[str]
    sex_effects: str
    curvature: bool
    size_variance: bool
    growth_distribution: str
    offspring_distribution: str
    mating: str
    terms: dict[str, list[str]]
    caps: dict[str, float]

    def __post_init__(self) -> None:
        _among("--sex-effects", self.sex_effects, list(SEX_EFFECTS))
        _among("--growth-distribution", self.growth_distribution, DISTRIBUTIONS)
        _among("--offspring-distribution", self.offspring_distribution, DISTRIBUTIONS)
        _among("--mating", self.mating, MATING_RULES)
        for role, heading in [*self.columns.items(), *(("id", name) for name in self.ids)]:
            if not isinstance(heading, str) or not heading.strip():
                raise InputError(f"{flag(role)}: is {heading!r}, but must be a column's heading")
        if "milt" in self.columns and ("sex" not in self.columns or self.mating == "female"):
            raise InputError("--milt: needs --sex, and --mating gamete_pool")
        for rate in [*self.terms, *self.caps]:
            role = "breeds" if rate == "breeding" else rate
            if rate in RATES[2:] and role not in self.columns:
                raise InputError(f"--terms or --cap for {rate}: needs {flag(role)}")
        for rate, terms in self.terms.items():
            for term in terms:
                _among(f"--terms {rate}", term, TERMS)
                if term in NEEDS and NEEDS[term] not in self.columns:
                    raise InputError(f"--terms {rate}: `{term}` needs {flag(NEEDS[term])}")

    def terms_of(self, rate: str, both_sexes: bool) -> list[str]:
        """The terms asked for, or else size and whatever the named columns allow."""
        usual = ["size", *["size_squared"] * self.curvature, *SEX_EFFECTS[self.sex_effects]]
        # Age in growth would give the IPM a kernel to build for each age in each year.
        usual += ["age"] * ("age" in self.columns and rate != "growth")
        usual += ["year"] * ("year" in self.columns)
        chosen = {"intercept", *self.terms.get(rate, usual)}
        return [t for t in TERMS if t in chosen and (both_sexes or NEEDS.get(t) != "sex")]


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}"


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
        _among(option, rate, RATES)
    return values


def _among(option: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        hint = suggestion(str(value), allowed)
        raise InputError(f"{option}: `{value}` is not one of {', '.join(allowed)}{hint}")
