"""A scenario's long run, analysed: life histories, and what λ is sensitive to."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from comparisons.runs.options import Options, Progress
from ipm_reference.analysis import sensitivity
from ipm_reference.analysis.diagnostics import Diagnostics
from ipm_reference.analysis.equilibrium import Equilibrium
from ipm_reference.analysis.life_history import LifeHistory
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.solve.refining import reference
from ipm_reference.varying_years.extinction import diffusion
from ipm_reference.varying_years.long_run import VaryingGrowth, varying_growth
from scenario_spec.environment import years_vary
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load_model
from scenario_spec.model import rewriting
from scenario_spec.model.population import Model
from scenario_spec.model.processes import (
    Birth,
    Grow,
    Harvest,
    Join,
    Mature,
    Move,
    Reproduce,
    Survive,
)
from scenario_spec.model.rates import FEMALE, MALE, SEXES

#: With milt ÷ eggs this near 1, λ is at the kink of min(eggs, milt), and both sides are analysed.
NEAR_KINK = 0.05
_TINY = 1e-4


@dataclass(frozen=True)
class Dial:
    """A perturbation: an amount added to a "parameter", or a factor on a vital "rate"."""

    kind: str
    name: str
    value: float
    changed: sensitivity.Changed


@dataclass(frozen=True)
class Slope:
    """The sensitivity ∂λ/∂θ and elasticity (θ/λ)·∂λ/∂θ; or those of an equilibrium's total."""

    dial: Dial
    sensitivity: float
    elasticity: float


@dataclass(frozen=True)
class Side:
    """The linearised model and its sensitivities, with the limiting sex (if any) held fixed."""

    year: LinearYear
    slopes: list[Slope]

    @cached_property
    def history(self) -> LifeHistory:
        return LifeHistory(self.year)


class Analysis:
    """The IPM's eigenanalysis, sensitivities and stochastic growth.

    Attributes:
        own: The linearisation about the long run, with the sex that limits spawning there.
        sides: Where eggs and milt nearly balance, the one-sided linearisations with "eggs" and
            with "milt" limiting. One of them is `own`.
        abundance: At an equilibrium, the sensitivities of its total.
        growth: Stochastic λ, in the scenario's varying environment.
    """

    def __init__(self, scenario: Scenario, options: Options, progress: Progress) -> None:
        self.scenario, self.model, self.progress = scenario, scenario._model, progress
        progress("Solving the IPM")
        self.reference = reference(self.model, options.start)
        self.solution = solution = self.reference.own
        self.run = run = solution.long_run
        # A population with no recruits has a life table even if its decline never steadies.
        if not (run.converged or (self.model.scale_free and run.only_survivors)):
            fate = "cycles" if run.cycles else "does not settle"
            fate += " in the mean environment" * years_vary(self.model)
            raise InputError(
                f"{self.model.origin}: the population {fate}, so has no long-run state to analyse; "
                "`twinpop ipm` shows its path"
            )
        year = LinearYear(run)
        pool = self.model.has_gamete_pool and year.renews
        self.limiting = ("milt" if year.gamete_ratio < 1 else "eggs") if pool else None
        self.sides: dict[str, Side] = {}
        if pool and abs(year.gamete_ratio - 1) < NEAR_KINK:
            self.sides = {
                "eggs": self._side(LinearYear(run, FEMALE)),
                "milt": self._side(LinearYear(run, MALE)),
            }
        self.own = self.sides.get(self.limiting or "") or self._side(year)
        self.abundance: list[Slope] = []
        if run.at_equilibrium:
            own, unharvested = Equilibrium(run), Equilibrium(solution.unharvested)
            slope = partial(sensitivity.abundance_slope, own, unharvested)
            self.abundance = self._slopes(slope, float(run.totals[0]))
        progress("Analysing")
        self.growth = VaryingGrowth(np.nan, np.nan)
        if run.converged:
            self.growth = varying_growth(solution, options.seed)
        self.diffusion = diffusion(self.own.year, self.growth)
        self.diagnostics = Diagnostics(self.reference)

    def _side(self, year: LinearYear) -> Side:
        if self.model.mating is None or not year.growth_rate > 0:
            return Side(year, [])
        return Side(year, self._slopes(partial(sensitivity.growth_slope, year), year.growth_rate))

    def _slopes(self, slope: "partial[float]", answer: float) -> list[Slope]:
        dials, slopes = list(self.dials()), []
        for done, dial in enumerate(dials):
            self.progress("Finding sensitivities", done / len(dials))
            found = slope(dial.changed, abs(dial.value) or 1)
            if (
                found == 0 and 0 < abs(dial.value) < _TINY
            ):  # a relative step may be lost in rounding
                found = slope(dial.changed, 1)
            slopes.append(Slope(dial, found, found * dial.value / answer + 0.0))
        return slopes

    def dials(self) -> Iterator[Dial]:
        for name, value in self.scenario._tables.get("parameters", {}).items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                yield Dial("parameter", name, value, partial(self._with_parameter, name, value))
        yield from rate_dials(self.model)

    def _with_parameter(self, name: str, value: float, by: float) -> Model:
        return load_model(self.scenario, {name: value + by}) if by else self.model

    @cached_property
    def survival_elasticity(self) -> float:
        """The summed elasticities of λ to the survival kernel P, v·Pw/λ. F has the rest of 1."""
        year = self.own.year
        if not year.renews:
            return 1.0 if self.run.only_survivors and self.run.converged else np.nan
        kept = np.vdot(year.stable, year.earlier(year.reproductive_value, "P"))
        return float(kept / year.growth_rate)


def rate_dials(model: Model) -> Iterator[Dial]:
    """A factor on each vital rate in use; on survival, growth and harvest, by sex as well."""
    if not model.has_only(Reproduce, Birth, Harvest, Survive, Grow, Mature, Move, Join):
        raise NotImplementedError("sensitivities: a process has rates that are not known here")
    mating, harvest = model.mating, model.harvest
    routes = [*(p.routes for p in model.processes(Move)), *(p.young for p in model.processes(Join))]
    # Shares of a whole cannot change alone. A mixture's or a matrix's mean and sd only describe it.
    tied = [*(each.together for each in routes if each), *model.offspring.classes]
    for size in filter(None, model.size_distributions):
        if size.parts or size.family == "matrix":
            tied += size.parameters[: 3 + len(size.parts)]
    optional = [mating.fertilisation, mating.sire_weight] if mating else []
    optional += [harvest.keep] if harvest else []
    optional += [birth.female_share for birth in model.births]
    by_sex = [model.survival, model.growth and model.growth.mean, harvest and harvest.amount]
    for key, rate in {rate.key: rate for rate in model.vital_rates}.items():
        if rate in tied or rate.always(0) or (rate in optional and rate.always(1)):
            continue
        yield Dial("rate", key, 1, partial(_scaled, model, key, (FEMALE, MALE)))
        for sex in range(2 if model.sexes == 2 and rate in by_sex else 0):
            yield Dial("rate", f"{key}.{SEXES[sex]}", 1, partial(_scaled, model, key, (sex,)))


def _scaled(model: Model, key: str, sexes: tuple[int, ...], by: float) -> Model:
    return rewriting.scaled(model, key, 1 + by, sexes)
