"""The public function that solves for parameters: from a growth rate, a target or data."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from comparisons.analysis.calibration import Calibrated, Calibration
from comparisons.runs.fishing_effort import fishing_effort
from comparisons.runs.options import Options, Progress
from comparisons.runs.study import Study
from comparisons.sweeps.ranges import intervals
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from scenario_spec.file.loading import Scenario, Source
from scenario_spec.file.settings import SettingError, Settings, as_mapping
from twinpop.api.preparing import Origin, origin_of, running
from twinpop.results.calibrate import CalibrationResult

Bounds = dict[str, tuple[float, float] | None]
#: Where a parameter is 0 or unset, and has no bounds.
_FIRST_GUESS = 0.3


def calibrate(
    scenario: Source,
    *,
    parameter: str | Sequence[str] | None = None,
    lambda_: float | None = None,
    target: str | Mapping[str, float | str] | None = None,
    observed: str | os.PathLike[str] | None = None,
    sampled: str | None = None,
    rounded: str | None = None,
    set: Settings | None = None,
    between: tuple[float, float] | None = None,
    start: Origin = None,
    years: int = 20,
    stochastic: bool = False,
    seed: int = 0,
    progress: bool = False,
) -> CalibrationResult:
    """Solve for a parameter that gives a growth rate or a reference point, or fit some to data.

    Args:
        scenario: A built-in name, a path, or a Scenario. The parameter may be unset in it.
        parameter: A parameter's name, or the dotted key of a number; with bounds, "m=0.1:0.6".
            Only `observed` takes several. By default, the one that says how hard it is fished.
        lambda_: The yearly growth rate to reach, with the scenario's harvest.
        target: In place of that, a long-run output's value, as "spr=0.4" for F40%; or
            "OUTPUT=max"; or "msy".
        observed: In place of either, a table of lengths, of females and males at length, or of a
            yearly index or output, to fit by likelihood.
        sampled: What those lengths are a sample of: "catch" or "stock". By default the catch, but
            for a sex ratio the stock.
        rounded: How lengths in whole units were recorded: "down" (the default) or to the "nearest".
        set: Other changes; see `load_scenario`.
        between: Where to look. By default outwards from its present value.
        start: For a yearly series: "fished" or a CSV of animals, if year 0 was not unfished.
        years: The long run holds `year` at the last of these.
        stochastic: Whether to reach `lambda_` in the scenario's listed or random years, and not in
            their mean environment.
        seed: Fixes the random years.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: No value gives that growth rate or output. The message says which were reached.
    """
    if sum(aim is not None for aim in (lambda_, target, observed)) != 1:
        raise InputError("give one of --lambda, --target and --observed")
    if lambda_ is not None and not (_is_number(lambda_) and lambda_ > 0):
        raise InputError(f"--lambda: is {lambda_!r}, but must be a number above 0")
    if stochastic and lambda_ is None:
        raise InputError("--stochastic: goes with --lambda")
    of_data = {"sampled": sampled, "rounded": rounded, "start": start}
    if observed is None and (given := [key for key, x in of_data.items() if x is not None]):
        raise InputError(f"--{given[0]}: goes with --observed")
    settings, options = as_mapping(set), Options(years=years, seed=seed)
    bounds = _bounds(scenario, settings, parameter, between)
    if len(bounds) > 1 and observed is None:
        raise InputError("--parameter: one target fixes only one; --observed can fit several")

    def load(values: Mapping[str, Any]) -> Scenario:
        try:
            return loading.load(scenario, {**settings, **values})
        except SettingError as problem:
            key, reason = problem.args
            if key not in bounds:
                raise
            raise InputError(f"--parameter {key}: {reason}") from None

    present = {name: _present(scenario, settings, name) for name in bounds}
    (name, ends), *_ = bounds.items()
    arguments: dict[str, Any] = {"parameter": name, "lambda_": lambda_, "between": ends}
    arguments["stochastic"] = bool(stochastic)
    with running(progress) as show:
        if observed is not None:
            named = [f"{key}={x[0]!r}:{x[1]!r}" if x else key for key, x in bounds.items()]
            arguments |= {"parameter": named, "between": None, "observed": observed}
            return _fit(load, bounds, present, options, show, arguments | of_data)
        if target is not None:
            return _aim(load, present[name], options, show, arguments | {"target": target})
        assert lambda_ is not None
        solver = Calibration(
            lambda x, more: load({name: x} | more), name, lambda_, options, show, bool(stochastic)
        )
        found = solver.solve(present[name], ends)
    return CalibrationResult(load({name: found.value}), options, found, **arguments)


def _bounds(
    scenario: Source,
    settings: Settings,
    parameter: str | Sequence[str] | None,
    between: tuple[float, float] | None,
) -> Bounds:
    if between is not None and not (len(between) == 2 and all(map(_is_number, between))):
        raise InputError(f"--between: is {between!r}, but must be two finite numbers")
    texts = [parameter] if isinstance(parameter, str) else list(parameter or [])
    if not texts:
        if not (effort := fishing_effort(loading.load(scenario, settings))):
            raise InputError("--parameter: is needed, as no one parameter sets the fishing")
        texts = [effort.name]
    bounds: Bounds = {}
    for text in texts:
        bounds |= intervals(text, "--parameter") if "=" in text else {text: between}
    if len(bounds) < len(texts):
        raise InputError("--parameter: names one twice")
    if between is not None and (len(texts) > 1 or "=" in texts[0]):
        raise InputError("--between: is for one parameter; bound each as --parameter NAME=low:high")
    return bounds


def _present(scenario: Source, settings: Settings, key: str) -> float | None:
    value: Any = None
    with suppress(InputError):  # it may be unset; any other fault is met again later
        value = loading.load(scenario, settings)._tables
        for part in ["parameters", key] if key in value.get("parameters", {}) else key.split("."):
            value = value.get(part) if isinstance(value, dict) else value
    if not (value is None or _is_number(value)):
        raise InputError(f"--parameter {key}: is {value!r}, and not a number to solve for")
    return value


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _first_value(present: float | None, ends: tuple[float, float] | None) -> float:
    if ends and not (present and min(ends) < present < max(ends)):
        return sum(ends) / 2
    return present or _FIRST_GUESS


def _aim(
    load: Callable[[Mapping[str, Any]], Scenario],
    present: float | None,
    options: Options,
    show: Progress,
    arguments: dict[str, Any],
) -> CalibrationResult:
    from comparisons.fisheries import reference_points as points
    from twinpop.results.reference_point import ReferencePointResult

    name, ends = arguments["parameter"], arguments["between"]
    first = load({name: _first_value(present, ends)})
    aim, effort = points.Target.parse(arguments["target"], first._model), fishing_effort(first)
    usual = (0.0, effort.high) if effort and effort.name == name else None
    if aim.value is None:
        if not (searched := ends or usual):
            raise InputError(f"--between: is needed, to say where to look for the best {name}")
        value = points.largest(
            Study(first, options, show), name, aim.output, (min(searched), max(searched))
        )
    else:
        solver = Calibration(
            lambda x, more: load({name: x} | more),
            name,
            aim.value,
            options,
            show,
            output=aim.output,
        )
        value = solver.solve(_first_value(present, ends), ends).value
    study = Study(load({name: value}), options, show)
    solution = study.solve({})
    if not points.is_sustained(solution, aim.output):
        raise InputError(
            f"{solution.model.origin}: --target: the population has no equilibrium, so no value of "
            f"{aim.output} is sustained"
        )
    drawn = ends or (
        (0, max(min(3 * value, usual[1]), value)) if usual else (value / 2, 1.5 * value)
    )
    curves, outputs = points.curves(study, name, drawn), points.sustained_measures(solution)
    found = Calibrated(value, 0.0, solution.long_run.growth_rate, None)
    return ReferencePointResult(study.scenario, options, found, aim, outputs, curves, **arguments)


def _fit(
    load: Callable[[Mapping[str, Any]], Scenario],
    bounds: Bounds,
    present: Mapping[str, float | None],
    options: Options,
    show: Progress,
    arguments: dict[str, Any],
) -> CalibrationResult:
    from comparisons.fisheries.likelihood import MOST_PARAMETERS, Free, Likelihood
    from comparisons.fisheries.observations import read_observed
    from comparisons.fisheries.reference_points import sustained_measures
    from twinpop.results.observed import ObservedResult

    if len(bounds) > MOST_PARAMETERS:
        raise InputError(f"--parameter: there are more than the limit of {MOST_PARAMETERS}")
    free = [
        Free(name, _first_value(present[name], ends), ends and (min(ends), max(ends)))
        for name, ends in bounds.items()
    ]
    first = load({each.name: each.start for each in free})
    read = partial(read_observed, Path(arguments["observed"]), first._model, arguments["sampled"])
    data = read(arguments["rounded"])
    if arguments["start"] is not None and data.kind != "series":
        raise InputError("--start: is for a yearly series; lengths are fitted in the long run")
    options = Options(years=options.years, origin=origin_of(arguments["start"], first))
    fitted = Likelihood(Study(first, options, show), data, free)
    if_nearest = None
    if arguments["rounded"] is None:
        with suppress(InputError):  # for data that cannot have been rounded
            if (other := read("nearest")).reading != data.reading:
                if_nearest = fitted.best_for(other)
    study = Study(load(fitted.best), options, show)
    outputs = sustained_measures(study.solve({}))
    return ObservedResult(study.scenario, options, fitted, outputs, if_nearest, **arguments)
