"""A regression's design matrix."""

from dataclasses import dataclass

import numpy as np

from scenario_spec.records import Array
from twinpop.censuses.observations import FEWEST_IN_A_YEAR, Observations
from twinpop.fitting.regressions.forms import Form, term_values
from twinpop.fitting.regressions.newton import blocks

#: Rows needed beyond one for each coefficient.
SPARE_ROWS = 2
_ALIASED = 1e-9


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


def design(seen: Observations, rows: Array, form: Form) -> Design:
    """The design matrix of these rows, which must outnumber the terms by SPARE_ROWS."""
    traits = {role: seen[role][rows] for role in ("size", "sex", *form.needs)}
    kept = list(form.terms)
    columns = [term_values(formula, traits, form.cap) for formula in form.terms.values()]
    left_out, years = [], np.zeros(0, int)
    if form.years != "none":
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
    elif form.years != "none":
        left_out, years = [*left_out, "year"], years[:0]
    return Design(kept, left_out, years, basis, back)
