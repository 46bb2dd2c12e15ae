"""Speed and memory on one core, beside a plain Numba loop. Run `python benchmarks/speed.py`."""

import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import plain_numba

import twinpop

YEARS = 20
ROUNDS = 7


def plain(n0: int, replicates: int, seed: int) -> tuple[float, list[float]]:
    """Seconds per fish-year, and each replicate's growth rate. Founders are not timed."""
    rng = np.random.default_rng(seed)
    structure = twinpop.ipm("pike").stable_structure
    shares = structure["share"] / structure["share"].sum()
    founders = structure.iloc[rng.choice(len(structure), n0 * replicates, p=shares)]
    sizes = rng.uniform(founders["size_from"], founders["size_to"])
    columns = (sizes, (founders["sex"] == "male").to_numpy(), founders["age"].to_numpy(np.int16))
    seconds, counts = 0.0, []
    for replicate in range(replicates):
        mine = slice(replicate * n0, (replicate + 1) * n0)
        arrays = [np.resize(column[mine], 3 * n0 + 20_000) for column in columns]
        started = time.perf_counter()
        counts.append(plain_numba.run(rng, *arrays, n0, YEARS))
        seconds += time.perf_counter() - started
    return seconds / np.sum(np.array(counts)[:, :-1]), [run[-1] / n0 for run in counts]


def ours(n0: int, replicates: int, seed: int) -> tuple[float, list[float]]:
    """The same, with the drawing of founders timed too."""
    result = twinpop.simulate("pike", n0=n0, replicates=replicates, seed=seed, workers=1)
    finals = result.census.query(f"year == {YEARS}").groupby("replicate")["count"].sum()
    return result.seconds / result.individual_years, list(finals / n0)


def side_by_side(n0: int, replicates: int) -> None:
    plain(100, 1, 0), ours(100, 1, 0)  # compile
    rounds = [(plain(n0, replicates, seed), ours(n0, replicates, seed)) for seed in range(ROUNDS)]
    ratios = [theirs[0] / mine[0] for theirs, mine in rounds]
    times = [1e9 * statistics.median(pair[side][0] for pair in rounds) for side in (0, 1)]
    growth = [np.concatenate([pair[side][1] for pair in rounds]) for side in (0, 1)]
    error = np.sqrt(sum(values.var(ddof=1) / len(values) for values in growth))
    z = (growth[1].mean() - growth[0].mean()) / error
    print(
        f"{n0:>9,} founders: plain Numba {times[0]:.1f} ns, twinpop {times[1]:.1f} ns a fish-year; "
        f"{statistics.median(ratios):.1f} times as fast ({min(ratios):.1f} to {max(ratios):.1f}); "
        f"final totals differ by {z:+.1f} standard errors"
    )
    if abs(z) > 4:
        sys.exit("The two do not run the same model.")


def memory(n0: int) -> None:
    """Everything allocated during the simulation, over the most fish alive at once."""
    simulation = twinpop.simulate("pike", n0=n0, replicates=1)._run.simulation
    tracemalloc.start()
    most_fish = simulation.run(1).records.census[0, :, :, 0].sum(axis=1).max()
    most_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{n0:>9,} founders: {most_bytes / most_fish:.1f} bytes a fish at the peak")


def each_model() -> None:
    for name in twinpop.scenarios()["name"]:
        runs = [twinpop.simulate(name, replicates=40, workers=1) for _ in range(3)]
        steps = runs[0].individual_years * runs[0].scenario._model.steps_per_year
        nanoseconds = 1e9 * min(run.seconds for run in runs) / steps
        print(f"{name:>24}: {nanoseconds:.1f} ns an individual-step")


def whole_commands() -> None:
    for line in ("ipm pike", "compare pike", "compare pike --out results"):
        seconds = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                started = time.perf_counter()
                command = [sys.executable, "-m", "twinpop", *line.split()]
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                seconds.append(time.perf_counter() - started)
        print(f"twinpop {line}: {statistics.median(seconds):.1f} s")


if __name__ == "__main__":
    print(f"{platform.machine()}, Python {platform.python_version()}; medians of {ROUNDS} rounds")
    side_by_side(1_000_000, 2)
    side_by_side(1000, 1000)
    memory(1_000_000)
    each_model()
    whole_commands()
