"""The individuals' record of who entered each process of a step, and what became of them."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.mesh.fixed_sizes import has_fixed_sizes
from ipm_reference.projection import Projection
from ipm_reference.rates import COHORT_SIZES, Conditions
from scenario_spec import records
from scenario_spec.model.population import Model, class_total
from scenario_spec.records import PRESENT, Array, Pages


def batches_made(model: Model, census: Array, now: Conditions) -> Array:
    """Batches [sex, pool, step]. Separate pools are read from the totals of a single step."""
    if not (model.mating and model.mating.pools_by_class):
        return census[..., records.GAMETES].T[:, None]
    totals = [
        [[now[class_total(name, sex, "batches")]] for name in model.class_names]
        for sex in range(model.sexes)
    ]
    return np.round(np.multiply(totals, model.scale))


@dataclass(frozen=True)
class Ledger:
    """One step's record, or the sum of several with the same rates.

    Attributes:
        projection: The IPM, on the ledger's grid.
        pages: [page, sex, age, kind, cell, field], as laid out in `scenario_spec.records`.
        census: [step, sex, field] in individuals, for the steps that it sums.
        now: The conditions in those steps, with the totals that the individuals had.
        quantiles: The z-scores at which each size distribution's shape is tested.
    """

    projection: Projection
    pages: Array
    census: Array
    now: Conditions
    quantiles: Array

    @property
    def born(self) -> Array:
        """The young of each sex that came of mating."""
        by_births = (self.young(birth).sum(axis=(1, 2, 3)) for birth in range(self.layout.births))
        return self.census[..., records.RECRUITS].sum(axis=0) - sum(by_births)

    @property
    def layout(self) -> Pages:
        return self.projection.model.pages

    def young(self, birth: int) -> Array:
        """A birth pathway's young, [their sex, and their parent's age, kind and cell]."""
        by_parent = self.pages[self.layout.parents(birth), ..., records.DAUGHTERS :].sum(axis=0)
        return np.moveaxis(by_parent, -1, 0)[: self.projection.model.sexes]

    def by_class(self, counts: Array) -> Array:
        """Counts [sex, age, kind, cell] summed to [sex, named class]."""
        by_kind = counts.sum(axis=(1, 3))
        return by_kind.reshape(len(counts), self.projection.grid.classes, -1).sum(axis=2)

    def batches(self) -> Array:
        return batches_made(self.projection.model, self.census, self.now)

    def field(self, page: int, field: int = PRESENT) -> Array:
        return self.pages[page, ..., field]

    def page_of(self, stage: str | None, page: int) -> int:
        """A discrete stage's own copy of a page."""
        return page + records.PAGES_PER_STAGE * self.projection.model.stages.index(stage)

    def in_stage(self, stage: str, field: int) -> Array:
        """A field of the page for a discrete stage's members."""
        return self.field(self.page_of(stage, records.IN_STAGE), field)

    def over_stages(self, page: int, field: int) -> Array:
        """A field summed over each discrete stage's copy of a page."""
        return self.pages[self.layout.of_stages(page), ..., field].sum(axis=0)

    def below(self, page: int) -> Array:
        """From a page of shapes, the draws [sex, quantile] below each quantile."""
        return self.pages[page, :, 0, 0, 0]

    def at(self, page: int) -> Conditions:
        """The conditions in which to evaluate rates for the animals on a page.

        Fixed sizes can heap up off a cell's centre, so each cell then takes its animals' mean size.
        """
        grid = self.projection.grid
        if grid.rule == "classes" or not has_fixed_sizes(self.projection.model):
            return self.now
        present, sizes = (self.field(page, f) for f in (PRESENT, records.SIZES))
        if grid.rule == "cohorts":
            present, sizes = (part.sum(axis=2, keepdims=True) for part in (present, sizes))
        pooled = present.any() and not grid.is_mesh
        if_empty = sizes.sum() / present.sum() if pooled else grid.centres
        means = np.where(present > 0, sizes / np.maximum(present, 1), if_empty)
        highest = np.maximum(np.nextafter(grid.edges[1:], -np.inf), grid.centres)
        for limit in grid.limits:  # a long sum rounds by more than a tie
            tied = np.abs(means - limit) <= present * np.spacing(np.abs(means))
            means = np.where(tied, limit, means)
        return {**self.now, COHORT_SIZES: np.clip(means, grid.edges[:-1], highest)}
