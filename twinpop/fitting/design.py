"""A regression's design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import parse
from scenario_spec.records import Array
from twinpop.fitting.choices import FORMULAS
from twinpop.fitting.newton import blocks
from twinpop.fitting.observations import Observations

#: A year with fewer rows than this is taken as an average one.
FEWEST_IN_A_YEAR = 5
#: Rows needed beyond one for each coefficient.
SPARE_ROWS = 2
_ALIASED = 1e-9


def term_values(term: str, traits: Mapping[str, Array], cap: float) -> Array:
    """A term's column of the design matrix, from the formula that the scenario will have."""
    values = {**traits, "size": np.minimum(traits["size"], cap), "male": traits["sex"]}
    formula = parse(FORMULAS[term].format(size="size") or "1")
    return np.broadcast_to(evaluate(formula, values), len(traits["size"]))


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix X = QR, fitted on Q so that it is well conditioned for sizes in any unit.

    Attributes:
        terms: The terms kept, apart from years.
        left_out: Aliased terms, which are collinear with those before them.
        years: The indices of the years with effects of their own (sum-to-zero contrasts).
        basis: Q √n, [row, column], for n rows.
        back: R⁻¹ √n, which takes coefficients on `basis` to those of `terms`, then of `years`.
    """

    terms: list[str]
    left_out: list[str]
    years: Array
    basis: Array
    back: Array


def design(seen: Observations, rows: Array, terms: list[str], cap: float = np.inf) -> Design:
    """The design matrix of these rows, which must outnumber the terms by SPARE_ROWS."""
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
        by_block = [np.linalg.qr(matrix[block], mode="r") for block in blocks(len(rows))]
        triangle = np.linalg.qr(np.vstack(by_block), mode="r")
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
