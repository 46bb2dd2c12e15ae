"""How often a true model is faulted. Run `python benchmarks/false_alarms.py`.

Each trial is a whole comparison with its own seed. In these cases the true gap is well inside
every tolerance, so `differ`, a failed step check and an `assumption` are all false.
"""

from collections import Counter

from joblib import Parallel, delayed

import twinpop

#: Scenario, settings, founders and trials. Every trial is 40 replicates of 6 years.
CASES = {
    "Density dependence and quotas": ("harem_matrix", {"qm": 0.004, "qf": 0.004}, None, 300),
    "Density-dependent growth and recruitment": ("harvest_slots", {"lo": 0.45}, None, 200),
    "Seasons": ("hake", {"individuals.scale": 2000}, None, 100),
    "A shared environment": (
        "soay",
        {
            "environment.winter": {"mean": 0, "sd": 0.5},
            "survival.probability": "logistic(-9.65 + 3.77*size + winter)",
        },
        2000,
        200,
    ),
    "Both, in a gamete pool": (
        "pike",
        {
            "environment.spring": {"mean": 0, "sd": 0.4},
            "offspring.survival": "2*first_year_survival*exp(spring)/(1 + total/20000)",
        },
        None,
        60,
    ),
}


def trial(scenario: str, settings: dict, n0: int | None, seed: int) -> list[str]:
    result = twinpop.compare(
        scenario, set=settings, n0=n0, years=6, replicates=40, seed=seed, workers=1
    )
    return [result.verdict, f"step check {result.step_check}", result.causes["name"].iloc[-1]]


if __name__ == "__main__":
    for name, (*case, trials) in CASES.items():
        results = Parallel(-1)(delayed(trial)(*case, seed) for seed in range(trials))
        counts = Counter(outcome for outcomes in results for outcome in outcomes)
        print(f"{name}, {trials} trials: {dict(sorted(counts.items()))}", flush=True)
