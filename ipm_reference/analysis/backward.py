"""The adjoint of one step: it takes values at the next census back to this one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipm_reference.analysis.parents import Parents
from ipm_reference.operators.base import Operator
from ipm_reference.operators.maps import Map
from ipm_reference.operators.reproduction import Reproducing
from ipm_reference.projection import Projection, Step
from ipm_reference.rates import COHORT_SIZES
from scenario_spec.records import Array

#: Turns values on the size axis just after breeding into those just before it.
AtBreeding = Callable[[Array], Array]


class StepBack:
    """The transpose of a step, with the totals and any quota's rate held as they were in it."""

    def __init__(self, projection: Projection, step: Step, side: int | None = None) -> None:
        self.projection, self.model, self.step = projection, projection.model, step
        self.rates, self.cells = projection.rates, projection.places.cells
        self.now = self.grown = step.now
        if step.following.cohort_sizes is not None:
            self.grown = {**step.now, COHORT_SIZES: step.following.cohort_sizes}
        self.parents = Parents(self.rates, step, side) if self.model.mating else None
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

    def mean(self, own: Array, young: Array, jacobian: bool) -> Array:
        """Pᵀ·own + Fᵀ·young. F credits the young to their mothers, or as the `jacobian` does."""
        if (parents := self.parents) is None:
            return self.survive(own)
        by_mother = self._of_recruits(young, "mother_size")
        by_father = self._of_recruits(young, "father_size") if jacobian else None
        credit = parents.credit(by_mother, by_mother, by_father)
        share = parents.breeds * parents.batches * credit.per_batch + credit.for_presence
        return self._through(own, lambda after: after * (1 - self.spent) + share)

    def moments(self, own: Array, young: Array, jacobian: bool) -> Array:
        """The first two moments of an individual's own value one step on plus its young's.

        Demographic variance comes from these (Engen et al. 2009). All are [mean or square, ...].
        """
        parents = self.parents
        assert parents
        by_mother = self._of_recruits(young, "mother_size")
        by_father = self._of_recruits(young[0], "father_size") if jacobian else None
        credit = parents.credit(by_mother[0], by_mother[1], by_father)
        breeds, batches, presence = parents.breeds, parents.batches, credit.for_presence
        brood = batches * credit.per_batch
        brood_squared = batches * credit.noise + parents.batch_variance * credit.per_batch**2
        brood_squared += brood**2

        def at_breeding(after: Array) -> Array:
            mean, square = after * (1 - self.spent)
            together = after[0] * (breeds - self.spent) * brood + mean * presence
            alone = breeds * (brood_squared + 2 * presence * brood) + presence**2
            return np.array([mean + breeds * brood + presence, square + 2 * together + alone])

        return self._through(own, at_breeding)

    def _through(self, values: Array, at_breeding: AtBreeding) -> Array:
        """Fold the transposed maps over the schedule, last to first."""
        places = self.projection.places
        values = places.widened(values).copy()
        for operator, maps in reversed(self._maps):
            if isinstance(operator, Reproducing):
                values[operator.block.at] = at_breeding(values[operator.block.at])
                continue
            for each in reversed(maps):
                values = each.backward(values)
        return values[..., : places.counted]

    @cached_property
    def _maps(self) -> list[tuple[Operator, list[Map]]]:
        return list(self.projection.maps(self.step))

    @cached_property
    def _recruit_sizes(self) -> dict[str, list[Array]]:
        return {
            parent: self.projection.joining.sizes_by_parent(parent, self.step.born, self.now)
            for parent in ("mother_size", "father_size")
        }

    def _of_recruits(self, values: Array, parent: str) -> Array:
        """A recruit's mean value [..., its sex, that parent's cell or 1]."""
        return self.projection.joining.recruit_values(
            values, self._recruit_sizes[parent], self.grown
        )
