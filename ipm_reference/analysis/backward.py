"""One step of the long run, taken backwards."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipm_reference.analysis.parents import Parents
from ipm_reference.operators import births, deaths, discrete, growth
from ipm_reference.projection import Step
from ipm_reference.rates import COHORT_SIZES, Rates
from scenario_spec.records import Array

#: Turns values on the size axis just after breeding into those just before it.
AtBreeding = Callable[[Array], Array]


class StepBack:
    """The transpose of a step, with the totals and any quota's rate held as they were in it."""

    def __init__(self, rates: Rates, step: Step, side: int | None = None) -> None:
        self.rates, self.model, self.step = rates, rates.model, step
        self.cells = len(rates.grid.centres)
        self.now = self.grown = step.now
        if step.following.cohort_sizes is not None:
            self.grown = {**step.now, COHORT_SIZES: step.following.cohort_sizes}
        self.parents = Parents(rates, step, side) if self.model.mating else None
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
        """That sum's mean and mean square, from theirs. All are [mean or square, ...]."""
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
        joined = self._aged(self._matured(values[..., : self.cells]))
        staged, sized = self._aged(values[..., self.cells :]), joined
        order = self.model.stages
        if order[-1] == "harvest":
            sized = self._aged(self._matured(values[..., : self.cells] * self._unharvested))
        for stage in reversed(order[: order.index("growth") + 1]):
            if stage == "growth":
                sized = self._grown(sized)
            elif stage == "entry":
                assert self.model.discrete
                ways = discrete.route_chances(self.rates, self.model.discrete.enter, self.now)
                sized = sized * (1 - ways.sum(axis=0))
                sized += sum(way * staged[..., k, None] for k, way in enumerate(ways))
            elif stage == "breeding":
                sized = at_breeding(sized)
            else:
                sized = sized * (self._unharvested if stage == "harvest" else self._survival)
        if self.model.discrete is None:
            return sized
        return np.concatenate([sized, self._in_stages(joined, staged)], axis=-1)

    @cached_property
    def _survival(self) -> Array:
        return deaths.survival_chances(self.rates, self.now)[0]

    @cached_property
    def _unharvested(self) -> Array:
        now = self.grown if self.model.stages[-1] == "harvest" else self.now
        catch = deaths.harvest_chances(self.rates, self.step.born.present, now)
        return np.maximum(1 - catch.kept - catch.discarded, 0)

    def _aged(self, values: Array) -> Array:
        if self.now["season"] != self.model.steps_per_year:
            return values
        last = values[..., -1:, :, :] * (not self.model.dies_at_max_age)
        return np.concatenate([values[..., 1:, :, :], last], axis=-3)

    def _matured(self, values: Array) -> Array:
        if self.rates.grid.maturities == 1:
            return values
        chance, young, adult = (
            growth.maturing_chance(self.rates, self.grown),
            *np.moveaxis(values, -2, 0),
        )
        return np.stack([young + chance * (adult - young), adult], axis=-2)

    def _grown(self, values: Array) -> Array:
        grid = self.rates.grid
        if grid.rule in ("none", "cohorts"):
            return values * growth.grow(self.rates, np.ones(grid.shape), self.now)[0].numbers
        before = np.empty_like(values)
        for members, kernel in growth.growth_kernels(self.rates, self.now):
            rows = values[..., members, :]
            before[..., members, :] = (kernel.quick @ rows.reshape(-1, self.cells).T).T.reshape(
                rows.shape
            )
        return before

    def _in_stages(self, joined: Array, staged: Array) -> Array:
        assert self.model.discrete
        rates, before = self.rates, []
        for place, stage in enumerate(self.model.discrete.stages):
            *moves, emerges = discrete.route_chances(rates, stage.leaving, self.now)[..., 0]
            sizes = [
                discrete.emerging_kernel(rates, stage, sex, self.now).to[0]
                for sex in range(self.model.sexes)
            ]
            value = emerges * (joined * np.array(sizes)[:, None, None]).sum(axis=-1)
            value += sum(chance * staged[..., k] for k, chance in enumerate(moves))
            value += (1 - emerges - sum(moves)) * staged[..., place]
            before.append(value * rates.everywhere(stage.survival, self.now)[..., 0])
        return np.stack(before, axis=-1)

    @cached_property
    def _recruit_sizes(self) -> dict[str, list[Array]]:
        """For each parent and each sex of recruit, the chances [parent's cell or 1, cell]."""
        rates, parents, sexes = self.rates, ("mother_size", "father_size"), range(self.model.sexes)
        if rates.grid.rule in ("none", "cohorts"):
            joins = np.ones(self.model.sexes)
            if rates.grid.rule == "cohorts":
                sizes = births.first_cohort_size(rates, self.now)
                joins = growth.within_range(rates, joins, sizes)[0].numbers
            return {parent: list(joins[:, None, None]) for parent in parents}
        born = self.step.born
        return {
            parent: [births.sizes_by_parent(rates, sex, parent, born, self.now).to for sex in sexes]
            for parent in parents
        }

    def _of_recruits(self, values: Array, parent: str) -> Array:
        """A recruit's mean value [..., its sex, that parent's cell or 1]."""
        newborn = self._matured(values[..., : self.cells])[..., 0, 0, :]
        kernels = self._recruit_sizes[parent]
        means = np.stack([newborn[..., sex, :] @ k.T for sex, k in enumerate(kernels)], axis=-2)
        if self.model.discrete is None:
            return means
        shares = discrete.young_shares(self.rates, self.now)
        staged = (shares * values[..., 0, 0, self.cells :]).sum(axis=-1, keepdims=True)
        return (1 - shares.sum(axis=1, keepdims=True)) * means + staged
