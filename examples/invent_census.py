"""Write herb_census.csv: six years of an invented herb, as a field notebook would have them.

Its growth is skewed towards shrinking, and its seed crops vary more than a Poisson's.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats


def census(seed: int = 1) -> pd.DataFrame:
    rng, shock = np.random.default_rng(seed), stats.johnsonsu(1.2, 1.6)
    size, status, rows = rng.normal(2.6, 0.7, 400), np.full(400, "alive", object), []
    tag, tags = np.arange(400), 400
    for year in range(2019, 2025):
        flowers = rng.random(len(size)) < special.expit(-6 + 2 * size)
        seeds = flowers * rng.negative_binomial(2, 2 / (2 + np.exp(0.6 + 0.8 * size)))
        seen = {"Height (cm)": np.exp(size).round(1), "Flowering": flowers * 1, "Seeds": seeds}
        rows.append(pd.DataFrame({"Tag": tag, "Year": year, "Status": status, **seen}))
        lives = rng.random(len(size)) < special.expit(-0.6 + 0.9 * size)
        rows.append(pd.DataFrame({"Tag": tag[~lives], "Year": year + 1, "Status": "dead"}))
        errors = (shock.rvs(lives.sum(), random_state=rng) - shock.mean()) / shock.std()
        born = rng.binomial(seeds.sum(), 0.02)
        size = np.r_[0.85 + 0.72 * size[lives] + 0.35 * errors, rng.normal(1.3, 0.3, born)]
        tag, tags = np.r_[tag[lives], tags + np.arange(born)], tags + born
        status = np.repeat(["alive", "seedling"], [lives.sum(), born])
    table = pd.concat(rows[:-1]).sort_values(["Year", "Tag"])
    return table.astype({"Flowering": "Int64", "Seeds": "Int64"})


if __name__ == "__main__":
    census().to_csv(Path(__file__).with_name("herb_census.csv"), index=False)
