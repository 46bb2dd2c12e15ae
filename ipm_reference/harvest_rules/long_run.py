"""Every rule's stable structure and growth rate."""

import numpy as np

from ipm_reference.harvest_rules.projection import NotSharedError, RulesProjection
from scenario_spec.model.rates import FEMALE
from scenario_spec.records import Array

_TOLERANCE = 1e-10
_MOST_YEARS, _MOST_TRIALS, _LONGEST_LIFE = 300, 40, 2000
#: A rule is left to the general method if P's spectral radius is over this share of λ.
_LINGERING = 0.98
#: By rule: λ, or NaN if it did not settle; the stable structure [sex, cell, rule], which sums to 1;
#: and the slope of the Euler–Lotka sum's logarithm against λ, to guide a finer mesh.
Stable = tuple[Array, Array, Array]


def stable(projection: RulesProjection, guesses: Array, slopes: Array, shares: bool) -> Stable:
    """The long runs, from a guess at each λ and slope where there is one, and else NaN.

    Without `shares` the search stops a trial sooner, and the structure is good to only about 1e-7.
    """
    if projection.nobody_shrinks:
        return _by_renewal(projection, guesses, slopes, _TOLERANCE * (10 if shares else 1000))
    return _by_repeating(projection)


def _by_repeating(projection: RulesProjection) -> Stable:
    """Plain power iteration. A rule that is slow to settle is left to the general method."""
    shares = np.ones(projection.recruits.shape) * projection.owned
    shares /= shares.sum(axis=(0, 1))
    growth = np.full(shares.shape[2], np.nan)
    for _ in range(_MOST_YEARS):
        following, earlier = projection.step(shares), growth
        growth = following.sum(axis=(0, 1))
        following /= growth
        moved, shares = np.abs(following - shares).sum(axis=(0, 1)), following
        settled = (np.abs(growth - earlier) < _TOLERANCE * growth) & (moved < _TOLERANCE)
        if (settled | ~(growth > 0)).all():
            break
    return np.where(settled, growth, np.nan), shares, growth * np.nan


def _by_renewal(
    projection: RulesProjection, guesses: Array, slopes: Array, last_step: float
) -> Stable:
    """Solve the Euler–Lotka equation: (λI − P)⁻¹·(one batch's recruits) must spawn one batch.

    P is triangular, so its spectral radius ρ is the greatest chance of staying in a cell. The
    secant method is used on the logarithms of the batches and of λ − ρ.
    """
    staying = np.einsum("sii->si", projection.kernel)[:, :, None] * projection.late
    staying = staying if projection.early is None else staying * projection.early
    least = staying.max(axis=(0, 1))
    growth = np.where(guesses > least, guesses, least + 0.5)
    slopes = np.where(slopes < 0, slopes * (growth - least), -2.0)
    shares, place = np.empty_like(staying), np.log(growth - least)
    earlier = np.full((2, len(least)), np.nan)
    unsettled = np.arange(len(least))
    for _ in range(_MOST_TRIALS):
        # Picking rules out costs more than solving a few that are settled already.
        at = slice(None) if len(unsettled) > 0.7 * len(least) else unsettled
        part = projection if isinstance(at, slice) else projection.of(at)
        shares[..., at] = stock = _descendants(part, staying[..., at], growth[at])
        surplus = np.log(part.breeding(stock)[1])
        moved = place[at] - earlier[0, at]
        secant = (surplus - earlier[1, at]) / moved
        slopes[at] = np.where((np.abs(moved) > 1e-8) & (secant < 0), secant, slopes[at])
        earlier[:, at] = place[at], surplus
        step = np.where(np.isfinite(surplus), np.clip(-surplus / slopes[at], -2, 2), np.nan)
        place[at] += step
        growth[at] = least[at] + np.exp(place[at])
        hopeless = ~(growth[at] > 1.001 * least[at])
        unsettled = np.arange(len(least))[at][(np.abs(step) > last_step) & ~hopeless]
        if not len(unsettled):
            break
    growth[unsettled] = np.nan
    shares /= shares.sum(axis=(0, 1))
    growth[~(least < _LINGERING * growth)] = np.nan
    return growth, shares, slopes / (growth - least)


def _descendants(projection: RulesProjection, staying: Array, growth: Array) -> Array:
    """Solve (λI − P)n = recruits by forward substitution, from the smallest cell up."""
    kernel, early = projection.kernel, projection.early
    numbers = np.empty((*staying.shape[:2], len(growth)))
    moving = numbers if early is None else np.empty_like(numbers)
    for block, sources in projection.blocks:
        below = slice(sources.start, block.start)
        leaving = 1 / (growth - staying[:, block])
        gain = projection.late[:, block] * leaving
        numbers[:, block] = (kernel[:, block, below] @ moving[:, below]) * gain
        numbers[:, block] += projection.recruits[:, block] * leaving
        for place, cell in enumerate(range(block.start, block.stop)):
            near = slice(block.start, cell)
            arriving = kernel[:, cell : cell + 1, near] @ moving[:, near]
            numbers[:, cell] += arriving[:, 0] * gain[:, place]
            if early is not None:
                moving[:, cell] = numbers[:, cell] * early[:, cell]
    return numbers


def per_recruit(projection: RulesProjection, stable_shares: Array) -> Array:
    """A recruit's lifetime eggs, milt, fertilised eggs and yield, as in `solve.per_recruit`."""
    model, recruits = projection.model, projection.recruits.sum(axis=(0, 1))
    cohort, lifetime = projection.recruits, np.zeros_like(projection.recruits)
    for _ in range(_LONGEST_LIFE):
        lifetime += cohort
        cohort = projection.grown(cohort) * projection.late
        if not (cohort.sum(axis=(0, 1)) > 1e-9 * recruits).any():
            break
    else:
        raise NotSharedError  # lives this long are for the general method
    gametes, adults = projection.gametes_and_adults(lifetime)
    made, served = projection.breeding(stable_shares)
    landed = projection.year(lifetime).totals[[t.name for t in model.totals].index("yield_kg")]
    males = gametes if model.mating and model.mating.has_milt else adults
    eggs, fertilised = gametes[FEMALE], served / np.where(made[FEMALE] > 0, made[FEMALE], np.inf)
    return np.array([eggs, males[-1], eggs * fertilised, landed]) / recruits
