"""How memory grows with replicates, on threads and on a cluster.

Run `python benchmarks/replicate_memory.py`. It gives the peak of all that this process allocates,
for 20 years of 50 pike.
"""

import tracemalloc
from collections.abc import Callable
from importlib.util import find_spec

import twinpop
from comparisons.jobs import runner
from comparisons.runs.options import Options
from comparisons.runs.replicate_sums import replicate_sums
from comparisons.runs.study import Study
from twinpop.jobs.cluster import connected

FEW, MANY = 50_000, 150_000


def peak(run: Callable[[int], object], replicates: int) -> int:
    tracemalloc.start()
    try:
        run(replicates)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(where: str) -> None:
    study = Study(twinpop.load_scenario("pike"), Options(n0=50))
    runs = {
        "every census": lambda count: study.simulate({}, count),
        "sums alone": lambda count: replicate_sums(study, {}, count),
    }
    for kept, run in runs.items():
        run(100)
        few, many = peak(run, FEW), peak(run, MANY)
        print(
            f"{where}, keeping {kept}: {few / 1e6:.0f} MB for {FEW:,} replicates and "
            f"{many / 1e6:.0f} MB for {MANY:,}; {(many - few) / (MANY - FEW):.0f} bytes each"
        )


if __name__ == "__main__":
    measure("On threads")
    if find_spec("distributed"):
        from distributed import LocalCluster

        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
            connected(cluster, print) as pool,
            runner.doing(runner.Job(pool=pool)),
        ):
            measure("On a cluster")
