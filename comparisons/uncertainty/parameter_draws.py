"""Propagating parameter uncertainty to a result, by Monte Carlo and one parameter at a time."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from comparisons.runs.outputs import LOWEST_RATIO
from comparisons.runs.study import Point, Study, blamed_on
from comparisons.uncertainty.variance_shares import groups, share_of
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model, Uncertain
from scenario_spec.records import Array

#: Results from a study, the parameters' values, and the draw's number. It may be sent to a cluster.
Measure = Callable[[Study, Point, int], dict[str, float]]
_NUDGE = 0.01


def _quantile(prior: Uncertain, share: Array) -> Array:
    if prior.distribution == "draws":
        return np.quantile(prior.numbers, share)
    first, second = prior.numbers
    if prior.distribution == "uniform":
        return first + share * (second - first)
    if prior.distribution == "loguniform":
        return first * (second / first) ** share
    if prior.distribution == "normal":
        return first + second * special.ndtri(share)
    if prior.distribution != "lognormal":
        raise NotImplementedError(f"parameters cannot be drawn from `{prior.distribution}`")
    variance = np.log1p((second / first) ** 2)
    return first * np.exp(np.sqrt(variance) * special.ndtri(share) - variance / 2)


def check_uncertain(model: Model) -> None:
    if not model.uncertainty:
        raise InputError(
            f"{model.origin}: --draws needs [uncertainty], such as --set "
            "'uncertainty.NAME=[low, high]'"
        )
    joint = [prior for prior in model.uncertainty.values() if prior.distribution == "draws"]
    if len({len(prior.numbers) for prior in joint}) > 1:
        raise InputError(
            f"{model.origin}: uncertainty: joint draws must be equally many for each parameter"
        )


def draw_parameters(model: Model, count: int, seed: int) -> dict[str, Array]:
    """A Latin hypercube over the distributions. Joint draws are taken by whole rows."""
    rng, drawn, rows = np.random.default_rng(seed), {}, None
    for name, prior in model.uncertainty.items():
        if prior.distribution == "draws":
            rows = np.resize(rng.permutation(len(prior.numbers)), count) if rows is None else rows
            drawn[name] = np.array(prior.numbers)[rows]
        else:
            drawn[name] = _quantile(prior, (rng.permutation(count) + rng.random(count)) / count)
    return drawn


@dataclass(frozen=True)
class Spread:
    """Results over draws of the parameters.

    Attributes:
        draws: Each parameter's values.
        results: Each result's values, the main one first.
        parameters: A row for each parameter, the most important first.
        not_drawn: Uncertain parameters that the command itself varies.
    """

    draws: dict[str, Array]
    results: dict[str, Array]
    parameters: list[dict]
    not_drawn: tuple[str, ...] = ()


def spread(
    study: Study,
    count: int,
    measure: Measure,
    alone: Measure | None = None,
    chosen: Collection[str] = (),
    simulates: bool = False,
) -> Spread:
    """Measure each draw. Also move each parameter alone, by `alone` if that is cheaper.

    An elasticity is local, and misses the kink where the limiting sex changes. So each parameter
    is also taken to the ends of its range. The `chosen` keys, which the command varies, are fixed.
    """
    model, alone = study.model({}), alone or measure
    not_drawn = tuple(x for x in model.uncertainty if x in chosen or f"parameters.{x}" in chosen)
    known = {name: prior for name, prior in model.uncertainty.items() if name not in not_drawn}
    model = replace(model, uncertainty=known)
    check_uncertain(model)
    draws = draw_parameters(model, count, study.options.seed)
    points = [{name: float(values[at]) for name, values in draws.items()} for at in range(count)]
    drawn = partial(_measured, measure)
    rows = list(study.map("Drawing parameters", drawn, list(enumerate(points)), simulates))
    results = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    main = next(iter(results))
    effects = _one_at_a_time(study, model, alone, main)
    return Spread(draws, results, _ranked(model, draws, results[main], effects), not_drawn)


def _ranked(
    model: Model, draws: dict[str, Array], result: Array, effects: dict[str, dict]
) -> list[dict]:
    """Groups by their share of the variance, and within each by a parameter's effect alone."""

    def swing(name: str) -> float:
        return abs(np.nan_to_num(effects[name]["result_at_high"] - effects[name]["result_at_low"]))

    @cache
    def share(*names: str) -> float:
        return share_of([draws[name] for name in names], result)

    found = groups(model.uncertainty)
    shares = {tuple(sorted(group, key=swing, reverse=True)): share(*group) for group in found}
    if np.isnan(list(shares.values())).any():  # the unknown one may be the greatest
        shares = dict.fromkeys(shares, np.nan)
    order = sorted(shares, key=lambda group: (-np.nan_to_num(shares[group]), -swing(group[0])))
    rows: list[dict[str, Any]] = []
    for place, group in enumerate(order, 1):
        joint = {"group": place, "group_share": shares[group]} if len(order) < len(draws) else {}
        for name in group:
            row = {"parameter": name, **joint, "share_of_variance": share(name)}
            rows.append(row | effects[name])
    return rows


def _measured(measure: Measure, study: Study, draw: tuple[int, Point]) -> dict[str, float]:
    number, point = draw
    with blamed_on("--draws", point, ".4g"):
        return measure(study, point, number)


def _one_at_a_time(study: Study, model: Model, measure: Measure, main: str) -> dict[str, dict]:
    """Each parameter's elasticity, and the results at the ends of its range."""
    tried = {}
    for name, prior in model.uncertainty.items():
        tail = 0 if prior.distribution.endswith("uniform") else 0.025
        low, high = map(float, _quantile(prior, np.array([tail, 1 - tail])))
        nudge = _NUDGE if prior.value * (1 + _NUDGE) <= high else -_NUDGE
        tried[name] = (nudge, (prior.value * (1 + nudge), low, high))
    points = [{}, *({name: x} for name, (_, values) in tried.items() for x in values)]
    task, moved = "Moving each parameter", partial(_measured, measure)
    found = iter(list(study.map(task, moved, [(0, point) for point in points])))
    centre, rows = next(found)[main], {}
    for name, (nudge, (_, low, high)) in tried.items():
        nudged, at_low, at_high = next(found), next(found), next(found)
        rows[name] = {
            "elasticity": round((nudged[main] / centre - 1) / nudge, 5) + 0.0 if centre else np.nan,
            "low": low,
            "high": high,
            "result_at_low": at_low[main],
            "result_at_high": at_high[main],
        }
        for ratio in ("gamete_ratio", LOWEST_RATIO):
            if np.isfinite(at_low.get(ratio, np.nan)):
                rows[name] |= {f"{ratio}_at_low": at_low[ratio], f"{ratio}_at_high": at_high[ratio]}
    return rows
