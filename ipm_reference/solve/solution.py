"""A scenario solved on one grid: its start, and its long run."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from ipm_reference.mesh.grid import Grid, State
from ipm_reference.projection import Projection
from ipm_reference.solve.founders import measured_state, measured_table, stable_table
from ipm_reference.solve.long_run import LongRun, find_long_run, unharvested_long_run
from ipm_reference.solve.per_recruit import per_recruit
from scenario_spec.data.measured_founders import Measured
from scenario_spec.environment import expected_years, in_first_year, listed_values, year_names
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model
from scenario_spec.model.rates import baseline_name
from scenario_spec.outputs import per_recruit_outputs
from scenario_spec.records import Founders

DEFAULT_FOUNDERS = 10_000
#: Unharvested solutions kept: enough for every mesh of one refinement.
_KEPT = 8


@dataclass(frozen=True)
class Start:
    """How a run begins. With neither `n0` nor `adults`, at the model's own equilibrium if any.

    Attributes:
        n0: Individuals of all ages.
        adults: Mature individuals. Juveniles are added in their stable proportion.
        years: The length of the run. The long run holds `year` at its last.
        origin: The founders' structure, if not the unharvested one. "fished" is the stock that
            year 0's rates and environment lead to, and "long run" that of `Solution.long_run`.
    """

    n0: int | None = None
    adults: int | None = None
    years: int = 20
    origin: Literal["fished", "long run"] | Measured | None = None
    _found: dict[tuple, LongRun] = field(default_factory=dict, compare=False, repr=False)

    @property
    def knows_ages(self) -> bool:
        return not isinstance(self.origin, Measured) or self.origin.age is not None

    @property
    def sizes(self) -> frozenset[float]:
        """The sizes of measured founders."""
        return frozenset(self.origin.size.tolist() if isinstance(self.origin, Measured) else ())

    def unharvested(self, model: Model, grid: Grid) -> LongRun:
        """The unharvested long run, cached for scenarios that differ only in their harvest."""
        if any(known != model for known, *_ in list(self._found)[:1]) or len(self._found) > _KEPT:
            self._found.clear()
        key = (model, grid.rule, grid.shape, grid.edges.tobytes())
        if key not in self._found:
            self._found[key] = unharvested_long_run(Projection(model, grid, {}))
        return self._found[key]


class Solution:
    """A model on one grid, with its unharvested start and its long run.

    Attributes:
        too_coarse: Whether this is the finest mesh allowed, and still leaves λ in doubt.
    """

    too_coarse = False

    def __init__(self, model: Model, grid: Grid, start: Start) -> None:
        assert model.unharvested
        self.model = model
        self.grid = grid
        self.start = start
        self.unharvested = start.unharvested(model.unharvested, grid)
        self.projection = Projection(model, grid, self._baselines())
        if (
            model.growth == model.unharvested.growth
            and model.maturity_size == model.unharvested.maturity_size
        ):
            self.projection.rates.memory.update(self.unharvested.projection.rates.memory)
            self.projection.rates.kernels = self.unharvested.projection.rates.kernels

    def _baselines(self) -> dict[str, float]:
        model, run = self.model, self.unharvested
        wanted = model.for_individuals.baselines
        if wanted and not run.at_equilibrium:
            raise InputError(
                f"{model.origin}: baseline({wanted[0]}): has no value, because the "
                f"unharvested population has no equilibrium (λ = {run.growth_rate:.4g})"
            )
        totals = zip(run.projection.model.totals, run.totals, strict=True)
        return {baseline_name(total.name): float(value) for total, value in totals}

    @cached_property
    def _origin(self) -> LongRun:
        """The long run whose structure founders have, unless they were measured."""
        if self.start.origin not in ("fished", "long run"):
            return self.unharvested
        run = self.unharvested
        size = (
            run.state.total
            if run.at_equilibrium
            else (self.start.n0 or DEFAULT_FOUNDERS) / self.model.scale
        )
        projection, year = self.projection, self.start.years - 1
        if self.start.origin == "fished":
            year = 0
            if listed_values(self.model):
                projection = Projection(in_first_year(self.model), self.grid, projection.baselines)
        start = replace(run.state.times(size / run.state.total), memory=None)
        fished = find_long_run(projection, start, year)
        if fished.growth_rate == 0:
            raise InputError(
                f"{self.model.origin}: --start fished: this harvest leaves no individuals"
            )
        return fished

    @property
    def collapses_at_start(self) -> bool:
        """Whether founders come from a fished stock that has lost its equilibrium, and its size."""
        return self.unharvested.at_equilibrium and not self._origin.at_equilibrium

    @cached_property
    def _structure(self) -> State:
        origin = self.start.origin
        return (
            measured_state(self.unharvested, origin)
            if isinstance(origin, Measured)
            else self._origin.state
        )

    @cached_property
    def adult_share(self) -> float:
        """The share of founders who are mature."""
        mature = self.projection.rates.mature(self._origin.steps[0].now)
        return float((self._structure.numbers * mature).sum() / self._structure.total)

    @cached_property
    def founders(self) -> float:
        """The expected number of founding individuals."""
        if self.start.adults is not None:
            if self.adult_share < 1e-9:
                raise InputError(
                    f"{self.model.origin}: --adults: the starting population has none; give --n0"
                )
            return self.start.adults / self.adult_share
        if self.start.n0 is not None:
            return self.start.n0
        if isinstance(self.start.origin, Measured):
            return float(self.start.origin.count.sum())
        if self._origin.at_equilibrium:
            return self._origin.state.total * self.model.scale
        return DEFAULT_FOUNDERS

    @cached_property
    def first_census(self) -> State:
        state = self._structure.times(self.founders / self.model.scale / self._structure.total)
        given = self.projection.conditions(0, 1, expected_years(self.model, 0)[0])
        return self.projection.at_start(state, given, self.last_harvest(self.model))

    def last_harvest(self, model: Model) -> tuple[float, ...]:
        """`Founders.last_harvest` for this or a like model. Only a fished stock has had one."""
        run = self._origin
        if run is self.unharvested or not model.recalled:
            return ()
        factor = self.founders / self.model.scale / run.state.total
        totals = zip(self.model.totals, run.totals, strict=True)
        caught = {total.name: float(x * factor) for total, x in totals if total.over != "census"}
        return tuple(caught.get(model.totals[place].recalls, 0.0) for place, _ in model.recalled)

    @property
    def founder_table(self) -> Founders:
        """`first_census` as the table from which the individual-based model draws founders."""
        origin, adults = self.start.origin, self.start.adults
        if isinstance(origin, Measured):
            return measured_table(self.unharvested, origin, self.founders, adults)
        table, caught = stable_table(self._origin), self.last_harvest(self.model)
        return replace(table, number=self.founders, adults=adults, last_harvest=caught)

    @cached_property
    def long_run(self) -> LongRun:
        return find_long_run(self.projection, self.first_census, self.start.years - 1)

    def unfished(self, year: int) -> LongRun:
        """The long run with no harvest, in a given year.

        Where `baseline()` is read, it has the scenario's own rates, and not those of [baseline].
        """
        run = self.unharvested
        if self.model.baselines:
            projection = Projection(self.model.left_alone(), self.grid, self.projection.baselines)
            projection.rates.memory.update(self.projection.rates.memory)
            return find_long_run(projection, replace(run.state, memory=None), year)
        if year_names(self.model) & run.projection.model.vital_reads:
            return find_long_run(run.projection, run.state, year)
        return run

    @cached_property
    def outputs(self) -> dict[str, float]:
        """The long-run outputs; with a weight, also those per recruit, such as `spr`."""
        if not (self.model.size and self.model.size.has_weight):
            return self.long_run.outputs
        same_year = self.unfished(self.start.years - 1)
        found = per_recruit_outputs(self.model, per_recruit(self.long_run), per_recruit(same_year))
        own = self.long_run.outputs
        return own | {name: float(value) for name, value in found.items() if name not in own}
