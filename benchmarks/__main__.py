"""The individuals' speed and memory, beside other tools. Run `python -m benchmarks`."""

import argparse
import os
import platform
import sys

import llvmlite.binding
import numba
import pandas as pd

from benchmarks import commands, each_model, scaling, side_by_side
from benchmarks.rivals import slim


def show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(index=False, na_rep="", float_format="{:,.1f}".format)
    print(f"\n{title}\n{text}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small stocks and one round")
    quick = parser.parse_args().quick
    sizes = [10**power for power in range(2, 5 if quick else 9)]
    rounds = 1 if quick else 5
    print(
        f"{os.cpu_count()} cores of {llvmlite.binding.get_host_cpu_name()}, "
        f"Python {platform.python_version()}, Numba {numba.__version__}"
        + ("" if slim.PROGRAM else "; SLiM is not on the PATH, so it is left out")
    )

    rates = side_by_side.growth_rates(seconds=1 if quick else 5)
    show("Growth over ten years from 10,000 founders", rates)
    if faults := side_by_side.disagreements(rates):
        sys.exit("\n".join(faults))

    nanoseconds, ratios = side_by_side.times(sizes, rounds, seconds=0.1 if quick else 0.25)
    show("Nanoseconds a fish-year, on one core", nanoseconds)
    show("Times as long as twinpop", ratios)
    show("Bytes a fish at the peak", side_by_side.memory(sizes))
    show("Resident memory", commands.resident_memory(sizes[-1]))

    models = each_model.MODELS[:2] if quick else each_model.MODELS
    show("Other models' final counts, in standard errors", checked := each_model.growth(models))
    if faults := each_model.disagreements(checked):
        sys.exit("\n".join(faults))
    founders = [1000] if quick else [100, 1000, 10**6]
    show("Nanoseconds an individual-step", each_model.times(models, founders, rounds))

    jobs = (
        [(1000, 100), (2 * 10**6, 1)] if quick else [(1000, 5000), (3 * 10**6, 1), (2 * 10**7, 1)]
    )
    gains = scaling.speed_ups(jobs, rounds)
    show("Times as fast as one thread", gains)
    if not gains["same numbers"].all():
        sys.exit("One worker and two gave different numbers.")

    show("Start-up", commands.start_up(quick))


if __name__ == "__main__":
    main()
