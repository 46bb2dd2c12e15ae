"""Life-table quantities estimated from cohorts of individuals, beside the IPM's values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from comparisons.analysis.life_histories import Cohorts
from comparisons.runs.intervals import Sums, jackknife
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, SEXES
from scenario_spec.records import Array

#: A quantity is marked as cut short if the rest of life would change it by this share.
_CUT_SHORT = 2e-3


@dataclass(frozen=True)
class Measurement:
    """One quantity from both engines.

    Attributes:
        years: If it covers only a life's first years, how many.
        exact: Whether theory says that the two are equal, and not merely close.
    """

    name: str
    ipm: float
    abm: float
    se: float
    groups: int
    years: int | None = None
    exact: bool = True


def life_table(sums: Sums) -> dict[str, Array]:
    """Survivorship l(x) [sex, year], and daughters for each living female m(x) [year]."""
    alive = sums["alive"]
    return {"survivorship": alive / alive[:, :1], "daughters": sums["daughters"] / alive[FEMALE]}


def _from_sums(sums: Sums, first_age: int) -> dict[str, Any]:
    recruits, final = sums["alive"][:, 0], sums["final"]
    mean, square = sums["offspring"] / recruits[FEMALE]
    return {
        "lambda": sums["totals"][1] / sums["totals"][0],
        "female_share": final[FEMALE] / final.sum(),
        "mean_size": sums["sizes"][:, 1] / sums["sizes"][:, 0],
        "r0": sums["worth"][1] / sums["worth"][0],
        "lifetime_offspring": mean,
        "lifetime_offspring_variance": square - mean**2,
        "cohort_generation_time": sums["lags"] / sums["daughters"].sum(),
        "life_expectancy": sums["years"] / recruits,
        "share_maturing": sums["matured"] / recruits,
        "age_at_maturity": first_age + sums["waited"] / sums["matured"],
    }


def _from_ipm(cohorts: Cohorts, years: int | None) -> dict[str, Any]:
    history = cohorts.history
    census = history.year.steps[0].census
    lives = history.lifetimes(years) if years else history.whole_lives
    count = census[:, records.COUNT]
    with np.errstate(all="ignore"):
        sizes = census[:, records.SIZE_SUM] / (count - census[:, records.STAGED])
    return {
        "lambda": history.year.growth_rate,
        "female_share": count[FEMALE] / count.sum(),
        "mean_size": sizes,
        "r0": history.growth_per_generation(years) if cohorts.weighed else lives.daughters,
        "lifetime_offspring": lives.offspring,
        "lifetime_offspring_variance": lives.offspring_variance,
        "cohort_generation_time": lives.cohort_age,
        "life_expectancy": lives.years,
        "share_maturing": lives.share_maturing,
        "age_at_maturity": lives.age_at_maturity,
    }


def _by_name(quantities: dict[str, Any]) -> dict[str, float]:
    named: dict[str, float] = {}
    for name, value in quantities.items():
        names = [f"{name}_{sex}" for sex in SEXES] if np.ndim(value) else [name]
        named.update(zip(names, np.ravel(value).tolist(), strict=False))
    return named


def _exists(name: str, model: Model) -> bool:
    """Whether the quantity is defined for a model of this kind."""
    if name == "female_share":
        return model.sexes == 2
    if name.startswith("mean_size"):
        return model.size is not None
    if name.startswith(("share_maturing", "age_at_maturity")):
        # Without [maturity], a female matures when she first makes a brood.
        by_breeding = model.mating is not None and name.endswith("_female")
        return by_breeding or bool(model.maturity_size or model.maturity_probability)
    return name.startswith(("lambda", "life_expectancy")) or model.mating is not None


def of_cohorts(cohorts: Cohorts, groups: list[Sums]) -> Iterator[Measurement]:
    """Each estimate, beside the IPM's value over just the years that the cohorts were followed.

    A quantity that the model has is given even where the IPM came to NaN, so that this is seen.
    """
    model = cohorts.history.model
    expected, for_life = (_by_name(_from_ipm(cohorts, years)) for years in (cohorts.horizon, None))
    found = jackknife(groups, lambda sums: _by_name(_from_sums(sums, model.first_age)))
    for (name, ipm), (abm, se) in zip(expected.items(), found.values(), strict=True):
        if _exists(name, model):
            whole = abs(ipm - for_life[name]) <= _CUT_SHORT * abs(for_life[name]) < np.inf
            years = None if whole else cohorts.horizon
            yield Measurement(name, ipm, float(abm), float(se), len(groups), years)
