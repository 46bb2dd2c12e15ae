"""Natural survival."""

from functools import cached_property

import numpy as np
from scipy.special import exprel

from ipm_reference.operators.base import Operator, Underway
from ipm_reference.operators.harvest import Catch, Harvesting
from ipm_reference.operators.maps import Map
from ipm_reference.rates import Conditions
from scenario_spec.model.processes import Survive
from scenario_spec.records import Array


class Surviving(Operator[Survive]):
    """Survival, with any harvest that competes with it.

    Encounters are a second hazard (Baranov's catch equation). A quota is taken halfway (Pope's).
    """

    @cached_property
    def competing(self) -> Harvesting | None:
        harvest = self.process.competing
        return Harvesting(harvest, self.rates, self.places) if harvest else None

    def chances(self, now: Conditions) -> tuple[Array, Catch | None]:
        """The chance of surviving, and the catch if a harvest competes."""
        survival = self.rate(self.process.chance, now)
        if self.competing is None:
            return survival, None
        if self.competing.process.method == "quota":
            catch, alive = self.competing.catch(now), self.alive_halfway(now)
            events = catch.kept * alive, catch.discarded * alive, catch.captures * alive
            return survival * catch.spared, Catch(*events)
        kept, discarded = self.competing.per_capture(now)
        encounters = self.rate(self.competing.process.amount, now)
        with np.errstate(divide="ignore"):
            hazard = encounters * (kept + discarded) - np.log(survival)
        captures = encounters * exprel(-hazard)  # the rate times the time alive
        return np.exp(-hazard), Catch(captures * kept, captures * discarded, captures)

    def alive_halfway(self, now: Conditions) -> Array:
        return np.sqrt(self.rate(self.process.chance, now))

    def maps(self, now: Conditions) -> list[Map]:
        return [self.flows(self.chances(now)[0])]

    def forward(self, step: Underway) -> None:
        if not self.process.is_proportional and self.competing:
            self.competing.set_quota(step, self.alive_halfway(step.now))
        survival, catch = self.chances(step.now)
        if self.competing and catch:
            self.competing.record(catch, step)
        step.numbers = self.flows(survival).forward(step.numbers)
