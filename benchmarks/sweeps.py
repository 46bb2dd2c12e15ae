"""The pike paper's 492 harvest runs through `sweep`, together and one at a time.

Run `python benchmarks/sweeps.py`, which takes some minutes; with a number N after it, only every
Nth rule is run alone. Times are of the processor, on one core.
"""

import statistics
import sys
import time
from unittest import mock

import numpy as np

import twinpop
from comparisons.papers.pike import LIMITS, PAPER_MESH

ROUNDS = 5
AGREEMENT = 1e-7
RULES = [
    {"min_size": low, "max_size": high, "rate": {"female": female, "male": male}}
    for by_sex in (False, True)
    for low, high in LIMITS.values()
    for male in np.arange(41) / 100
    for female in [0.4 - male if by_sex else male]
]
CASES = {
    "The paper's mesh, 40 years": {"set": PAPER_MESH, "years": 40},
    "The converged mesh, 20 years": {},
}


def timed(rules: list[dict], options: dict) -> tuple[float, np.ndarray]:
    started = time.process_time()
    table = twinpop.sweep("pike", vary={"harvest": rules}, **options).table
    return time.process_time() - started, table.select_dtypes(["number", "bool"]).to_numpy(
        float, True
    )


def gaps(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.nanmax(np.abs(found - expected) / np.maximum(np.abs(expected), 1), axis=1)


def main(every: int = 1) -> None:
    timed(RULES[:3], {})  # imports
    for name, options in CASES.items():
        rounds = [timed(RULES, options) for _ in range(ROUNDS)]
        together = statistics.median(seconds for seconds, _ in rounds)
        found = rounds[0][1][::every]
        with mock.patch("comparisons.sweeps.harvest_rules.covers", return_value=False):
            alone, expected = timed(RULES[::every], options)
            # Alone, a slowly settling rule stops further from its limit than these must agree.
            with mock.patch("ipm_reference.solve.long_run._TOLERANCE", 1e-13):
                for at in np.flatnonzero(gaps(found, expected) > AGREEMENT):
                    expected[at] = timed([RULES[every * at]], options)[1][0]
        alone *= len(RULES) / len(expected)
        gap = gaps(found, expected).max()
        print(
            f"{name}: {len(RULES)} runs in {together:.2f} s together, and {alone:.0f} s one at a "
            f"time; {alone / together:.0f} times as fast. The largest difference is {gap:.0e}."
        )
        if gap > AGREEMENT or (np.isnan(found) != np.isnan(expected)).any():
            sys.exit("The two do not agree.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
