"""The adjoint of one step: it takes values at the next census back to this one."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ipm_reference.analysis.parents import Parents
from ipm_reference.operators.base import Brood, Operator
from ipm_reference.operators.births import Bearing
from ipm_reference.operators.maps import Map
from ipm_reference.operators.reproduction import Reproducing
from ipm_reference.projection import Projection, Step
from ipm_reference.rates import COHORT_SIZES
from scenario_spec.model.processes import Birth, Process
from scenario_spec.records import Array

#: Turns values on the size axis just after breeding into those just before it.
AtBreeding = Callable[[Array], Array]
#: Likewise for the parents of a birth pathway.
AtBirth = Callable[[Bearing, Array], Array]


class StepBack:
    """The transpose of a step, with the totals and any quota's rate held as they were in it."""

    def __init__(self, projection: Projection, step: Step, side: int | None = None) -> None:
        self.projection, self.model, self.step = projection, projection.model, step
        self.rates, self.cells = projection.rates, projection.places.cells
        self.now = self.grown = step.now
        if step.following.cohort_sizes is not None:
            self.grown = {**step.now, COHORT_SIZES: step.following.cohort_sizes}
        mates = self.model.mating and not self.model.mating.is_idle
        self.parents = Parents(self.rates, step, side) if mates else None
        self._sizes: dict[tuple[Brood, str], list[Array]] = {}
        #: The chance of dying of breeding.
        self.spent: Array | float = 0.0
        if self.parents and self.parents.mating.parent == "dies":
            self.spent = self.parents.breeds

    def survive(self, values: Array) -> Array:
        """Pᵀv: an individual's expected value one step on, which is 0 if it dies."""
        return self._through(values, lambda after: after * (1 - self.spent))

    def first_batch(self) -> Array:
        """By state, the chance of making at least one batch in this step."""
        assert self.parents
        making = self.parents.breeds * (1 - self.parents.barren)
        return self._through(np.zeros(self.step.following.counts().shape), lambda x: x + making)

    def no_batch(self) -> Array:
        """By state, the chance that one who survives this step made no batch in it."""
        assert self.parents
        chances = np.ones(self.step.following.counts().shape)
        if self.parents.mating.parent != "dies":
            chances[..., : self.cells] -= self.parents.breeds * (1 - self.parents.barren)
        return chances

    def mean(self, own: Array, young: Array, jacobian: bool, only: Process | None = None) -> Array:
        """Pᵀ·own + Fᵀ·young. F credits the young to their mothers, or as the `jacobian` does.

        It counts every pathway, or `only` one.
        """
        share: Array | float = 0.0
        if (parents := self.parents) and not isinstance(only, Birth):
            credit = parents.credit(partial(self._of_recruits, young), None, jacobian)
            share = parents.breeds * parents.batches * credit.per_batch + credit.for_presence

        def at_birth(bearing: Bearing, after: Array) -> Array:
            counts = only is None or only is bearing.process
            return after + self._borne(bearing, young) if counts else after

        return self._through(own, lambda after: after * (1 - self.spent) + share, at_birth)

    def moments(self, own: Array, young: Array, jacobian: bool) -> Array:
        """The first two moments of an individual's own value one step on plus its young's.

        Demographic variance comes from these (Engen et al. 2009). All are [mean or square, ...].
        """

        def at_birth(bearing: Bearing, after: Array) -> Array:
            mean, variance = self._borne(bearing, young)  # of a compound Poisson sum
            return np.array([after[0] + mean, after[1] + variance + mean * (mean + 2 * after[0])])

        if (parents := self.parents) is None:
            return self._through(own, lambda after: after, at_birth)
        value, square = (partial(self._of_recruits, moment) for moment in young)
        credit = parents.credit(value, square, jacobian)
        breeds, batches, presence = parents.breeds, parents.batches, credit.for_presence
        brood = batches * credit.per_batch
        brood_squared = batches * credit.noise + parents.batch_variance * credit.per_batch**2
        brood_squared += brood**2

        def at_breeding(after: Array) -> Array:
            mean, square = after * (1 - self.spent)
            together = after[0] * (breeds - self.spent) * brood + mean * presence
            alone = breeds * (brood_squared + 2 * presence * brood) + presence**2
            return np.array([mean + breeds * brood + presence, square + 2 * together + alone])

        return self._through(own, at_breeding, at_birth)

    def _through(
        self, values: Array, at_breeding: AtBreeding, at_birth: AtBirth | None = None
    ) -> Array:
        """Fold the transposed maps over the schedule, last to first."""
        places = self.projection.places
        values = places.widened(values).copy()
        for operator, maps in reversed(self._maps):
            if isinstance(operator, Reproducing):
                values[operator.block.at] = at_breeding(values[operator.block.at])
                continue
            if at_birth and isinstance(operator, Bearing) and not operator.process.is_supply:
                values[operator.block.at] = at_birth(operator, values[operator.block.at])
            for each in reversed(maps):
                values = each.backward(values)
        return values[..., : places.counted]

    @cached_property
    def _maps(self) -> list[tuple[Operator, list[Map]]]:
        return list(self.projection.maps(self.step))

    def _of_recruits(self, values: Array, brood: Brood, parent: str) -> Array:
        """A recruit's mean value [..., its sex, its class, that parent's cell or 1]."""
        joining = self.projection.joining
        if (key := (brood, parent)) not in self._sizes:
            self._sizes[key] = joining.sizes_by_parent(brood, parent, self.now)
        return joining.recruit_values(brood, values, self._sizes[key], self.grown)

    def _borne(self, bearing: Bearing, values: Array) -> Array:
        """The summed value of each parent's young by a birth pathway."""
        (brood,) = self.step.born.by(bearing.process)
        return bearing.backward(self._of_recruits(values, brood, "mother_size"), self.now)
