"""How to read a census: the options that `fit` and `validate` share, checked."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from scenario_spec.errors import InputError, suggestion
from scenario_spec.formulas.language import NAME

LAYOUTS = ("pairs", "long", "wide")
#: What a column can stand for, apart from an id or a covariate.
ROLES = (
    *("size", "size_next", "survived", "breeds", "brood", "milt", "sex", "age", "year"),
    *("recruit", "dormant", "dormant_next", "class_", "mature"),
)
#: For `--dormant`: every census that an individual missed between two sightings.
UNSEEN = "unseen"
_LONGEST, _MOST_STEPS = 100, 366


@dataclass(frozen=True)
class Reading:
    """Each column is given as a heading or a formula of headings.

    Attributes:
        columns: By role.
        ids: Those that together name an individual.
        covariates: By the name that a scenario gives each.
        also: Further tables, with a row for each record, whose size is `also_size`.
        interval: The years from one census to the next.
        revive: Whether the dead who are measured later count as survivors.
    """

    columns: dict[str, str]
    ids: list[str]
    covariates: dict[str, str]
    layout: str
    where: list[str]
    missing: list[str]
    recruits: Any
    recruit_size: str | None
    also: list[Any]
    also_size: str | None
    interval: float
    revive: bool

    def __post_init__(self) -> None:
        among("--layout", self.layout, LAYOUTS)
        given = {*self.columns, *["id"] * bool(self.ids)}
        needed = {"pairs": ["size"], "long": ["size", "id", "year"], "wide": ["size"]}[self.layout]
        if lacking := [role for role in needed if role not in given]:
            raise InputError(f"--layout {self.layout}: needs {flag(lacking[0])}")
        derived = ["size_next", "dormant_next", *["year"] * (self.layout == "wide")]
        if self.layout != "pairs" and (extra := [role for role in derived if role in given]):
            raise InputError(
                f"{flag(extra[0])}: --layout {self.layout} works that out, so leave it out"
            )
        if self.layout == "pairs":
            self._check_pairs(given)
        if "recruit" in given and self.recruits is not None:
            raise InputError("--recruit and --recruits both give the recruits; give one of them")
        if self.recruit_size and self.recruits is None:
            raise InputError("--recruit-size: is a column of --recruits FILE, which is missing")
        if self.also_size and not self.also:
            raise InputError("--also-size: is a column of --also FILE, which is missing")

    @property
    def roles(self) -> set[str]:
        """Those that are given, or that following individuals gives."""
        derived = {"size_next", "survived", "year", *["dormant_next"] * ("dormant" in self.columns)}
        return {*self.columns, *(derived if self.layout != "pairs" else ())}

    @property
    def has_yearly_years(self) -> bool:
        """Whether each value of `year` would be one year of a scenario."""
        return self.interval == 1 or (self.interval < 1 and self.layout == "pairs")

    def _check_pairs(self, given: set[str]) -> None:
        if self.columns.get("dormant") == UNSEEN:
            raise InputError(f"--dormant {UNSEEN}: needs --layout long or wide")
        if "dormant" in given and "dormant_next" not in given:
            raise InputError("--dormant: needs --dormant-next too, or --layout long or wide")
        if self.revive and not {"id", "year", "survived"} <= given:
            raise InputError("--revive: needs --id, --year and --survived")
        if not given & {"size_next", "survived", "breeds", "brood"}:
            raise InputError(
                "give one or more of --size-next, --survived, --breeds and --brood; or, if a row "
                "is one census of an individual, --layout long"
            )


def reading_of(arguments: Mapping[str, Any]) -> Reading:
    """From the arguments of `fit` or `validate`."""
    columns = {role: arguments[role] for role in ROLES if arguments.get(role) is not None}
    ids, where, covariates = (several(arguments[name]) for name in ("id", "where", "covariate"))
    named = [*columns.items(), *(("id", x) for x in ids), *(("where", x) for x in where)]
    for role, text in named + [("covariate", x) for x in covariates]:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"{flag(role)}: is {text!r}, but must be a column's heading")
    return Reading(
        columns,
        ids,
        dict(map(_covariate, covariates)),
        arguments["layout"],
        where,
        list(map(str, several(arguments["missing"]))),
        arguments["recruits"],
        arguments["recruit_size"],
        several(arguments["also"]),
        arguments["also_size"],
        _interval(arguments["interval"]),
        arguments["revive"],
    )


def recorded(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for a saved run, which names files but cannot hold a DataFrame."""

    def path(source: Any) -> str | None:
        return os.fspath(source) if isinstance(source, str | os.PathLike) else None

    files = {name: path(arguments[name]) for name in ("data", "recruits")}
    return {**arguments, **files, "also": list(map(path, several(arguments["also"]))) or None}


def several(given: Any) -> list[Any]:
    """An argument that may be absent, one thing, or a list of them."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def flag(role: str) -> str:
    return f"--{role.rstrip('_').replace('_', '-')}"


def among(option: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        hint = suggestion(str(value), allowed)
        raise InputError(f"{option}: `{value}` is not one of {', '.join(allowed)}{hint}")


def as_name(text: str) -> str:
    """Text with only what a formula's name may hold."""
    return re.sub(r"\W+", "_", text).strip("_")


def _covariate(text: str) -> tuple[str, str]:
    """Its name and its column, from COLUMN or NAME=FORMULA."""
    named = re.fullmatch(rf"\s*({NAME})\s*=(?!=)\s*(.+)", text)
    name, column = (named[1], named[2]) if named else (as_name(text), text)
    if name in (*ROLES, "newcomer", "unfollowed") or not re.fullmatch(NAME, name):
        raise misnamed(name, column)
    return name, column


def misnamed(covariate: str, column: str) -> InputError:
    return InputError(
        f"--covariate {column}: a scenario cannot call it `{covariate}`; give it another name, as "
        f'in --covariate "x={column}"'
    )


def _interval(given: Any) -> float:
    try:
        years = float(Fraction(given))
    except (TypeError, ValueError, ArithmeticError):
        years = math.nan
    steps = round(1 / years) if 1 / (_MOST_STEPS + 1) < years < 1 else 0
    if steps and abs(steps * years - 1) < 0.005:
        return 1 / steps
    if not 1 <= years <= _LONGEST:
        raise InputError(
            f"--interval: is {given!r}, but must be from 1 to {_LONGEST} years, or a whole part "
            "of one, such as 1/2 or 1/12"
        )
    return years
