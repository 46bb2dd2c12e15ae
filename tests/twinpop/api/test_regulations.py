"""The risks of any output, and rules side by side."""

import numpy as np
import pytest
from scipy import stats

import twinpop
from tests.helpers import printed

LAKE = {"mesh.bins": 64, "unfished_recruits": 300, "year_class_sd": 0.5, "f": 0.25}
#: Each census is Poisson with a mean of 100, whatever came before.
POND = """
format = 1
name = "Pond"
sexes = 1
parameters = { young = 100 }
survival = { probability = 0 }
offspring = { number = "young", female_share = 1 }
outputs = { twice = "2*total" }
"""


@pytest.fixture(scope="module")
def pond(tmp_path_factory):
    path = tmp_path_factory.mktemp("pond") / "pond.toml"
    path.write_text(POND)
    return path


def test_chances_and_quantiles_are_those_of_a_poisson(pond):
    run = twinpop.simulate(pond, years=5, replicates=4000, risk=["twice<169", "total<84.5%"])
    once = stats.poisson.cdf(84, 100)
    for row in run.chances.to_dict("records"):
        for period, wanted in ("last_year", once), ("any_year", 1 - (1 - once) ** 5):
            assert abs(row[period] - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / 4000)
        assert row["last_year_high"] < row["any_year_low"]
    last = run.outputs_summary.query("output == 'twice' and year == 5").iloc[0]
    assert abs(last["q05"] - 2 * stats.poisson.ppf(0.05, 100)) <= 2
    table = run.outputs_by_replicate
    assert table["twice"].tolist() == (2 * run.census["count"]).tolist()


def test_a_chance_can_be_required(pond):
    rule = "chance(total < 80) <= 20%"
    found = twinpop.optimise(
        pond, minimise="total", over={"young": (80, 120)}, require=rule, years=3, individuals=False
    )
    risk = 1 - stats.poisson.sf(79, found.best["young"]) ** 3
    assert abs(risk - 0.2) < 4 * np.sqrt(0.2 * 0.8 / 400)
    assert abs(found.risks["chance(total<80)"] - risk) < 4 * np.sqrt(0.2 * 0.8 / 4000)


@pytest.mark.parametrize(
    ("name", "risk", "message"),
    [
        ("stock", "spawning_kg", "write an event as"),
        ("stock", "spawning<20%", "did you mean `spawning_kg`"),
        ("stock", "yield_kg<20%", "is not above 0, so give a number"),
        ("pike", "total<20%", "no equilibrium, so give a number"),
    ],
)
def test_a_mistake_in_a_risk_is_named(name, risk, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.simulate(name, set={"mesh.bins": 64}, risk=risk)


def test_a_percentage_is_no_limit_for_an_ordinary_output(pond):
    with pytest.raises(twinpop.InputError, match="write it as OUTPUT<=VALUE"):
        twinpop.optimise(pond, maximise="total", over={"young": (1, 2)}, require="total>=20%")


@pytest.fixture(scope="module")
def board():
    rules = [
        "today",
        "same: f=0.25",
        "45 cm, $1 $2: harvest.min_size=45; harvest.release_mortality=0.1",
        "follow: f=0; harvest.quota_kg=0.5*previous(yield_kg)",
    ]
    return twinpop.regulations("stock", set=LAKE, rule=rules, years=8, replicates=60)


def test_a_rule_is_the_simulation_of_it(board):
    run = twinpop.simulate(
        "stock", set=LAKE, start="fished", years=8, replicates=60, risk="spawning_kg<20%"
    )
    today, table = board.decision.iloc[0], run.outputs_by_replicate
    assert today["mean_catch"] == pytest.approx(table["yield_kg"].mean())
    assert today["final_stock"] == pytest.approx(table.query("year == 8")["spawning_kg"].median())
    assert 0 < today["chance(spawning_kg<20%)"] == run.chances["any_year"][0]


def test_rules_share_their_start_and_their_luck(board):
    _, same, limit, _ = board.decision.to_dict("records")
    assert same["catch_change_low"] == same["catch_change_high"] == 0
    paired = limit["catch_change_high"] - limit["catch_change_low"]
    assert paired < 0.5 * (limit["mean_catch_high"] - limit["mean_catch_low"])
    start = board.by_year.query("year == 0 and output == 'spawning_kg'")
    assert start["median"].nunique() == 1


def test_a_rule_recalls_the_catch_that_came_before_it(board):
    steady = twinpop.ipm("stock", set=LAKE).long_run_outputs["yield_kg"]
    first = board.by_year.query("rule == 'follow' and output == 'yield_kg' and year == 0")
    assert first["median"].item() == pytest.approx(steady / 2, abs=2)  # a fish's weight


def test_the_table_is_saved_and_runs_again(board, tmp_path):
    assert "45 cm, $1 $2" in board.save(tmp_path).read_text(encoding="utf-8")
    assert twinpop.load(tmp_path).rerun().decision.equals(board.decision)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (["only: f=0.1"], "give from 2 to 12 rules"),
        (["a: f=0.1", "a: f=0.2"], "two are named `a`"),
        (["a", "b: ff=0.2"], "--rule b: ff: .*did you mean `f`"),
        (["a", "b: 45"], "--rule b: 45: write it as KEY=VALUE"),
        (["a", "b: linf_female=90"], "--rule b: changes the size range"),
    ],
)
def test_a_mistake_in_a_rule_is_named(rule, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.regulations("stock", set=LAKE, rule=rule)


def test_a_stock_that_collapses_needs_a_size_to_start_from():
    arguments = {"set": LAKE | {"f": 1}, "rule": ["today", "closed: f=0"], "replicates": 5}
    with pytest.raises(twinpop.InputError, match=r"leads to collapse.*--n0"):
        twinpop.regulations("stock", **arguments)
    assert "200 fish" in printed(twinpop.regulations("stock", n0=200, years=2, **arguments))
