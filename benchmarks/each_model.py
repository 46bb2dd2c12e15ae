"""Each built-in beside its plain Numba loop, on one core: python -m benchmarks.each_model."""

import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import twinpop
from abm.simulation import Setup, Simulation
from benchmarks.contenders import RIVALS, Runs
from benchmarks.rivals.other_models import LOOPS
from benchmarks.side_by_side import LIMIT
from scenario_spec import records

MODELS = ("pike", *LOOPS)
_YEARS = 10
#: Individual-steps in each of a rival's timings. twinpop gets four times as many.
_WORK = 1e7


@cache
def setup(name: str, n0: int) -> Setup:
    """What `twinpop.simulate` hands the engine. A regulated stock is scaled to be of that size."""
    options: dict = {"n0": n0}
    if (scale := twinpop.load_scenario(name)._model.scale) != 1:
        founders = twinpop.simulate(name, years=1, replicates=1)._run.simulation.setup.founders
        options = {"set": {"individuals.scale": scale * n0 / founders.number}}
    return twinpop.simulate(name, years=_YEARS, replicates=1, **options)._run.simulation.setup


def ours(name: str, n0: int, replicates: int, seed: int) -> Runs:
    """Unlike its rivals, twinpop is timed drawing its founders too."""
    simulation = Simulation(replace(setup(name, n0), seed=seed))
    started = time.process_time()
    census = simulation.run(replicates).records.census
    seconds = time.process_time() - started
    return Runs(census[..., records.COUNT].sum(axis=2) * simulation.model.scale, seconds)


def plain(name: str, n0: int, replicates: int, seed: int, young: float = 1.0) -> Runs:
    """The rival, from founders that twinpop draws."""
    if name == "pike":
        return RIVALS[0].run(n0, _YEARS, replicates, seed)
    simulation, rng = Simulation(replace(setup(name, n0), seed=seed)), np.random.default_rng(seed)
    model, rows = simulation.model, int(4 * simulation.setup.expected.sum(axis=1).max()) + 1000
    baselines = ("spawning_mass", "eggs", "egg_ages", "cannibals", "crowding")
    known = simulation.setup.baselines
    given = np.array([model.scale, *(known.get(f"baseline({x})", 0) for x in baselines)])
    counts, seconds = [], 0.0
    for replicate in range(replicates):
        start = next(simulation.step_by_step(replicate))
        table = np.repeat(np.arange(len(start.count)), start.count)
        size, age = (
            np.concatenate([column[place, :n] for place, n in enumerate(start.count)])
            for column in (start.population.size, start.population.age)
        )
        size = np.where(table < model.sexes, size.astype(float), np.nan)
        columns = [np.pad(x, (0, rows - len(x))) for x in (size, table % model.sexes == 1, age)]
        started = time.process_time()
        counts.append(LOOPS[name](rng, *columns, len(size), simulation.steps, given, young)[0])
        seconds += time.process_time() - started
    return Runs(np.array(counts), seconds)


def growth(names: tuple[str, ...], n0: int = 10_000, replicates: int = 40) -> pd.DataFrame:
    """Each rival's final count against twinpop's, in standard errors; and with 10% fewer young."""
    rows = []
    for name in (name for name in names if name in LOOPS):
        mine = ours(name, n0, 10 * replicates, 0).counts[:, -1]
        error = mine.std(ddof=1) * np.sqrt(1.1 / replicates)
        same, wrong = (plain(name, n0, replicates, 1, x).counts[:, -1].mean() for x in (1.0, 0.9))
        rows.append((name, (same - mine.mean()) / error, (wrong - mine.mean()) / error))
    return pd.DataFrame(rows, columns=["scenario", "z of the rival", "z with 10% fewer young"])


def disagreements(table: pd.DataFrame) -> list[str]:
    names, same, wrong = (table[column] for column in table)
    return [
        f"The loop for {x} does not give twinpop's growth." for x in names[~(same.abs() < LIMIT)]
    ] + [f"The check cannot tell a wrong {x}." for x in names[~(wrong.abs() > LIMIT)]]


def times(names: tuple[str, ...], sizes: list[int], rounds: int) -> pd.DataFrame:
    """Nanoseconds an individual-step, and their ratio: medians of rounds, taking turns."""
    rows = []
    for name in names:
        ours(name, sizes[0], 1, 0), plain(name, sizes[0], 1, 0)  # compile
        for n0 in sizes:
            count = int(np.clip(_WORK / setup(name, n0).expected.sum(), 1, 1000))
            mine, theirs = np.transpose(
                [
                    (
                        ours(name, n0, 4 * count, turn).nanoseconds,
                        plain(name, n0, min(count, 100), turn).nanoseconds,
                    )
                    for turn in range(rounds)
                ]
            )
            ratios = theirs / mine
            middles = (np.median(x) for x in (mine, theirs, ratios))
            rows.append((name, f"{n0:,}", *middles, f"{ratios.min():.1f} to {ratios.max():.1f}"))
    return pd.DataFrame(
        rows, columns=["scenario", "founders", "twinpop", "Numba", "ratio", "range"]
    )


if __name__ == "__main__":
    chosen = tuple(sys.argv[1:]) or MODELS
    print((checked := growth(chosen)).round(1).to_string(index=False))
    print(times(chosen, [100, 1000, 10**6], 3).round(1).to_string(index=False))
    sys.exit("\n".join(disagreements(checked)) or 0)
