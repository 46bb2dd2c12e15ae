"""The options of a run, checked."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, Protocol

from comparisons.jobs.limits import usable_cores
from ipm_reference.solve.solution import Start
from scenario_spec.data.measured_founders import Measured
from scenario_spec.errors import InputError

_RANGES = {
    "n0": (1, 10**15),
    "adults": (1, 10**15),
    "years": (1, 10_000),
    "replicates": (1, 10**7),
    "seed": (0, 2**63 - 1),
    "workers": (1, 1024),
    "quasi_extinction": (0, 10**15),
}


#: A task that is shown at once, however short the run.
COMPILING = "Compiling the engine for this kind of run; later runs skip this"


class Progress(Protocol):
    """A callback for the task in hand, and the share of it done if that is known."""

    def __call__(self, task: str, done: float | None = None) -> None: ...


def silent(task: str, done: float | None = None) -> None:
    """Show no progress."""


def only_compiling(progress: Progress, task: str, done: float | None = None) -> None:
    """Pass on only the notice of compiling, for a run that is one of many."""
    if task == COMPILING:
        progress(task)


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """The value as an int, or InputError naming the option."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and low <= value <= high and value == int(value)):  # type: ignore[operator, call-overload]
        flag = name.replace("_", "-")
        raise InputError(
            f"--{flag}: is {value!r}, but must be a whole number from {low} to {high:,}"
        )
    return int(value)  # type: ignore[call-overload]


@dataclass(frozen=True)
class Options:
    """The arguments that the public functions share, checked. Their docstrings describe each."""

    n0: int | None = None
    adults: int | None = None
    years: int = 20
    replicates: int | None = None
    seed: int = 0
    workers: int | None = None
    max_memory_gb: float | None = None
    quasi_extinction: int = 10
    origin: Literal["fished"] | Measured | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None or getattr(Options, name) is not None:
                object.__setattr__(self, name, whole_number(name, value, low, high))
        if self.n0 is not None and self.adults is not None:
            raise InputError("--n0 and --adults both set the founders; give one of them")
        memory = self.max_memory_gb
        if memory is not None and not (isinstance(memory, Real) and 0 < memory < math.inf):
            raise InputError(f"--max-memory-gb: is {memory!r}, but must be a number above 0")

    @property
    def start(self) -> Start:
        return Start(self.n0, self.adults, self.years, self.origin)

    @property
    def threads(self) -> int:
        return self.workers or usable_cores()
