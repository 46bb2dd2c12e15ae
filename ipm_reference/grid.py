"""The axes of the projection, which follow from the scenario."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenario_spec.errors import InputError
from scenario_spec.formula import COMPARISONS, operands_first
from scenario_spec.model import Model, Rate
from scenario_spec.records import Array, LedgerAxes

#: Cohorts followed apart when nobody dies of age. Older ones share their mean size.
COHORTS = 300
MAX_STATES = 4_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """The states that the projection tells apart.

    Attributes:
        rule: A mesh rule, or "classes", "cohorts" or "none". The last two have one cell.
        edges: Cell boundaries, one more than `centres`.
        centres: The sizes at which rates are evaluated.
        ages: The age of each age class, in years.
        maturities: 2 if maturity is a state of its own, else 1.
        limits: The sizes at which rates jump.
        stages: How many discrete stages there are.
    """

    rule: str
    bins: int
    edges: Array
    centres: Array
    sexes: int
    ages: Array
    maturities: int
    limits: frozenset[float]
    stages: int = 0

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        return self.sexes, len(self.ages), self.maturities, len(self.centres)

    @property
    def is_mesh(self) -> bool:
        return self.rule in ("cell", "midpoint", "points")

    def no_staged(self) -> Array | None:
        """Empty stages, for a State."""
        return np.zeros((*self.shape[:3], self.stages)) if self.stages else None

    def ledger_axes(self) -> LedgerAxes:
        return LedgerAxes(len(self.ages), self.maturities, self.edges)


@dataclass(frozen=True, eq=False)
class State:
    """Abundance. A sum or a difference of states keeps the first one's cohort sizes.

    Attributes:
        numbers: On the size axis, [sex, age, mature, cell].
        cohort_sizes: [sex, age, 1, 1], where sizes move with cohorts.
        staged: In discrete stages, [sex, age, mature, stage].
    """

    numbers: Array
    cohort_sizes: Array | None = None
    staged: Array | None = None

    @property
    def total(self) -> float:
        return float(self.numbers.sum() + (0 if self.staged is None else self.staged.sum()))

    def counts(self) -> Array:
        """All abundance, with the stages after the last cell."""
        if self.staged is None:
            return self.numbers
        return np.concatenate([self.numbers, self.staged], axis=3)

    def with_counts(self, counts: Array) -> "State":
        """A state with these cohort sizes, from such an array."""
        if self.staged is None:
            return State(counts, self.cohort_sizes)
        cells = self.numbers.shape[3]
        return State(counts[..., :cells], self.cohort_sizes, counts[..., cells:])

    def flat(self) -> Array:
        """Everything in one vector, counts first."""
        if self.cohort_sizes is None:
            return self.counts().ravel()
        return np.concatenate([self.counts().ravel(), self.cohort_sizes.ravel()])

    def like(self, flat: Array) -> "State":
        """A state of this shape, from such a vector."""
        counts = self.counts()
        state = self.with_counts(flat[: counts.size].reshape(counts.shape))
        if self.cohort_sizes is None:
            return state
        return replace(state, cohort_sizes=flat[counts.size :].reshape(self.cohort_sizes.shape))

    def times(self, factor: float) -> "State":
        return self.with_counts(self.counts() * factor)

    def __add__(self, other: "State") -> "State":
        return self.with_counts(self.counts() + other.counts())

    def __sub__(self, other: "State") -> "State":
        return self.with_counts(self.counts() - other.counts())


def make_grid(model: Model, rule: str = "cell", bins: int = 0) -> Grid:
    """Lay out the axes. `rule` and `bins` matter only where sizes need a mesh."""
    size = model.size
    rule = rule if model.size_axis == "mesh" else model.size_axis
    if size is None or rule == "cohorts":
        edges = np.array([size.min, size.max] if size else [0.0, 0.0])
    elif rule == "points":
        points = np.linspace(size.min, size.max, bins)
        edges = np.r_[size.min, (points[1:] + points[:-1]) / 2, size.max]
    else:
        edges = np.linspace(size.min, size.max, (size.classes or bins) + 1)
    limits = size_limits(model)
    at_bottom, at_top = _heaps(model, limits) if rule == "cell" else (False, False)
    if rule == "cell":
        sliver = 1e-6 * np.ptp(edges)
        own_cells = {size + by for size in _fixed_birth_sizes(model) for by in (0, sliver)}
        own_cells |= {edges[0] + sliver * at_bottom, edges[-1] - sliver * at_top}
        edges = _with_edges_at(edges, limits | own_cells)
    centres = points if rule == "points" else (edges[1:] + edges[:-1]) / 2
    if at_top and edges[-1] in limits:
        centres[-1] = edges[-1]
    if rule == "classes":  # so that the midpoint 0.35 is not a hair beside a limit of 0.35
        centres = np.array([float(f"{centre:.12g}") for centre in centres])

    oldest = model.first_age
    if model.max_age is not None and (model.dies_at_max_age or "age" in model.reads):
        oldest = model.max_age
    if rule == "cohorts" and not model.dies_at_max_age:
        oldest = max(oldest, model.first_age + COHORTS)
    ages = np.arange(model.first_age, oldest + 1)
    maturities = 1 if model.maturity_probability is None else 2
    if (states := model.sexes * len(ages) * maturities * len(centres)) > MAX_STATES:
        raise InputError(
            f"{model.origin}: mesh.bins: with {len(ages):,} ages the IPM would have {states:,} "
            f"states, over the limit of {MAX_STATES:,}; lower the bins or age.max"
        )
    stages = len(model.discrete.stages) if model.discrete else 0
    return Grid(
        rule, bins, edges, centres, model.sexes, ages, maturities, frozenset(limits), stages
    )


def _heaps(model: Model, limits: set[float]) -> tuple[bool, bool]:
    """Whether those clamped to the bottom of the range, and to the top, get a sliver of a cell.

    Spread over a whole cell, they make refining slow. A file's own cells are split only for a limit
    at the very top, since the clamped are on its far side.
    """
    if model.size is None or model.size.outside != "clamp":
        return False, False
    ours = model.mesh_bins is None or model.mesh_rule != "cell"
    return ours, ours or model.size.max in limits


def _fixed_birth_sizes(model: Model) -> set[float]:
    """Sizes that every recruit of a sex shares. Each gets a sliver of a cell to itself."""
    emerging = [stage.size for stage in model.discrete.stages] if model.discrete else []
    fixed = [size for size in (model.offspring.size, *emerging) if size and size.family == "fixed"]
    return {tree.value for size in fixed for tree in size.mean.by_sex if tree.op == "number"}


def size_limits(model: Model) -> set[float]:
    """Sizes at which a rate jumps: maturity, harvest limits, and tests such as `size > 40`."""
    limits = set(model.maturity_size or ())
    if harvest := model.harvest:
        limits.update(harvest.min_size, harvest.max_size, harvest.protect or ())
    return limits | tested_sizes([*model.vital_rates, *(total.each for total in model.totals)])


def tested_sizes(rates: list[Rate]) -> set[float]:
    """The numbers that these rates compare a size with."""
    limits = set()
    for node in operands_first(tree for rate in rates for tree in rate.by_sex):
        if node.op in COMPARISONS:
            for name, limit in (node.args, node.args[::-1]):
                if name.text.endswith("size") and limit.op == "number":
                    limits.add(limit.value)
    return limits


def _with_edges_at(edges: Array, limits: set[float]) -> Array:
    """Split the cells that hold a limit. The others stay, so that meshes nest when halved."""
    inside = np.array([limit for limit in limits if edges[0] < limit < edges[-1]])
    if not inside.size:
        return edges
    apart = np.abs(edges[:, None] - inside).min(axis=1) > 1e-9 * (edges[-1] - edges[0])
    apart[[0, -1]] = True
    return np.union1d(edges[apart], inside)
