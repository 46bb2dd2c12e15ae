"""How the time of a fit grows with its rows: python benchmarks/fitting.py.

Each fit reads a CSV file of two sexes over ten years, fits every rate with its bootstrap and growth
repeatability, and makes the JSON result. Times are of the processor, and leave out imports.
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import twinpop

ROWS = (100_000, 1_000_000)
PLAIN = {"size": "size", "size_next": "size_next", "survived": "survived"}
FULL = PLAIN | {name: name for name in ("breeds", "brood", "sex", "age", "year", "id")}
FULL_MODEL = FULL | {"curvature": True, "size_variance": True}
SHAPED = {
    "growth_distribution": "johnson_su",
    "brood_distribution": "negative_binomial",
    "smooth": "all",
    "year_effects": "random",
}
LONG = {"layout": "long", "size": "log(size)", "id": "id", "year": "year", "brood": "brood"}


def records(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    size, animal = rng.uniform(10, 90, rows), np.arange(rows) // 4
    male = animal % 2
    survived, breeds = (rng.random(rows) < expit(a + 0.05 * size) for a in (-1, -3))
    size_next = rng.normal(15 + 0.8 * size - 2 * male, 3)
    return pd.DataFrame(
        {
            "id": animal,
            "year": 2000 + np.arange(rows) % 10,
            "sex": np.where(male, "M", "F"),
            "age": 1 + rng.integers(8, size=rows),
            "size": size.round(2),
            "size_next": np.where(survived, size_next.round(2), np.nan),
            "survived": survived.astype(int),
            "breeds": breeds.astype(int),
            "brood": breeds * rng.poisson(np.exp(0.03 * size)),
        }
    )


def as_censuses(table: pd.DataFrame) -> pd.DataFrame:
    """As many rows in the long layout: each animal's are its censuses, in turn."""
    return table.assign(year=2000 + table["id"] % 7 + table.index % 4)


def fit_seconds(path: Path, arguments: dict) -> float:
    start = time.process_time()
    json.dumps(twinpop.fit(path, **arguments).to_dict())
    return time.process_time() - start


def validate_seconds(path: Path, arguments: dict) -> float:
    scenario = twinpop.fit(records(5000), **arguments, bootstrap=0).scenario
    start = time.process_time()
    json.dumps(twinpop.validate(scenario, path, **arguments, effects=False).to_dict())
    return time.process_time() - start


def main() -> None:
    cases = {
        "survival and growth": (fit_seconds, PLAIN),
        "every plain option": (fit_seconds, FULL_MODEL),
        "Johnson's SU, negative binomial, smooth, random years": (fit_seconds, FULL | SHAPED),
        "the long layout": (fit_seconds, LONG),
        "validate": (validate_seconds, FULL),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "census.csv")
        for name, (seconds, arguments) in cases.items():
            times = []
            for rows in (1000, *ROWS):  # the first is for the imports
                table = as_censuses(records(rows)) if arguments is LONG else records(rows)
                table.to_csv(path, index=False)
                times.append(seconds(path, arguments))
            _, few, many = times
            print(
                f"{name}: {ROWS[0]:,} rows {few:.2f} s, {ROWS[1]:,} rows {many:.2f} s, "
                f"ratio {many / few:.1f}"
            )


if __name__ == "__main__":
    main()
