"""The public functions that analyse a scenario's long run, and calibrate it."""

import math
import os
from contextlib import suppress
from numbers import Real
from typing import Any

from comparisons.analysis import ltre
from comparisons.analysis.calibration import Calibration
from comparisons.analysis.cross_check import Expected
from comparisons.analysis.long_run import Analysis
from comparisons.runs.options import Options
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from scenario_spec.file.loading import Scenario, Source
from scenario_spec.file.settings import SettingError, Settings, as_mapping
from twinpop.api.preparing import prepare, running
from twinpop.results.analyse.result import AnalysisResult
from twinpop.results.calibrate import CalibrationResult


def analyse(
    scenario: Source,
    *,
    set: Settings | None = None,
    individuals: bool = False,
    against: Source | None = None,
    against_set: Settings | None = None,
    expect_lambda: float | str | None = None,
    expect_kernel: str | os.PathLike[str] | None = None,
    n0: int | None = None,
    adults: int | None = None,
    years: int = 50,
    replicates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> AnalysisResult:
    """Find λ, R0, life histories, sensitivities and the like, and check the mesh.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        set: Changes to it; see `load_scenario`.
        individuals: Whether to measure the same quantities on individuals.
        against: A second scenario, for a life table response experiment.
        against_set: Changes to that one, or without it to a copy of the first.
        expect_lambda: The growth rate that another program gives.
        expect_kernel: A table of the kernel that it gives, [to, from].
        n0: Founders of all ages, for extinction and for individuals.
        adults: In place of `n0`: mature founders, who bring the young that go with them.
        years: The horizon of extinction. The long run holds `year` at its last.
        replicates: Populations in which cohorts are followed; by default 20.
        seed: Fixes the random numbers.
        workers: Threads; by default one for each core. The numbers do not depend on it.
        progress: Whether to show progress on standard error.
    """
    loaded, options = prepare(locals())
    expected, other = Expected(expect_lambda, expect_kernel), None
    if against is not None or against_set:
        other = loading.load(loaded if against is None else against, against_set)
    with running(progress) as show:
        analysis, measured = Analysis(loaded, options, show), None
        if individuals:
            from comparisons.analysis.among_individuals import Measuring

            measured = Measuring(analysis, options, show)
        return AnalysisResult(
            loaded,
            options,
            analysis,
            measured,
            ltre.respond(loaded, other, options, show) if other else None,
            expected.check(analysis.run),
            individuals=bool(individuals),
            against=None,
            # A second scenario is kept as changes to the first, so a saved run needs no other file.
            against_set=ltre.changes(loaded, other) if against and other else against_set,
            **expected.arguments,
        )


def calibrate(
    scenario: Source,
    *,
    parameter: str,
    lambda_: float,
    set: Settings | None = None,
    between: tuple[float, float] | None = None,
    years: int = 20,
    stochastic: bool = False,
    seed: int = 0,
    progress: bool = False,
) -> CalibrationResult:
    """Solve for the value of one parameter at which the long-run growth rate is `lambda_`.

    Args:
        scenario: A built-in name, a path, or a Scenario. The parameter may be unset in it.
        parameter: A parameter's name, or the dotted key of a number.
        lambda_: The yearly growth rate to reach, with the scenario's harvest.
        set: Other changes; see `load_scenario`.
        between: Where to look. By default outwards from its present value.
        years: The long run holds `year` at the last of these.
        stochastic: Whether to reach that rate in the scenario's listed or random years, and not in
            their mean environment.
        seed: Fixes the random years.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: No value gives that growth rate. The message says which were reached.
    """
    if not (_is_number(lambda_) and lambda_ > 0):
        raise InputError(f"--lambda: is {lambda_!r}, but must be a number above 0")
    if between is not None and not (len(between) == 2 and all(map(_is_number, between))):
        raise InputError(f"--between: is {between!r}, but must be two finite numbers")
    settings, options, present = as_mapping(set), Options(years=years, seed=seed), None
    with suppress(InputError):  # it may be unset; any other fault is met again below
        present = _value_in(loading.load(scenario, settings), parameter)
    if not (present is None or _is_number(present)):
        raise InputError(f"--parameter {parameter}: is {present!r}, and not a number to solve for")

    def load(value: float, more: dict[str, Any]) -> Scenario:
        try:
            return loading.load(scenario, settings | {parameter: value} | more)
        except SettingError as problem:
            key, reason = problem.args
            if key != parameter:
                raise
            raise InputError(f"--parameter {key}: {reason}") from None

    with running(progress) as show:
        calibration = Calibration(load, parameter, lambda_, options, show, bool(stochastic))
        found = calibration.solve(present, between)
    return CalibrationResult(
        load(found.value, {}),
        options,
        found,
        parameter=parameter,
        lambda_=lambda_,
        between=between,
        stochastic=bool(stochastic),
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _value_in(scenario: Scenario, key: str) -> Any:
    value: Any = scenario._tables
    for part in ["parameters", key] if key in value.get("parameters", {}) else key.split("."):
        value = value.get(part) if isinstance(value, dict) else value
    return value
