"""Effective population size Ne, and the spread of lifetime offspring, from a pedigree.

Two genes in different recruits come from one member of a cohort with the chance Σ pairs/4, where a
member with m young as a mother and f as a father, among the cohort's M and F, has
pairs = m(m − 1)/M² + f(f − 1)/F² + 2mf/(MF). Then Ne = 4·L/Σ pairs for a generation time L. In a
steady population that is Hill's (1972) formula, and it also holds for those who change sex.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from comparisons.runs.intervals import standard_error
from scenario_spec.model.population import Model

#: A cohort counts once parents of its age or older have at most this share of all young.
_STILL_TO_COME = 0.01
_ROLES = ("mother", "father")
_BY_SEX = ["replicate", "sex", "recruits", "mean", "variance", "share_with_none"]
_BY_REPLICATE = ["replicate", "effective_size", "generation_time", "adults", "cohorts"]


@dataclass(frozen=True)
class Success:
    """The reproductive success of the cohorts born in the run whose breeding is over.

    Attributes:
        by_sex: By their last sex, for those who change it.
        why_not: Why there is no effective size, if there is none.
    """

    by_sex: pd.DataFrame
    by_replicate: pd.DataFrame
    why_not: str = ""

    @property
    def numbers(self) -> dict[str, Any]:
        """Over the replicates: the harmonic mean of Ne, and the means of the rest."""
        drift = 1 / self.by_replicate["effective_size"].dropna().to_numpy(float)
        size = 1 / drift.mean() if drift.any() else np.nan
        by_sex = self.by_sex.groupby("sex", observed=True)[_BY_SEX[3:]].mean()
        return {
            "effective_size": size,
            "effective_size_se": standard_error(drift) * size**2,
            "lifetime_offspring": by_sex.to_dict("index"),
        }


def reproductive_success(
    model: Model, pedigree: pd.DataFrame, histories: pd.DataFrame, years: int
) -> Success:
    roles, by_sex, by_replicate = _ROLES[: model.sexes], [], []
    first_seen = histories.drop_duplicates(["replicate", "id"]).set_index(["replicate", "id"])
    # A recruit is at its first age in the census after its birth year.
    born = first_seen["year"] - (first_seen["age"] - model.first_age) - 1
    born = born.reindex(pd.MultiIndex.from_frame(pedigree[["replicate", "id"]])).to_numpy(float)
    known = pedigree["birth_year"].to_numpy(float, na_value=np.nan)
    last_seen = histories.drop_duplicates(["replicate", "id"], keep="last")
    sex = pedigree[["replicate", "id"]].merge(last_seen, how="left")["sex"].fillna(pedigree["sex"])
    pedigree = pedigree.assign(born=np.where(np.isnan(known), born, known), sex=sex)
    lags = [_parents_ages(lives, roles) for _, lives in pedigree.groupby("replicate")]
    every_lag = np.concatenate([np.empty(0), *(each for lag in lags for each in lag)])
    breeding_life = np.quantile(every_lag, 1 - _STILL_TO_COME) if len(every_lag) else np.inf
    cohorts = int(max(years - np.ceil(breeding_life), 0))
    # Adults are counted a generation after those cohorts were born, when they do the breeding.
    first = round(every_lag.mean()) if cohorts else 0
    span = range(first, min(first + cohorts, years + 1))
    adults = histories[histories["year"].isin(span)].groupby("replicate")["mature"].sum()
    adults = adults / (len(span) or np.nan)
    by_mating = model.mating is not None and all(birth.is_supply for birth in model.births)
    for (replicate, lives), lag in zip(pedigree.groupby("replicate"), lags, strict=True):
        counted = lives["birth_year"].lt(cohorts).fillna(False).to_numpy(bool)
        young = [np.bincount(lives[r].dropna().to_numpy(int), minlength=len(lives)) for r in roles]
        young = [each[counted].astype(float) for each in young]
        of_cohorts = pd.Series(np.sum(young, axis=0)).groupby(lives["sex"].to_numpy()[counted])
        by_sex += [
            (replicate, sex, len(k), k.mean(), k.var(), (k == 0).mean()) for sex, k in of_cohorts
        ]
        size = generation = np.nan
        if by_mating and all(each.any() for each in young):
            generation = float(np.mean([each.mean() for each in lag]))
            size = generation * _effective_parents(young) / cohorts
        by_replicate.append((replicate, size, generation, adults.get(replicate, np.nan), cohorts))
    why_not = ""
    if not by_mating:
        why_not = "it is defined here only where all young with parents come of [mating]"
    elif not len(every_lag):
        why_not = "no young were born"
    elif not cohorts:
        why_not = f"animals breed for about {breeding_life:.0f} years, so the run must be longer"
    elif all(np.isnan(row[1]) for row in by_replicate):
        why_not = "the cohorts left no young"
    tables = (
        pd.DataFrame(by_sex, columns=_BY_SEX),
        pd.DataFrame(by_replicate, columns=_BY_REPLICATE),
    )
    return Success(*tables, why_not)


def _parents_ages(lives: pd.DataFrame, roles: tuple[str, ...]) -> list[np.ndarray]:
    """For each role, the years from a parent's birth to each of its young's."""
    born = lives["born"].to_numpy()
    known = [lives[role].notna().to_numpy() for role in roles]
    return [
        born[has] - born[lives[role][has].to_numpy(int)]
        for role, has in zip(roles, known, strict=True)
    ]


def _effective_parents(young: list[np.ndarray]) -> float:
    """4/Σ pairs, from each member's young by role. With one sex, of the female line: 1/Σ pairs."""
    shares = sum(each / each.sum() for each in young)
    pairs = float(np.sum(np.square(shares)) - sum(1 / each.sum() for each in young))
    return len(young) ** 2 / pairs if pairs > 1e-12 else np.inf
