"""A scenario's long run, analysed: life histories, and what λ is sensitive to."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from comparisons.runs.options import Options, Progress
from ipm_reference.analysis import sensitivity
from ipm_reference.analysis.diagnostics import Diagnostics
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
from scenario_spec.model.rates import FEMALE, MALE, SEXES

#: Eggs and milt this close, as a share, are at the kink of min(), and both sides are analysed.
NEAR_KINK = 0.05
_TINY = 1e-4


@dataclass(frozen=True)
class Dial:
    """Something that can be changed a little: a "parameter", or a "rate" by a factor."""

    kind: str
    name: str
    value: float
    changed: sensitivity.Changed


@dataclass(frozen=True)
class Slope:
    """The derivative of λ or of an equilibrium, and the same on proportional scales."""

    dial: Dial
    sensitivity: float
    elasticity: float


@dataclass(frozen=True)
class Side:
    """The linear theory while one sex's gametes limit, or while none do."""

    year: LinearYear
    slopes: list[Slope]

    @cached_property
    def history(self) -> LifeHistory:
        return LifeHistory(self.year)


class Analysis:
    """Everything that the IPM alone says.

    Attributes:
        own: As the long run is.
        sides: At the kink, as if "eggs" limited and as if "milt" did. One of them is `own`.
        abundance: At an equilibrium, the slopes of its total.
        growth: In the scenario's own years.
    """

    def __init__(self, scenario: Scenario, options: Options, progress: Progress) -> None:
        self.scenario, self.model, self.progress = scenario, scenario._model, progress
        progress("Solving the IPM")
        self.reference = reference(self.model, options.start)
        self.solution = solution = self.reference.own
        self.run = run = solution.long_run
        # Mere survivors have a life table, whether or not their decline ever steadies.
        if not (run.converged or (self.model.scale_free and run.only_survivors)):
            fate = "cycles" if run.cycles else "does not settle"
            fate += " in the mean environment" * years_vary(self.model)
            raise InputError(
                f"{self.model.origin}: the population {fate}, so has no long-run state to analyse; "
                "`twinpop ipm` shows its path"
            )
        year = LinearYear(run)
        pool = self.model.mating is not None and self.model.mating.rule == "gamete_pool"
        pool &= year.renews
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
            slope = partial(sensitivity.abundance_slope, run, solution.unharvested)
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
            if found == 0 and 0 < abs(dial.value) < _TINY:  # a share of so little may not show
                found = slope(dial.changed, 1)
            slopes.append(Slope(dial, found, found * dial.value / answer + 0.0))
        return slopes

    def dials(self) -> Iterator[Dial]:
        model = self.model
        for name, value in self.scenario._tables.get("parameters", {}).items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                yield Dial("parameter", name, value, partial(self._with_parameter, name, value))
        by_sex = [
            model.survival,
            model.growth and model.growth.mean,
            model.harvest and model.harvest.amount,
        ]
        for key, rate in {rate.key: rate for rate in model.vital_rates}.items():
            if rate.always(0) or key.endswith(("and moves", "*.young", "*.enter")):
                continue
            if rate.always(1) and key.rpartition(".")[2] in (
                "fertilisation",
                "keep",
                "sire_weight",
            ):
                continue
            yield Dial("rate", key, 1, partial(_scaled, model, key, (FEMALE, MALE)))
            for sex in range(2 if model.sexes == 2 and rate in by_sex else 0):
                yield Dial("rate", f"{key}.{SEXES[sex]}", 1, partial(_scaled, model, key, (sex,)))

    def _with_parameter(self, name: str, value: float, by: float) -> Model:
        return load_model(self.scenario, {name: value + by}) if by else self.model

    @cached_property
    def survival_elasticity(self) -> float:
        """The summed elasticities of P. Those of the young's part are 1 less this."""
        year = self.own.year
        if not year.renews:
            return 1.0 if self.run.only_survivors and self.run.converged else np.nan
        kept = np.vdot(year.stable, year.earlier(year.reproductive_value, "P"))
        return float(kept / year.growth_rate)


def _scaled(model: Model, key: str, sexes: tuple[int, ...], by: float) -> Model:
    return rewriting.scaled(model, key, 1 + by, sexes)
