"""The measures that sweeps and optimisation read from either engine: λ, catch and [outputs]."""

from collections.abc import Mapping

import numpy as np

from comparisons.runs.by_class import has_separate_pools, lowest_ratio
from comparisons.runs.intervals import Sums, jackknife
from comparisons.runs.ipm_trajectory import expected_path
from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.model.population import Model
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.outputs import per_recruit_names, yearly_outputs, yearly_totals
from scenario_spec.records import Array, Records

#: The measures that every scenario has. An entry of its [outputs] with the same name replaces one.
BUILT_IN = ("lambda", "total", "catch", "gamete_ratio", "male_share_of_catch")
#: With separate pools, the least `gamete_ratio` of any one.
LOWEST_RATIO = "lowest_gamete_ratio"
_JACKKNIFE_GROUPS = 40
_SETTLED = 0.005
_HORIZONS = (20, 40, 80, 160)


def measure_names(model: Model) -> list[str]:
    lowest = [LOWEST_RATIO] * has_separate_pools(model)
    return list(dict.fromkeys([*model.outputs, *per_recruit_names(model), *BUILT_IN, *lowest]))


def _of_pools(model: Model, totals: Array) -> dict[str, float]:
    return {LOWEST_RATIO: lowest_ratio(model, totals, np.nan)} if has_separate_pools(model) else {}


def in_long_run(solution: Solution) -> dict[str, float]:
    run = solution.long_run
    catch = float(run.census[..., records.CATCH].sum())
    total = float(run.totals[0])
    values = run.growth_rate, total, catch, run.gamete_ratio, run.male_share_of_catch
    pools = _of_pools(solution.model, run.totals)
    return dict(zip(BUILT_IN, values, strict=True)) | pools | solution.outputs


def _second_half(model: Model, run: Records) -> dict[str, Array]:
    """Each replicate's yearly means over the second half of the run."""
    half, seasons = (run.environment.shape[1] - 1) // 2, model.steps_per_year
    counts = run.counts[:, ::seasons]
    flows = np.zeros((len(counts), 2, records.CENSUS_FIELDS))
    flows[:, : model.sexes] = run.census[:, half * seasons : -1].mean(axis=1) * seasons
    return {
        "replicates": np.ones(len(counts)),
        "later": counts[:, half + 1 :].mean(axis=1),
        "earlier": counts[:, half:-1].mean(axis=1),
        "flows": flows,
        "environment": run.environment[:, half:-1].mean(axis=1),
        "totals": yearly_totals(model, run.totals[:, :-1])[:, half:].mean(axis=1),
    }


def in_second_half(
    model: Model, run: Records, baselines: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each measure pooled over replicates and the run's second half, and its jackknife error."""
    years, names = run.environment.shape[1] - 1, [value.name for value in model.environment]
    given = {**baselines, "year": (years // 2 + years - 1) / 2}
    has_milt = model.mating is not None and model.mating.has_milt

    def measures(sums: Sums) -> dict:
        mean = {key: value / sums["replicates"] for key, value in sums.items()}
        catch, gametes = mean["flows"][:, records.CATCH], mean["flows"][:, records.GAMETES]
        values = (
            mean["later"] / mean["earlier"],
            mean["totals"][0],
            catch.sum(),
            gametes[MALE] / gametes[FEMALE] if has_milt else np.nan,
            catch[MALE] / catch.sum() if model.sexes == 2 else np.nan,
        )
        environment = dict(zip(names, mean["environment"], strict=True))
        outputs = yearly_outputs(model, mean["totals"], given | environment)
        return dict(zip(BUILT_IN, values, strict=True)) | _of_pools(model, mean["totals"]) | outputs

    means, count = _second_half(model, run), len(run.census)
    groups = np.array_split(np.arange(count), min(count, _JACKKNIFE_GROUPS))
    sums = [{key: each[group].sum(axis=0) for key, each in means.items()} for group in groups]
    found = jackknife(sums, measures).items()
    return {name: float(x) for name, (x, _) in found}, {name: float(se) for name, (_, se) in found}


def settling_years(solution: Solution, name: str) -> int:
    """The years to run for the second half to be past the measure's transient; at most 160."""
    target = in_long_run(solution)[name]
    in_runs = name in (*solution.model.outputs, *BUILT_IN, LOWEST_RATIO)
    name, target = (name, target) if in_runs else ("total", in_long_run(solution)["total"])
    for years in _HORIZONS if solution.long_run.at_equilibrium else _HORIZONS[:1]:
        path = expected_path(solution, years).records
        late = in_second_half(solution.model, path, solution.projection.baselines)[0][name]
        if abs(late - target) <= _SETTLED * abs(target):
            break
    return years
