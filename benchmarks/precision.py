"""What double precision costs. Run `python -m benchmarks.precision`."""

from statistics import median
from unittest.mock import patch

import twinpop
from abm import simulation


def nanoseconds(scenario: str, double: bool) -> float:
    with patch.object(simulation, "needs_double", return_value=double):
        run = twinpop.simulate(scenario, replicates=20, workers=1)
    return 1e9 * run.seconds / run.individual_years


if __name__ == "__main__":
    for name in ("pike", "starter", "soay", "harvest_slots"):
        ratios = [nanoseconds(name, True) / nanoseconds(name, False) for _ in range(5)]
        print(
            f"{name}: double precision takes {median(ratios):.1f} times as long as single "
            f"({min(ratios):.1f} to {max(ratios):.1f})"
        )
