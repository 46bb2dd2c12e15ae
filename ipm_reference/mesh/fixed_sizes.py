"""What a mesh needs where sizes are fixed, and so have no spread to smooth over its cells."""

from functools import lru_cache
from typing import Any

import numpy as np

from ipm_reference.mesh.jumps import Domain, domain_of, roots
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import NEAR_DECIMAL, Node, number
from scenario_spec.model.population import Model
from scenario_spec.model.rates import CLASS
from scenario_spec.model.sizes import SizeDistribution, SizeRange
from scenario_spec.records import Array

_MOST_SIZES = 400
#: The most steps before a jump, and sizes in all, for which the mesh knows who will reach it.
_MOST_STEPS, _MOST_REACHING = 60, 800
_SIZE, _TARGET = Node("name", text="size"), Node("name", text="target")
_FOLLOWED = frozenset({"size", "age", "mature", "season", CLASS})


def fixed_parts(distribution: SizeDistribution | None) -> tuple[SizeDistribution, ...]:
    """The distribution if it is fixed, or a mixture's fixed parts that lead to another size."""
    if distribution is None:
        return ()
    if distribution.is_fixed:
        return (distribution,)
    return tuple(part for part in distribution.parts if part.is_fixed and not _keeps_size(part))


def _keeps_size(part: SizeDistribution) -> bool:
    """Whether a fixed part is stasis, or young of their parent's size, which stay in their cell."""
    if np.isfinite([*part.min, *part.max]).any():
        return False
    if part.of_increment:
        return part.mean.always(0)
    return all(
        tree.op == "name" and tree.text in ("size", "mother_size") for tree in part.mean.by_sex
    )


def _next_sizes(distribution: SizeDistribution) -> tuple[Node, ...]:
    """For each sex, a fixed draw as a formula."""
    trees = []
    for mean, low, high in zip(
        distribution.mean.by_sex, distribution.min, distribution.max, strict=True
    ):
        draw = Node("min", (Node("max", (mean, number(low))), number(high)))
        trees.append(Node("+", (_SIZE, draw)) if distribution.of_increment else draw)
    return tuple(trees)


def without_rounding(sizes: Array, decimals: int) -> Array:
    """Sizes from fixed growth, less their floating-point error (see `SizeRange.decimals`)."""
    scaled = sizes * 10.0**decimals
    nearest = np.rint(scaled)
    return np.where(np.abs(scaled - nearest) < NEAR_DECIMAL, nearest / 10.0**decimals, sizes)


def has_fixed_sizes(model: Model) -> bool:
    return any(map(fixed_parts, model.size_distributions))


def shared_sizes(model: Model, measured: frozenset[float]) -> frozenset[float]:
    """Sizes that many animals have exactly: at birth or as `measured`, then by fixed growth."""
    growth, *arrivals = model.size_distributions
    if model.size is None or growth is None:
        return frozenset()
    labels, first = {CLASS: np.arange(len(model.class_names) or 1)}, set[float]()
    for each in filter(None, [*arrivals, growth if growth.parts else None]):
        for tree in (tree for part in fixed_parts(each) for tree in _next_sizes(part)):
            if tree.reads <= {CLASS}:
                found = np.ravel(evaluate(tree, labels))
                first.update((_held(found, model.size) if each.parts else found).tolist())
    sizes = frozenset(first)
    if followed := tuple(part for part in fixed_parts(growth) if part.reads <= _FOLLOWED):
        size = model.size
        rules = (followed, domain_of(model), model.maturity_size, size.decimals, model.changes_sex)
        few = measured if len(measured) < _MOST_SIZES / 4 else frozenset()  # many smooth each other
        return _grown_from(sizes, *rules) | _grown_from(few, *rules)
    return sizes


def _held(sizes: Array, size: SizeRange) -> Array:
    """Fixed sizes as the range leaves them. Those at its top are a hair below, to get a cell."""
    if size.outside == "die":
        sizes = sizes[(size.min <= sizes) & (sizes <= size.max)]
    return sizes.clip(size.min, size.max - 1e-7 * (size.max - size.min))


@lru_cache(maxsize=64)
def _grown_from(
    first: frozenset[float],
    growth: tuple[SizeDistribution, ...],
    domain: Domain,
    maturity_size: tuple[float, ...] | None,
    decimals: int,
    changes_sex: bool,
) -> frozenset[float]:
    """Follow each line of growth, for those born in any season, in any class, maturing any time."""
    values, trees = dict(domain.values), list(zip(*map(_next_sizes, growth), strict=True))
    reads = frozenset[str]().union(*(part.reads for part in growth))
    ages, seasons = values["age"], len(values["season"]) if reads & {"age", "season"} else 1
    labels = np.array(values.get(CLASS, [0]))[:, None]
    apart, found = 2e-6 * (domain.high - domain.low), set(first)
    states = [
        (sex, x, ages[0], s) for sex in range(len(trees)) for x in first for s in range(seasons)
    ]
    seen: set[tuple] = set()
    for sex, size, age, season in states:  # which grows as it is read
        key = (sex, round(size / apart), age * ("age" in reads), season)
        if key in seen or len(found) >= _MOST_SIZES or len(seen) > 20 * _MOST_SIZES:
            continue
        seen.add(key)
        found.add(size)
        mature = np.array([size >= maturity_size[sex]] if maturity_size else [0, 1])
        now: dict[str, Any] = {"size": size, "age": age, "season": season + 1, "mature": mature}
        drawn = [np.ravel(evaluate(tree, {**now, CLASS: labels})) for tree in trees[sex]]
        grown = without_rounding(np.concatenate(drawn), decimals).clip(domain.low, domain.high)
        older = min(age + (season + 1 == seasons), ages[-1])
        following = np.unique(grown[np.isfinite(grown)]).tolist()
        sexes = range(len(trees)) if changes_sex else [sex]
        states += [(each, x, older, (season + 1) % seasons) for each in sexes for x in following]
    return frozenset(found)


def sizes_that_reach(model: Model, jumps: frozenset[float]) -> frozenset[float]:
    """Sizes from which fixed growth, or a fixed size of young, lands just on a jump.

    Animals just to either side of one have different futures, so no cell may hold both.
    """
    young = [each for each in (model.offspring.size, *(b.size for b in model.births)) if each]
    fixed = tuple(part for each in (model.growth, *young) for part in fixed_parts(each))
    born_alike = all(each.is_fixed and each.reads <= {CLASS} for each in young)
    if not fixed or (born_alike and model.growth and model.growth.is_fixed):  # see `shared_sizes`
        return frozenset()
    return _reaching(fixed, jumps, domain_of(model)) if jumps else frozenset()


@lru_cache(maxsize=256)
def _reaching(
    fixed: tuple[SizeDistribution, ...], jumps: frozenset[float], domain: Domain
) -> frozenset[float]:
    misses = [Node("-", (tree, _TARGET)) for each in fixed for tree in _next_sizes(each)]
    misses = [miss for miss in misses if len(miss.reads & {"size", "mother_size"}) == 1]
    probes, span = np.linspace(domain.low, domain.high, 257), domain.high - domain.low
    found = targets = np.array([size for size in jumps if domain.low <= size <= domain.high])
    for _ in range(_MOST_STEPS):
        aimed = Domain(domain.low, domain.high, (*domain.values, ("target", tuple(targets))))
        earlier = [np.empty(0)]
        for miss in misses:
            if others := aimed.combinations(miss.reads, _FOLLOWED | {"target"}, most=np.inf):
                earlier.append(roots(miss, probes, others))
        targets = np.unique(np.concatenate(earlier))
        targets = targets[np.abs(targets[:, None] - found).min(axis=1, initial=span) > 1e-8 * span]
        if not len(targets) or len(found) + len(targets) > _MOST_REACHING:
            break
        found = np.r_[found, targets]
    return frozenset(found.tolist()) - jumps
