"""A year of many harvest rules at once. States are [sex, cell, rule]."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipm_reference.harvest_rules.cells import SharedCells
from ipm_reference.mesh.grid import make_grid, towards_the_top
from ipm_reference.operators import arrival_sizes, reproduction
from ipm_reference.operators.harvest import Catch, Harvesting
from ipm_reference.operators.maps import Flows, Resizing
from ipm_reference.operators.mating_rules import rule_of
from ipm_reference.projection import Projection
from ipm_reference.rates import checked
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Harvest, Join, Process, Reproduce, Survive
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

#: Cells in a block of the kernel. Blocks that nobody moves through are skipped.
_BLOCK = 32
#: The processes that it can batch, each at most once. None of them moves anyone between classes.
PROCESSES = (Reproduce, Survive, Harvest, Grow, Join)


class NotSharedError(Exception):
    """The rules must be solved singly, as when each mesh rounds a fixed size in its own way."""


@dataclass(frozen=True)
class Rules:
    """Harvests as a few kinds, each scaled by sex. All of them come at one place in the year.

    Attributes:
        kinds: The limits and selectivities; None for no harvest.
        kind: Each rule's place among them.
        scale: [sex, rule], the factor on its kind's rate.
    """

    kinds: list[Harvest | None]
    kind: Array
    scale: Array

    def among(self, chosen: Array) -> "Rules":
        """Some of the rules, with only the kinds that they have."""
        kinds, kind = np.unique(self.kind[chosen], return_inverse=True)
        return Rules([self.kinds[each] for each in kinds], kind, self.scale[:, chosen])


class YearSums(NamedTuple):
    """Of one year, with rules on the last axis. `totals` is in the model's order."""

    gametes: Array
    catch: Array
    totals: Array
    evicted: Array


class RulesProjection:
    """A model on a mesh for each kind of harvest.

    Attributes:
        kernel: P without the harvest, [sex, to, from].
        owned: [cell, rule], 1 where the cell is of the rule's own mesh.
        early: The chance of escaping a harvest that comes before growth, if it does.
        late: Likewise after growth; and 0 in a cell that is not of the rule's own mesh.
        recruits: From one spawned batch.
    """

    def __init__(self, model: Model, rules: Rules, mesh_rule: str, bins: int) -> None:
        assert model.mating
        self.model, self.rules = model, rules
        grids = [make_grid(model.with_harvest(kind), mesh_rule, bins) for kind in rules.kinds]
        if any(grid.rule == "cell" and grid.centres[-1] == grid.edges[-1] for grid in grids):
            raise NotSharedError
        self.cells = SharedCells(grids)
        self.owned = self.cells.owned[:, rules.kind]
        self._projection = Projection(model, self.cells.grid, {})
        self.rates, self._rule = self._projection.rates, rule_of(model.mating)
        self.mature = _by_cell(self.rates.mature({}) * np.ones(self.cells.grid.shape))
        self._set_year()
        self._set_recruits()
        self._set_harvest()

    def _set_year(self) -> None:
        """Follow the operators' maps, for the share still alive as each process begins."""
        alive: Array = np.ones(self.mature.shape)
        self._alive_at: dict[type[Process], Array] = {}
        for operator in self._projection.operators:
            self._alive_at[type(operator.process)] = alive
            for each in () if isinstance(operator, Harvesting) else operator.maps({"season": 1}):
                if isinstance(each, Flows):
                    assert not each.transfers
                    alive = alive * _by_cell(each.staying)
                elif isinstance(each, Resizing):
                    self._set_growth(each, alive)
        breeds, batches = map(_by_cell, reproduction.breeding_rates(self.rates, {}))
        #: [sex, 2, cell]: the batches and the adults at breeding, for each animal at the census.
        self._at_breeding = (
            np.stack([breeds * batches, self.mature], axis=1) * self._alive_at[Reproduce][:, None]
        )

    def _set_growth(self, resizing: Resizing, alive: Array) -> None:
        model, cells = self.model, self.cells
        assert model.growth
        count = alive.shape[1]
        self.kernel, self._evicted = np.empty((model.sexes, count, count)), np.empty_like(alive)
        # From the small cells at the top, those with no room to grow go to the last in any mesh.
        below_top = cells.grid.centres < min(towards_the_top(model), default=np.inf)
        for members, kernel in resizing.kernels():
            for sex in np.flatnonzero(members).tolist():
                self._check_shared(model.growth, sex, kernel.evicted[below_top])
                self.kernel[sex], self._evicted[sex] = kernel.to.T, kernel.evicted
                cells.keep_apart(cells.complete(self.kernel[sex]))
        self.kernel *= alive[:, None]
        self.kernel[self.kernel < 1e-100] = 0  # products that underflow are very slow
        #: Each block of cells, with the cells that its animals come from.
        self.blocks: list[tuple[slice, slice]] = []
        self.nobody_shrinks = True
        for first in range(0, count, _BLOCK):
            block = slice(first, min(first + _BLOCK, count))
            sources = np.r_[first, np.flatnonzero(self.kernel[:, block].any(axis=(0, 1)))]
            self.blocks.append((block, slice(sources.min(), sources.max() + 1)))
            self.nobody_shrinks &= not np.triu(self.kernel[:, block, first:], 1).any()

    def _set_recruits(self) -> None:
        model = self.model
        assert model.mating and model.offspring.size
        chances = reproduction.young_per_egg(self.rates, {}).max(axis=(1, 2, 3))
        self._young, self._young_evicted, sizes = model.mating.batch_size * chances, 0.0, []
        for sex, young in enumerate(self._young):
            kernel = arrival_sizes.emerging_sizes(
                self.rates, model.offspring.size, sex, 0, {}
            ).kernel
            shares, evicted = kernel.to[0], float(kernel.evicted[0])
            self._check_shared(model.offspring.size, sex, np.array(evicted))
            sizes.append(young * self.cells.complete(shares.copy()))
            self._young_evicted += young * evicted
        self.recruits = np.array(sizes)[:, :, None] * self.owned

    def _check_shared(self, sizes: SizeDistribution, sex: int, evicted: Array) -> None:
        if self.cells.overlap:
            traits = self.rates.traits(sex, {})
            mean, sd = (checked(rate, sex, traits) for rate in (sizes.mean, sizes.spread))
            cut_off = np.abs(mean - np.clip(mean, sizes.min[sex], sizes.max[sex]))
            spread = (cut_off < 20 * sd) & ((mean != 0) | (not sizes.is_positive))
            assert self.model.size
            nowhere = self.model.size.outside == "redraw" and evicted.max() > 1 - 1e-9
            if nowhere or not spread.all():
                raise NotSharedError

    def _set_harvest(self) -> None:
        nothing, places = np.zeros(self.cells.grid.shape), self._projection.places
        catches = [
            Harvesting(kind, self.rates, places).catch({})
            if kind
            else Catch(nothing, nothing, nothing)
            for kind in self.rules.kinds
        ]
        self._events = {
            over: np.stack([_by_cell(catch.counted_in(over)) for catch in catches], axis=2)
            for over in ("harvest", "dead_discards", "captures")
        }
        escapes = self._per_animal(-self._events["harvest"] - self._events["dead_discards"])
        np.maximum(np.add(escapes, 1, out=escapes), 0, out=escapes)
        order = [*self._alive_at, Harvest]
        self._after_harvest = order[order.index(Harvest) + 1 :]
        self.early = escapes if Grow in self._after_harvest else None
        self.late = escapes * self.owned if self.early is None else self.owned[None]

    def of(self, chosen: Array) -> "RulesProjection":
        """The same for only some of the rules."""
        part = copy(self)
        part.rules = Rules(self.rules.kinds, self.rules.kind[chosen], self.rules.scale[:, chosen])
        for name in ("owned", "recruits", "early", "late"):
            if (values := getattr(self, name)) is not None:
                setattr(part, name, values.take(chosen, axis=-1))
        return part

    def _per_animal(self, by_kind: Array) -> Array:
        chances = by_kind.take(self.rules.kind, axis=2)
        chances *= self.rules.scale[:, None]
        return chances

    def _reaching(self, process: type[Process], numbers: Array) -> Array:
        """Those who are not harvested before a process, up to growth."""
        if self.early is None or process not in self._after_harvest:
            return numbers
        return numbers * self.early

    def gametes_and_adults(self, numbers: Array) -> tuple[Array, Array]:
        made = self._at_breeding @ self._reaching(Reproduce, numbers)
        return made[:, 0], made[:, 1]

    def breeding(self, numbers: Array) -> tuple[Array, Array]:
        """The gametes [sex, rule], and the egg batches served."""
        gametes, adults = self.gametes_and_adults(numbers)
        return gametes, self._rule.spawned(gametes) * self._rule.mated(adults)

    def grown(self, numbers: Array) -> Array:
        """The survivors at their next sizes, before any late harvest."""
        moving, grown = self._reaching(Grow, numbers), np.empty_like(numbers)
        for block, sources in self.blocks:
            np.matmul(self.kernel[:, block, sources], moving[:, sources], out=grown[:, block])
        return grown

    def step(self, numbers: Array) -> Array:
        following, spawned = self.grown(numbers), self.breeding(numbers)[1]
        for block, _ in self.blocks:  # while it is in the cache
            following[:, block] *= self.late[:, block]
            following[:, block] += self.recruits[:, block] * spawned
        return following

    def year(self, numbers: Array) -> YearSums:
        """The year that follows a census."""
        gametes, spawned = self.breeding(numbers)
        if self.early is None:
            exposed = self.grown(numbers) * self.owned
        else:
            exposed = numbers * self._alive_at[Harvest][:, :, None]
        met = {"census": numbers}
        for over in {"harvest", *(total.over for total in self.model.totals)} - {"census"}:
            met[over] = exposed * self._per_animal(self._events[over])
        totals = [
            _summed(_by_cell(self.rates.everywhere(total.each, {})), met[total.over])
            for total in self.model.totals
        ]
        moving, alive = self._reaching(Grow, numbers), self._alive_at[Grow]
        sized = _summed(alive, moving) + spawned * self._young.sum()
        evicted = _summed(alive * self._evicted, moving) + spawned * self._young_evicted
        return YearSums(gametes, met["harvest"].sum(axis=1), np.array(totals), evicted / sized)


def _by_cell(values: Array) -> Array:
    return values[:, 0, 0]


def _summed(each: Array, numbers: Array) -> Array:
    return each.ravel() @ numbers.reshape(each.size, -1)
