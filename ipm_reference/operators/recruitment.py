"""The end of a step, at which the young and those who changed class take their places."""

from functools import cached_property

import numpy as np

from ipm_reference.mesh.grid import State
from ipm_reference.operators import arrival_sizes
from ipm_reference.operators.base import Births, Operator, Underway
from ipm_reference.operators.growth import within_range
from ipm_reference.operators.maps import Flows, Map, Transfer
from ipm_reference.operators.moves import Maturing
from ipm_reference.rates import COHORT_SIZES, Conditions
from scenario_spec.model.processes import Join, Mature
from scenario_spec.records import Array


class Joining(Operator[Join]):
    """Its maps empty the waiting places. `forward` also gives the young their sizes and stages."""

    @cached_property
    def _maturing(self) -> Maturing | None:
        return next(
            (Maturing(p, self.rates, self.places) for p in self.model.processes(Mature)), None
        )

    def maps(self, now: Conditions) -> list[Map]:
        places, transfers = self.places, []
        for (to, size), source in places.waiting.items():
            arriving = np.ones(1)
            if size:
                sizes = (arrival_sizes.emerging_sizes(self.rates, size, c.sex, now) for c in to)
                arriving = np.array([each.kernel.to for each in sizes])[:, None]
            if to[0].stage is None and self._maturing:
                transfers += self._maturing.on_arrival(source, arriving, now)
            else:
                transfers.append(Transfer(source, places.of(to), arriving))
        staying = np.arange(places.shape[3]) < places.counted
        return [Flows(staying, tuple(transfers))] if transfers else []

    def forward(self, step: Underway) -> None:
        assert step.born
        super().forward(step)
        step.recruits, evicted = self.recruits(step.born, step.now)
        staged = step.recruits.staged
        step.sized += float(step.born.young.sum() - (0 if staged is None else staged.sum()))
        step.evicted += evicted

    def young_shares(self, now: Conditions) -> Array:
        """The share [sex, stage] of the young who begin in each discrete stage."""
        routes = self.process.young
        assert routes
        self.rate(routes.together, now)  # which checks their sum
        return np.transpose([self.rate(way.chance, now)[:, 0, 0, 0] for way in routes.ways])

    def _first_maturing(self, now: Conditions) -> Array:
        """The shares [sex, mature, cell] of recruits of each size, at their first census."""
        if self._maturing is None:
            return np.ones(1)
        chance = self._maturing.chance(now)[:, 0]
        return np.concatenate([1 - chance, chance], axis=1)

    def recruits(self, born: Births, now: Conditions) -> tuple[State, float]:
        """The young at their first census, and how many drew a size outside the range."""
        young, staged = born.young.sum(axis=1), self.grid.no_staged()
        if staged is not None:
            staged[:, 0, 0] = young[:, None] * self.young_shares(now)
            young = np.maximum(young - staged.sum(axis=(1, 2, 3)), 0)
        by_size, evicted, cohort_sizes = young[:, None], 0.0, None
        if self.grid.rule == "cohorts":
            joining, evicted = self._first_cohort(young, now)
            by_size, cohort_sizes = joining.numbers[:, None], now[COHORT_SIZES].copy()
            cohort_sizes[:, 0, 0, 0] = joining.cohort_sizes
            now = {**now, COHORT_SIZES: cohort_sizes}
        elif self.model.size:
            by_size = np.empty((len(young), self.places.cells))
            for sex, mothers in enumerate(born.young):
                sizes, lost = arrival_sizes.recruit_sizes(self.rates, sex, mothers, born.sires, now)
                by_size[sex] = young[sex] * sizes
                evicted += young[sex] * lost
        numbers = np.zeros(self.grid.shape)
        numbers[:, 0] = by_size[:, None] * self._first_maturing(now)
        return State(numbers, cohort_sizes, staged), evicted

    def _first_cohort(self, young: Array, now: Conditions) -> tuple[State, float]:
        return within_range(self.rates, young, arrival_sizes.first_cohort_size(self.rates, now))

    def sizes_by_parent(self, parent: str, born: Births, now: Conditions) -> list[Array]:
        """For each sex of recruit, the chances [that parent's cell or 1, the recruit's cell]."""
        joins = np.ones(self.model.sexes)
        if self.grid.rule == "cohorts":
            joins = self._first_cohort(joins, now)[0].numbers
        elif self.model.size:
            return [
                arrival_sizes.sizes_by_parent(self.rates, sex, parent, born, now).to
                for sex in range(len(joins))
            ]
        return list(joins[:, None, None])

    def recruit_values(self, values: Array, sizes: list[Array], now: Conditions) -> Array:
        """The transpose of `recruits`: a recruit's mean value [..., its sex, its parent's cell].

        `sizes` are those of `sizes_by_parent`, and `values` are by state at the next census.
        """
        cells = self.places.cells
        by_size = (values[..., 0, :, :cells] * self._first_maturing(now)).sum(axis=-2)
        means = np.stack([by_size[..., sex, :] @ to.T for sex, to in enumerate(sizes)], axis=-2)
        if self.process.young is None:
            return means
        shares = self.young_shares(now)
        staged = (shares * values[..., 0, 0, cells:]).sum(axis=-1, keepdims=True)
        return (1 - shares.sum(axis=1, keepdims=True)) * means + staged
