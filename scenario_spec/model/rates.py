"""Vital rates: formulas with the parameters put in, and the names that they may read."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property

from scenario_spec.errors import InputError
from scenario_spec.formulas.language import Node

SEXES = ("female", "male")
FEMALE, MALE = 0, 1
#: The names under which resolved formulas read lasting traits, after one of WHOSE.
LASTING = tuple(f"trait {slot}" for slot in range(1, 9))
WHOSE = ("", "mother_", "father_")
#: The name under which resolved formulas read `class`, as a place in `Model.class_names`.
CLASS = "own class"
OWN = frozenset({"size", "age", "true age", "mature", CLASS, *LASTING})
MOTHERS, FATHERS = (frozenset(whose + name for name in ("size", *LASTING)) for whose in WHOSE[1:])
#: Names that differ from one animal to the next. All others hold for the whole population.
TRAITS = OWN | MOTHERS | FATHERS


@dataclass(frozen=True)
class Bounds:
    """The values that a rate may take, which are always finite."""

    low: float
    high: float
    wording: str


PROBABILITY = Bounds(0, 1, "a probability, from 0 to 1")
AMOUNT = Bounds(0, math.inf, "a finite number, 0 or more")
POSITIVE = Bounds(1e-30, math.inf, "a finite number above 0")
WHOLE = Bounds(1 - 1e-6, 1 + 1e-6, "1 in all")
FINITE = Bounds(-math.inf, math.inf, "a finite number")


@dataclass(frozen=True)
class Rate:
    """One key of the file, as a formula for each sex."""

    origin: str
    key: str
    by_sex: tuple[Node, ...]
    bounds: Bounds

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(tree.reads for tree in self.by_sex))

    def always(self, value: float) -> bool:
        return all(tree.equals(value) for tree in self.by_sex)

    def fault(self, value: float, sex: int, where: Mapping[str, float]) -> InputError:
        """The error for a value out of bounds, given the values of the names at that place."""
        place = [
            f"class number {where[name] + 1:g}" if name == CLASS else f"{name} {where[name]:.6g}"
            for name in sorted(self.by_sex[sex].reads)
        ]
        at = f" at {', '.join(place)}" if place else ""
        who = f" for {SEXES[sex]}s" if len(set(self.by_sex)) > 1 else ""
        shown = "NaN" if math.isnan(value) else f"{value:.6g}"
        return InputError(
            f"{self.origin}: {self.key}: is {shown}{who}{at}, but must be {self.bounds.wording}"
        )


def baseline_name(total: str) -> str:
    """The name under which resolved formulas read a total's baseline."""
    return f"baseline({total})"


def previous_name(total: str) -> str:
    """The name under which resolved formulas read a total's value of last year."""
    return f"previous({total})"


def rates_in(part: object) -> Iterator[Rate]:
    """Every rate in a process, or in any tuple or dataclass of a model's parts."""
    if isinstance(part, Rate):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            yield from rates_in(item)
    elif is_dataclass(part):
        yield from rates_in(
            tuple(getattr(part, each.name) for each in fields(part) if each.compare)
        )
