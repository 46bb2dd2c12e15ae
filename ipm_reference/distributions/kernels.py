"""Size distributions as probabilities over a grid's cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ipm_reference.distributions.families import (
    BetaBinomial,
    Continuous,
    Matrix,
    family_of,
    parts_of,
)
from ipm_reference.mesh.grid import Grid
from ipm_reference.spectra import banded_if_large
from scenario_spec.formulas.evaluation import below as is_below
from scenario_spec.model.sizes import SizeDistribution, SizeRange
from scenario_spec.records import Array

_VALUES_AT_ONCE = 200_000
_COARSE = 32


@dataclass(frozen=True, eq=False)
class Kernel:
    """Where each row's animals go.

    Attributes:
        to: Probabilities [row, cell]. A row sums to less than 1 where leavers die.
        evicted: The chance, by row, that a draw falls outside the size range.
    """

    to: Array
    evicted: Array

    @cached_property
    def quick(self) -> Any:
        """`to`, for multiplying by."""
        return banded_if_large(self.to)


@dataclass(frozen=True)
class _Rows:
    """Distributions of `start + draw`, the draw being truncated. Arrays are columns [row, 1]."""

    distribution: SizeDistribution
    sex: int
    parameters: Array
    start: Array

    @cached_property
    def family(self) -> Continuous:
        family = family_of(self.distribution)
        assert isinstance(family, Continuous)
        return family

    def truncated(self, draws: Array) -> Array:
        return np.clip(draws, self.distribution.min[self.sex], self.distribution.max[self.sex])

    @property
    def nearest(self) -> Array:
        """The size that stands in for a draw that has no spread, or no chance to share out."""
        return self.start + self.truncated(self.parameters[0])

    def within(self, edges: Array) -> Array:
        """Untruncated probabilities [row, interval] between the edges, which may differ by row."""
        # Take differences in whichever tail is the smaller, or they vanish in rounding.
        sign = np.where(
            self.truncated(edges[..., 1:2] - self.start) > self.parameters[0], -1.0, 1.0
        )

        def between(some: Array) -> Array:
            draws = self.truncated(some - self.start)
            return np.abs(np.diff(self.family.tail(draws, sign, *self.parameters)))

        if edges.ndim > 1 or len(edges) < 10 * _COARSE:
            return between(edges)
        # On a fine mesh most cells have no chance at all, which a few of the edges will show.
        marks = np.r_[0 : len(edges) - 1 : _COARSE, len(edges) - 1]
        reached = np.flatnonzero(between(edges[marks]).any(axis=0))
        chances = np.zeros((len(sign), len(edges) - 1))
        if reached.size:
            first, last = marks[reached[0]], marks[reached[-1] + 1]
            chances[:, first:last] = between(edges[first : last + 1])
        return chances

    def log_density(self, sizes: Array) -> Array:
        draws = sizes - self.start
        possible = draws == self.truncated(draws)
        if self.distribution.is_positive:
            possible &= draws > 0
        return np.where(possible, self.family.log_density(draws, *self.parameters), -np.inf)


def make_kernel(
    grid: Grid, size: SizeRange, distribution: SizeDistribution, sex: int, parameters: Array
) -> Kernel:
    """Discretise a distribution for each row of `parameters` [parameter, row].

    For growth there is a row for each cell.
    """
    if distribution.parts:
        return _mixed(grid, size, distribution, sex, parameters)
    family, count = family_of(distribution), parameters.shape[1]
    if isinstance(family, Matrix):
        return Kernel(family.chances(parameters[2]), np.zeros(count))
    if isinstance(family, BetaBinomial):
        mean, beta = parameters[..., None]
        return _class_jumps(
            size, family.chances(distribution.trials, mean / size.class_width, beta)
        )
    start = grid.centres if distribution.of_increment else np.zeros(count)
    kernel = Kernel(np.empty((count, len(grid.centres))), np.empty(count))
    stride = max(1, _VALUES_AT_ONCE // len(grid.centres))
    for first in range(0, count, stride):
        part = slice(first, first + stride)
        rows = _Rows(distribution, sex, parameters[:, part, None], start[part, None])
        with np.errstate(all="ignore"):
            kernel.to[part], kernel.evicted[part] = (
                _at_sizes(rows.nearest[:, 0], grid, size)
                if distribution.is_fixed
                else _discretise(rows, grid, size)
            )
    return kernel


def limits_of(distribution: SizeDistribution, sex: int) -> tuple[float, ...]:
    """The limits on one sex's draws. Sexes with the same limits and parameters share a kernel."""
    parts = distribution.parts or [distribution]
    return tuple(limit[sex] for part in parts for limit in (part.min, part.max))


def _mixed(
    grid: Grid, size: SizeRange, mixture: SizeDistribution, sex: int, parameters: Array
) -> Kernel:
    """The weighted sum of the parts' kernels, each of which has met the size range by itself."""
    count = parameters.shape[1]
    kernel = Kernel(np.zeros((count, len(grid.centres))), np.zeros(count))
    for weight, part, own in parts_of(mixture, parameters):
        if weight.any():
            each = make_kernel(grid, size, part, sex, own)
            kernel.to[:] += np.multiply(each.to, weight[:, None], out=each.to)
            kernel.evicted[:] += weight * each.evicted
    return kernel


def _discretise(rows: _Rows, grid: Grid, size: SizeRange) -> tuple[Array, Array]:
    by_cdf = grid.rule == "cell"
    parts = rows.within(np.r_[-np.inf, grid.edges if by_cdf else grid.edges[[0, -1]], np.inf])
    mass = parts.sum(axis=1, keepdims=True)
    parts /= mass
    below, above = parts[:, 0], parts[:, -1]
    evicted = below + above
    if by_cdf:
        to = parts[:, 1:-1]
    elif grid.rule == "classes":
        log_density = rows.log_density(grid.centres)
        to = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    else:
        to = np.exp(rows.log_density(grid.centres)) * (grid.centres[1] - grid.centres[0]) / mass

    outside = "redraw" if grid.rule == "classes" else size.outside
    if outside != "die":
        inside = to.sum(axis=1)
        if grid.rule in ("midpoint", "points") and rows.family.has_corners:
            to[inside == 0] = np.nan  # it falls between the points, or beyond them
        elif grid.rule in ("midpoint", "points"):
            to[inside == 0, -1] = inside[inside == 0] = 1
        to *= np.where(inside > 0, 1 / inside, np.nan if outside == "redraw" else 0)[:, None]
    if outside == "clamp":
        to *= 1 - evicted[:, None]
        to[:, 0] += below
        to[:, -1] += above

    # No spread, or no probability that rounding leaves to share out: take the nearest size.
    mean, sd = rows.parameters[:2]
    exact = (sd[:, 0] == 0) | ~np.isfinite(to.sum(axis=1))
    if rows.distribution.is_positive:
        exact |= mean[:, 0] == 0
    if exact.any():
        to[exact], evicted[exact] = _at_sizes(rows.nearest[exact, 0], grid, size)
    return to, np.nan_to_num(evicted)


def _at_sizes(sizes: Array, grid: Grid, size: SizeRange) -> tuple[Array, Array]:
    leaves = is_below(sizes, size.min) | is_below(size.max, sizes)
    return nearest_cells(grid, sizes) * ~(leaves & (size.outside == "die"))[:, None], leaves


def chances_below(
    size: SizeRange, distribution: SizeDistribution, sex: int, drawn: Array, cuts: Array
) -> Array:
    """The chance [row, cut] that a continuous size is strictly within the range, and below a cut.

    `drawn` is each row's present size (if it has one) and its parameters, [1 + parameter, row].
    """
    chances = np.zeros(cuts.shape)
    for weight, part, own in parts_of(distribution, drawn[1:, :, None]):
        rows = _Rows(part, sex, own, drawn[0, :, None] * part.of_increment)
        at_one_size = (own[1] == 0) | (part.is_positive & (own[0] == 0))
        inside = (size.min < rows.nearest) & (rows.nearest < np.minimum(cuts, size.max))
        chances += weight * np.where(at_one_size, inside, _draws_below(rows, size, cuts))
    return np.where(drawn[2, :, None] > 0, chances, 0)  # with no spread, it is not a draw at all


def _draws_below(rows: _Rows, size: SizeRange, cuts: Array) -> Array:
    ends = np.broadcast_to([[-np.inf, size.min, size.max, np.inf]], (len(cuts), 4))
    with np.errstate(all="ignore"):
        parts = rows.within(np.hstack([ends[:, :2], cuts.clip(size.min, size.max), ends[:, 2:]]))
        possible = parts[:, 1:-1] if size.outside == "redraw" else parts
        chances = parts[:, 1:-2].cumsum(axis=1) / possible.sum(axis=1, keepdims=True)
    return np.where(np.isfinite(chances), chances, 0)


def nearest_cells(grid: Grid, sizes: Array) -> Array:
    """Share each size between two cells to keep its mean, but never across classes or limits."""
    cells = np.arange(len(grid.centres))
    holding = grid.cells_of(sizes)
    between = np.interp(sizes, grid.centres, cells)
    sides = np.searchsorted(sorted(grid.limits | grid.reaching), grid.centres, side="right")
    across_limit = sides[np.floor(between).astype(int)] != sides[np.ceil(between).astype(int)]
    place = np.where(across_limit | (grid.rule == "classes"), holding, between)
    return np.maximum(1 - np.abs(place[:, None] - cells), 0)


def _class_jumps(size: SizeRange, chance: Array) -> Kernel:
    """The kernel of jumps by whole classes, from their chances [class, jump]."""
    classes, jumps = size.classes, np.arange(chance.shape[1])
    origin = np.arange(classes)[:, None]
    leaves = origin + jumps >= classes
    evicted = (chance * leaves).sum(axis=1)
    if size.outside != "clamp":
        chance = chance * ~leaves
    if size.outside == "redraw":
        chance /= chance.sum(axis=1, keepdims=True)
    to = np.zeros((classes, classes))
    np.add.at(to, (origin, np.minimum(origin + jumps, classes - 1)), chance)
    return Kernel(to, evicted)
