"""The long run by repeating a year: power iteration, or iteration to an equilibrium."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ipm_reference.mesh.grid import State
from scenario_spec.errors import InputError

#: From a census: the next year's, and anything that is to be recorded of the year.
Advance = Callable[[State], tuple[State, Any]]
#: Growth or decline by this factor is taken to go on for ever.
FOR_EVER = 1e15
#: Every so many years a scale-free run is solved directly, unless it will settle within `_QUICK`.
_REVIEW, _QUICK = 30, 200
#: Years after which a density-dependent run is solved directly.
_SOLVE_AFTER = 400
#: The most years whose records are kept.
_WINDOW = 600


def repeat(
    advance: Advance,
    start: State,
    scale_free: bool,
    most_years: int,
    tolerance: float,
    solve: Callable[[State], State | None] = lambda _: None,
    damp_after: int = 300,
) -> tuple[State, float, bool, deque[tuple[float, Any]]]:
    """Repeat a year until the structure and the growth rate change by less than `tolerance`.

    A scale-free population is scaled back to its total each year. After `damp_after` years it is
    also averaged with the year before, which makes periodic life cycles converge. Where progress
    is slow, `solve` is asked once for a better state to go on from.

    Returns:
        The last state, its growth rate, whether it converged, and the latest years' growth rates
        with their records.
    """
    before, state, growth_rate = start, start, np.nan
    recent: deque[tuple[float, Any]] = deque(maxlen=_WINDOW)
    skip = 10.0  # the factor by which a steady rise or fall is hurried along
    moves, solved, converged = [np.inf], False, False
    for elapsed in range(most_years):
        following, record = advance(state)
        earlier, growth_rate = growth_rate, following.total / state.total
        recent.append((growth_rate, record))
        if growth_rate < 1e-100:
            return state, 0.0, True, recent
        moved = _distance(state, following)
        steady = abs(growth_rate - earlier) < tolerance * growth_rate and moved < tolerance
        # The closer the damping ratio is to 1, the more is still to come after a small move.
        near = moved < tolerance / 100 or moved < 0.99 * moves[-1] or solved
        moves.append(moved)
        if not (solved or (steady and near)) and _too_slow(scale_free, moves, tolerance):
            solved = True
            if found := solve(state):
                before = state = found
                recent.clear()
                continue
        if scale_free:
            following = following.times(1 / growth_rate)
            if elapsed > damp_after:
                following = (following + state).times(0.5)
            converged = steady and near
        elif steady and abs(growth_rate - 1) < 1e-6:
            converged = abs(growth_rate - 1) < tolerance
        elif not 1 / FOR_EVER < following.total / start.total < FOR_EVER:
            converged = steady
            following = following.times(1 / growth_rate)
        elif skip > 1.01 and (steady or (growth_rate > 1 and moved < 1e-6)):
            ahead = following.times(skip if growth_rate > 1 else 1 / skip)
            if _goes_on(advance, ahead, growth_rate):
                following = ahead
                recent.clear()
            else:
                skip **= 0.5
        elif elapsed % 4 == 0:
            following = _leap(before, state, following)
        if converged:
            break
        before, state = state, following
    return state, growth_rate, converged, recent


def _too_slow(scale_free: bool, moves: list[float], tolerance: float) -> bool:
    """Whether to solve directly, given how far the structure has moved in each year so far."""
    years = len(moves) - 1
    if not scale_free:
        return years == _SOLVE_AFTER
    if years % _REVIEW:
        return False
    half = _REVIEW // 2
    shrinking = min(moves[-1] / (moves[-1 - half] or 1e-300), 1)
    return years > _QUICK or moves[-1] * shrinking ** ((_QUICK - years) / half) > tolerance


def _goes_on(advance: Advance, ahead: State, growth_rate: float) -> bool:
    """Whether the population would still have this growth rate, were it already `ahead`.

    A decline must be just the same there, so as not to skip an equilibrium close to collapse.
    """
    try:
        there = advance(ahead)[0].total / ahead.total
    except InputError:
        return False
    return abs(there - growth_rate) <= ((growth_rate - 1) / 2 if growth_rate > 1 else 1e-8)


def _leap(first: State, second: State, third: State) -> State:
    """If three years close in geometrically on a state nearby, go there (Aitken's method)."""
    earlier, later = second.flat() - first.flat(), third.flat() - second.flat()
    ratio = later @ earlier / (earlier @ earlier) if earlier.any() else 0
    if not 0.5 < ratio < 0.9999:
        return third
    leap = later * ratio / (1 - ratio)
    geometric = np.abs(later - ratio * earlier).sum() < 0.1 * (1 - ratio) * np.abs(later).sum()
    nearby = np.abs(leap[: third.counts().size]).sum() < 0.02 * third.total
    target = third.like(third.flat() + leap)
    return target.with_counts(np.maximum(target.counts(), 0)) if geometric and nearby else third


def _distance(before: State, after: State) -> float:
    """The L1 distance between two structures, plus the relative change in cohort sizes."""
    shares = after.counts() / after.total
    distance = np.abs(shares - before.counts() / before.total).sum()
    if before.cohort_sizes is not None and after.cohort_sizes is not None:
        moved = np.abs(after.cohort_sizes - before.cohort_sizes)
        distance += (shares * moved).sum() / (np.abs(after.cohort_sizes).max() or 1)
    return float(distance)
