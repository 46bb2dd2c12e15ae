"""The end of a step, at which the young and those who changed class take their places."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ipm_reference.mesh.grid import State
from ipm_reference.operators import arrival_sizes
from ipm_reference.operators.base import Brood, Operator, Underway
from ipm_reference.operators.growth import within_range
from ipm_reference.operators.maps import Flows, Map, Transfer
from ipm_reference.operators.moves import Maturing
from ipm_reference.rates import COHORT_SIZES, Conditions
from scenario_spec.model.processes import Birth, Join, Mature
from scenario_spec.model.sizes import SizeDistribution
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
            arriving = self._emerging(size, now) if size else np.ones(1)
            if to[0].stage is None and self._maturing:
                transfers += self._maturing.on_arrival(source, arriving, now)
            else:
                transfers.append(Transfer(source, places.of(to), arriving))
        staying = np.arange(places.shape[3]) < places.counted
        return [Flows(staying, tuple(transfers))] if transfers else []

    def _emerging(self, size: SizeDistribution, now: Conditions) -> Array:
        """The chances of each size on emerging, [sex, 1, class, cell]."""
        shape = self.grid.sexes, self.grid.classes
        rows = (
            arrival_sizes.emerging_sizes(self.rates, size, sex, label, now)
            for sex, label in np.ndindex(shape)
        )
        return np.reshape([each.kernel.to for each in rows], (shape[0], 1, shape[1], -1))

    def forward(self, step: Underway) -> None:
        super().forward(step)
        step.recruits, evicted = self.recruits(step.born.broods, step.now)
        staged = step.recruits.staged
        step.sized += step.born.total - float(0 if staged is None else staged.sum())
        step.evicted += evicted

    def young_shares(self, now: Conditions) -> Array:
        """The share [sex, stage] of mating's young who begin in each discrete stage."""
        routes = self.process.young
        if routes is None:
            return np.zeros((self.grid.sexes, 0))
        self.rate(routes.together, now)  # which checks their sum
        return np.transpose([self.rate(way.chance, now)[:, 0, 0, 0] for way in routes.ways])

    def _beginning(self, brood: Brood, now: Conditions) -> tuple[int, Array, Array]:
        """A brood's age class, the share [sex, 1, stage] in each stage, and the share in none."""
        if isinstance(birth := brood.pathway, Birth):
            age = int(self.grid.age_class(birth.age))
            staged = np.array(
                [[to.stage == x for x in self.model.stages] for to in birth.to], float
            )
        else:
            age, staged = 0, self.young_shares(now)
        return age, staged[:, None], np.maximum(1 - staged.sum(axis=1), 0)

    def _first_maturing(self, age: int, now: Conditions) -> Array:
        """The shares [sex, class, mature, cell] of recruits of each size, at their first census."""
        if self._maturing is None:
            return np.ones(1)
        chance = self._maturing.chance(now)[:, age]
        return np.stack([1 - chance, chance], axis=2)

    def recruits(self, broods: Iterable[Brood], now: Conditions) -> tuple[State, float]:
        """The young at their first census, and how many drew a size outside the range."""
        grid, evicted, cohort_sizes = self.grid, 0.0, None
        numbers, staged = np.zeros(grid.shape), grid.no_staged()
        for brood in broods:
            age, in_stages, with_size = self._beginning(brood, now)
            young = brood.young.sum(axis=2, keepdims=True)
            if staged is not None:
                staged[:, age, :: grid.maturities] += young * in_stages
            by_size = young = young * with_size[:, None, None]
            if grid.rule == "cohorts":
                joining, evicted = self._first_cohort(young.ravel(), now)
                by_size, cohort_sizes = joining.numbers[:, None, None], now[COHORT_SIZES].copy()
                cohort_sizes[:, 0, 0, 0] = joining.cohort_sizes
                now = {**now, COHORT_SIZES: cohort_sizes}
            elif self.model.size:
                by_size = np.zeros((*young.shape[:2], self.places.cells))
                for sex, label in np.argwhere(young[..., 0]).tolist():
                    weights, rows = arrival_sizes.sizes_of_young(self.rates, brood, sex, label, now)
                    by_size[sex, label] = young[sex, label] * (weights @ rows.kernel.to)
                    evicted += float(young[sex, label, 0] * (weights @ rows.kernel.evicted))
            by_kind = by_size[:, :, None] * self._first_maturing(age, now)
            numbers[:, age] += by_kind.reshape(grid.sexes, *grid.shape[2:])
        return State(numbers, cohort_sizes, staged), evicted

    def _first_cohort(self, young: Array, now: Conditions) -> tuple[State, float]:
        return within_range(self.rates, young, arrival_sizes.first_cohort_size(self.rates, now))

    def sizes_by_parent(self, brood: Brood, parent: str, now: Conditions) -> list[Array]:
        """For each sex and class in turn, the chances [that parent's cell or 1, recruit's cell]."""
        joins = np.ones((self.grid.sexes * self.grid.classes, 1, 1))
        if self.grid.rule == "cohorts":
            return list(self._first_cohort(joins.ravel(), now)[0].numbers[:, None, None])
        if brood.size is None:  # they have none: in a stage, or in a model without sizes
            return list(joins.repeat(self.places.cells, axis=2))
        return [
            arrival_sizes.sizes_by_parent(self.rates, brood, sex, label, parent, now).to
            for sex, label in np.ndindex(brood.young.shape[:2])
        ]

    def recruit_values(
        self, brood: Brood, values: Array, sizes: list[Array], now: Conditions
    ) -> Array:
        """The transpose of `recruits`: a recruit's mean value [..., sex, class, parent's cell].

        `sizes` are those of `sizes_by_parent`, and `values` are by state at the next census.
        """
        grid, cells, first = self.grid, self.places.cells, values.shape[:-4]
        age, in_stages, with_size = self._beginning(brood, now)
        values = values[..., age, :, :].reshape(
            *first, grid.sexes, grid.classes, grid.maturities, -1
        )
        by_size = (values[..., :cells] * self._first_maturing(age, now)).sum(axis=-2)
        by_size = by_size.reshape(*first, -1, cells)
        means = np.stack([by_size[..., row, :] @ to.T for row, to in enumerate(sizes)], axis=-2)
        staged = (in_stages * values[..., 0, cells:]).sum(axis=-1, keepdims=True)
        return with_size[:, None, None] * means.reshape(*values.shape[:-2], -1) + staged
