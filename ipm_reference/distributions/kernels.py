"""Size distributions as probabilities over a grid's cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ipm_reference.mesh.grid import Grid
from ipm_reference.spectra import sparse_if_narrow
from scenario_spec.formulas.evaluation import below as is_below
from scenario_spec.model import SizeDistribution, SizeRange
from scenario_spec.records import Array

_VALUES_AT_ONCE = 200_000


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
        """`to` for multiplying by: a sparse matrix where it is large and narrow."""
        return sparse_if_narrow(self.to)


@dataclass(frozen=True)
class _Rows:
    """Distributions of `start + draw`, the draw being from `low` to `high`. Columns [row, 1]."""

    family: str
    mean: Array
    sd: Array
    start: Array
    low: float
    high: float

    def log_moments(self) -> tuple[Array, Array]:
        variance = np.log1p((self.sd / self.mean) ** 2)
        return np.log(self.mean) - variance / 2, np.sqrt(variance)

    def between(self, sizes: Array) -> Array:
        """Untruncated probabilities [row, interval] below, between and above the sizes."""
        return self.within(np.r_[-np.inf, sizes, np.inf])

    def within(self, edges: Array) -> Array:
        """Untruncated probabilities [row, interval] between the edges, which may differ by row."""
        draws = np.clip(edges - self.start, self.low, self.high)
        # Take differences in whichever tail is the smaller, or they vanish in rounding.
        sign = np.where(draws[:, 1:2] > self.mean, -1.0, 1.0)
        if self.family == "gamma":
            shape, scaled = (
                (self.mean / self.sd) ** 2,
                np.maximum(draws, 0) * self.mean / self.sd**2,
            )
            tail = special.gammainc(shape, scaled)
            upper = sign[:, 0] < 0
            tail[upper] = special.gammaincc(shape[upper], scaled[upper])
        elif self.family == "lognormal":
            centre, spread = self.log_moments()
            tail = special.ndtr((np.log(np.maximum(draws, 0)) - centre) * (sign / spread))
        else:
            tail = special.ndtr((draws - self.mean) * (sign / self.sd))
        return np.abs(np.diff(tail))

    def log_density(self, sizes: Array) -> Array:
        draws = sizes - self.start
        possible = (draws >= self.low) & (draws <= self.high)
        if self.family == "gamma":
            shape, rate = (self.mean / self.sd) ** 2, self.mean / self.sd**2
            log = shape * np.log(rate * draws) - rate * draws - special.gammaln(shape)
        else:
            lognormal = self.family == "lognormal"
            centre, spread = self.log_moments() if lognormal else (self.mean, self.sd)
            z = ((np.log(draws) if lognormal else draws) - centre) / spread
            log = -(z**2) / 2 - np.log(spread * np.sqrt(2 * np.pi))
        if self.family != "normal":
            possible &= draws > 0
            log = log - np.log(draws)
        return np.where(possible, log, -np.inf)


def make_kernel(
    grid: Grid,
    size: SizeRange,
    distribution: SizeDistribution,
    sex: int,
    mean: Array,
    spread: Array,
) -> Kernel:
    """Discretise one distribution for each entry of `mean`; for growth, one for each cell."""
    family, low, high = distribution.family, distribution.min[sex], distribution.max[sex]
    if family == "beta_binomial":
        return _class_jumps(size, distribution.trials, mean, spread)
    start = grid.centres if distribution.of_increment else np.zeros(len(mean))
    kernel = Kernel(np.empty((len(mean), len(grid.centres))), np.empty(len(mean)))
    stride = max(1, _VALUES_AT_ONCE // len(grid.centres))
    for first in range(0, len(mean), stride):
        part = slice(first, first + stride)
        rows = _Rows(family, mean[part, None], spread[part, None], start[part, None], low, high)
        with np.errstate(all="ignore"):
            kernel.to[part], kernel.evicted[part] = _discretise(rows, grid, size)
    return kernel


def _discretise(rows: _Rows, grid: Grid, size: SizeRange) -> tuple[Array, Array]:
    by_cdf = grid.rule == "cell"
    parts = rows.between(grid.edges if by_cdf else grid.edges[[0, -1]])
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
        if grid.rule in ("midpoint", "points"):
            to[inside == 0, -1] = inside[inside == 0] = 1
        to *= np.where(inside > 0, 1 / inside, np.nan if outside == "redraw" else 0)[:, None]
    if outside == "clamp":
        to *= 1 - evicted[:, None]
        to[:, 0] += below
        to[:, -1] += above

    # No spread, or no probability that rounding leaves to share out: take the nearest size.
    exact = (rows.sd[:, 0] == 0) | ~np.isfinite(to.sum(axis=1))
    if rows.family != "normal":
        exact |= rows.mean[:, 0] == 0
    if exact.any():
        target = (rows.start + np.clip(rows.mean, rows.low, rows.high))[exact, 0]
        leaves = is_below(target, size.min) | is_below(size.max, target)
        to[exact] = nearest_cells(grid, target) * ~(leaves & (size.outside == "die"))[:, None]
        evicted[exact] = leaves
    return to, np.nan_to_num(evicted)


def standard_quantiles(family: str, cv: float, shares: Array) -> Array:
    """A family's quantiles, in standard deviations from its mean, at a coefficient of variation."""
    if family == "gamma" and cv > 1e-3:
        return (special.gammaincinv(cv**-2, shares) * cv**2 - 1) / cv
    if family == "lognormal" and cv > 1e-3:
        variance = np.log1p(cv**2)
        return np.expm1(special.ndtri(shares) * variance**0.5 - variance / 2) / cv
    return special.ndtri(shares)


def chances_below(
    size: SizeRange, distribution: SizeDistribution, sex: int, drawn: Array, cuts: Array
) -> Array:
    """The chance [row, cut] that a continuous size is strictly within the range, and below a cut.

    `drawn` is each row's mean, sd and starting size, [3, row].
    """
    mean, sd, start = drawn[..., None]
    rows = _Rows(distribution.family, mean, sd, start, distribution.min[sex], distribution.max[sex])
    ends = np.broadcast_to([[-np.inf, size.min, size.max, np.inf]], (len(cuts), 4))
    with np.errstate(all="ignore"):
        parts = rows.within(np.hstack([ends[:, :2], cuts.clip(size.min, size.max), ends[:, 2:]]))
        possible = parts[:, 1:-1] if size.outside == "redraw" else parts
        chances = parts[:, 1:-2].cumsum(axis=1) / possible.sum(axis=1, keepdims=True)
    # With no spread, or none of it in range, the size is not a draw at all.
    return np.where((rows.sd > 0) & np.isfinite(chances), chances, 0)


def nearest_cells(grid: Grid, sizes: Array) -> Array:
    """Share each size between two cells to keep its mean, but never across classes or limits."""
    cells = np.arange(len(grid.centres))
    holding = grid.cells_of(sizes)
    between = np.interp(sizes, grid.centres, cells)
    sides = np.searchsorted(sorted(grid.limits | grid.reaching), grid.centres, side="right")
    across_limit = sides[np.floor(between).astype(int)] != sides[np.ceil(between).astype(int)]
    place = np.where(across_limit | (grid.rule == "classes"), holding, between)
    return np.maximum(1 - np.abs(place[:, None] - cells), 0)


def _class_jumps(size: SizeRange, trials: int, mean: Array, beta: Array) -> Kernel:
    """Beta-binomial jumps from each class."""
    classes = size.classes
    jumps = np.arange(trials + 1)
    mean_jump = mean[:, None] / size.class_width
    moves = mean_jump > 0
    beta = beta[:, None]
    alpha = np.where(moves, beta * mean_jump / (trials - mean_jump), 1)
    log_ways = -np.log(trials + 1) - special.betaln(jumps + 1, trials - jumps + 1)
    log_odds = special.betaln(jumps + alpha, trials - jumps + beta) - special.betaln(alpha, beta)
    chance = np.where(moves, np.exp(log_ways + log_odds), jumps == 0)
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
