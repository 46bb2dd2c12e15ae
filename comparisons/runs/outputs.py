"""The numbers that sweeps and optimisation read off either engine."""

from collections.abc import Mapping

import numpy as np

from comparisons.runs.ipm_trajectory import expected_path
from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.outputs import yearly_outputs, yearly_totals
from scenario_spec.records import Array, Records

#: What every scenario has. One of its own outputs with the same name takes that place.
BUILT_IN = ("lambda", "total", "catch", "gamete_ratio", "male_share_of_catch")
_JACKKNIFE_GROUPS = 40
_SETTLED = 0.005
_HORIZONS = (20, 40, 80, 160)


def measure_names(model: Model) -> list[str]:
    spr = ["spr"] if model.size and model.size.has_weight else []
    return list(dict.fromkeys([*model.outputs, *spr, *BUILT_IN]))


def in_long_run(solution: Solution) -> dict[str, float]:
    run = solution.long_run
    catch = float(run.census[..., records.CATCH].sum())
    values = (
        run.growth_rate,
        float(run.totals[0]),
        catch,
        run.gamete_ratio,
        run.male_share_of_catch,
    )
    return dict(zip(BUILT_IN, values, strict=True)) | solution.outputs


def _late_sums(model: Model, run: Records) -> Array:
    """[replicate, quantity]: yearly means over the second half of the run, which add up."""
    years = run.environment.shape[1] - 1
    half, seasons = years // 2, model.steps_per_year
    counts = run.counts[:, ::seasons]
    flows = np.zeros((len(counts), 2, records.CENSUS_FIELDS))
    flows[:, : model.sexes] = run.census[:, half * seasons : -1].mean(axis=1) * seasons
    return np.column_stack(
        [
            counts[:, half + 1 :].mean(axis=1),
            counts[:, half:-1].mean(axis=1),
            flows[..., records.CATCH],
            flows[..., records.GAMETES],
            np.full(len(counts), (half + years - 1) / 2),
            run.environment[:, half:-1].mean(axis=1),
            yearly_totals(model, run.totals[:, :-1])[:, half:].mean(axis=1),
        ]
    )


def _from_sums(model: Model, sums: Array, baselines: Mapping[str, float]) -> dict[str, Array]:
    later, earlier, *rest = sums.T
    catch, gametes, year, rest = rest[:2], rest[2:4], rest[4], rest[5:]
    environment = {
        value.name: column for value, column in zip(model.environment, rest, strict=False)
    }
    totals = np.transpose(rest[len(environment) :])
    has_milt = model.mating is not None and model.mating.has_milt
    with np.errstate(all="ignore"):
        values = (
            later / earlier,
            totals[:, 0],
            catch[FEMALE] + catch[MALE],
            gametes[MALE] / gametes[FEMALE] * (1 if has_milt else np.nan),
            catch[MALE] / (catch[FEMALE] + catch[MALE]) * (1 if model.sexes == 2 else np.nan),
        )
    outputs = yearly_outputs(model, totals, {**baselines, **environment, "year": year})
    return dict(zip(BUILT_IN, values, strict=True)) | outputs


def in_second_half(
    model: Model, run: Records, baselines: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each measure pooled over replicates and the run's second half, and its jackknife error."""
    sums = _late_sums(model, run)
    pooled = _from_sums(model, sums.mean(axis=0, keepdims=True), baselines)
    values = {name: float(value[0]) for name, value in pooled.items()}
    groups = np.array_split(sums, min(len(sums), _JACKKNIFE_GROUPS))
    if len(groups) < 2:
        return values, dict.fromkeys(values, np.nan)
    whole = sums.sum(axis=0)
    without = np.array([(whole - group.sum(axis=0)) / (len(sums) - len(group)) for group in groups])
    with np.errstate(all="ignore"):
        estimates = _from_sums(model, without, baselines).items()
        return values, {name: float(np.sqrt((len(groups) - 1) * x.var())) for name, x in estimates}


def settling_years(solution: Solution, name: str) -> int:
    """A length of run whose second half shows the long-run value, as far as 160 years can."""
    target = in_long_run(solution)[name]
    in_runs = name in (*solution.model.outputs, *BUILT_IN)
    name, target = (name, target) if in_runs else ("total", in_long_run(solution)["total"])
    for years in _HORIZONS if solution.long_run.at_equilibrium else _HORIZONS[:1]:
        path = expected_path(solution, years).records
        late = in_second_half(solution.model, path, solution.projection.baselines)[0][name]
        if abs(late - target) <= _SETTLED * abs(target):
            break
    return years
