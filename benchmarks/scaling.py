"""What two threads gain, beside two separate processes, and whether the numbers stay the same."""

import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from threading import Barrier

import numpy as np
import pandas as pd

import twinpop
from abm.simulation import Outcome, Setup, Simulation


def _seconds_beside_another(setup: Setup, replicates: int, both_ready: Barrier) -> float:
    simulation = Simulation(setup)
    simulation.compile(lambda: None)
    both_ready.wait()
    return simulation.run(replicates).seconds


def _same_numbers(one: Outcome, other: Outcome) -> bool:
    return np.array_equal(one.records.census, other.records.census) and np.array_equal(
        one.final_sizes, other.final_sizes
    )


def speed_ups(jobs: list[tuple[int, int]], rounds: int) -> pd.DataFrame:
    """Work done in a second of the clock, over that of one thread, for (founders, replicates)."""
    context, rows = multiprocessing.get_context("spawn"), []
    with ProcessPoolExecutor(2, context) as pool, context.Manager() as manager:
        for n0, replicates in jobs:
            simulation = twinpop.simulate("pike", n0=n0, replicates=1)._run.simulation
            job = (_seconds_beside_another, simulation.setup, replicates, manager.Barrier(2))
            threads, processes, same = [], [], True
            for _ in range(rounds):
                one, two = (simulation.run(replicates, workers) for workers in (1, 2))
                apart = [future.result() for future in [pool.submit(*job), pool.submit(*job)]]
                threads.append(one.seconds / two.seconds)
                processes.append(one.seconds / apart[0] + one.seconds / apart[1])
                same &= _same_numbers(one, two)
            rows.append(
                {
                    "founders": f"{n0:,}",
                    "replicates": f"{replicates:,}",
                    "two threads": f"{statistics.median(threads):.2f}",
                    "two processes": f"{statistics.median(processes):.2f}",
                    "same numbers": same,
                }
            )
    return pd.DataFrame(rows)
