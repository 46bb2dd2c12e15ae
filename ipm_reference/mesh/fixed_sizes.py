"""What a mesh needs where sizes are fixed, and so have no spread to smooth over its cells."""

from functools import lru_cache
from typing import Any

import numpy as np

from ipm_reference.mesh.jumps import Domain, domain_of, roots
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import NEAR_DECIMAL, Node, number
from scenario_spec.model.population import Model
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

_MOST_SIZES = 400
#: The most steps before a jump, and sizes in all, for which the mesh knows who will reach it.
_MOST_STEPS, _MOST_REACHING = 60, 800
_SIZE, _TARGET = Node("name", text="size"), Node("name", text="target")
_FOLLOWED = frozenset({"size", "age", "mature", "season"})


def _next_sizes(distribution: SizeDistribution | None) -> tuple[Node, ...]:
    """For each sex, a fixed draw as a formula; nothing if the draw is random."""
    if distribution is None or not distribution.is_fixed:
        return ()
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
    return any(map(_next_sizes, model.size_distributions))


def shared_sizes(model: Model, measured: frozenset[float]) -> frozenset[float]:
    """Sizes that many animals have exactly: at birth or as `measured`, then by fixed growth."""
    growth, *arrivals = model.size_distributions
    first = [tree for each in arrivals for tree in _next_sizes(each) if not tree.reads]
    sizes = frozenset(float(evaluate(tree, {})) for tree in first)
    if model.size and growth and growth.is_fixed and growth.reads <= _FOLLOWED:
        rules = (growth, domain_of(model), model.maturity_size, model.size.decimals)
        few = measured if len(measured) < _MOST_SIZES / 4 else frozenset()  # many smooth each other
        return _grown_from(sizes, *rules) | _grown_from(few, *rules)
    return sizes


@lru_cache(maxsize=64)
def _grown_from(
    first: frozenset[float],
    growth: SizeDistribution,
    domain: Domain,
    maturity_size: tuple[float, ...] | None,
    decimals: int,
) -> frozenset[float]:
    """Follow each line of growth, for those born in any season and maturing at any time."""
    values, trees = dict(domain.values), _next_sizes(growth)
    ages, seasons = values["age"], len(values["season"]) if growth.reads & {"age", "season"} else 1
    apart, found = 2e-6 * (domain.high - domain.low), set(first)
    states = [
        (sex, x, ages[0], s) for sex in range(len(trees)) for x in first for s in range(seasons)
    ]
    seen: set[tuple] = set()
    for sex, size, age, season in states:  # which grows as it is read
        key = (sex, round(size / apart), age * ("age" in growth.reads), season)
        if key in seen or len(found) >= _MOST_SIZES or len(seen) > 20 * _MOST_SIZES:
            continue
        seen.add(key)
        found.add(size)
        mature = np.array([size >= maturity_size[sex]] if maturity_size else [0, 1])
        now: dict[str, Any] = {"size": size, "age": age, "season": season + 1, "mature": mature}
        grown = without_rounding(evaluate(trees[sex], now), decimals).clip(domain.low, domain.high)
        older = min(age + (season + 1 == seasons), ages[-1])
        following = np.unique(grown[np.isfinite(grown)]).tolist()
        states += [(sex, x, older, (season + 1) % seasons) for x in following]
    return frozenset(found)


def sizes_that_reach(model: Model, jumps: frozenset[float]) -> frozenset[float]:
    """Sizes from which fixed growth, or a fixed size of young, lands just on a jump.

    Animals just to either side of one have different futures, so no cell may hold both.
    """
    growth, young = model.growth, model.offspring.size
    fixed = tuple(each for each in (growth, young) if each and each.is_fixed)
    if not fixed or (len(fixed) == 2 and young and not young.reads):  # see `shared_sizes`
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
