"""A regression's predictors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scenario_spec.records import Array
from twinpop.fitting.newton import blocks
from twinpop.fitting.observations import Observations

#: A year with fewer rows than this is taken as an average one.
FEWEST_IN_A_YEAR = 5
#: Rows needed beyond one for each coefficient.
SPARE_ROWS = 2
_ALIASED = 1e-9


def term_values(term: str, traits: Mapping[str, Array], cap: float) -> Array:
    """A term at each `size`, with `sex` and `age` where it reads them."""
    size = np.minimum(traits["size"], cap)
    return {
        "intercept": lambda: np.ones(len(size)),
        "size": lambda: size,
        "size_squared": lambda: size**2,
        "log_size": lambda: np.log(size),
        "male": lambda: traits["sex"],
        "male_size": lambda: traits["sex"] * size,
        "age": lambda: traits["age"],
    }[term]()


@dataclass(frozen=True, eq=False)
class Design:
    """Predictors in an orthogonal basis, in which sizes of any scale are as well behaved.

    Attributes:
        terms: Those kept, apart from years.
        left_out: Those that the rows cannot tell apart from the terms before them.
        years: The places of the years with effects of their own, which sum to 0.
        basis: [row, column].
        back: Takes the basis's coefficients to those of the terms, and then all those years.
    """

    terms: list[str]
    left_out: list[str]
    years: Array
    basis: Array
    back: Array


def design(seen: Observations, rows: Array, terms: list[str], cap: float = np.inf) -> Design:
    """There must be SPARE_ROWS more rows than terms."""
    traits = {role: seen[role][rows] for role in ("size", "sex", "age")}
    kept = [term for term in terms if term != "year"]
    columns = [term_values(term, traits, cap) for term in kept]
    left_out, years = [], np.zeros(0, int)
    if "year" in terms:
        year = seen["year"][rows].astype(int)
        years = np.flatnonzero(np.bincount(year) >= FEWEST_IN_A_YEAR)
        columns += [1.0 * (year == place) - (year == years[-1]) for place in years[:-1]]
    while True:
        matrix = np.array(columns).T
        triangle = np.linalg.qr(
            np.vstack([np.linalg.qr(matrix[block], mode="r") for block in blocks(len(rows))]),
            mode="r",
        )
        own_part = np.abs(np.diag(triangle))
        aliased = own_part <= _ALIASED * np.linalg.norm(triangle, axis=0)[: len(own_part)]
        if aliased[: len(kept)].any():
            left_out.append(kept.pop(int(aliased.argmax())))
            columns.pop(int(aliased.argmax()))
        elif aliased.any() or len(rows) < len(columns) + SPARE_ROWS:
            columns = columns[: len(kept)]
        else:
            break
    back = np.linalg.inv(triangle) * np.sqrt(len(rows))
    basis = (back.T @ matrix.T).T
    if len(columns) > len(kept):
        back = np.vstack([back, -back[len(kept) :].sum(axis=0)])
    elif "year" in terms:
        left_out, years = [*left_out, "year"], years[:0]
    return Design(kept, left_out, years, basis, back)
