"""Making a scenario from field data, and checking one against them."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from comparisons.runs.options import Options, whole_number
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Source, load_draft, load_unfinished
from scenario_spec.file.settings import Settings
from twinpop.api.preparing import running
from twinpop.censuses.reading import reading_of, recorded, several
from twinpop.extras import require
from twinpop.fitting.choices import ByRate, Choices, caps_by_rate, terms_by_rate
from twinpop.lazy import pd
from twinpop.results.fit import FitResult
from twinpop.results.validate import ValidationResult

_FEWEST_DRAWS, _MOST_DRAWS = 20, 5000
Several = str | Sequence[str] | None
if TYPE_CHECKING:
    Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def fit(
    data: "Data",
    *,
    size: str,
    size_next: str | None = None,
    survived: str | None = None,
    breeds: str | None = None,
    brood: str | None = None,
    milt: str | None = None,
    sex: str | None = None,
    age: str | None = None,
    year: str | None = None,
    id: str | Sequence[str] | None = None,
    recruit: str | None = None,
    dormant: str | None = None,
    dormant_next: str | None = None,
    covariate: Several = None,
    layout: str = "pairs",
    where: Several = None,
    missing: Several = None,
    recruits: "Data | None" = None,
    recruit_size: str | None = None,
    also: Sequence["Data"] | None = None,
    also_size: str | None = None,
    interval: float | str = 1,
    revive: bool = False,
    sex_effects: str = "both",
    curvature: bool = False,
    smooth: Several = None,
    size_variance: bool = False,
    size_shape: bool = False,
    year_effects: str | None = None,
    terms: ByRate = None,
    cap: ByRate = None,
    growth_distribution: str = "normal",
    offspring_distribution: str = "normal",
    brood_distribution: str = "poisson",
    parent: str | None = None,
    mating: str = "gamete_pool",
    name: str | None = None,
    unit: str = "",
    bootstrap: int = 200,
    seed: int = 0,
    progress: bool = False,
) -> FitResult:
    """Fit vital rates to records of marked animals or plants, and write them as a scenario.

    `docs/fitting.md` gives the method.

    Args:
        data: A CSV file, workbook, R file or DataFrame.
        size: An animal's size at this census. From here to `covariate`, give a column's heading,
            or a formula of columns such as "log(Height)".
        size_next: Its size at the next census.
        survived: Whether it lived to the next census; in the long and wide layouts, to this one.
        breeds: Whether it bred.
        brood: Its eggs, seeds or young.
        milt: How much brood a male could fertilise.
        sex: F or M, for a model of two sexes.
        age: Age in years. It joins each rate but growth, and marks the youngest as recruits.
        year: The year, for an effect of each year on each rate.
        id: One or more columns that name the animal, for the bootstrap and repeatability.
        recruit: Whether it is a recruit. Without this or `recruits`, newcomers are taken to be.
        dormant: Whether it is dormant at this census; or "unseen", for any gap between sightings.
        dormant_next: Whether it is dormant at the next.
        covariate: A further predictor of each rate, as COLUMN or NAME=FORMULA.
        layout: A row is one individual's two censuses ("pairs"), one census ("long"), or all its
            censuses ("wide"), in columns such as size2001.
        where: Keep only the rows that pass this test.
        missing: A code for a missing value, such as -999.
        recruits: A file of recruits.
        recruit_size: Their size in that file, if it is not `size_next` or `size`.
        also: A further file, with some of the rates.
        also_size: The size in those files, if it is not `size`.
        interval: The years between censuses, such as 5 or "1/12".
        revive: Count as survivors the dead who are measured later.
        sex_effects: Whether males have their own "intercept", "both" that and a slope, or "none".
        curvature: Add the square of size to each rate.
        smooth: A rate, or "all", to fit as a smooth curve of size.
        size_variance: Let the log of growth's sd be linear in size.
        size_shape: Let the shape of growth's distribution follow size.
        year_effects: "fixed", "random" or "none". With `year`, they are fixed by default.
        terms: A rate's terms in place of all that, as {"brood": ["log_size"]}.
        cap: A size above which a rate stays the same, as {"survival": 55}.
        growth_distribution: "normal", "t" or "johnson_su" next sizes, or
            "lognormal" or "gamma" increments.
        offspring_distribution: "normal", "lognormal" or "gamma", for the sizes of recruits.
        brood_distribution: "poisson" or "negative_binomial".
        parent: "must_survive" if only survivors breed, or "at_census". By default, the first
            if the blank broods are just the dead's.
        mating: For two sexes, "gamete_pool", or "female" if males never limit.
        name: The scenario's title.
        unit: The unit of size.
        bootstrap: How many draws to make; 0 for none.
        seed: Fixes the draws.
        progress: Show progress on standard error.

    Raises:
        InputError: The data cannot be read, are ambiguous, or give no rate.
    """
    arguments = {k: v for k, v in locals().items() if k not in ("seed", "progress")}
    require("fit")
    from twinpop.censuses.observations import observe
    from twinpop.fitting.regressions.bootstrap import Bootstrap
    from twinpop.fitting.vital_rates import fit_rates
    from twinpop.fitting.writing import scenario_text

    options = Options(seed=seed)
    count = whole_number("bootstrap", bootstrap, 0, _MOST_DRAWS)
    if 0 < count < _FEWEST_DRAWS:
        raise InputError(f"--bootstrap: is {count}, but must be 0, or {_FEWEST_DRAWS} or more")
    reading = reading_of(arguments)
    by_rate: dict[str, Any] = {"terms": terms_by_rate(terms), "cap": caps_by_rate(cap)}
    given: dict[str, Any] = {**arguments, **by_rate, "reading": reading, "smooth": several(smooth)}
    choices = Choices(**{each.name: given[each.name] for each in fields(Choices)})
    arguments = recorded(arguments) | by_rate
    source = arguments["data"]
    with running(progress) as show:
        show("Reading")
        seen = observe(data, reading)
        found = fit_rates(seen, choices, Bootstrap(seen.animal, count, options.seed), show)
    text = scenario_text(
        found, name or f"Fit to {Path(source).name if source else 'a DataFrame'}", unit
    )
    return FitResult(load_draft(text, "the fitted scenario"), options, found, **arguments)


def validate(
    scenario: Source,
    data: "Data",
    *,
    size: str,
    size_next: str | None = None,
    survived: str | None = None,
    breeds: str | None = None,
    brood: str | None = None,
    milt: str | None = None,
    sex: str | None = None,
    age: str | None = None,
    year: str | None = None,
    id: str | Sequence[str] | None = None,
    recruit: str | None = None,
    dormant: str | None = None,
    dormant_next: str | None = None,
    mature: str | None = None,
    class_: str | None = None,
    covariate: Several = None,
    layout: str = "pairs",
    where: Several = None,
    missing: Several = None,
    recruits: "Data | None" = None,
    recruit_size: str | None = None,
    also: Sequence["Data"] | None = None,
    also_size: str | None = None,
    interval: float | str = 1,
    revive: bool = False,
    set: Settings | None = None,
    effects: bool = True,
    adults: int = 20,
    years: int = 20,
    quasi_extinction: int = 10,
    replicates: int = 1000,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> ValidationResult:
    """Check whether a scenario describes real individuals, by simulating their census.

    The columns, and the other arguments, are those of `fit`. `docs/validating.md` gives the method.

    Args:
        scenario: A built-in name, a file or a `Scenario`. It may have unset parameters.
        milt: Accepted, so that the options of `fit` can be repeated. Milt is not checked.
        sex: F or M. Without it, all count as females.
        age: Age in years, if the scenario reads it. It also marks the youngest as recruits.
        year: The year, if the scenario's years differ.
        id: One or more columns that name the animal, for `growth_memory`.
        mature: Whether it is mature, if the scenario's individuals mature by chance.
        class_: Its class, if the scenario has `classes`.
        covariate: Each row's own value of one of the scenario's parameters, yearly values or
            totals, as COLUMN or NAME=FORMULA.
        set: Changes to the scenario, by dotted key or parameter.
        effects: Whether to work out how far each misfit moves lambda and the risk.
        adults: For the risk, how many adults to start with.
        years: For the risk, how long to run.
        quasi_extinction: The risk is that of fewer adults than this.
        replicates: How many runs stand behind each risk.
        seed: Fixes the simulations.
        workers: How many threads run those; by default, all.

    Raises:
        InputError: The data cannot be read, are ambiguous, or serve no check.
    """
    given = dict(locals())
    shared = {each.name: given.pop(each.name) for each in fields(Options) if each.name in given}
    arguments = {k: v for k, v in given.items() if k not in ("scenario", "set", "progress")}
    from twinpop.censuses.observations import observe
    from twinpop.validation.checks import run_checks
    from twinpop.validation.conditions import Conditions
    from twinpop.validation.effects import Effects
    from twinpop.validation.samples import Samples

    options, reading = Options(**shared), reading_of(arguments)
    loaded = load_unfinished(scenario, set)
    with running(progress) as show:
        show("Reading")
        samples = Samples(Conditions(loaded, observe(data, reading), options.seed))
        findings = run_checks(samples, effects, show)
        mended = Effects(loaded, findings.failed, options, show) if effects else None
    return ValidationResult(loaded, options, samples, findings, mended, **recorded(arguments))
