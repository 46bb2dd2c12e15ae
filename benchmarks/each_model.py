"""What an individual-step of each built-in costs. Run `python -m benchmarks.each_model`."""

import sys

import pandas as pd

import twinpop

_ROUNDS, _STEPS = 9, 3e7


def nanoseconds(name: str, replicates: int) -> tuple[float, float]:
    """For an individual-step on one core, and the steps in a replicate."""
    run = twinpop.simulate(name, replicates=replicates, workers=1)
    steps = run.individual_years * run.scenario._model.steps_per_year
    return 1e9 * run.seconds / steps, steps / replicates


def costs(names: list[str]) -> pd.DataFrame:
    """Medians over rounds in which each runs once, so that all meet the same machine."""
    counts = {name: max(round(_STEPS / nanoseconds(name, 1)[1]), 1) for name in ["pike", *names]}
    rounds = pd.DataFrame(
        {name: nanoseconds(name, count)[0] for name, count in counts.items()}
        for _ in range(_ROUNDS)
    )
    table = {"ns": rounds.median(), "times pike": rounds.div(rounds["pike"], axis=0).median()}
    return pd.DataFrame(table).sort_values("ns").reset_index(names="scenario")


if __name__ == "__main__":
    print(costs(sys.argv[1:] or list(twinpop.scenarios()["name"])).round(2).to_string(index=False))
