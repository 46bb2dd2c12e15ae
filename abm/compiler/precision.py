"""Choosing between single and double precision, by trying a model's formulas in both.

Single precision (about seven figures, from 1e-38 to 1e38) is several times as fast, and does for
most models. A run takes double precision if any trial here fails.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from scenario_spec.formulas.language import COMPARISONS, Node, operands_first
from scenario_spec.model.population import Model
from scenario_spec.model.rates import CLASS, LASTING, TRAITS, WHOSE, Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array, Founders

#: The relative error that single precision may bring to a rate.
TOLERANCE = 2e-5
_SPACING = float(np.finfo(np.float32).eps)
#: Trial animals. The first half have the founders' sizes, and the rest any in the range.
_POINTS = 2048
_SIZES = frozenset(whose + "size" for whose in WHOSE)


def _exp(x: Array) -> Array:
    """e^x, with the limits that `vector_math.exp` has in single precision."""
    return np.exp(x) if x.dtype == float else np.where(x < -87, 0, np.exp(np.minimum(x, 88)))


def _power(x: Array, y: Array) -> Array:
    """x^y as the engine computes it, exp(y·ln x), which magnifies rounding."""
    exact = np.power(x, y)
    return np.where((x > 0) & np.isfinite(exact), _exp(y * np.log(x)), exact)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": _power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal, "min": np.minimum, "max": np.maximum},
    **{"negate": np.negative, "exp": _exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs},
    **{"logistic": special.expit, "normal_cdf": special.ndtr, "where": np.where},
}


def _evaluate(nodes: list[Node], values: Mapping[str, Array], real: type) -> dict[Node, Array]:
    """Every node's values. What holds for the whole population is always in double precision."""
    found: dict[Node, Array] = {}
    for node in nodes:
        result: Array | float
        dtype = real if node.reads & TRAITS else float
        operands: list[Array] = [found[arg].astype(dtype, copy=False) for arg in node.args]
        if node.op == "table":
            places = np.linspace(node.table[0], node.table[1], len(node.table) - 2)
            result = np.interp(operands[0], places, node.table[2:])
        elif operands:
            result = _OPERATIONS[node.op](*operands)
        else:
            result = values[node.text] if node.text else node.value
        found[node] = np.asarray(result, dtype)
    return found


class _Trial:
    """A model's rates at many combinations of sizes, ages, years, totals and environments."""

    def __init__(self, model: Model, founders: Founders, baselines: Mapping[str, float]) -> None:
        self.model, self.rng = model, np.random.default_rng(0)
        self.rates = model.rates
        self.nodes = operands_first(tree for rate in self.rates for tree in rate.by_sex)
        self.shared_sizes = _shared_sizes(model, founders)
        self.values = {name: np.array(value) for name, value in baselines.items()}
        self.values |= self._animals(founders) | self._years()
        abundance = 10 ** self.rng.uniform(0, 10, _POINTS) / model.scale
        for total in model.totals:  # in order, as one may read another
            trees = total.each.by_sex
            each = _evaluate(operands_first(trees), self.values, float)
            means = [self._typical(each[tree], np.mean) for tree in trees]
            self.values[total.name] = abundance * (np.mean(means) or 1)
        self.single, self.double = (
            _evaluate(self.nodes, self.values, real) for real in (np.float32, float)
        )

    def _animals(self, founders: Founders) -> dict[str, Array]:
        model, rng, size = self.model, self.rng, self.model.size
        kinds = rng.choice(
            len(founders.share), _POINTS // 2, p=founders.share / founders.share.sum()
        )
        sizes = rng.uniform(founders.smallest[kinds], founders.largest[kinds])
        along = np.r_[rng.random(_POINTS // 4), 10 ** rng.uniform(-6, 0, _POINTS // 4)]
        sizes = np.r_[sizes, size.min + (size.max - size.min) * along if size else sizes]
        ages = rng.integers(model.first_age, (model.max_age or 100) + 1, _POINTS)
        values: dict[str, Array] = {
            "age": ages,
            "true age": ages,
            "mature": rng.integers(0, 2, _POINTS),
            CLASS: np.arange(_POINTS) % max(len(model.class_names), 1),
        }
        for whose in WHOSE:
            values[whose + "size"] = np.roll(sizes, len(whose))
            for name, trait in zip(LASTING, model.traits, strict=False):
                values[whose + name] = rng.normal(0, trait.sd, _POINTS)
        return values

    def _years(self) -> dict[str, Array]:
        rng = self.rng
        early, late = rng.integers(0, 100, _POINTS), np.floor(10 ** rng.uniform(0, 4, _POINTS))
        return {
            "year": np.where(rng.random(_POINTS) < 0.8, early, late),
            "season": rng.integers(1, self.model.steps_per_year + 1, _POINTS),
            **{
                value.name: rng.normal(rng.choice(value.series, _POINTS), value.sd)
                for value in self.model.environment
            },
        }

    @staticmethod
    def _typical(values: Array, summary: Callable[[Array], Any]) -> float:
        """A summary of the magnitudes at the founders' sizes, where they are defined."""
        known = np.abs(np.broadcast_to(values, _POINTS)[: _POINTS // 2])
        known = known[np.isfinite(known)]
        return float(summary(known)) if known.size else 0.0

    def changes(self, rate: Rate) -> bool:
        """Whether single precision changes a rate anywhere that it is within its bounds."""
        for tree in rate.by_sex:
            exact = self.double[tree]
            valid = np.isfinite(exact) & (exact >= rate.bounds.low) & (exact <= rate.bounds.high)
            # The trial's years and totals go to extremes, which would rule a mean.
            extreme = tree.reads & {"year", *(total.name for total in self.model.totals)}
            summary = partial(np.quantile, q=0.75) if extreme else np.mean
            typical = self._typical(np.where(valid, exact, np.nan), summary)
            error = np.abs(self.single[tree].astype(np.float32) - exact)
            if (valid & ~(error <= TOLERANCE * (np.abs(exact) + typical))).any():
                return True
        return False

    def ties(self) -> bool:
        """Whether many animals could lie exactly on a threshold, where rounding would decide."""
        model, shared = self.model, self.shared_sizes
        drawn = _parts(model.size_distributions)
        sharp = any(each.is_fixed or each.family in ("uniform", "histogram") for each in drawn)
        if sharp and model.size and model.size.class_width:  # whose edges may meet a class's
            return True
        limits = [*(model.maturity_size or ())]
        if model.size and model.size.outside == "die":
            limits += [model.size.min, model.size.max]
        if harvest := model.harvest:
            limits += [*harvest.min_size, *harvest.max_size, *(harvest.protect or ())]
        if _close(shared[:, None], np.array(limits)).any():
            return True
        sizes = np.resize(shared if shared.size else np.nan, _POINTS)  # NaN ties with nothing
        for test in (node for node in self.nodes if node.op in COMPARISONS and node.reads & TRAITS):
            nodes = operands_first([test])
            found = _evaluate(nodes, self.values | dict.fromkeys(_SIZES, sizes), float)
            left, right = (found[side] for side in test.args)
            # Whole numbers, such as ages, are exact in either precision.
            exact = (left == right) & (left % 1 == 0) & (not test.reads & _SIZES)
            exact &= self.single[test.args[0]] == self.single[test.args[1]]
            if (_close(left, right) & ~exact).any():
                return True
        return False

    def loses_growth(self) -> bool:
        """Whether a step's growth, or the spread of a draw, is too small against the size."""
        model, sizes = self.model, self.values["size"]
        if not (model.size and model.growth and model.offspring.size):
            return False
        if not 1e-12 < max(abs(model.size.min), abs(model.size.max)) < 1e12:  # squares overflow
            return True
        spacing = _SPACING * self._typical(sizes, np.mean)
        return any(0 < change < spacing / tolerance for change, tolerance in self._size_changes())

    def _size_changes(self) -> Iterator[tuple[float, float]]:
        """Typical changes of size, each with the relative rounding error that it can bear."""
        growth = self.model.growth
        assert growth
        for mean, spread in zip(growth.mean.by_sex, growth.spread.by_sex, strict=True):
            step = self.double[mean] - self.values["size"] * (not growth.of_increment)
            yield self._typical(np.abs(step) + self.double[spread], np.mean), TOLERANCE
        for each in _parts(self.model.size_distributions):
            for spread in each.spread.by_sex:
                yield self._typical(self.double[spread], np.mean), 1e-3


def _parts(distributions: Iterable[SizeDistribution | None]) -> list[SizeDistribution]:
    """The distributions, with each mixture's parts in its place."""
    return [part for each in distributions if each for part in each.parts or [each]]


def _shared_sizes(model: Model, founders: Founders) -> Array:
    """Sizes that many animals have exactly: of cohorts, classes, fixed births and clamped ends."""
    if model.size is None:
        return np.empty(0)
    sizes = [founders.smallest[founders.smallest == founders.largest]]
    if model.size.outside == "clamp":
        sizes.append(np.array([model.size.min, model.size.max]))
    for arrivals in _parts(model.size_distributions[1:]):
        if arrivals.is_fixed:
            sizes.append(np.array([tree.value for tree in arrivals.mean.by_sex if not tree.reads]))
    return np.unique(np.concatenate(sizes))


def _close(first: Array, second: Array) -> Array:
    return np.abs(first - second) <= TOLERANCE * np.minimum(np.abs(first), np.abs(second))


def needs_double(model: Model, founders: Founders, baselines: Mapping[str, float]) -> bool:
    """Whether single precision could change what this model's individuals do."""
    with np.errstate(all="ignore"):
        trial = _Trial(model, founders, baselines)
        return trial.loses_growth() or trial.ties() or any(map(trial.changes, trial.rates))
