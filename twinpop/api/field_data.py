"""Making a scenario from field data."""

import os
from collections.abc import Sequence
from pathlib import Path

from comparisons.runs.options import Options, whole_number
from scenario_spec.errors import InputError
from scenario_spec.file.loading import load_draft
from twinpop.api.preparing import running
from twinpop.extras import require
from twinpop.fitting.choices import ByRate, Choices, caps_by_rate, terms_by_rate
from twinpop.lazy import pd
from twinpop.results.fit import FitResult

_FEWEST_DRAWS, _MOST_DRAWS = 20, 5000


def fit(
    data: "str | os.PathLike[str] | pd.DataFrame",
    *,
    size: str,
    size_next: str,
    survived: str,
    breeds: str | None = None,
    brood: str | None = None,
    milt: str | None = None,
    sex: str | None = None,
    age: str | None = None,
    year: str | None = None,
    id: str | Sequence[str] | None = None,
    sex_effects: str = "both",
    curvature: bool = False,
    size_variance: bool = False,
    terms: ByRate = None,
    cap: ByRate = None,
    growth_distribution: str = "normal",
    offspring_distribution: str = "normal",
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
        data: A CSV file, workbook or DataFrame, with a row for each animal at each census.
        size: An animal's size at this census. From here to `id`, give a column's heading.
        size_next: Its size a year later.
        survived: Whether it lived that year.
        breeds: Whether it bred.
        brood: Its eggs, seeds or young.
        milt: How much brood a male could fertilise.
        sex: F or M, for a model of two sexes.
        age: Age in years. It joins each rate but growth, and marks the youngest as recruits.
        year: The year, for an effect of each year on each rate.
        id: One or more columns that name the animal, for the bootstrap and repeatability.
        sex_effects: Whether males have their own "intercept", "both" that and a slope, or "none".
        curvature: Add the square of size to each rate.
        size_variance: Let the log of growth's sd be linear in size.
        terms: A rate's terms in place of all that, as {"brood": ["log_size"]}.
        cap: A size above which a rate stays the same, as {"survival": 55}.
        growth_distribution: "normal" next sizes, or "lognormal" or "gamma" increments.
        offspring_distribution: "normal", "lognormal" or "gamma", for the sizes of recruits.
        mating: For two sexes, "gamete_pool", or "female" if males never limit.
        name: The scenario's title.
        unit: The unit of size.
        bootstrap: How many draws to make; 0 for none.
        seed: Fixes the draws.
        progress: Show progress on standard error.

    Raises:
        InputError: The data cannot be read, are ambiguous, or give neither survival nor growth.
    """
    arguments = {k: v for k, v in locals().items() if k not in ("data", "seed", "progress")}
    require("fit")
    from twinpop.fitting.bootstrap import Bootstrap
    from twinpop.fitting.observations import observe
    from twinpop.fitting.vital_rates import fit_rates
    from twinpop.fitting.writing import scenario_text

    options = Options(seed=seed)
    count = whole_number("bootstrap", bootstrap, 0, _MOST_DRAWS)
    if 0 < count < _FEWEST_DRAWS:
        raise InputError(f"--bootstrap: is {count}, but must be 0, or {_FEWEST_DRAWS} or more")
    columns = {role: arguments[role] for role in ("size", "size_next", "survived")}
    for role in ("breeds", "brood", "milt", "sex", "age", "year"):
        columns |= {} if arguments[role] is None else {role: arguments[role]}
    choices = Choices(
        columns,
        [] if id is None else list(id) if isinstance(id, list | tuple) else [str(id)],
        sex_effects,
        curvature,
        size_variance,
        growth_distribution,
        offspring_distribution,
        mating,
        terms_by_rate(terms),
        caps_by_rate(cap),
    )
    source = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    with running(progress) as show:
        show("Reading")
        seen = observe(data, choices)
        found = fit_rates(seen, choices, Bootstrap(seen.animal, count, options.seed), show)
    text = scenario_text(
        found, name or f"Fit to {Path(source).name if source else 'a DataFrame'}", unit
    )
    arguments |= {"data": source, "terms": choices.terms, "cap": choices.caps}
    return FitResult(load_draft(text, "the fitted scenario"), options, found, **arguments)
