"""The built-in `stock` against growth-type groups, and the coverage of `calibrate --observed`.

Run it as `python -m benchmarks.stock`. The groups share no code with twinpop.
"""

import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import twinpop
from scenario_spec.records import Array

SETTINGS: list[dict[str, float]] = [
    {"f": 0.3},
    {"f": 0.3, "harvest.min_size": 45},
    {"f": 1},
    {"f": 0.3, "m": 0.15},
    {"f": 0.3, "s50": 50, "s95": 55},
    {"f": 0.5, "harvest.min_size": 40, "harvest.max_size": 55},
    {"f": 1, "harvest.min_size": 50},
    {"f": 0.4, "harvest.min_size": 50, "length_cv": 0.12},
]
_AGES, _STEPS = 80, 100


def growth_type_groups(settings: dict[str, float]) -> tuple[float, float]:
    """SPR and yield per recruit, where each fish keeps its own L∞ and is fished continuously."""
    p = tomllib.loads(twinpop.scenarios("stock"))["parameters"] | settings
    z = np.linspace(-4, 4, 201)
    groups = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()

    def curve(length: Array, half: float, most: float) -> Array:
        return expit(np.log(19) * (length - half) / (most - half))

    def life(sex: str, f: float) -> tuple[float, float]:
        def lengths(ages: Array) -> Array:
            mean = p[f"linf_{sex}"] * (1 - np.exp(-p[f"k_{sex}"] * (ages - p[f"t0_{sex}"])))
            return np.outer(1 + p["length_cv"] * z, mean)

        length = lengths(1 + (np.arange(_AGES * _STEPS) + 0.5) / _STEPS)
        legal = (length >= p.get("harvest.min_size", 0)) & (
            length <= p.get("harvest.max_size", 1e9)
        )
        fishing = f * curve(length, p["s50"], p["s95"]) * legal / _STEPS
        hazard = fishing + p["m"] / _STEPS
        alive, spawning = np.exp(hazard - hazard.cumsum(axis=1)), lengths(1.0 + np.arange(_AGES))
        mature = curve(spawning, p[f"l50_{sex}"], p[f"l95_{sex}"])
        eggs = alive[:, ::_STEPS] * mature * spawning ** p["weight_b"]
        landed = alive * np.exp(-hazard / 2) * fishing * p["weight_a"] * length ** p["weight_b"]
        return groups @ eggs.sum(axis=1), groups @ landed.sum(axis=1)

    eggs, landed = life("female", p["f"])
    return eggs / life("female", 0)[0], (landed + life("male", p["f"])[1]) / 2


def fits_to_samples(
    true: dict[str, Any], assumed: dict[str, Any], samples: int, folder: Path, seed: int = 0
) -> pd.DataFrame:
    """Estimates of f from samples of 500 fish from the catch of simulated individuals."""
    run = twinpop.simulate("stock", set=true, start="fished", replicates=200, years=10, seed=seed)
    catch, rng, rows = run.catch_by_size, np.random.default_rng(seed), []
    for _ in range(samples):
        sample = catch.assign(count=rng.multinomial(500, catch["count"] / catch["count"].sum()))
        sample.to_csv(folder / "sample.csv", index=False)
        fitted = twinpop.calibrate("stock", set=assumed, observed=folder / "sample.csv")
        rows.append(fitted.estimates)
    return pd.concat(rows, ignore_index=True)


def main() -> None:
    print("Settings: spr and yield per recruit of the groups, and twinpop's over those")
    for settings in SETTINGS:
        ours = twinpop.ipm("stock", set=settings).long_run_outputs
        spr, landed = growth_type_groups(settings)
        ratios = f"{ours['spr'] / spr:.3f}, {ours['yield_per_recruit'] / landed:.3f}"
        print(f"{settings}: {spr:.4f}, {landed:.4f}; {ratios}")
    with tempfile.TemporaryDirectory() as folder:
        fits = fits_to_samples({"f": 0.3}, {}, 200, Path(folder))
    covered = ((fits["low"] <= 0.3) & (fits["high"] >= 0.3)).sum()
    print(
        f"f = 0.3 from 500 lengths: mean {fits['value'].mean():.4f}, sd {fits['value'].std():.4f}; "
        f"{covered} of {len(fits)} intervals cover it"
    )


if __name__ == "__main__":
    main()
