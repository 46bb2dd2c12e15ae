"""One step of the projection, and runs of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipm_reference.mesh.grid import Grid, State
from ipm_reference.operators.base import Births, Brood, Operator, Places, Underway
from ipm_reference.operators.births import Bearing
from ipm_reference.operators.growth import Growing
from ipm_reference.operators.harvest import Harvesting
from ipm_reference.operators.maps import Map
from ipm_reference.operators.moves import Maturing, Moving
from ipm_reference.operators.recruitment import Joining
from ipm_reference.operators.reproduction import Reproducing, class_shares, fecundity, young_per_egg
from ipm_reference.operators.survival import Surviving
from ipm_reference.rates import COHORT_SIZES, Conditions, Rates
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.model import processes
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array, Records

_STATES = (1, 2, 3)
OPERATORS: dict[type[processes.Process], type[Operator]] = {
    processes.Reproduce: Reproducing,
    processes.Birth: Bearing,
    processes.Survive: Surviving,
    processes.Harvest: Harvesting,
    processes.Grow: Growing,
    processes.Mature: Maturing,
    processes.Move: Moving,
    processes.Join: Joining,
}


@dataclass(frozen=True)
class Step:
    """What a step made of a census.

    Attributes:
        following: The next census.
        survivors: The part of it that was alive at this one.
        census: [sex, field], as in Records.
        totals: In the order of `Model.totals`.
        now: The conditions, with the census totals.
        sized: How many drew a size.
        evicted: How many of them drew one outside the range.
        born: The breeding.
        landed: Those kept [sex, age, kind, cell], and the conditions then; None with no harvest.
    """

    following: State
    survivors: State
    census: Array
    totals: Array
    now: Conditions
    sized: float
    evicted: float
    born: Births
    landed: tuple[Array, Conditions] | None = None

    @property
    def recruits(self) -> State:
        """The part of the next census that was born in this step."""
        return self.following - self.survivors


class Projection:
    """A model on a grid, with an operator for each process of its schedule.

    Args:
        model: The scenario.
        grid: Its axes.
        baselines: The value of each `baseline(name)` that the model reads.
    """

    def __init__(self, model: Model, grid: Grid, baselines: Mapping[str, float]) -> None:
        self.model = model
        self.grid = grid
        self.baselines = baselines
        self.rates, self.places = Rates(model, grid), Places(model, grid)
        if not model.has_only(*OPERATORS):
            raise NotImplementedError("the IPM has no operator for one of the model's processes")
        self.operators = [OPERATORS[type(p)](p, self.rates, self.places) for p in model.schedule]
        (self.joining,) = (each for each in self.operators if isinstance(each, Joining))
        #: The birth pathways that have parents.
        self.bearings = [
            each
            for each in self.operators
            if isinstance(each, Bearing) and not each.process.is_supply
        ]

    def conditions(self, year: int, season: int, environment: Array) -> dict[str, float]:
        """What is known of a step before its census. Seasons count from 1."""
        values = {v.name: x for v, x in zip(self.model.environment, environment, strict=True)}
        return {**self.baselines, **values, "year": year, "season": season}

    def count(self, state: State, given: Conditions) -> tuple[Array, Array, Conditions]:
        """Take the census: its fields, its totals, and the conditions that they complete."""
        now = dict(_sized(given, state))
        totals = np.zeros(len(self.model.totals))
        for place, total in enumerate(self.model.totals):
            if total.over == "census":
                if total.name not in given:
                    each = self.rates.everywhere(total.each, now)
                    now[total.name] = float(np.vdot(state.numbers, each))
                    if state.staged is not None:
                        now[total.name] += float(state.staged[..., total.stages].sum())
                totals[place] = now[total.name]
        if self.model.recalled:
            memory = self._first_memory(totals) if state.memory is None else state.memory
            for (place, _), value in zip(self.model.recalled, memory[0], strict=True):
                totals[place] = now.setdefault(self.model.totals[place].name, float(value))
        census = np.zeros((self.model.sexes, records.CENSUS_FIELDS))
        if state.staged is not None:
            census[:, records.STAGED] = state.staged.sum(axis=_STATES)
        census[:, records.COUNT] = state.numbers.sum(axis=_STATES) + census[:, records.STAGED]
        census[:, records.MATURE] = (state.numbers * self.rates.mature(now)).sum(axis=_STATES)
        census[:, records.SIZE_SUM] = (state.numbers * self.rates.sizes(now)).sum(axis=_STATES)
        return census, totals, now

    def _recalled(self, totals: Array) -> Array:
        """The present value of each total that `previous` reads."""
        return np.array([0.0 if at is None else totals[at] for _, at in self.model.recalled])

    def _first_memory(self, totals: Array) -> Array:
        return np.outer([1, 0], self._recalled(totals))

    def at_start(self, state: State, given: Conditions, harvest: Sequence[float] = ()) -> State:
        """A first census, which recalls itself, and a `harvest` as `Founders.last_harvest`."""
        state = replace(state, memory=None)
        if not self.model.recalled:
            return state
        memory = self._first_memory(self.count(state, given)[1])
        memory[0, : len(harvest)] += harvest
        return replace(state, memory=memory)

    def _remembering(self, memory: Array | None, totals: Array, season: int) -> Array:
        """The memory after a step. It has the year's first census, and all of its harvests."""
        last, so_far = self._first_memory(totals) if memory is None else memory
        sources = [self.model.totals[at or 0] for _, at in self.model.recalled]
        counted = [season == 1 or total.over != "census" for total in sources]
        so_far = so_far + self._recalled(totals) * counted
        ends_year = season == self.model.steps_per_year
        return np.array([so_far, 0 * last] if ends_year else [last, so_far])

    def step(self, state: State, given: Conditions, spawned: Array | float | None = None) -> Step:
        """Project one step. Totals that are `given` stand in for the census's own."""
        return self.steps([(state, given, spawned)])[0]

    def steps(self, cases: Sequence[tuple[State, Conditions, Array | float | None]]) -> list[Step]:
        """`step` for several populations side by side, which is quicker on a large mesh."""
        underway = []
        for state, given, spawned in cases:
            census, totals, now = self.count(state, given)
            numbers = self.places.widened(state.counts())
            underway.append(Underway(numbers, now, now, census, totals, spawned))
        for operator in self.operators:
            operator.forward_all(underway)
        return [self._ended(step, case[0]) for step, case in zip(underway, cases, strict=True)]

    def _ended(self, step: Underway, state: State) -> Step:
        assert step.recruits
        survivors = step.recruits.with_counts(step.numbers[..., : self.places.counted])
        following = survivors + step.recruits
        if self.model.recalled:
            memory = self._remembering(state.memory, step.totals, step.now["season"])
            following = replace(following, memory=memory)
        return Step(
            following=following,
            survivors=survivors,
            census=step.census,
            totals=step.totals,
            now=step.at_census,
            sized=step.sized,
            evicted=step.evicted,
            born=step.born,
            landed=step.landed,
        )

    def maps(self, step: Step) -> Iterator[tuple[Operator, list[Map]]]:
        """Each operator with the linear maps that it had in a step."""
        now = step.now
        for operator in self.operators:
            yield operator, operator.maps(now)
            if isinstance(operator, Growing):
                now = _sized(now, step.following)

    def newborn(self, step: Step, supplied: bool = False) -> State:
        """A step's recruits, found afresh: `Step.recruits` loses rare births in rounding.

        Those who are `supplied`, as by stocking, are left out unless asked for.
        """
        broods = (brood for brood in step.born.broods if supplied or not brood.is_supplied)
        return self.joining.recruits(broods, _sized(step.now, step.following))[0]

    def recruits_per_batch(self, now: Conditions) -> State:
        """What one spawned batch adds to the next census, if it is the same whoever laid it."""
        assert self.model.mating
        chances = young_per_egg(self.rates, now).max(axis=_STATES)[:, None, None]
        young = self.model.mating.batch_size * chances * class_shares(self.rates, now)[..., :1]
        brood = Brood(self.model.processes(processes.Reproduce)[0], young)
        return self.joining.recruits([brood], now)[0]

    def fecundity(self, now: Conditions) -> Array:
        """A parent's young by every pathway, by state, if it lives and mates are plentiful."""
        young = np.zeros((*self.grid.shape[:3], self.places.counted))
        if self.model.mating:
            young[FEMALE, ..., : self.places.cells] = fecundity(self.rates, now)
        for each in self.bearings:
            young[each.block.at] += each.per_parent(now).sum(axis=0)
        return young

    def year(self, state: State, year: int, environment: Array) -> list[Step]:
        """Project through each season of one year."""
        steps = []
        for season in range(1, self.model.steps_per_year + 1):
            steps.append(self.step(state, self.conditions(year, season, environment)))
            state = steps[-1].following
        return steps

    def run(
        self, state: State, environment: Array, watch: Callable[[Step], None] = lambda _: None
    ) -> tuple[Records, State]:
        """Project through `environment` [year, name], whose last row is the final census."""
        path, (final,) = self.runs(state, environment[None], lambda steps: watch(*steps))
        return path, final

    def runs(
        self, state: State, environments: Array, watch: Callable[[list[Step]], None]
    ) -> tuple[Records, list[State]]:
        """`run` from one state through each of some `environments`, side by side."""
        census, totals, states = [], [], [state] * len(environments)
        years = environments.shape[1] - 1
        for year, season in np.ndindex(years, self.model.steps_per_year):
            given = [self.conditions(year, season + 1, values) for values in environments[:, year]]
            watch(steps := self.steps([(*case, None) for case in zip(states, given, strict=True)]))
            census.append([step.census for step in steps])
            totals.append([step.totals for step in steps])
            states = [step.following for step in steps]
            if not all(state.total < 1e250 for state in states):
                raise InputError(
                    f"{self.model.origin}: the population outgrows any number by year {year + 1}; "
                    "ask for fewer years"
                )
        last = [
            self.count(state, self.conditions(years, 1, values))
            for state, values in zip(states, environments[:, -1], strict=True)
        ]
        census.append([each[0] for each in last])
        totals.append([each[1] for each in last])
        by_path: list[Array] = [np.array(x).swapaxes(0, 1).copy() for x in (census, totals)]
        return Records(by_path[0], by_path[1], environments), states


def _sized(now: Conditions, state: State) -> Conditions:
    return now if state.cohort_sizes is None else {**now, COHORT_SIZES: state.cohort_sizes}
