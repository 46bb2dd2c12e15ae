"""What a reader of a fit should know before using it."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from twinpop.censuses.cautions import census_notes, some_rows
from twinpop.censuses.observations import FEWEST_IN_A_YEAR
from twinpop.fitting.choices import POSITIVE, RESPONSES
from twinpop.fitting.regressions.estimates import FittedRate
from twinpop.fitting.regressions.random_years import FEWEST_YEARS
from twinpop.fitting.regressions.repeatability import FEWEST_REPEATED
from twinpop.fitting.vital_rates import VitalRates
from twinpop.fitting.writing import size_range
from twinpop.wording import counted, listed, percent

_EVENTS_PER_TERM = 5
_FEW = 30
_MANY_BLANK = 0.05
_OUTLYING_SDS = 6


def cautions(found: VitalRates) -> list[str]:
    notes = [*census_notes(found.selection), *_of_data(found), *_of_life_cycle(found)]
    for rate, fitted in found.fitted.items():
        notes += [f"{rate}: {note}" for note in _of_rate(found, rate, fitted)]
    return notes


def _of_data(found: VitalRates) -> Iterator[str]:
    seen = found.seen
    if "sex" in seen.headings and seen.sexes == 1:
        yield "The data hold one sex, so the scenario has one."
    if "brood" in found.fitted and "breeds" not in seen.headings:
        blank = np.isnan(found.broods).mean()
        if blank > _MANY_BLANK and "breeding" not in found.lacking:
            yield (
                f"{percent(blank)} of the broods are blank, and count as not recorded. If a blank "
                "means that she did not breed, broods are overstated: write 0, or add --breeds."
            )
    if seen.reading.ids and "growth" in found.fitted and not found.repeatability:
        yield f"Growth repeatability needs {FEWEST_REPEATED} animals with two years of growth."
    males_have_broods = (seen["brood"][seen["sex"] == 1] > 0).any()
    if "milt" not in seen.headings and found.has_pool and males_have_broods:
        yield "Males' values in the --brood column are not used. If they are milt, add --milt."
    if "breeds" in seen.headings and not {"breeding"} & {*found.fitted, *found.lacking}:
        yield "Every animal bred, so in the scenario all do, recruits included."
    if (youngest := seen["age"][seen.known("size")]).size and np.fmin.reduce(youngest) > 1:
        yield "No animal is younger than 2, but the scenario's recruits join at age 1."


def _of_life_cycle(found: VitalRates) -> Iterator[str]:
    seen, fitted, interval = found.seen, found.fitted, found.seen.reading.interval
    has_young = "brood" in fitted or "breeding" in fitted
    if has_young and found.choices.parent is None:
        bred = seen["breeds" if "breeding" in fitted else "brood"]
        dead, alive = (bred[seen.females & (seen["survived"] == x)] for x in (0, 1))
        if found.must_survive:
            yield (
                "The rows with no record of breeding are just the dead, so in the scenario only "
                'survivors breed (parent = "must_survive"). If the dead bred too, unrecorded, add '
                "--parent at_census."
            )
        elif len(alive) and not (dead > 0).any() and (dead == 0).sum() * (alive > 0).mean() > _FEW:
            yield (
                "None of those that died bred. If only survivors can, add --parent must_survive: "
                "the scenario has them breed before any die."
            )
    if interval > 1:
        yield (
            f"Survival and growth were fitted over {interval:g} years, and the scenario has one "
            "year's share of each. That is exact for constant survival and straight-line normal "
            "growth, and otherwise an approximation. A brood is taken to be one year's, and "
            "recruits to be as large after one year as when they were found."
        )
    if "dormant_next" in seen.headings and not found.has_dormancy:
        yield "No individual falls dormant, so the scenario has no such stage."
    if found.has_dormancy and "dormant_survival" not in {*fitted, *found.lacking}:
        yield (
            "None of the dormant died, as they are known only by coming up again. Deaths in "
            "dormancy count in the year when the individual was last seen."
        )
    if constant := [name for name in found.covariate_means if not seen.is_yearly(name)]:
        yield (
            f"The scenario gives everyone the mean of {listed(constant)}, which is not the mean "
            "of a mixed population. Choose other values with --set."
        )
    if sum(bool(each.random_years) for each in fitted.values()) > 1:
        yield (
            "The scenario draws each rate's random years apart. If good years go together, it "
            "understates their variation; --year-effects fixed keeps them together."
        )
    if "brood" in fitted and fitted["brood"].shape and "milt" in fitted:
        yield "Milt is fitted as Poisson, but in the scenario has the dispersion of the broods."


def _of_rate(found: VitalRates, rate: str, fitted: FittedRate) -> Iterator[str]:
    y = fitted.observed
    if fitted.kind == "threshold":
        yield (
            "every breeder is larger than every non-breeder of its sex, so no logistic curve "
            "fits. The scenario has a size at maturity instead."
        )
    if fitted.penalised:
        yield (
            "the data are separated: in some range of size, or some sex or year, every outcome is "
            "the same. Firth's penalty keeps the estimates finite, but they are rough."
        )
    if fitted.left_out:
        yield f"the rows cannot estimate {listed(fitted.left_out)}, so the fit does without."
    choices = found.choices
    if choices.year_effects == "random" and fitted.form.years == "fixed":
        yield f"years are fixed: random ones need {FEWEST_YEARS}, and 1 more per yearly covariate."
    is_smooth = any(term.startswith("size_smooth") for term in fitted.coefficients)
    if rate in RESPONSES and "smooth" in choices.terms_of(rate, False) and not is_smooth:
        yield "the rows or their sizes are too few for a smooth curve, so it has none."
    if fitted.year_effects:
        years = set(np.unique(found.seen["year"][fitted.rows]).astype(int))
        if thin := [found.seen.years[place] for place in sorted(years - set(fitted.year_effects))]:
            yield f"under {FEWEST_IN_A_YEAR} rows in {listed(thin)}, so no year effect there."
    events = int(min(y.sum(), len(y) - y.sum()))
    if fitted.kind == "logistic" and events < _EVENTS_PER_TERM * len(fitted.coefficients):
        yield f"the rarer outcome has {counted(events, 'row')}, so the intervals are rough."
    elif len(y) < _FEW:
        yield f"it rests on {counted(len(y), 'row')}, so the intervals may be too narrow."
    if fitted.kind == "poisson":
        if (y % 1).any():
            yield "some values are not whole. Their mean is fitted all the same (quasi-Poisson)."
        if fitted.dispersion > 1.5:
            yield (
                f"the variance is {fitted.dispersion:.2g} times a Poisson's. The intervals allow "
                "for that, but simulated individuals will vary less than these."
                + " --brood-distribution negative_binomial fits it."
                * (rate == "brood")
            )
    if fitted.kind == "linear":
        yield from _of_sizes(found, rate, fitted)


def _of_sizes(found: VitalRates, rate: str, fitted: FittedRate) -> Iterator[str]:
    size = found.seen["size"][fitted.rows]
    sd = fitted.sd(size)
    if not sd.all():
        yield "the sizes fit exactly, so the sd is 0."
        return
    if fitted.shape:
        return
    scores = (fitted.observed - fitted.fitted) / sd
    if (outlying := np.abs(scores) > _OUTLYING_SDS).any():
        lines = found.seen.lines[fitted.rows[outlying]]
        yield f"kept, but over {_OUTLYING_SDS} sd from the fit: row {some_rows(lines)}."
    choices = found.choices
    families = {
        "growth": choices.growth_distribution,
        "offspring_size": choices.offspring_distribution,
    }
    normal = families.get(rate) not in POSITIVE
    below = special.ndtr((size_range(found)[0] - fitted.fitted) / sd).mean()
    if normal and below > 0.01:
        yield (
            f"{percent(below)} of the fitted sizes fall below the size range and are drawn again, "
            "which raises their mean. Logs of size may suit better."
        )
    if rate != "growth":
        return
    if not normal and (shrank := (fitted.observed < size).mean()) > 0.01:
        yield f"{percent(shrank)} of the animals shrank, which these increments cannot do."
    if "sd" in fitted.spread and np.ptp(size) and np.ptp(scores**2):
        # Koenker's form of the Breusch-Pagan test: nR² against χ² with 1 df, at 1%.
        if choices.size_variance:
            yield "the rows cannot estimate how the sd changes with size, so it is constant."
        elif len(size) * np.corrcoef(size, scores**2)[0, 1] ** 2 > 6.63:
            yield "the scatter changes with size; --size-variance fits that."
