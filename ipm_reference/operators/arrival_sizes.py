"""The sizes of recruits, which may depend on their parents', and of those who leave a stage."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.distributions.kernels import Kernel, make_kernel
from ipm_reference.distributions.quadrature import gauss_rule
from ipm_reference.mesh.jumps import breaks_in, domain_of
from ipm_reference.operators.base import Births
from ipm_reference.operators.growth import fixed_draws
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array


def first_cohort_size(rates: Rates, now: Conditions) -> Array:
    """The size of each sex's recruits, where sizes move with cohorts."""
    size = rates.model.offspring.size
    assert size
    means = [checked(size.mean, sex, now) for sex in range(rates.model.sexes)]
    return fixed_draws(size, np.array(means))


@dataclass(frozen=True, eq=False)
class ArrivalSizes:
    """A size distribution with a row for each size of parent, or pair of them, that it reads.

    Attributes:
        parameters: [parameter, row].
    """

    parameters: Array
    kernel: Kernel


def sizes_of_young(
    rates: Rates, sex: int, mothers: Array, sires: Array, now: Conditions
) -> tuple[Array, ArrivalSizes]:
    """The rows of one sex's recruits, and the share born to each; all 0 if a parent is wanting.

    Args:
        rates: The model on its grid.
        sex: The recruits' sex.
        mothers: Their mothers' cells, in any proportion.
        sires: Their fathers', likewise.
        now: The step's conditions.
    """
    model, grid = rates.model, rates.grid
    size = model.offspring.size
    assert size
    parents = {"mother_size": mothers, "father_size": sires}
    read = sorted(model.parent_sizes)
    if any(not parents[name].sum() > 0 for name in read):
        nothing = np.zeros(1)
        return nothing, ArrivalSizes(
            np.zeros((len(size.parameters), 1)), Kernel(np.zeros((1, grid.shape[3])), nothing)
        )
    shares = [parents[name] / parents[name].sum() for name in read]

    def rows_for(rows: int, parent_sizes: list[Array]) -> ArrivalSizes:
        return _rows(rates, size, sex, rows, {**now, **dict(zip(read, parent_sizes, strict=True))})

    def over_pairs() -> tuple[Array, ArrivalSizes]:
        (first, first_shares), (second, second_shares) = (_few_sizes(rates, s) for s in shares)
        weights = np.outer(first_shares, second_shares).ravel()
        pairs = [np.repeat(first, len(second)), np.tile(second, len(first))]
        return weights, rows_for(len(weights), pairs)

    # Both sexes share a kernel where their formulas are the same.
    same = (*(rate.by_sex[sex] for rate in size.parameters), size.min[sex], size.max[sex])
    if len(read) == 2:
        with_parents = {**now, "parents": np.array(shares).tobytes()}
        return rates.remembered(same, size.reads | {"parents"}, with_parents, over_pairs)
    weights = shares[0] if read else np.ones(1)
    return weights, rates.remembered(
        same, size.reads, now, lambda: rows_for(len(weights), [grid.centres] * len(read))
    )


def recruit_sizes(
    rates: Rates, sex: int, mothers: Array, sires: Array, now: Conditions
) -> tuple[Array, float]:
    """The distribution over cells of one sex's recruits, and the share evicted."""
    weights, young = sizes_of_young(rates, sex, mothers, sires, now)
    return weights @ young.kernel.to, float(weights @ young.kernel.evicted)


def emerging_sizes(rates: Rates, size: SizeDistribution, sex: int, now: Conditions) -> ArrivalSizes:
    """The sizes at which a stage's members emerge, as a single row."""
    return rates.remembered(
        (size, "emerging", sex), size.reads, now, lambda: _rows(rates, size, sex, 1, now)
    )


def _rows(
    rates: Rates, size: SizeDistribution, sex: int, rows: int, values: Conditions
) -> ArrivalSizes:
    assert rates.model.size
    parameters = np.array([np.broadcast_to(checked(x, sex, values), rows) for x in size.parameters])
    return ArrivalSizes(
        parameters, make_kernel(rates.grid, rates.model.size, size, sex, parameters)
    )


def sizes_by_parent(rates: Rates, sex: int, parent: str, born: Births, now: Conditions) -> Kernel:
    """One sex's recruit sizes, by the cell of the "mother_size" or "father_size".

    The other parent is taken as it comes. There is a single row if this one's size is not read.
    """
    centres, read, size = rates.grid.centres, rates.model.parent_sizes, rates.model.offspring.size
    assert size
    own = centres if parent in read else centres[:1]
    other = "father_size" if parent == "mother_size" else "mother_size"
    shares = born.sires if other == "father_size" else born.young[sex]
    mates, weights = centres[:1], np.ones(1)
    if other in read and shares.sum() > 0:
        mates, weights = _few_sizes(rates, shares / shares.sum())
    kernel = Kernel(np.zeros((len(own), len(centres))), np.zeros(len(own)))
    for mate, weight in zip(mates, weights, strict=True):
        part = _rows(rates, size, sex, len(own), {**now, parent: own, other: mate}).kernel
        kernel.to[:] += weight * part.to
        kernel.evicted[:] += weight * part.evicted
    return kernel


def _few_sizes(rates: Rates, shares: Array) -> tuple[Array, Array]:
    """A Gauss rule for one parent's sizes, since every pair of cells would be far too many.

    A finer mesh gets more sizes, so that the mesh error includes what this costs. Each side of a
    jump in the young's formulas gets its own.
    """
    model, centres = rates.model, rates.grid.centres
    size = model.offspring.size
    assert size
    if rates.grid.rule == "classes":
        return centres[shares > 0], shares[shares > 0]
    jumps = breaks_in(size.parameters, domain_of(model)).jump
    points = max(round(4 * np.log2(len(centres))) - 17, 7)
    parts = np.split(np.arange(len(centres)), np.searchsorted(centres, sorted(jumps)))
    sizes, weights = zip(*(gauss_rule(centres[p], shares[p], points) for p in parts), strict=True)
    return np.concatenate(sizes), np.concatenate(weights)
