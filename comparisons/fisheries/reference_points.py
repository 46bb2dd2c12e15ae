"""The setting at which a long-run output has a given value or is largest, and the curves there."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from comparisons.runs.outputs import LOWEST_RATIO, in_long_run, measure_names
from comparisons.runs.study import Study
from comparisons.sweeps.optimum import Surface, find_best
from ipm_reference.solve.solution import Solution
from scenario_spec.errors import InputError, suggestion
from scenario_spec.model.population import Model
from scenario_spec.outputs import per_recruit_names
from scenario_spec.records import Array

_CURVE_POINTS, _SEARCH_POINTS = 25, 13
_RATIOS = ("lambda", "gamete_ratio", LOWEST_RATIO, "male_share_of_catch")


@dataclass(frozen=True)
class Target:
    """An output, and the value wanted of it, or None for its largest."""

    output: str
    value: float | None

    @classmethod
    def parse(cls, given: str | Mapping[str, float | str], model: Model) -> "Target":
        text = given
        if isinstance(given, Mapping):
            text = ", ".join(f"{name}={value}" for name, value in given.items())
        known = measure_names(model)
        if str(text).strip().lower() == "msy":
            return cls(yield_name(model), None)
        match, value = re.fullmatch(r"\s*([^=]+?)\s*=\s*([^=,]+?)\s*", str(text)), math.nan
        with suppress(ValueError):
            value = float(match[2]) if match else value
        if not match or not (math.isfinite(value) or match[2] == "max"):
            raise InputError(f"--target {text}: write one OUTPUT=VALUE, OUTPUT=max or msy")
        if match[1] not in known:
            hint = suggestion(match[1], known) or f"; there are {', '.join(known)}"
            hint = "; it needs `size.weight_kg`" if match[1].startswith("spr") else hint
            raise InputError(f"--target: no output `{match[1]}`{hint}")
        return cls(match[1], None if match[2] == "max" else value)


def yield_name(model: Model) -> str:
    return "yield_kg" if "yield_kg" in model.outputs else "catch"


def is_sustained(solution: Solution, output: str) -> bool:
    """Whether it has a long-run value. A ratio does; a level needs an equilibrium or a collapse."""
    model, run = solution.model, solution.long_run
    if output not in model.outputs and output in (*_RATIOS, *per_recruit_names(model)):
        return True
    return run.at_equilibrium or not (model.scale_free or run.growth_rate > 1)


def largest(study: Study, name: str, output: str, ends: tuple[float, float]) -> float:
    """The value of a parameter at which an output is largest."""
    surface = Surface(study, {name: ends}, study.mesh_for_many())

    def height(place: Array) -> float:
        measures = surface.measures(place)
        return np.nan_to_num(measures[output], nan=-np.inf) if measures else -np.inf

    best = find_best(surface, height, surface.grid(_SEARCH_POINTS), climbs=1).point[name]
    origin = study.scenario._model.origin
    if not is_sustained(study.solve({name: best}), output):
        raise InputError(
            f"{origin}: --target: the population has no equilibrium, so no {output} is sustained. "
            "That needs density dependence, as in the built-in `stock`"
        )
    if min(abs(best - end) for end in ends) < 1e-3 * (ends[1] - ends[0]):
        raise InputError(
            f"{origin}: --target: {output} has no peak for {name} from {ends[0]:g} to {ends[1]:g}: "
            f"it is largest at {best:.3g}. Try another range with --between"
        )
    return best


def curves(study: Study, name: str, ends: tuple[float, float]) -> list[dict[str, float]]:
    """Every long-run measure at each `value` along a range. Unsustained levels are NaN."""
    mesh, rows = study.mesh_for_many(), []
    for done, value in enumerate(np.linspace(*ends, _CURVE_POINTS).tolist()):
        study.progress("Drawing the curves", done / _CURVE_POINTS)
        with suppress(InputError):  # the curves stop where the scenario is no longer valid
            solution = study.solve({**mesh, name: value})
            rows.append({"value": value} | sustained_measures(solution))
    return rows


def sustained_measures(solution: Solution) -> dict[str, float]:
    found = in_long_run(solution).items()
    return {name: x if is_sustained(solution, name) else math.nan for name, x in found}
