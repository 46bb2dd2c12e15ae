"""A scenario's rates evaluated on a grid, and checked."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from ipm_reference.mesh.grid import Grid
from ipm_reference.mesh.jumps import SIZES, margin, moving_tests, roots
from scenario_spec.formulas.evaluation import at_most, evaluate
from scenario_spec.formulas.language import Node
from scenario_spec.model.population import Model
from scenario_spec.model.rates import CLASS, TRAITS, Rate
from scenario_spec.records import Array

#: The values that hold for the whole population in one step: year, season, environment, totals
#: and baselines. Where sizes move with cohorts, also COHORT_SIZES.
Conditions = Mapping[str, Any]
COHORT_SIZES = "cohort sizes"
_ROUNDING = 1e-12
T = TypeVar("T")


def checked(rate: Rate, sex: int, values: Conditions, among: Array | None = None) -> Array:
    """Evaluate a rate for one sex, as 0 outside `among`. Raise if it is out of bounds."""
    result = evaluate(rate.by_sex[sex], values)
    if among is not None:
        result = np.where(among, result, 0.0)
    low, high = rate.bounds.low, rate.bounds.high
    least, most = result.min(), result.max()
    if low <= least and most <= high and -np.inf < least and most < np.inf:
        return result
    good = np.isfinite(result) & (result >= low - _ROUNDING) & (result <= high + _ROUNDING)
    if not good.all():
        at = np.unravel_index(np.argmin(good), result.shape)
        reads = rate.by_sex[sex].reads
        place = {name: np.broadcast_to(values[name], result.shape)[at] for name in reads}
        raise rate.fault(result[at], sex, place)
    return np.clip(result, low, high)


class Rates:
    """Evaluates rates at every state, and remembers those whose inputs have not changed."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self.model = model
        self.grid = grid
        self.memory: dict[Hashable, dict[tuple, Any]] = {}
        #: The growth kernels that are in use, here or in a like model, by their parameters.
        self.kernels: WeakValueDictionary[tuple, Any] = WeakValueDictionary()
        self._ages = np.minimum(grid.ages, np.inf if model.max_age is None else model.max_age)[
            :, None, None
        ]
        self._centres = np.broadcast_to(grid.centres, (grid.sexes, 1, 1, len(grid.centres)))

    def remembered(
        self, what: Hashable, reads: frozenset[str], now: Conditions, make: Callable[[], T]
    ) -> T:
        """Return `make()`, or what it gave when the names that it reads had these values."""
        key = tuple(now[name] for name in reads - TRAITS)
        if COHORT_SIZES in now and reads & TRAITS:
            key += (now[COHORT_SIZES].tobytes(),)
        kept = self.memory.setdefault(what, {})
        if key not in kept:
            if len(kept) >= (self.model.steps_per_year if "season" in reads else 1):
                kept.clear()
            kept[key] = make()
        return kept[key]

    def sizes(self, now: Conditions) -> Array:
        """Size, to broadcast over [sex, age, kind, cell]."""
        return now.get(COHORT_SIZES, self._centres)

    def mature(self, now: Conditions) -> Array:
        """Whether mature, to broadcast over [sex, age, kind, cell]."""
        if self.model.maturity_size is not None:
            return at_most(np.reshape(self.model.maturity_size, (-1, 1, 1, 1)), self.sizes(now))
        states = [False, True][-self.grid.maturities :] * self.grid.classes
        return np.array([states] * self.grid.sexes)[:, None, :, None]

    def traits(self, sex: int, now: Conditions) -> Conditions:
        """Every name's value, to broadcast over [age, kind, cell]."""
        size = self.sizes(now)[sex]
        kinds = {"mature": self.mature(now)[sex], CLASS: self.grid.labels[:, None]}
        return {**now, "size": size, "mother_size": size, "age": self._ages, **kinds}

    def _in_cells(self, rate: Rate, sex: int, traits: Conditions, adults: bool = False) -> Array:
        """The rate at each centre; or its mean over a cell through which a jump is moving."""
        grid = self.grid
        tests = (
            moving_tests(rate.by_sex[sex])
            if grid.rule == "cell" and COHORT_SIZES not in traits
            else []
        )
        cuts = [self.remembered(t, t.reads, traits, partial(self._cuts, t, traits)) for t in tests]
        if not any(map(len, cuts)):
            return checked(rate, sex, traits, traits["mature"] if adults else None)
        edges = np.union1d(grid.edges, np.concatenate(cuts))
        cell = np.searchsorted(grid.edges, edges[:-1], "right") - 1
        share = np.diff(edges) / np.diff(grid.edges)[cell]
        whole = (share == 1) | np.isin(cell, grid.exact)
        sizes = np.where(whole, grid.centres[cell], (edges[1:] + edges[:-1]) / 2)
        mature = np.broadcast_to(traits["mature"], (1, *grid.shape[2:]))[..., cell]
        parts = {**traits, "size": sizes, "mother_size": sizes, "mature": mature}
        values = checked(rate, sex, parts, mature if adults else None) * share
        means = np.add.reduceat(values, np.searchsorted(edges, grid.edges[:-1]), axis=-1)
        return np.clip(means, rate.bounds.low, rate.bounds.high)

    def _cuts(self, test: Node, now: Conditions) -> Array:
        """The sizes at which a test changes now, at any age, that are not on an edge already."""
        mixes = np.meshgrid(self._ages, [0, 1], range(self.grid.classes))
        ages, mature, label = (x.reshape(-1, 1) for x in mixes)
        values, edges = {**now, "age": ages, "mature": mature, CLASS: label}, self.grid.edges
        cuts = roots(margin(test), edges, {name: values[name] for name in test.reads - SIZES})
        return cuts[np.abs(cuts[:, None] - edges).min(axis=1) > 1e-12 * np.ptp(edges)]

    def everywhere(self, rate: Rate, now: Conditions) -> Array:
        """The rate [sex, age, kind, cell]."""

        def make() -> Array:
            values = np.empty(self.grid.shape)
            for sex in range(self.grid.sexes):
                values[sex] = self._in_cells(rate, sex, self.traits(sex, now))
            return values

        return self.remembered(rate, rate.reads, now, make)

    def for_adults(self, rate: Rate, sex: int, now: Conditions, of: int | None = None) -> Array:
        """The rate [age, kind, cell] for the mature of one sex; 0 for the immature.

        `of` picks the formula, where that is for their young's sex and not their own.
        """

        def make() -> Array:
            traits = self.traits(sex, now)
            values = self._in_cells(rate, sex if of is None else of, traits, adults=True)
            return np.broadcast_to(values, self.grid.shape[1:])

        return self.remembered((rate, sex, of), rate.reads | {"mature"}, now, make)
