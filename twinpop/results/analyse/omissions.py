"""Why an analysis has no value for a quantity, or an infinite one, or only part of it."""

from collections.abc import Iterator

import numpy as np

from comparisons.analysis.long_run import Analysis
from ipm_reference.analysis.life_history import LifeHistory
from scenario_spec.model.rates import SEXES
from twinpop.results.notes.long_run import survivors_note
from twinpop.wording import counted, listed, percent


def omissions(analysis: Analysis) -> Iterator[str]:
    if not analysis.own.year.multiplies_cohorts:  # which has a caution of its own
        yield from _of_growth(analysis)
        yield from _of_lives(analysis.own.history)
        yield from _unsolved(analysis.own.history)


def _of_growth(analysis: Analysis) -> Iterator[str]:
    run, year = analysis.run, analysis.own.year
    if run.growth_rate == 0:
        yield (
            "The population dies out altogether, so it has no stable structure, damping ratio, "
            "generation time, reproductive value, demographic variance or elasticities."
        )
    elif not run.converged:
        yield (
            "The survivors' decline does not steady, as when all grow out of the size range, so "
            "there is no lambda or stable structure, nor anything that depends on them."
        )
    elif run.breeders:
        yield (
            f"{survivors_note(run)} R0, generation times, reproductive value, the damping ratio, "
            "demographic variance and elasticities are the breeders'."
        )
    elif run.only_survivors:
        yield (
            f"{survivors_note(run)} The elasticities are of that survival. With no births to speak "
            "of, there is no generation time, reproductive value or demographic variance."
        )
    if run.only_survivors and year.model.scale_free:
        yield "The chance of extinction is not estimated; `twinpop simulate` counts extinctions."
    if abs(year.damping_ratio - 1) < 1e-6:
        yield (
            "The damping ratio is 1: a disturbance does not fade, as in a periodic life cycle. A "
            "population has the stable structure only if it starts with it; any other grows by "
            "lambda on average."
        )
    elif np.isinf(year.damping_ratio):
        yield "The damping ratio is infinite: no disturbance to the structure lasts."


def _of_lives(history: LifeHistory) -> Iterator[str]:
    lives, table, model = history.whole_lives, history.table, history.model

    def whose(chosen: np.ndarray) -> str:
        sexes = [f"{sex}s" for sex, yes in zip(SEXES, chosen, strict=False) if yes]
        return listed(sexes) if model.sexes == 2 else "recruits"

    if not history.born:
        yield (
            "No young are born in the long run. The life table and life expectancy are those that "
            "a recruit would have."
        )
    if (absent := np.isnan(table.survivorship[0])).any():
        yield f"No {whose(absent)} join the population, so they have no life history."
    if np.isinf(lives.years).any():
        yield (
            f"Life expectancy is infinite: some {whose(np.isinf(lives.years))} "
            "come to an age or size at which survival is 1, and never die."
        )
    if np.isinf(history.r0):
        yield (
            "R0, lifetime offspring and the cohort generation time are infinite, as "
            "some females breed for ever. For a generation time, use the mean age of mothers."
        )
    if (never := lives.share_maturing == 0).any():
        what = "make a brood" if history.matures_by_breeding else "mature"
        yield f"No {whose(never)} {what}, so they have no age at maturity."
    if not table.complete:
        yield (
            f"The life table is cut short after {counted(len(table.daughters), 'year')}, with "
            f"{percent(np.nanmax(table.survivorship[-1]))} of recruits still alive. Life "
            "expectancy, R0 and the other quantities cover whole lives."
        )


def _unsolved(history: LifeHistory) -> Iterator[str]:
    """Quantities that this model has, but that came out as NaN."""
    year, joins = history.year, ~np.isnan(history.table.survivorship[0])
    expected = {"life expectancy": history.whole_lives.years[joins]}
    if year.growth_rate > 0 and year.model.mating:
        expected["the damping ratio"] = np.array(year.damping_ratio)
    if year.renews:
        expected |= {
            "R0": np.array(history.r0),
            "the mean age of mothers": np.array(history.mean_age_of_mothers),
            "reproductive value": year.reproductive_value,
            "demographic variance": np.array(year.demographic_variance),
        }
    if failed := [name for name, values in expected.items() if np.isnan(values).any()]:
        yield (
            f"No solution was found for {listed(failed)}, which "
            f"{'is' if len(failed) == 1 else 'are'} left out, with all that follows from that."
        )
