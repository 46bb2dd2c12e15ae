"""The catch by sex and size at capture."""

from collections.abc import Iterable

import numpy as np

from ipm_reference.projection import Projection, Step
from ipm_reference.rates import COHORT_SIZES, Conditions, checked
from scenario_spec.model.rates import Rate
from scenario_spec.records import Array


def catch_at_size(projection: Projection, steps: Iterable[Step], edges: Array) -> Array:
    """The number kept in these steps, [sex, bin]. The end bins take any beyond the edges."""
    harvest, counts = projection.model.harvest, np.zeros((projection.grid.sexes, len(edges) - 1))
    for kept, now in (step.landed for step in steps if step.landed):
        assert harvest
        for size, share in harvest.sizes or [(None, None)]:
            part = kept if share is None else kept * projection.rates.everywhere(share, now)
            counts += binned(projection, part, now, edges, size)
    return counts


def binned(
    projection: Projection, numbers: Array, now: Conditions, edges: Array, size: Rate | None = None
) -> Array:
    """Numbers by state as [sex, bin], spread evenly over each cell's sizes, or their `size`."""
    grid, rates, counts = projection.grid, projection.rates, []
    is_spread = grid.is_mesh and COHORT_SIZES not in now
    for sex, own in enumerate(numbers):
        ends = list(grid.spans) if is_spread else [rates.sizes(now)[sex]] * 2
        if size:
            ends = [checked(size, sex, {**rates.traits(sex, now), "size": end}) for end in ends]
        low, high = np.sort([np.broadcast_to(end, own.shape)[own > 0] for end in ends], axis=0)
        nudge = 1e-9 * (edges[-1] - edges[0])  # so that a size on an edge is in the bin above
        below = np.clip((edges[1:-1, None] - low - nudge) / np.maximum(high - low, 1e-300), 0, 1)
        counts.append(np.diff(np.r_[0, below @ own[own > 0], own[own > 0].sum()]))
    return np.maximum(counts, 0)
