"""The form of a regression: its distribution, and its terms as a scenario's formulas."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import Node, parse
from scenario_spec.records import Array

#: Each usual term, of `size` or its capped form. A covariate's formula is its name.
FORMULAS = {
    "intercept": "",
    "size": "{size}",
    "size_squared": "{size}^2",
    "log_size": "log({size})",
    "male": "male",
    "male_size": "male*{size}",
    "age": "age",
}
INTERCEPT = {"intercept": ""}
#: Each distribution of sizes, and its parameters beyond a mean and an sd.
SHAPES = {"normal": (), "t": ("df",), "johnson_su": ("skew", "tail")}
#: These are fitted as the log of their excess over this least value.
LEAST = {"sd": 0.0, "df": 2.0, "tail": 0.2, "dispersion": 0.0}
#: The quantiles at which a spline has its knots, by their number (Harrell 2015, table 2.3).
KNOTS = {
    3: (0.1, 0.5, 0.9),
    4: (0.05, 0.35, 0.65, 0.95),
    5: (0.05, 0.275, 0.5, 0.725, 0.95),
    6: (0.05, 0.23, 0.41, 0.59, 0.77, 0.95),
}


@dataclass(frozen=True)
class Form:
    """What to fit.

    Attributes:
        family: "logistic", "poisson", "negative_binomial", "threshold", or one of SHAPES.
        terms: Each one's formula, by its name.
        years: How years enter: "none", "fixed" or "random".
        cap: The size above which the rate stays the same.
        size_variance: Whether the log of the sd is linear in size; `size_shape` likewise.
    """

    family: str
    terms: Mapping[str, str]
    years: str = "none"
    cap: float = np.inf
    size_variance: bool = False
    size_shape: bool = False

    @property
    def kind(self) -> str:
        return "linear" if self.family in SHAPES else self.family

    @property
    def needs(self) -> list[str]:
        """The roles and covariates that its rows must have, apart from a size."""
        reads = [name for text in self.terms.values() for name in sorted(_tree(text).reads)]
        roles = ["sex" if name == "male" else name for name in reads if name != "size"]
        more = ["year"] * (self.years != "none") + ["log_size"] * ("log_size" in self.terms)
        return list(dict.fromkeys(roles + more))


def _tree(formula: str) -> Node:
    return parse(formula.format(size="size") or "1")


def term_values(formula: str, traits: Mapping[str, Array], cap: float) -> Array:
    """A term's column of the design matrix, from the formula that the scenario will have."""
    values = {**traits, "size": np.minimum(traits["size"], cap), "male": traits["sex"]}
    return np.broadcast_to(evaluate(_tree(formula), values), len(traits["size"]))


def spline_terms(sizes: Array, count: int) -> dict[str, str]:
    """The terms that, with size, make a natural cubic spline: straight beyond its outer knots."""
    digits = 4 - int(np.log10(np.ptp(sizes) or 1))
    knots = np.unique(np.quantile(sizes, KNOTS[count]).round(digits)).tolist()
    if len(knots) < 3:
        return {}

    def cube(knot: float) -> str:
        return f"max({{size}} {'-' if knot >= 0 else '+'} {abs(knot)!r}, 0)^3"

    *inner, late, last = knots
    return {
        f"size_smooth_{place}": (
            f"({cube(knot)} - {(last - knot) / (last - late):.12g}*{cube(late)} "
            f"+ {(late - knot) / (last - late):.12g}*{cube(last)})/{(last - knots[0]) ** 2:.4g}"
        )
        for place, knot in enumerate(inner, start=1)
    }
