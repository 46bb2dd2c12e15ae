"""Checking a scenario against the λ and the kernel that another program gives for it."""

import csv
import io
import os
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from ipm_reference.analysis.linear import LinearYear
from ipm_reference.solve.long_run import LongRun
from scenario_spec.data import cells, workbooks
from scenario_spec.data.decoding import decode, read_bytes
from scenario_spec.data.tables import MAX_TABLE_BYTES
from scenario_spec.errors import InputError
from scenario_spec.records import Array

LAMBDA_TOLERANCE = 1e-5
#: Relative to the entry, or to its column's sum if that is more. The sum is capped at 1, so that a
#: large fecundity cannot hide an error in survival.
KERNEL_TOLERANCE = 1e-5
MOST_STATES = 6000


@dataclass(frozen=True)
class Expectation:
    """How far the scenario is from what was expected of its "lambda" or "kernel"."""

    of: str
    matches: bool
    difference: float
    tolerance: float
    message: str


class Expected:
    """The λ and kernel to check against, read early so that a bad file fails at once."""

    def __init__(
        self, growth_rate: float | str | None, kernel: str | os.PathLike[str] | None
    ) -> None:
        self.growth_rate = None if growth_rate is None else expected_lambda(growth_rate)
        self.kernel = None if kernel is None else read_kernel(Path(kernel))
        given = {"expect_lambda": growth_rate, "expect_kernel": kernel}
        self.arguments = {name: value for name, value in given.items() if value is not None}

    def check(self, run: LongRun) -> list[Expectation]:
        found = [check_lambda(run, *self.growth_rate)] if self.growth_rate else []
        return found if self.kernel is None else [*found, check_kernel(run, self.kernel)]


def expected_lambda(given: float | str) -> tuple[float, float]:
    """The value and its tolerance, which allows for rounding to three decimals or more."""
    try:
        value = Decimal(str(given).strip())
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or not 0 <= value < 1e300:
        raise InputError(f"--expect-lambda: is {given!r}, but must be a number, 0 or more")
    rounding = 0.5 * 10.0 ** min(int(value.as_tuple().exponent), -3)
    return float(value), max(rounding, LAMBDA_TOLERANCE)


def check_lambda(run: LongRun, expected: float, tolerance: float) -> Expectation:
    difference = run.growth_rate - expected
    matches = abs(difference) <= tolerance
    verb = "matches" if matches else "does NOT match"
    message = (
        f"Lambda {run.growth_rate:.8f} {verb} the expected {expected:.10g}: they differ by "
        f"{abs(difference):.2g}, and {tolerance:.1g} is allowed."
    )
    if not matches and run.projection.model.mesh_bins is None and run.projection.grid.is_mesh:
        message += " Give the other program's mesh under [mesh], and its eviction in size.outside."
    return Expectation("lambda", matches, difference, tolerance, message)


def read_kernel(path: Path) -> Array:
    """A square table of numbers, with or without a row of headings and a column of row names."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(workbooks.SIGNATURE):
        sheets = [
            rows for sheet in workbooks.sheets(data, path, None).values() if (rows := list(sheet))
        ]
        if len(sheets) != 1:
            raise InputError(f"{path}: must have one sheet, which holds the kernel alone")
        rows = sheets[0]
    else:
        text = decode(data, path)
        last = next(
            (line for line in reversed(text.split("\n")) if any(map(str.isdigit, line))), ""
        )
        delimiter = next((mark for mark in "\t;,|" if mark in last), " ")
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as problem:
            raise InputError(f"{path}: is not a table: {problem}") from None
    return _square(rows, path)


def _square(rows: list[list[str]], path: Path) -> Array:
    lines = [(line, row) for line, row in enumerate(rows, 1) if sum(map(_is_filled, row)) > 1]
    if not lines:
        raise InputError(f"{path}: holds no table of numbers")
    width = max(place + 1 for _, row in lines for place, cell in enumerate(row) if _is_filled(cell))
    # With both headings and row names, the first row has an empty corner or is one cell short.
    corner = not _is_filled(lines[0][1][0]) or sum(map(_is_filled, lines[0][1])) == width - 1
    first = np.array(cells.numbers([row[0] for _, row in lines[1:]], ""))
    starts_a_count = len(first) > 1 and first[0] in (1, 2)
    numbered = starts_a_count and (np.diff(np.nan_to_num(first, posinf=0)) == 1).all()
    size = width - bool(corner or numbered or not np.isfinite(first).any())
    if not 0 <= len(lines) - size <= 1:
        raise InputError(
            f"{path}: has {len(lines):,} rows of {width:,} cells, but a kernel is square"
        )
    matrix = np.empty((size, size))
    for place, (line, row) in enumerate(lines[-size:]):
        texts = (row + [""] * width)[width - size : width]
        matrix[place] = cells.numbers(texts, "")
        if not (good := np.isfinite(matrix[place])).all():
            wrong = texts[good.argmin()].strip()
            fault = f"`{wrong}` is not a number" if wrong else "has an empty cell"
            raise InputError(f"{path}: line {line}: {fault}")
    return matrix


def _is_filled(cell: str) -> bool:
    return bool(cell.strip())


def check_kernel(run: LongRun, expected: Array) -> Expectation:
    """Compare K = P + F, as [to, from]. If it differs, say where, or what would make it match."""
    year = LinearYear(run)
    size, grid = year.stable.size, year.grid
    if size != len(expected):
        names = ("sexes", "ages", "maturities", "sizes and stages")
        lengths = zip(year.stable.shape, names, strict=True)
        axes = " × ".join(f"{n:,} {name}" for n, name in lengths if n > 1)
        message = (
            f"The kernel does NOT match: the file has {len(expected):,} states, and the scenario "
            f"{size:,} ({axes}). Give the other program's mesh under [mesh]."
        )
        return Expectation("kernel", False, np.nan, KERNEL_TOLERANCE, message)
    if size > MOST_STATES:
        problem = f"there are more than the limit of {MOST_STATES:,} states"
        raise InputError(f"--expect-kernel: {problem}")
    own = year.matrix("K")

    def gaps(theirs: Array, ours: Array = own) -> Array:
        return np.abs(theirs - ours) / np.maximum(np.clip(ours.sum(axis=0), 1e-3, 1), ours)

    # ipmr users often put discrete stages before the sizes.
    reordered = np.roll(expected, -grid.stages, axis=(0, 1))
    expected = min((expected, reordered), key=lambda theirs: gaps(theirs).max())
    worst = float(gaps(expected).max())
    if worst <= KERNEL_TOLERANCE:
        message = f"The kernel matches: no entry differs by more than a share of {worst:.1g}."
        return Expectation("kernel", True, worst, KERNEL_TOLERANCE, message)
    survival = year.matrix("P")
    guesses = {
        "is transposed; its columns should be the states moved from": gaps(expected.T),
        "lacks the factor of the cell width": gaps(expected * np.diff(grid.edges).max()),
        "holds P alone": gaps(expected, survival),
        "holds F alone": gaps(expected, own - survival),
    }
    row, column = np.unravel_index(gaps(expected).argmax(), own.shape)
    message = (
        f"The kernel does NOT match. It differs most in row {row + 1}, column {column + 1}: the "
        f"file has {expected[row, column]:.6g}, and the scenario {own[row, column]:.6g}, of which "
        f"{survival[row, column]:.6g} is survival and growth."
    )
    for cause, gap in guesses.items():
        if gap.max() <= KERNEL_TOLERANCE:
            message = f"The kernel does NOT match as it stands, because the file {cause}."
    return Expectation("kernel", False, worst, KERNEL_TOLERANCE, message)
