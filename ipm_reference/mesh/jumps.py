"""Finding the sizes at which a model's rates jump, or change too steeply for an even mesh.

A cell takes each rate at its centre. With a jump inside it, λ is out by an amount that halving the
cells may leave unchanged, so that two meshes agree and both are wrong.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import COMPARISONS, Node, operands_first
from scenario_spec.model.population import Model
from scenario_spec.model.rates import CLASS, Rate
from scenario_spec.records import Array

SIZES = frozenset({"size", "mother_size", "father_size"})
_PARENTS = SIZES - {"size"}
#: Names whose every value is always looked at. A jump that reads any other moves during a run.
_STANDING = SIZES | {"age", "mature", "season", CLASS}
_PROBES = 1024
_YEARS, _MOST_COMBINATIONS, _MOST_EDGES = 101, 512, 512
#: A rate is steep where it changes, from one probe to the next, by this share of its largest value
#: within `_NEARBY` probes. No line or exponential does.
_STEEP, _NEARBY = 0.08, 16
#: It is steep too where one change stands out from its neighbours by this share.
_LEAST_STEP = 1e-5
#: A steep rate's cells are halved until its bend in one, times that one's share of the range, is
#: under this share of its value.
_BEND = 3e-7


@dataclass(frozen=True)
class Domain:
    """The size range, and the values that other names can take, the usual one first."""

    low: float
    high: float
    values: tuple[tuple[str, tuple[float, ...]], ...]

    def combinations(
        self, names: frozenset[str], of: frozenset[str], most: float = _MOST_COMBINATIONS
    ) -> dict[str, Array] | None:
        """Columns with every mix of the names that are among `of`; None if some are unknown."""
        known = dict(self.values)
        if not (names := names - SIZES) <= known.keys():
            return None
        axes = {name: known[name] if name in of else known[name][:1] for name in sorted(names)}
        if prod(map(len, axes.values())) > most and not of <= _STANDING:
            return self.combinations(names, _STANDING)
        mixes = np.meshgrid(*axes.values())
        return {name: mix.reshape(-1, 1) for name, mix in zip(axes, mixes, strict=True)}


def domain_of(model: Model) -> Domain:
    assert model.size
    values: dict[str, Iterable[float]] = {
        "age": range(model.first_age, (model.max_age or model.first_age) + 1),
        "mature": (0, 1),
        CLASS: range(len(model.class_names) or 1),
        "season": range(1, model.steps_per_year + 1),
        "year": range(_YEARS),
        **{total.name: (0,) for total in model.totals},  # where a declining population ends
        **{v.name: (float(np.mean(v.series)), *sorted(set(v.series))) for v in model.environment},
    }
    return Domain(model.size.min, model.size.max, tuple((k, tuple(v)) for k, v in values.items()))


def _at(tree: Node, sizes: Array, others: Mapping[str, Array]) -> Array:
    return evaluate(tree, {**others, **dict.fromkeys(SIZES, sizes)})


def roots(tree: Node, probes: Array, others: Mapping[str, Array]) -> Array:
    """The sizes at which a formula changes sign, for any row of the `others`' columns."""

    def signs(sizes: Array, rows: Mapping[str, Array]) -> Array:
        return np.atleast_2d(np.nan_to_num(np.sign(_at(tree, sizes, rows)), nan=2))

    row, place = np.nonzero(np.diff(signs(probes, others)))
    if not len(row):
        return np.empty(0)
    rows = {name: value[row] if np.ndim(value) else value for name, value in others.items()}
    low, high, each = probes[place], probes[place + 1], np.arange(len(row))
    for _ in range(10):  # a 32nd of the bracket each time, to the last bit
        sizes = np.linspace(low, high, 33, axis=1)
        found = signs(sizes, rows)
        first = np.maximum((found != found[:, :1]).argmax(axis=1), 1)
        low, high = sizes[each, first - 1], sizes[each, first]
    return np.unique([float(f"{size:.14g}") for size in high])


def tests_of_size(trees: Iterable[Node]) -> list[Node]:
    return [n for n in operands_first(trees) if n.op in COMPARISONS and n.reads & SIZES]


@lru_cache(maxsize=1024)
def moving_tests(tree: Node) -> list[Node]:
    """The tests whose boundary follows the year, the environment, a total or the other parent."""
    tests = tests_of_size([tree])
    return [test for test in tests if test.reads - _STANDING or test.reads >= _PARENTS]


@lru_cache(maxsize=1024)
def margin(test: Node) -> Node:
    """The difference between a comparison's two sides."""
    return Node("-", test.args)


@lru_cache(maxsize=4096)
def _boundaries(test: Node, domain: Domain) -> frozenset[float]:
    for name, limit in (test.args, test.args[::-1]):
        if name.text in SIZES and limit.op == "number":
            return frozenset([limit.value])
    span = domain.high - domain.low
    even = np.linspace(domain.low, domain.high, _PROBES + 1)
    for varied in (test.reads, _STANDING):
        others = domain.combinations(test.reads, varied)
        if others is None or test.reads >= _PARENTS:
            break
        # A narrow window, such as abs(size − 30) < 0.01, lies about the root of one of its parts.
        probes = np.union1d(even, domain.low + span * np.geomspace(1e-9, 1 / _PROBES, 60))
        for part in operands_first(test.args):
            if part.op in ("+", "-", "log") and part.reads & SIZES:
                probes = np.union1d(probes, roots(part, probes, others)[:_MOST_EDGES])
        if len(found := roots(margin(test), probes, others)) <= _MOST_EDGES or varied == _STANDING:
            return frozenset(found.tolist())
    return frozenset()


@dataclass(frozen=True)
class Breaks:
    """Sizes at which rates `jump`, and the edges of the small cells that follow `steep` rates."""

    jump: frozenset[float] = frozenset()
    steep: frozenset[float] = frozenset()

    def __or__(self, other: "Breaks") -> "Breaks":
        return Breaks(self.jump | other.jump, self.steep | other.steep)


def breaks_in(rates: Iterable[Rate], domain: Domain) -> Breaks:
    found = Breaks()
    for tree in {tree for rate in rates for tree in rate.by_sex if tree.reads & SIZES}:
        found |= _breaks(tree, domain)
    return found


@lru_cache(maxsize=4096)
def _breaks(tree: Node, domain: Domain) -> Breaks:
    tested = frozenset[float]().union(*(_boundaries(t, domain) for t in tests_of_size([tree])))
    found = Breaks(tested)
    standing = _STANDING | {name for name, values in domain.values if len(values) > 1}
    with np.errstate(all="ignore"):
        for part in _largest_parts(tree, standing):
            found |= _steep(part, domain, np.array(sorted(tested)))
    return found


def _largest_parts(tree: Node, names: frozenset[str]) -> Iterator[Node]:
    """The largest branches that are functions of one size and of these names alone."""

    def fits(node: Node) -> bool:
        return node.reads <= names and not node.reads >= _PARENTS

    inner = (arg for node in operands_first([tree]) if not fits(node) for arg in node.args)
    return (part for part in {tree, *inner} if fits(part) and part.reads & SIZES and part.args)


def _bumps(changes: Array, reach: int) -> Array:
    """How far each difference stands out from those `reach` probes either side; 0 at a kink."""
    padded = np.pad(changes, ((0, 0), (reach, reach)), "edge")
    before, after = padded[:, : -2 * reach], padded[:, 2 * reach :]
    return np.maximum(np.abs(changes - (before + after) / 2) - np.abs(after - before), 0)


def _steep(tree: Node, domain: Domain, jumps: Array) -> Breaks:
    """Cells for a near-jump such as logistic((size − 30)/0.01), or a jump written with no test."""
    others, span = domain.combinations(tree.reads, _STANDING) or {}, domain.high - domain.low
    probes = np.linspace(domain.low, domain.high, _PROBES + 1)

    def at(sizes: Array) -> Array:
        """The formula's values; 0 where it is undefined, as a brood may be for the immature."""
        return np.nan_to_num(np.atleast_2d(_at(tree, sizes, others)), posinf=0, neginf=0)

    values = at(probes)
    changes, sizes = np.diff(values), np.abs(values)
    # The largest value in each block of probes and the blocks on either side.
    blocks = np.pad(sizes[:, 1:].reshape(len(sizes), -1, _NEARBY).max(axis=2), ((0, 0), (1, 1)))
    nearby = np.max([blocks[:, :-2], blocks[:, 1:-1], blocks[:, 2:]], axis=0)
    nearby = np.maximum(nearby, 1e-12 * nearby.max())
    level = np.repeat(nearby, _NEARBY, axis=1)
    narrow, wide = _bumps(changes, 2), _bumps(changes, 8)
    small_step = (narrow > _LEAST_STEP * level) & (narrow > 0.2 * wide)  # 1/16 on a smooth curve
    steep = (small_step | (np.abs(changes) > _STEEP * level)).any(axis=0)
    steep[:4] = steep[-4:] = False  # nearer the ends a formula may be undefined
    for side in ("left", "right"):
        steep[np.clip(np.searchsorted(probes, jumps, side) - 1, 0, _PROBES - 1)] = False
    if not steep.any():
        return Breaks()

    watched = np.convolve(steep.reshape(-1, _NEARBY).any(axis=1), [1, 1, 1], "same") > 0
    edges = np.union1d(probes[::_NEARBY], jumps[(jumps > domain.low) & (jumps < domain.high)])
    added, along = np.empty(0), np.array([1e-4, 0.25, 0.5, 0.75, 1 - 1e-4])
    while True:
        low, width = edges[:-1], np.diff(edges)
        block = np.searchsorted(probes[::_NEARBY], low + width / 2) - 1
        inside = at((low[:, None] + width[:, None] * along).ravel())
        inside = inside.reshape(-1, len(low), len(along)) / nearby[:, block, None]
        chord = inside[..., :1] + (inside[..., -1:] - inside[..., :1]) * along
        bent = (np.abs(inside - chord) * (width / span)[:, None] > _BEND).any(axis=(0, 2))
        bent[[0, -1]] &= width[[0, -1]] > span / _PROBES
        middles = (low + width / 2)[bent & watched[block] & (width > _BEND * span)]
        if not len(middles) or len(added) + len(middles) > _MOST_EDGES:
            break
        edges, added = np.union1d(edges, middles), np.r_[added, middles]
    leaps = (np.ptp(inside, axis=2) > 0.01).any(axis=0) & (width < 200 * _BEND * span)
    return Breaks(frozenset((low + width / 2)[leaps].tolist()), frozenset(added.tolist()))


def breaks_of(model: Model) -> Breaks:
    """For maturity, the harvest's limits, and every rate and total."""
    if model.size is None:
        return Breaks()
    limits = set(model.maturity_size or ())
    if harvest := model.harvest:
        limits.update(harvest.min_size, harvest.max_size, harvest.protect or ())
    found = Breaks(frozenset(limits))
    if model.size_axis != "mesh":  # classes and cohorts have their exact sizes
        return found
    return found | breaks_in(model.rates, domain_of(model))


def compares_parents(model: Model) -> bool:
    """Whether a recruit's size jumps along a line that depends on the sizes of both parents."""
    size = model.offspring.size
    trees = [tree for rate in size.parameters for tree in rate.by_sex] if size else []
    return any(test.reads >= _PARENTS for test in tests_of_size(trees))


def with_moving_jumps(model: Model) -> list[Rate]:
    """The rates with a jump that no fixed mesh can have an edge on."""
    moving = [rate for rate in model.rates if any(map(moving_tests, rate.by_sex))]
    return moving if model.size_axis == "mesh" else []
