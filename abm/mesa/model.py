"""A Mesa model whose step is one year of the compiled engine."""

from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.mesa import agents
from abm.mesa.replicate import LivingPopulation
from abm.population import OutOfRoomError
from abm.simulation import Setup
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.model.rates import FEMALE, MALE, SEXES

#: The most animals that are made into agents, unless the model is told otherwise.
MAX_AGENTS = 50_000


class PopulationModel(mesa.Model):
    """One replicate of a setup. Abundance is in the scenario's units.

    Args:
        setup: The model, its founders and the seed.
        replicate: Which of the seed's replicates to run.
        last_year: The year at which `running` turns false, if any.
        max_agents: The most animals to make into agents.

    Attributes:
        year: Years run so far.
        datacollector: Has a row for each year, from 0.
    """

    #: The class of the agents. A subclass may name its own subclass of it.
    Animal = agents.Animal
    # Mesa 3.5 keeps a scenario of its own kind here. If it finds one, SolaraViz's Reset passes
    # that in place of ours.
    scenario = None

    def __init__(
        self,
        setup: Setup,
        replicate: int = 0,
        last_year: int | None = None,
        max_agents: int = MAX_AGENTS,
    ) -> None:
        # A student's rule draws from `random` and `rng`, which the engine never touches.
        super().__init__(rng=np.random.default_rng([setup.seed, replicate, 1]))
        self.scenario = None
        self.seed, self.replicate = setup.seed, replicate
        self.last_year, self.max_agents = last_year, max_agents
        self.year = 0
        try:
            self._population = LivingPopulation(setup, replicate)
        except OutOfRoomError:
            raise _out_of_memory(setup, "the founders") from None
        self._roll = agents.Roll(self, self._population)
        self._living = agents.Agents([], random=self.random)
        self._last_id = self._removed_before = 0
        self._agents_wanted, self._at_census = False, True
        self._failure: str | None = None
        self._row = self._report()
        self.datacollector = mesa.DataCollector({name: [self._read, [name]] for name in self._row})
        self.datacollector.collect(self)

    def step(self) -> None:
        """Live one year, apply `rule`, and collect the census.

        Raises:
            InputError: A rate left its bounds, or the animals outgrew their memory.
        """
        self._check_can_step()
        try:
            self._live_a_year()
            self.rule()
            self._row, self._removed_before = self._report(), self._roll.removed
            self.datacollector.collect(self)
        except BaseException as problem:  # Ctrl-C too leaves a year without its census
            self.running, self._failure = False, str(problem) or type(problem).__name__
            raise
        if self.year == self.last_year:
            self.running = False

    def _wrapped_step(self) -> None:
        # Once a step has raised, Mesa 3.5 passes over all later ones in silence.
        self._check_can_step()
        super()._wrapped_step()

    def rule(self) -> None:
        """Your own rule, which runs at the end of each year, just before the census."""

    def _live_a_year(self) -> None:
        self._at_census = False
        try:
            self._roll.live_a_year()
        except OutOfRoomError:
            who = f"the animals of year {self.year + 1}"
            raise _out_of_memory(self._population.setup, who) from None
        self.year += 1
        self._at_census = True
        if self._agents_wanted and self.individuals <= self.max_agents:
            self._roll.complete()

    def _check_can_step(self) -> None:
        if self._failure:
            raise InputError(
                "this model stopped part of the way through a year, and cannot go on: "
                f"{self._failure}"
            )

    def _check_whole(self) -> None:
        if not self._at_census:
            self._check_can_step()

    @property
    def individuals(self) -> int:
        """How many animals are alive."""
        self._check_whole()
        return sum(self._population.counts)

    @property
    def total(self) -> float:
        """Their abundance, which differs only if the scenario sets `individuals.scale`."""
        return self.individuals / self._population.model.scale

    def _read(self, name: str) -> float:
        return self._row[name]

    def _report(self) -> dict[str, float]:
        """This year's row of the DataCollector."""
        model, census = self._population.model, self._population.records().census[0]
        now, year = np.zeros((2, 2, census.shape[-1]))
        now[: model.sexes] = census[-1] / model.scale
        year[: model.sexes] = census[-1 - model.steps_per_year : -1].sum(axis=0) / model.scale
        both = now.sum(axis=0)
        sized = both[records.COUNT] - both[records.STAGED] if model.size else 0
        at_census = {
            "total": both[records.COUNT],
            "females": now[FEMALE, records.COUNT],
            "males": now[MALE, records.COUNT],
            "adults": both[records.MATURE],
            "mean_size": both[records.SIZE_SUM] / sized if sized else np.nan,
        }
        for label, name in enumerate(model.class_names):
            tables = (self._population.columns(sex)["class_name"] for sex in range(model.sexes))
            at_census[f"class_{name}"] = sum((each == label).sum() for each in tables) / model.scale
        in_the_year = {
            "recruits": year[:, records.RECRUITS].sum(),
            "catch": year[:, records.CATCH].sum(),
            "egg_batches": year[FEMALE, records.GAMETES],
            "milt_batches": year[MALE, records.GAMETES],
            "removed": (self._roll.removed - self._removed_before) / model.scale,
        }
        return {
            "year": self.year,
            **{name: float(value) for name, value in at_census.items()},
            **{name: float(value) if self.year else np.nan for name, value in in_the_year.items()},
        }

    def snapshot(self) -> pd.DataFrame:
        """The living, a row each. It makes no agents, so it has no cap."""
        self._check_whole()
        tables = range(len(self._population.counts))
        parts = [self._roll.readable(table, slice(None)) for table in tables]
        living = pd.DataFrame(
            {name: np.concatenate([part[name] for part in parts]) for name in self._roll.names}
        )
        return living.astype({"sex": pd.CategoricalDtype(SEXES)})

    def add_animal(self, sex: str, **attributes: Any) -> agents.Animal:
        """Put in one animal, with the attributes of an `Animal`. It needs any size and class."""
        self._make_agents()
        try:
            return self._roll.add(sex, attributes)
        except OutOfRoomError:
            raise _out_of_memory(self._population.setup, "the animals") from None

    def _make_agents(self) -> None:
        if len(self._roll) < self.individuals:
            if self.individuals > self.max_agents:
                raise InputError(
                    f"year {self.year} has {self.individuals:,} animals, and at most "
                    f"{self.max_agents:,} are made into agents; lower n0, raise max_agents, or "
                    "read them with snapshot()"
                )
            self._roll.complete()
        self._agents_wanted = True

    @property
    def agents(self) -> agents.Agents:
        """The living animals, and any agents of your own.

        Raises:
            InputError: There are more than `max_agents` animals.
        """
        self._make_agents()
        return self._living

    @property
    def agents_by_type(self) -> dict[type, Any]:
        self._make_agents()
        return super().agents_by_type

    @property
    def agent_types(self) -> list[type]:
        return list(self.agents_by_type)

    def register_agent(self, agent: mesa.Agent) -> None:
        super().register_agent(agent)
        self._living.add(agent)
        # Mesa 3.3 counts ids in a table of the Agent class, which would keep every model of a
        # batch alive, and start again from 1 in a copy.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = self._last_id = self._last_id + 1

    def deregister_agent(self, agent: mesa.Agent) -> None:
        super().deregister_agent(agent)
        self._living.discard(agent)

    def remove_all_agents(self) -> None:
        self._make_agents()
        super().remove_all_agents()


def _out_of_memory(setup: Setup, who: str) -> InputError:
    return InputError(
        f"{setup.model.origin}: {who} need more than the {setup.memory / 1e9:.3g} GB of memory "
        "allowed; lower n0, run fewer years, or raise max_memory_gb"
    )
