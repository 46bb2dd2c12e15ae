"""A scenario as a Mesa model, started from the same founders as `simulate`."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from abm.mesa.model import MAX_AGENTS, PopulationModel
from abm.simulation import Setup
from comparisons.departures.individual_model import as_individuals
from comparisons.jobs.limits import usable_bytes
from comparisons.runs.options import Options, whole_number
from ipm_reference.solve.refining import refine
from ipm_reference.solve.solution import Start
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from scenario_spec.file.loading import Source
from scenario_spec.file.settings import Settings, as_mapping
from scenario_spec.model.population import Model
from scenario_spec.outputs import yearly_outputs, yearly_totals
from scenario_spec.records import Founders
from twinpop.api.preparing import Origin, origin_of, running
from twinpop.results.census import tables
from twinpop.results.census.yearly import by_year

#: Years that the census arrays first hold; they are lengthened as needed.
_FIRST_YEARS = 128


class MesaModel(PopulationModel):
    """One population as a `mesa.Model`. Each `step()` is a year of the compiled engine.

    With `rng=5` it has the census of replicate 0 of `simulate(..., seed=5)`, until a rule of
    yours changes an animal. `docs/mesa.md` is the manual.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        n0: Founders of all ages. By default 10,000, or the unharvested equilibrium if there is one.
        adults: In place of `n0`: mature founders, who bring the young that go with them.
        start: "fished" for the stock that year 0's harvest leads to, or a CSV of measured animals.
        set: Changes to the scenario; see `load_scenario`.
        rng: A seed, or a NumPy generator to draw one from. By default a new one, kept in `seed`.
        replicate: Which of that seed's replicates to run.
        rule: A function of the model, called at the end of each year, just before the census.
        years: The year at which `running` turns false. By default it never does.
        max_agents: The most animals to make into agents.
        max_memory_gb: The most memory that the animals may take.
        **kwargs: More changes, each a parameter or a dotted key, which is how `batch_run` and
            `SolaraViz` pass them. `seed` is taken as `rng`.

    Raises:
        InputError: The scenario or an argument cannot be used.
    """

    # Mesa's SolaraViz knows `kwargs` by that name, and its batch_run looks for one named `seed`.
    def __init__(
        self,
        scenario: Source,
        n0: int | None = None,
        *,
        adults: int | None = None,
        start: Origin = None,
        set: Settings | None = None,
        rng: Any = None,
        replicate: int = 0,
        rule: Callable[["MesaModel"], object] | None = None,
        years: int | None = None,
        max_agents: int = MAX_AGENTS,
        max_memory_gb: float = 1.0,
        **kwargs: Any,
    ) -> None:
        seed = _seed(rng, kwargs.pop("seed", None))
        if not (rule is None or callable(rule)):
            raise InputError(f"rule: is {rule!r}, but must be a function that takes the model")
        self._rule = rule
        loaded = loading.load(scenario, as_mapping(set) | kwargs)
        options = Options(
            n0,
            adults,
            Options.years if years is None else years,
            seed=seed,
            max_memory_gb=max_memory_gb,
            origin=origin_of(start, loaded),
        )
        model, founders, baselines = _founding(loaded._model, options.start)
        by_sex = np.bincount(founders.sex, founders.share, model.sexes) / founders.share.sum()
        setup = Setup(
            model=model,
            founders=founders,
            baselines=baselines,
            years=_FIRST_YEARS,
            seed=options.seed,
            expected=founders.number * by_sex[None],
            memory=min(usable_bytes(), (options.max_memory_gb or np.inf) * 1e9),
        )
        super().__init__(
            setup,
            whole_number("replicate", replicate, 0, 10**7),
            None if years is None else options.years,
            whole_number("max_agents", max_agents, 0, 10**9),
        )

    def rule(self) -> None:
        """Call the function given as `rule`. A subclass may put its own rule here."""
        if self._rule:
            self._rule(self)

    @property
    def census(self) -> pd.DataFrame:
        """The years so far, as the `census` table of `simulate`."""
        self._check_whole()
        model = self._population.model
        run = self._population.records()
        yearly = by_year(model, replace(run, census=run.census / model.scale))
        return tables.census_table(model, yearly).assign(replicate=self.replicate)

    def _report(self) -> dict[str, float]:
        """Add the scenario's outputs, for the year just ended."""
        setup, row = self._population.setup, super()._report()
        model = setup.model
        outputs: dict[str, Any] = dict.fromkeys(model.outputs, np.nan)
        if self.year and outputs:
            run = self._population.records()
            totals = yearly_totals(model, run.totals[0, -1 - model.steps_per_year : -1])[0]
            names = [value.name for value in model.environment]
            environment = dict(zip(names, run.environment[0, -2], strict=True))
            others = {**setup.baselines, **environment, "year": self.year - 1}
            outputs = yearly_outputs(model, totals, others)
        return row | {f"output_{name}": float(value) for name, value in outputs.items()}


@lru_cache(maxsize=16)
def _founding(model: Model, start: Start) -> tuple[Model, Founders, dict[str, float]]:
    """The individuals' model, founders and baselines; kept, as a batch asks for them each run."""
    with running(progress=False):
        # A Start of its own, since one remembers the kernels that it was solved with.
        fresh = Start(start.n0, start.adults, start.years, start.origin)
        solution = refine(model, fresh).solution
        return *as_individuals(solution, model), dict(solution.projection.baselines)


def _seed(rng: Any, seed: Any) -> Any:
    """The engine's seed, from whatever Mesa takes as `rng`. `Options` checks it."""
    if rng is not None and seed is not None:
        raise InputError("rng and seed both fix the random numbers; give one of them")
    given = seed if rng is None else rng
    if isinstance(given, str) and given.strip().isdecimal():  # from a text box
        return int(given)
    generators = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    if given is None or isinstance(given, generators):
        return int(np.random.default_rng(given).integers(2**63))
    return given
