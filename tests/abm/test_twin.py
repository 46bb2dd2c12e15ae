"""The compiled engine against its plain twin, where populations are small and chance is large."""

import tomllib

import numpy as np
import pytest

from scenario_spec import records
from scenario_spec.file.loading import load, load_model
from scenario_spec.model.processes import Reproduce
from tests.abm.twin import Twin, groups
from tests.helpers import STAGED, THRESHOLD, VARIANTS, run, slow_but, worst_z

# Some 700 means and variances are compared, so 4.5 standard errors would be a 1% chance of any
# alarm. The variance of a rare count is skewed, though, so an alarm is tried on a larger sample.
LIMIT = 4.5
QUICK = ("plain", "releases", "dormancy", "sex change", "patches")
CASES = VARIANTS | STAGED
# Some who turn male are then too small to be mature.
CASES["sex change"] = {"individuals.sex_change_rate": 0.1, "maturity.size.male": 10}


def agree(scenario, settings, twin_settings, n0, years, replicates):
    return any(
        gap(scenario, settings, twin_settings, n0, years, times * replicates, seed) < LIMIT
        for seed, times in enumerate((1, 3))
    )


def gap(scenario, settings, twin_settings, n0, years, replicates, seed):
    fast = run(scenario, settings, n0=n0, years=years, replicates=20 * replicates, seed=seed)
    census = fast.outcome.records.census * fast.solution.model.scale
    fields = [records.COUNT, records.MATURE, records.SIZE_SUM, records.STAGED]
    final = census[:, -1][..., fields]
    compiled = np.dstack([final, census[..., records.CATCH].sum(axis=1)])
    names = [total.name for total in fast.solution.model.totals]
    counts = fast.outcome.records.totals[:, -1, list(map(names.index, groups(fast.solution.model)))]
    compiled = np.c_[compiled.reshape(len(compiled), -1), counts]
    model, rng = load_model(scenario, twin_settings), np.random.default_rng(seed + 1)
    file, setup = tomllib.loads(load(scenario, twin_settings).to_toml()), fast.simulation.setup
    if "individuals.sex_change_rate" in settings:  # which raises the share of daughters
        model = model.with_changed(Reproduce, offspring=setup.model.offspring)
    plain = np.array([Twin(file, model, setup.founders, rng).run(years) for _ in range(replicates)])
    return worst_z(compiled, plain)


@pytest.mark.slow
def test_pike_at_the_threshold():
    # The twin follows every egg, so give it 1 to a batch, which survives 300 times as often.
    settings = THRESHOLD | {"mating.batch_size": 1, "first_year_survival": 300 * 2.58368e-4}
    assert agree("pike", settings, settings, 200, 4, 200)


@pytest.mark.parametrize("name", slow_but(CASES, *QUICK))
def test_each_part(toy, name):
    assert agree(toy, CASES[name], CASES[name], 60, 3, 400)


def test_a_wrong_twin_raises_an_alarm(toy):
    assert gap(toy, {}, {"offspring.survival": 0.33}, 60, 3, 400, seed=0) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("plain", {"harvest.when": "before_growth"}),
        ("plain", {"growth.sd": 3}),
        ("dormancy", {"stages.shallow.moves.deep": 0.1}),
        ("patches", {"moves.safe_to_open.probability": 0.1}),
        ("both ways of sex", {"mating.brood_dispersion": 100}),
        ("sex change", {"individuals.sex_change_rate": 0.05}),
    ],
)
def test_a_wrong_twin_is_noticed(toy, name, wrong):
    assert not agree(toy, CASES[name], CASES[name] | wrong, 60, 3, 400)
