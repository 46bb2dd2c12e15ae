"""How often `validate` fails a true scenario, and a wrong one: python benchmarks/validation.py.

Each study is four years of one population of the compiled engine, which shares no code with the
simulation in `validate`. A misfit is planted in that population, and the scenario is left as it is.
"""

import sys
from collections.abc import Iterator

import pandas as pd
from joblib import Parallel, delayed

import twinpop
from scenario_spec.file.loading import load, load_draft

YEARS = 4
COLUMNS = {name: name for name in ("size", "size_next", "survived", "age", "year", "id")}
COLUMNS["brood"] = "batches"
HERB = load_draft(
    """
format = 1
name = "An invented herb"
sexes = 1
size = { min = -4, max = 12 }
survival = { probability = "logistic(-0.4 + 0.5*size)" }
growth = { distribution = "normal", mean = "1.3 + 0.7*size", sd = 0.5 }
mating = { rule = "female", brood = "exp(-0.8 + 0.5*size)" }

[offspring]
survival = 0.09
female_share = 1
size = { distribution = "normal", mean = 1.5, sd = 0.5 }
""",
    "the herb",
)
#: By the check that should fail: the truth in words, and as settings.
MISFITS = {
    "survival": ("log odds lower by 0.5", {"survival.probability": "logistic(-0.9 + 0.5*size)"}),
    "growth_mean": ("higher by 0.3 sd", {"growth.mean": "1.45 + 0.7*size"}),
    "growth_sd": ("larger by a quarter", {"growth.sd": 0.625}),
    "growth_skew": (
        "skewness −0.8",
        {"growth.distribution": "johnson_su", "growth.skew": -3, "growth.tail": 3.1},
    ),
    "growth_tails": ("Student's t with 4 df", {"growth.distribution": "t", "growth.df": 4}),
    "growth_memory": ("repeatability 0.3", {"individuals.growth_repeatability": 0.3}),
    "brood_mean": ("larger by a fifth", {"mating.brood": "1.2*exp(-0.8 + 0.5*size)"}),
    "brood_dispersion": (
        "negative binomial with k = 5",
        {"mating.brood_distribution": "negative_binomial", "mating.brood_dispersion": 5},
    ),
    "recruit_size": ("higher by half an sd", {"offspring.size.mean": 1.75}),
}


def studies(truth: dict, rows: int, count: int, seed: int = 1) -> Iterator[pd.DataFrame]:
    """Censuses of about so many rows. λ is near 1, so each year has a like share of them."""
    options = {"n0": rows // YEARS, "years": YEARS, "replicates": count, "seed": seed}
    lives = twinpop.simulate(load(HERB, truth), track=True, **options).life_histories
    return (study for _, study in lives[lives["year"] < YEARS].groupby("replicate"))


def failures(truth: dict, rows: int, count: int, workers: int = 1) -> list[list[str]]:
    """The checks that fail in each study."""

    def failed(study: pd.DataFrame, seed: int) -> list[str]:
        return twinpop.validate(HERB, study, **COLUMNS, effects=False, seed=seed).failed

    each = enumerate(studies(truth, rows, count))
    return Parallel(workers)(delayed(failed)(study, seed) for seed, study in each)


def main(count: int = 100) -> None:
    for rows in (300, 3000):
        alarms = failures({}, rows, 5 * count, -1)
        print(f"{rows:,} rows, true scenario: {sum(map(bool, alarms))} of {len(alarms)} fail")
        for name, (words, truth) in MISFITS.items():
            found = failures(truth, rows, count, -1)
            named = sum(name in each for each in found) / count
            others = pd.Series([x for each in found for x in each if x != name]).value_counts()
            also = sum(bool(set(each) - {name}) for each in found) / count
            print(f"  {name}, {words}: {named:.0%} named; {also:.0%} others {others.to_dict()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
