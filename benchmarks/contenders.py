"""twinpop and its rivals behind one interface, each on one core."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

import twinpop
from abm.simulation import Setup, Simulation
from benchmarks.rivals import Founders, plain_mesa, plain_numba, plain_numpy, slim
from scenario_spec import records
from scenario_spec.file.loading import load_model

T = TypeVar("T")


class Runs(NamedTuple):
    """Counts [replicate, year], and the processor's seconds for them all."""

    counts: np.ndarray
    seconds: float

    @property
    def nanoseconds(self) -> float:
        """For each fish-year."""
        return 1e9 * self.seconds / self.counts[:, :-1].sum()


def _traced(run: Callable[[], T]) -> tuple[T, int]:
    """The result, and the most bytes that Python and NumPy had allocated on the way to it."""
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@dataclass(frozen=True)
class Twinpop:
    """The pike scenario. Unlike its rivals, it is timed drawing its founders too."""

    first_year_survival: float = 2.58368e-4
    name = "twinpop"
    usual_nanoseconds = 5
    most_fish = np.inf

    def _simulation(self, n0: int, years: int, seed: int) -> Simulation:
        model = load_model("pike", {"first_year_survival": self.first_year_survival})
        return Simulation(replace(pike_setup(n0, years), model=model, seed=seed))

    def run(self, n0: int, years: int, replicates: int, seed: int) -> Runs:
        simulation = self._simulation(n0, years, seed)
        started = time.process_time()
        census = simulation.run(replicates).records.census
        return Runs(census[..., records.COUNT].sum(axis=2), time.process_time() - started)

    def bytes_per_fish(self, n0: int, years: int) -> float:
        simulation = self._simulation(n0, years, 0)
        outcome, most_bytes = _traced(lambda: simulation.run(1))
        return most_bytes / outcome.records.census[..., records.COUNT].sum(axis=2).max()


@cache
def pike_setup(n0: int, years: int) -> Setup:
    """What `twinpop.simulate` hands the engine."""
    return twinpop.simulate("pike", n0=n0, years=years, replicates=1)._run.simulation.setup


@cache
def _stable_structure() -> pd.DataFrame:
    return twinpop.ipm("pike").stable_structure


def draw_founders(n0: int, seed: int) -> Founders:
    rng, kinds = np.random.default_rng([seed, n0]), _stable_structure()
    counts = rng.multinomial(n0, kinds["share"] / kinds["share"].sum())

    def of_each(column: pd.Series, dtype: type) -> np.ndarray:
        return np.repeat(column.to_numpy(dtype), counts)

    size = rng.random(n0)
    size *= of_each(kinds["size_to"] - kinds["size_from"], float)
    size += of_each(kinds["size_from"], float)
    return Founders(size, of_each(kinds["sex"] == "male", bool), of_each(kinds["age"], np.int16))


@dataclass(frozen=True)
class Rival:
    """Another tool's pike.

    Attributes:
        usual_nanoseconds: Roughly, for a fish-year. It only sets how many replicates are run.
        most_fish: The largest stock that it is given.
    """

    name: str
    module: ModuleType
    usual_nanoseconds: float
    most_fish: float

    def run(self, n0: int, years: int, replicates: int, seed: int) -> Runs:
        seeds = range(seed * replicates + 1, (seed + 1) * replicates + 1)
        runs = [self.module.replicate(draw_founders(n0, own), years, own) for own in seeds]
        counts, seconds = zip(*runs, strict=True)
        return Runs(np.array(counts), sum(seconds))

    def bytes_per_fish(self, n0: int, years: int) -> float:
        founders = draw_founders(n0, 1)
        if self.module is slim:
            counts, most_bytes = slim.peak_bytes(founders, years, 1)
        else:
            (counts, _), most_bytes = _traced(lambda: self.module.replicate(founders, years, 1))
        return most_bytes / max(counts)


RIVALS = [
    Rival("Numba", plain_numba, 50, 1e8),
    Rival("NumPy", plain_numpy, 50, 1e7),
    *([Rival("SLiM", slim, 250, 1e6)] if slim.PROGRAM else []),
    Rival("Mesa", plain_mesa, 6000, 1e5),
]
