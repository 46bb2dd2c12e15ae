"""`analyse --individuals`: the analysis's quantities, measured from the stable structure."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from abm.population import OutOfRoomError
from abm.simulation import Setup, Simulation
from comparisons.analysis.cohort_estimates import Measurement, life_table, of_cohorts
from comparisons.analysis.life_histories import Cohorts, follow_cohorts, total_values
from comparisons.analysis.long_run import Analysis
from comparisons.departures.individual_model import as_individuals
from comparisons.jobs.limits import usable_bytes
from comparisons.runs.intervals import Sums, bonferroni_t, jackknife, standard_error
from comparisons.runs.options import COMPILING, Options, Progress
from ipm_reference.solve.solution import DEFAULT_FOUNDERS, Solution
from scenario_spec import records
from scenario_spec.environment import mean_environment
from scenario_spec.errors import InputError
from scenario_spec.model import rewriting
from scenario_spec.model.population import Model, YearlyValue
from scenario_spec.model.processes import Reproduce
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array

T = TypeVar("T")
#: Individual-steps that each kind of measurement aims at.
_BUDGET = 4e7
_GROUPS = 20
#: Cohorts are followed for at most so many years, or until the population changes by this factor.
_MOST_YEARS, _MOST_CHANGE = 120, 300
_YEARS_OF_VALUE, _MOST_REPLICATES = 5, 4000


class Measuring:
    """Estimates an analysis's quantities by simulating individuals.

    `individuals` gives them a deliberately wrong model, for tests that must fail.

    Attributes:
        life_table: Survivorship [sex, year] and daughters [year], each with its standard error.
        left_out: Why some quantities were not measured.
    """

    def __init__(
        self,
        analysis: Analysis,
        options: Options,
        progress: Progress,
        individuals: Model | None = None,
    ) -> None:
        self.analysis, self.options, self.progress = analysis, options, progress
        self.model, self.year = analysis.model, analysis.own.year
        if not (self.model.scale_free or analysis.run.at_equilibrium):
            raise InputError(
                f"{self.model.origin}: --individuals: the long run is a limit in which density no "
                "longer counts, which no finite population is in"
            )
        if analysis.run.only_survivors or analysis.run.growth_rate == 0:
            raise InputError(
                f"{self.model.origin}: --individuals: the long run has no recruits whose lives "
                "could be followed. Leave out --individuals, or use `twinpop compare`"
            )
        if options.replicates == 1:
            raise InputError("--replicates: an interval needs 2 or more")
        converged = analysis.reference.refined.solution
        start = replace(converged.start, origin="long run")
        if not self.model.scale_free:
            start = replace(start, n0=None, adults=None)
        self.solution = Solution(self.model, converged.grid, start)
        self.varying, self.founders = as_individuals(self.solution, individuals or self.model)
        held = options.years - 1
        means = tuple(
            YearlyValue(value.name, (float(mean),), 0)
            for value, mean in zip(
                self.model.environment, mean_environment(self.model, held), strict=True
            )
        )
        pairs = zip(self.model.environment, means, strict=True)
        self.varying = replace(
            rewriting.with_constant(self.varying, "year", held),
            environment=tuple(mean if value.order == "hold" else value for value, mean in pairs),
        )
        self.steady = replace(self.varying, environment=means)
        given = options.n0 is not None or options.adults is not None
        #: The number of founders, if the user or an equilibrium fixes it.
        self.number = self.founders.number if given or not self.model.scale_free else None
        self.life_table: dict[str, tuple[Array, Array]] = {}
        self.left_out: list[str] = []
        self._uses = 0
        parts = self._lives, self._variance, self._varying, self._extinction
        try:
            self.measurements = [each for part in parts for each in part()]
        except OutOfRoomError:
            problem = "--individuals: memory ran out; lower --n0"
            raise InputError(f"{self.model.origin}: {problem}") from None

    @property
    def intervals(self) -> list[tuple[float, float]]:
        """95% intervals that hold for all the measurements at once."""
        count = len(self.measurements)
        reaches = [(m.abm, bonferroni_t(m.groups, count) * m.se) for m in self.measurements]
        return [(abm - reach, abm + reach) for abm, reach in reaches]

    def _simulation(
        self, model: Model, number: float, years: int, exact: bool = False, tracked: bool = False
    ) -> Simulation:
        """A compiled simulation of `number` founders. Each call has its own seed."""
        steps = np.arange(years * model.steps_per_year + 1) / model.steps_per_year
        by_sex = self.year.stable.sum(axis=(1, 2, 3))
        self._uses += 1
        adults = self.founders.adults if number == self.founders.number else None
        setup = Setup(
            model=model,
            founders=replace(self.founders, number=number, adults=adults, exact=exact),
            baselines=self.solution.projection.baselines,
            years=years,
            seed=int(np.random.default_rng([self.options.seed, self._uses]).integers(2**63)),
            expected=number * self.year.growth_rate ** steps[:, None] * by_sex,
            memory=usable_bytes() / self.options.threads,
            tracked=tracked,
        )
        simulation = Simulation(setup)
        if simulation.bytes_per_worker > setup.memory:
            raise OutOfRoomError(0)
        simulation.compile(lambda: self.progress(COMPILING))
        return simulation

    def _steps_per_founder(self, years: int) -> float:
        by_year = self.year.growth_rate ** np.arange(years + 1)
        return float(by_year.sum() * self.model.steps_per_year)

    def _affordable(self, years: int) -> int:
        """`years`, or fewer if the population would change more than _MOST_CHANGE-fold."""
        change = abs(np.log(self.year.growth_rate))
        return max(min(years, int(np.log(_MOST_CHANGE) / max(change, 1e-9))), 2)

    def _each(self, task: str, one: Callable[[int], T], replicates: int) -> list[T]:
        pool, found = ThreadPoolExecutor(self.options.threads), []
        try:
            for result in pool.map(one, range(replicates)):
                found.append(result)
                self.progress(task, len(found) / replicates)
        finally:
            pool.shutdown(cancel_futures=True)
        return found

    def _lives(self) -> Iterator[Measurement]:
        history = self.analysis.own.history
        wanted = min(len(history.table.daughters), _MOST_YEARS)
        years = self._affordable(wanted + wanted // 4 + 1)
        horizon = min(wanted, years - years // 8 - 1)
        number = self.number or _BUDGET / _GROUPS / self._steps_per_founder(years)
        simulation = self._simulation(self.steady, number, years, tracked=True)
        daughters = history.whole_lives.daughters or 1
        weighed = np.isfinite(history.r0) and abs(history.r0 / daughters - 1) > 1e-4
        cohorts = Cohorts(simulation, years - horizon, horizon, history, bool(weighed))
        replicates = self.options.replicates or _GROUPS
        groups = self._each("Following cohorts", partial(follow_cohorts, cohorts), replicates)
        self.life_table = jackknife(groups, life_table)
        return of_cohorts(cohorts, groups)

    def _variance(self) -> Iterator[Measurement]:
        """Demographic variance, var(V(t+1) | V(t))/N(t) for total reproductive value V."""
        if not np.isfinite(self.year.demographic_variance):
            self.left_out.append("The demographic variance was not measured: the IPM gives none.")
            return
        # With feedback the prediction is not linear, so replicates live one year from one start.
        linear = self.model.scale_free
        years = self._affordable(_YEARS_OF_VALUE) if linear else 1
        number = self.number or DEFAULT_FOUNDERS
        count = _BUDGET / (number * self._steps_per_founder(years))
        founders = number if linear else round(number)
        simulation = self._simulation(self.steady, founders, years, exact=not linear)
        replicates = int(np.clip(count, 2 * _GROUPS, _MOST_REPLICATES))
        values = partial(total_values, simulation, self.year)
        found = np.array(self._each("Measuring chance", values, replicates))

        def sums(runs: Array) -> Sums:
            before, after, present = runs[:, :-1, 0], runs[:, 1:, 0], np.maximum(runs[:, :-1, 1], 1)
            terms = np.array([before * before, before * after, after * after]) / present
            return {"moments": terms.sum(axis=(1, 2)), "years": np.array(before.size)}

        def residual(sums: Sums) -> dict[str, float]:
            """The residual variance of V(t+1) on V(t), through the origin, weighted by 1/N(t)."""
            before, both, after = sums["moments"]
            return {"variance": float((after - both**2 / before) / (sums["years"] - 1))}

        groups = [sums(runs) for runs in np.array_split(found, 2 * _GROUPS)]
        abm, se = jackknife(groups, residual)["variance"]
        # A quota, or feedback within the year, damps some of the variance.
        known = all(p.is_proportional or type(p) is Reproduce for p in self.model.schedule)
        exact = linear or (known and self.model.steps_per_year == 1)
        ipm = self.year.demographic_variance
        yield Measurement("demographic_variance", ipm, abm, float(se), len(groups), exact=exact)

    def _counts(self, number: float, years: int, replicates: int) -> Array:
        """Individuals [replicate, year, sex] in the varying environment."""
        simulation = self._simulation(self.varying, number, years)
        outcome = simulation.run(replicates, self.options.threads)
        return outcome.records.census[:, :: self.model.steps_per_year, :, records.COUNT]

    def _varying(self) -> Iterator[Measurement]:
        """Stochastic λ, from the mean log growth after the first quarter of the run."""
        if not (self.model.random_environment and self.model.scale_free):
            return
        self.progress("Running varying years")
        years, replicates, diffusion = self._affordable(60), 200, self.analysis.diffusion
        number = 4 * _BUDGET / replicates / self._steps_per_founder(years)
        totals = self._counts(number, years, replicates).sum(axis=2)
        if totals.all():
            rates = np.log(totals[:, -1] / totals[:, years // 4]) / (years - years // 4)
            abm = float(np.exp(rates.mean()))
            se = float(np.hypot(abm * standard_error(rates), diffusion.se))
            ipm = diffusion.stochastic_lambda
            yield Measurement("stochastic_lambda", ipm, abm, se, _GROUPS, exact=False)
        else:
            self.left_out.append(
                "Stochastic lambda was not measured on individuals: some populations died out."
            )

    def _extinction(self) -> Iterator[Measurement]:
        """Extinction probability, from the founders for which the diffusion estimate is ½."""
        diffusion, years, seed = self.analysis.diffusion, self.options.years, self.options.seed
        if not (self.model.scale_free and np.isfinite(diffusion.demographic)):
            return
        self.progress("Running small populations")
        numbers = np.unique(np.geomspace(2, 1e6, 200).round())
        chances = diffusion.extinct(numbers, years, seed)
        even = np.argmin(np.abs(chances - 0.5))
        spread = np.exp(2 * (diffusion.environmental * years) ** 0.5)
        cost = numbers[even] * self._steps_per_founder(years) * spread
        replicates = int(min(_BUDGET / cost, _MOST_REPLICATES))
        if replicates >= 100:
            females = self._counts(numbers[even], years, replicates)[:, -1, FEMALE]
            name, gone = f"extinct_from_{numbers[even]:.0f}", float((females == 0).mean())
            se = float(np.sqrt(gone * (1 - gone) / replicates))
            yield Measurement(name, float(chances[even]), gone, se, replicates, exact=False)
        else:
            self.left_out.append(
                "Extinction was not measured on individuals: 100 populations with even odds of "
                "it would take too long. `twinpop simulate` counts extinctions."
            )
