"""The sizes of recruits, which may depend on their parents', and of those who leave a stage."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.distributions.kernels import Kernel, limits_of, make_kernel
from ipm_reference.distributions.quadrature import gauss_rule
from ipm_reference.mesh.jumps import SIZES, breaks_in, domain_of
from ipm_reference.operators.base import Brood
from ipm_reference.operators.growth import fixed_draws
from ipm_reference.rates import Conditions, Rates, checked
from scenario_spec.model.rates import CLASS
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
    rates: Rates, brood: Brood, sex: int, label: int, now: Conditions
) -> tuple[Array, ArrivalSizes]:
    """The rows of a brood's recruits of one sex and named class, and the share born to each.

    The shares are all 0 if a parent is wanting.
    """
    size = brood.size
    assert size
    parents = {"mother_size": brood.young[sex, label], "father_size": brood.sires}
    read = sorted(size.reads & SIZES)
    if any(not parents[name].sum() > 0 for name in read):
        nothing = np.zeros(1)
        kernel = Kernel(np.zeros((1, rates.grid.shape[3])), nothing)
        return nothing, ArrivalSizes(np.zeros((len(size.parameters), 1)), kernel)
    shares = [parents[name] / parents[name].sum() for name in read]
    if len(read) < 2:
        return shares[0] if read else np.ones(1), emerging_sizes(rates, size, sex, label, now)

    def over_pairs() -> tuple[Array, ArrivalSizes]:
        (first, first_shares), (second, second_shares) = (_few_sizes(rates, s) for s in shares)
        weights = np.outer(first_shares, second_shares).ravel()
        pairs = zip(read, [first.repeat(len(second)), np.tile(second, len(first))], strict=True)
        return weights, _rows(rates, size, sex, len(weights), {**now, **dict(pairs), CLASS: label})

    with_parents = {**now, "parents": np.array(shares).tobytes()}
    reads = size.reads | {"parents"}
    return rates.remembered(_alike(size, sex, label), reads, with_parents, over_pairs)


def emerging_sizes(
    rates: Rates, size: SizeDistribution, sex: int, label: int, now: Conditions
) -> ArrivalSizes:
    """Sizes on arrival, as a single row; or a row for each cell of the one parent that is read."""
    centres = rates.grid.centres

    def make() -> ArrivalSizes:
        values = {**now, **dict.fromkeys(SIZES, centres), CLASS: label}
        return _rows(rates, size, sex, len(centres) if size.reads & SIZES else 1, values)

    return rates.remembered(_alike(size, sex, label), size.reads, now, make)


def _alike(size: SizeDistribution, sex: int, label: int) -> tuple:
    """A key that is the same for sexes and classes that can share a kernel."""
    trees = tuple(rate.by_sex[sex] for rate in size.parameters)
    return size, trees, limits_of(size, sex), label if CLASS in size.reads else 0


def _rows(
    rates: Rates, size: SizeDistribution, sex: int, rows: int, values: Conditions
) -> ArrivalSizes:
    assert rates.model.size
    parameters = np.array([np.broadcast_to(checked(x, sex, values), rows) for x in size.parameters])
    return ArrivalSizes(
        parameters, make_kernel(rates.grid, rates.model.size, size, sex, parameters)
    )


def sizes_by_parent(
    rates: Rates, brood: Brood, sex: int, label: int, parent: str, now: Conditions
) -> Kernel:
    """The sizes of such recruits, by the cell of the "mother_size" or "father_size".

    The other parent is taken as it comes. There is a single row if this one's size is not read.
    """
    centres, size = rates.grid.centres, brood.size
    assert size
    other = "father_size" if parent == "mother_size" else "mother_size"
    if other not in size.reads:
        return emerging_sizes(rates, size, sex, label, now).kernel
    own = centres if parent in size.reads else centres[:1]
    shares = brood.sires if other == "father_size" else brood.young[sex, label]
    mates, weights = centres[:1], np.ones(1)
    if shares.sum() > 0:
        mates, weights = _few_sizes(rates, shares / shares.sum())
    kernel = Kernel(np.zeros((len(own), len(centres))), np.zeros(len(own)))
    for mate, weight in zip(mates, weights, strict=True):
        values = {**now, parent: own, other: mate, CLASS: label}
        part = _rows(rates, size, sex, len(own), values).kernel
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
