"""Checking a scenario against the λ and the kernel that another program gives for it."""

import os
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from ipm_reference.analysis.linear import LinearYear
from ipm_reference.solve.long_run import LongRun
from scenario_spec.data.matrices import read_matrix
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
        self.kernel = None if kernel is None else read_matrix(Path(kernel), MOST_STATES).values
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
