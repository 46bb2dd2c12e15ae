"""The axes of the projection, which follow from the scenario."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipm_reference.mesh.fixed_sizes import shared_sizes, sizes_that_reach
from ipm_reference.mesh.jumps import breaks_of
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import NEAR_EDGE
from scenario_spec.model.population import Model
from scenario_spec.records import Array, LedgerAxes

#: The fewest cohorts followed apart when nobody dies of age. Older ones share their mean size.
COHORTS = 300
MAX_STATES = 4_000_000
#: The width, as a share of the range, of a cell for animals that all have one size.
_SLIVER = 1e-6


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
        reaching: The sizes from which fixed growth lands on one of the `limits`.
        exact: The cells whose animals all have the size of the centre.
        classes: The number of named classes, or 1. They share an axis with maturity: an
            individual's *kind* is class·maturities + mature.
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
    reaching: frozenset[float] = frozenset()
    exact: tuple[int, ...] = ()
    spacing: str = "even"
    classes: int = 1

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        return self.sexes, len(self.ages), self.classes * self.maturities, len(self.centres)

    @cached_property
    def labels(self) -> Array:
        """The named class of each kind."""
        return np.arange(self.classes).repeat(self.maturities)

    def kinds(self, label: int | None) -> slice:
        """The kinds of one named class, or with None of all."""
        if label is None:
            return slice(None)
        return slice(label * self.maturities, (label + 1) * self.maturities)

    def age_class(self, age: Array | int) -> Array:
        return np.minimum(age, self.ages[-1]) - self.ages[0]

    @property
    def is_mesh(self) -> bool:
        return self.rule in ("cell", "midpoint", "points")

    @cached_property
    def spans(self) -> Array:
        """The least and greatest size [2, cell] that the animals of a mesh's cell can have."""
        spans = np.array([self.edges[:-1], self.edges[1:]])
        spans[:, self.exact] = self.centres[[*self.exact]]
        return spans

    def cells_of(self, sizes: Array) -> Array:
        """The cell that holds each size. One on an edge is in the cell above, rounding aside."""
        nudge = NEAR_EDGE * (self.edges[1] - self.edges[0]) * (self.rule == "classes")
        return np.searchsorted(self.edges[1:-1], sizes + nudge, side="right")

    def no_staged(self) -> Array | None:
        """Empty stages, for a State."""
        return np.zeros((*self.shape[:3], self.stages)) if self.stages else None

    def ledger_axes(self, quantiles: Array) -> LedgerAxes:
        return LedgerAxes(len(self.ages), self.maturities, self.edges, quantiles, self.classes)


@dataclass(frozen=True, eq=False)
class State:
    """Abundance. A sum or a difference of states keeps the first one's cohort sizes.

    Attributes:
        numbers: On the size axis, [sex, age, kind, cell].
        cohort_sizes: [sex, age, 1, 1], where sizes move with cohorts.
        staged: In discrete stages, [sex, age, kind, stage].
        memory: For each of `Model.recalled`: last year's value, and this year's so far, [2, total].
    """

    numbers: Array
    cohort_sizes: Array | None = None
    staged: Array | None = None
    memory: Array | None = None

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
            return State(counts, self.cohort_sizes, None, self.memory)
        cells = self.numbers.shape[3]
        return State(counts[..., :cells], self.cohort_sizes, counts[..., cells:], self.memory)

    def flat(self) -> Array:
        """Everything in one vector, counts first."""
        others = [part.ravel() for part in (self.cohort_sizes, self.memory) if part is not None]
        return np.concatenate([self.counts().ravel(), *others]) if others else self.counts().ravel()

    def like(self, flat: Array) -> "State":
        """A state of this shape, from such a vector."""
        counts = self.counts()
        state, used = self.with_counts(flat[: counts.size].reshape(counts.shape)), counts.size
        for name in ("cohort_sizes", "memory"):
            if (part := getattr(self, name)) is not None:
                changes: dict = {name: flat[used : used + part.size].reshape(part.shape)}
                state, used = replace(state, **changes), used + part.size
        return state

    def times(self, factor: float) -> "State":
        state = self.with_counts(self.counts() * factor)
        return state if self.memory is None else replace(state, memory=self.memory * factor)

    def __add__(self, other: "State") -> "State":
        return self.with_counts(self.counts() + other.counts())

    def __sub__(self, other: "State") -> "State":
        return self.with_counts(self.counts() - other.counts())


def make_grid(
    model: Model,
    rule: str = "cell",
    bins: int = 0,
    cohorts: int = COHORTS,
    measured: frozenset[float] = frozenset(),
) -> Grid:
    """Lay out the axes. `rule` and `bins` matter only where sizes need a mesh."""
    size = model.size
    rule = rule if model.size_axis == "mesh" else model.size_axis
    if size is None or rule == "cohorts":
        edges = np.array([size.min, size.max] if size else [0.0, 0.0])
    elif rule == "points":
        points = np.linspace(size.min, size.max, bins)
        edges = np.r_[size.min, (points[1:] + points[:-1]) / 2, size.max]
    else:
        edges = _base_edges(model, bins)
    breaks = breaks_of(model)
    limits, reaching, own = breaks.jump, frozenset[float](), np.empty(0)
    at_bottom, at_top = _heaps(model, limits) if rule == "cell" else (False, False)
    if rule == "cell":
        sliver, reaching = (
            _SLIVER * np.ptp(edges),
            sizes_that_reach(model, limits | _deadly_ends(model)),
        )
        heaps = {edges[0] + sliver * at_bottom, edges[-1] - sliver * at_top}
        if _is_ours(model):
            steep = breaks.steep | sizes_that_reach(model, breaks.steep)
            edges = _with_edges_at(edges, steep | towards_the_top(model))
        edges = _with_edges_at(edges, limits | reaching | heaps)
        edges, own = _with_own_cells(edges, shared_sizes(model, measured))
    centres = points if rule == "points" else (edges[1:] + edges[:-1]) / 2
    exact = np.searchsorted(edges, own, "right") - 1
    centres[exact] = own
    for end, heaped in ((0, at_bottom), (-1, at_top)):
        is_sliver = heaped and np.diff(edges)[end] < 2 * _SLIVER * np.ptp(edges)
        if is_sliver and edges[end] in limits:
            centres[end], exact = edges[end], np.r_[exact, end % len(centres)]
    if rule == "classes":  # so that the midpoint 0.35 is not a hair beside a limit of 0.35
        centres = np.array([float(f"{centre:.12g}") for centre in centres])

    oldest = model.first_age
    if model.max_age is not None and (model.dies_at_max_age or "age" in model.reads):
        oldest = model.max_age
    if rule == "cohorts" and not model.dies_at_max_age:
        oldest = max(oldest, model.first_age + cohorts)
    ages = np.arange(model.first_age, oldest + 1)
    maturities = 1 if model.maturity_probability is None else 2
    classes = len(model.class_names) or 1
    if (states := model.sexes * len(ages) * classes * maturities * len(centres)) > MAX_STATES:
        raise InputError(
            f"{model.origin}: mesh.bins: with {len(ages):,} ages the IPM would have {states:,} "
            f"states, over the limit of {MAX_STATES:,}; lower the bins or age.max"
        )
    axes, cells = (edges, centres, model.sexes, ages, maturities), (reaching, tuple(exact.tolist()))
    return Grid(rule, bins, *axes, limits, len(model.stages), *cells, model.mesh_spacing, classes)


def _is_ours(model: Model) -> bool:
    """Whether twinpop chooses the cells, as against taking the file's own `bins`."""
    return model.mesh_bins is None or model.mesh_rule != "cell"


def _heaps(model: Model, limits: frozenset[float]) -> tuple[bool, bool]:
    """Whether those clamped to the bottom of the range, and to the top, get a sliver of a cell.

    Spread over a whole cell, they make refining slow. A file's own cells are split only for a limit
    at the very top, since the clamped are on its far side.
    """
    assert model.size and model.growth
    held = model.size.outside == "redraw" and model.growth.is_fixed  # no other to draw
    if model.size.outside != "clamp" and not held:
        return False, False
    return _is_ours(model), _is_ours(model) or model.size.max in limits


def _deadly_ends(model: Model) -> set[float]:
    assert model.size
    return {model.size.min, model.size.max} if model.size.outside == "die" else set()


def towards_the_top(model: Model) -> frozenset[float]:
    """Ever smaller cells for animals that cannot shrink, and are redrawn ever nearer the top."""
    size, growth = model.size, model.growth
    assert size and growth
    only_grows = any(
        part.of_increment and (part.is_positive or min(part.min) >= 0)
        for part in growth.parts or [growth]
    )
    if not (size.outside == "redraw" and only_grows):
        return frozenset()
    return frozenset(size.max - (size.max - size.min) * 0.5**halving for halving in range(7, 21))


def _base_edges(model: Model, bins: int) -> Array:
    """Cells of one width, or with log spacing, of a width in proportion to size."""
    size = model.size
    assert size and model.offspring.size
    if model.mesh_spacing == "even" or size.class_width:
        return np.linspace(size.min, size.max, (size.classes or bins) + 1)
    span = size.max - size.min
    # Below the size of the young there is no need for smaller cells still.
    young = [tree.value - size.min for tree in model.offspring.size.mean.by_sex if not tree.reads]
    first = max(size.min, min(young, default=0), 1e-6 * span)
    inner = np.geomspace(first, first + span, bins + 1)[1:-1] - first + size.min
    return np.r_[size.min, inner, size.max]


def _with_own_cells(edges: Array, sizes: frozenset[float]) -> tuple[Array, Array]:
    """Give each size a sliver of a cell. Also return those sizes, less any that share a sliver."""
    span, kept = np.ptp(edges), list[float]()
    for size in sorted(size for size in sizes if edges[0] <= size < edges[-1]):
        if not kept or size - kept[-1] > 1.5 * _SLIVER * span:
            kept.append(size)
    own = np.array(kept)
    hair = 1e-10 * np.maximum(np.abs(own), span)  # more than a tie
    inner = edges[1:-1]
    apart = np.abs(inner[:, None] - own).min(axis=1, initial=np.inf) > 10 * hair.max(initial=0)
    slivers = np.r_[own - hair, own + _SLIVER * span]
    return np.unique(np.r_[edges[0], inner[apart], slivers, edges[-1]].clip(*edges[[0, -1]])), own


def _with_edges_at(edges: Array, limits: frozenset[float]) -> Array:
    """Split the cells that hold a limit. The others stay, so that meshes nest when halved."""
    hair = 1e-9 * (edges[-1] - edges[0])
    inside = np.array(sorted(x for x in limits if edges[0] + hair < x < edges[-1] - hair))
    if not inside.size:
        return edges
    inside = inside[np.diff(inside, prepend=-np.inf) > hair]
    apart = np.abs(edges[:, None] - inside).min(axis=1) > hair
    apart[[0, -1]] = True
    return np.union1d(edges[apart], inside)
