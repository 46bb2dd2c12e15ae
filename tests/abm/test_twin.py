"""The compiled engine against its plain twin, where populations are small and chance is large."""

import numpy as np
import pytest

from scenario_spec import records
from scenario_spec.file.loading import load_model
from tests.abm.twin import Twin
from tests.helpers import THRESHOLD, VARIANTS, run, slow_but, worst_z

# Some 500 means and variances are compared, so 4.5 standard errors would be a 1% chance of any
# alarm. The variance of a rare count is skewed, though, so an alarm is tried on a larger sample.
LIMIT = 4.5
QUICK = ("plain", "releases")


def agree(scenario, settings, twin_settings, n0, years, replicates):
    return any(
        gap(scenario, settings, twin_settings, n0, years, times * replicates, seed) < LIMIT
        for seed, times in enumerate((1, 3))
    )


def gap(scenario, settings, twin_settings, n0, years, replicates, seed):
    fast = run(scenario, settings, n0=n0, years=years, replicates=20 * replicates, seed=seed)
    census = fast.outcome.records.census * fast.solution.model.scale
    final = census[:, -1, :, [records.COUNT, records.MATURE, records.SIZE_SUM]].transpose(1, 2, 0)
    compiled = np.dstack([final, census[..., records.CATCH].sum(axis=1)])
    model, rng = load_model(scenario, twin_settings), np.random.default_rng(seed + 1)
    founders = fast.simulation.setup.founders
    plain = np.array([Twin(model, founders, rng).run(years) for _ in range(replicates)], float)
    return worst_z(compiled, plain)


@pytest.mark.slow
def test_pike_at_the_threshold():
    # The twin follows every egg, so give it 1 to a batch, which survives 300 times as often.
    settings = THRESHOLD | {"mating.batch_size": 1, "first_year_survival": 300 * 2.58368e-4}
    assert agree("pike", settings, settings, 200, 4, 200)


@pytest.mark.parametrize("name", slow_but(VARIANTS, *QUICK))
def test_each_part(toy, name):
    assert agree(toy, VARIANTS[name], VARIANTS[name], 60, 3, 400)


def test_a_wrong_twin_raises_an_alarm(toy):
    assert gap(toy, {}, {"offspring.survival": 0.33}, 60, 3, 400, seed=0) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{"harvest.when": "before_growth"}, {"growth.sd": 3}])
def test_a_wrong_twin_is_noticed(toy, wrong):
    assert not agree(toy, {}, wrong, 60, 3, 400)
