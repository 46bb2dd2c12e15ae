import numpy as np
import pytest
from scipy import special, stats

import twinpop
from comparisons.runs.options import Options
from comparisons.verdict.comparison import compare_engines
from scenario_spec.file.loading import load_model
from tests.helpers import STAGED, slow_but

DORMANCY = STAGED["dormancy"]
PLANT = """
format = 1
name = "Plant"
sexes = 1
size = { min = -4, max = 9, outside = "die" }
mesh = { rule = "midpoint", bins = 100 }
survival = { probability = "logistic(-1 + 0.5*size)" }
growth = { distribution = "normal", mean = "1 + 0.7*size", sd = 0.6 }
mating = { rule = "female", brood = "exp(0.4*size)" }
offspring = { survival = 0.4, size = { distribution = "normal", mean = 0, sd = 0.5 } }

[stages.bank]
survival = 0.7
young = 0.75
emerge = 0.3
size = { distribution = "normal", mean = 0.5, sd = 0.4 }
"""


def compared(toy, settings, planted=None, replicates=40):
    individuals = planted and load_model(toy, settings | planted)
    options = Options(n0=20_000, years=6, replicates=replicates)
    return compare_engines(load_model(toy, settings), options, individuals=individuals)


def test_a_seed_bank_gives_the_matrix_built_by_hand(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    width = 0.13
    z = -4 + width * (np.arange(100) + 0.5)
    seeds = 0.5 * 0.4 * np.exp(0.4 * z)  # only daughters are kept
    matrix = np.zeros((101, 101))
    matrix[:100, :100] = width * (
        stats.norm.pdf(z[:, None], 1 + 0.7 * z, 0.6) * special.expit(-1 + 0.5 * z)
        + stats.norm.pdf(z[:, None], 0, 0.5) * 0.25 * seeds
    )
    matrix[100] = [*0.75 * seeds, 0.7 * 0.7]
    matrix[:100, 100] = 0.7 * 0.3 * width * stats.norm.pdf(z, 0.5, 0.4)
    values, vectors = np.linalg.eig(matrix)
    stable = vectors[:, values.real.argmax()].real

    result = twinpop.ipm(tmp_path / "plant.toml")
    assert result.lambda_ == pytest.approx(values.real.max(), abs=1e-8)
    in_bank = result.stable_structure.query("stage == 'bank'")
    assert in_bank["share"].sum() == pytest.approx(stable[100] / stable.sum(), abs=1e-7)
    assert in_bank["size_from"].isna().all()


@pytest.mark.parametrize("name", slow_but(STAGED, "seed bank", "dormancy", "no sizes"))
def test_both_engines_run_the_same_stages(toy, name):
    result = compared(toy, STAGED[name])
    assert result.step_check == "pass"
    assert any(test.process.startswith("stage") and test.result == "pass" for test in result.tests)
    quantities = {quantity.name: quantity for quantity in result.verdict.quantities}
    assert any(name.startswith("share_in_stage") for name in quantities)
    assert all(abs(q.abm - q.ipm) < 4.5 * q.se for q in quantities.values())


@pytest.mark.parametrize(
    ("planted", "statistic"),
    [
        ({"stages.deep.survival": 0.93}, "survivors"),
        ({"stages.shallow.young.male": 0.12}, "young"),
        ({"stages.deep.enter": 0.055}, "entered"),
        ({"stages.deep.emerge": 0.12}, "emerged"),
        ({"stages.deep.moves.shallow": 0.47}, "moved in"),
        ({"stages.shallow.size.mean": 11.8}, "mean"),
    ],
)
@pytest.mark.slow
def test_the_step_check_names_a_wrong_stage(toy, planted, statistic):
    failed = [test for test in compared(toy, DORMANCY, planted, 10).tests if test.result == "fail"]
    assert statistic in {test.statistic for test in failed}
    assert all(test.process.startswith("stage") for test in failed)


def test_eviction_counts_those_who_emerge_at_the_last_age(toy):
    """As it counts those who grow at that age, though both then die of it."""
    assert twinpop.ipm(toy, set=DORMANCY).evicted == pytest.approx(0.1010268, abs=1e-6)


def test_tracked_lives_go_through_stages(toy):
    result = twinpop.simulate(toy, set=DORMANCY, n0=2000, years=5, track=True)
    rows = result.tables["life_histories"]
    assert rows.groupby("year").size().tolist() == result.to_dict()["total_mean"]
    assert (rows["size"].isna() == rows["stage"].notna()).all()
    assert set(rows.groupby("id")["age"].diff().dropna()) == {1}
    places = rows["stage"].astype(object).fillna("sized")
    moves = set(zip(places, places.groupby(rows["id"]).shift(-1), strict=True))
    assert {("sized", "deep"), ("deep", "shallow"), ("shallow", "sized")} <= moves
    assert not rows.query("stage.notna()")["offspring"].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stages.shallow.emerge": 0.8}, "at most 1 in all"),
        ({"stages.deep.enter": 0.9}, "at most 1 in all"),
        ({"stages.deep.moves": {"shalow": 0.1}}, "did you mean `shallow`"),
        ({"stages.deep.survival": "0.01*size"}, "cannot read `size`"),
        ({"offspring.size.mean": "0.4*mother_size"}, "stages.deep.size: is missing"),
        ({"individuals.frailty_sd": 0.3}, "without discrete stages"),
    ],
)
def test_impossible_stages_are_refused(toy, settings, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.ipm(toy, set=DORMANCY | settings)
