"""What a reader of a fit should know before using it."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from scenario_spec.data.cells import plain
from scenario_spec.records import Array
from twinpop.fitting.design import FEWEST_IN_A_YEAR
from twinpop.fitting.regression import FittedRate
from twinpop.fitting.repeatability import FEWEST_REPEATED
from twinpop.fitting.vital_rates import VitalRates
from twinpop.fitting.writing import size_range
from twinpop.reports.text import printable
from twinpop.wording import counted, listed, percent

_EVENTS_PER_TERM = 5
_FEW = 30
_MANY_BLANK = 0.05
_OUTLYING_SDS = 6


def cautions(found: VitalRates) -> list[str]:
    notes = [*_of_data(found)]
    for rate, fitted in found.fitted.items():
        notes += [f"{rate}: {note}" for note in _of_rate(found, rate, fitted)]
    return notes


def some_rows(lines: Array, most: int = 8) -> str:
    more = f" and {len(lines) - most:,} more" if len(lines) > most else ""
    return ", ".join(map(str, lines[:most])) + more


def _of_data(found: VitalRates) -> Iterator[str]:
    seen, choices = found.seen, found.choices
    if "sex" in choices.columns and seen.sexes == 1:
        yield "The data hold one sex, so the scenario has one."
    unused = [x for x in seen.table.headings if plain(x) in ("sex", "gender")]
    if "sex" not in choices.columns and unused:
        yield (
            f"The column `{printable(unused[0])}` is not used, so every row counts as a female's. "
            "If some are males, add --sex."
        )
    if "brood" in found.fitted and "breeds" not in choices.columns:
        blank = np.isnan(seen.female_broods).mean()
        if blank > _MANY_BLANK and "breeding" not in found.lacking:
            yield (
                f"{percent(blank)} of the broods are blank, and count as not recorded. If a blank "
                "means that she did not breed, broods are overstated: write 0, or add --breeds."
            )
    if found.selection.clashes:
        yield (
            f"In {counted(found.selection.clashes, 'row')} an animal has a second record for one "
            "year. If ids are reused between sites or replicates, add that column as another --id."
        )
    if choices.ids and "growth" in found.fitted and not found.repeatability:
        yield f"Growth repeatability needs {FEWEST_REPEATED} animals with two years of growth."
    males_have_broods = (seen["brood"][seen["sex"] == 1] > 0).any()
    if "milt" not in choices.columns and found.has_pool and males_have_broods:
        yield "Males' values in the --brood column are not used. If they are milt, add --milt."
    if "breeds" in choices.columns and not {"breeding"} & {*found.fitted, *found.lacking}:
        yield "Every animal bred, so in the scenario all do, recruits included."
    if (youngest := seen["age"][seen.known("size")]).size and np.fmin.reduce(youngest) > 1:
        yield "No animal is younger than 2, but the scenario's recruits join at age 1."
    sizes = np.sort(seen["size"][seen.known("size")])
    if len(sizes) >= 10 and sizes[-1] - sizes[-2] > 3 * (sizes[-2] - sizes[0]):
        line = seen.table.lines[seen["size"] == sizes[-1]][0]
        yield f"The size in row {line}, {sizes[-1]:g}, is far above all others; is it mistyped?"


def _of_rate(found: VitalRates, rate: str, fitted: FittedRate) -> Iterator[str]:
    y = fitted.observed
    if fitted.kind == "threshold":
        yield (
            "every breeder is larger than every other animal of its sex, so no logistic curve "
            "fits. The scenario has a size at maturity instead."
        )
    if fitted.penalised:
        yield (
            "the data are separated: in some range of size, or some sex or year, every outcome is "
            "the same. Firth's penalty keeps the estimates finite, but they are rough."
        )
    if fitted.left_out:
        yield f"the rows cannot estimate {listed(fitted.left_out)}, so the fit does without."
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
            )
    if fitted.kind == "linear":
        yield from _of_sizes(found, rate, fitted)


def _of_sizes(found: VitalRates, rate: str, fitted: FittedRate) -> Iterator[str]:
    size = found.seen["size"][fitted.rows]
    sd = fitted.sd(size)
    if not sd.all():
        yield "the sizes fit exactly, so the sd is 0."
        return
    scores = (fitted.observed - fitted.fitted) / sd
    if (outlying := np.abs(scores) > _OUTLYING_SDS).any():
        lines = found.seen.table.lines[fitted.rows[outlying]]
        yield f"kept, but over {_OUTLYING_SDS} sd from the fit: row {some_rows(lines)}."
    choices = found.choices
    family = choices.growth_distribution if rate == "growth" else choices.offspring_distribution
    normal = family == "normal"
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
