"""Rounding decides nothing: ties fall alike in both engines, and double precision steps in."""

from pathlib import Path

import numpy as np
import pytest

import twinpop
from abm import simulation
from abm.compiler.precision import needs_double
from ipm_reference.mesh.grid import make_grid
from ipm_reference.solve.solution import Solution, Start
from scenario_spec.file.loading import load_model
from scenario_spec.formulas.evaluation import evaluate
from tests.helpers import STAGED, VARIANTS, run

FAULTS = Path(__file__).parents[2] / "faults"
FIXED_STEP = FAULTS / "fixed_step.toml"


def is_double(scenario, settings=None):
    model = load_model(scenario, settings)
    solution = Solution(model, make_grid(model, "cell", 64), Start(1000))
    return needs_double(model, solution.founder_table, solution.projection.baselines)


@pytest.mark.parametrize(
    ("test", "holds"),
    [
        ("size + 0.1 >= 0.8", 1),
        ("size + 0.1 < 0.8", 0),
        ("size + 0.1 == 0.8", 1),
        ("size + 0.1 != 0.8", 0),
        ("size + 0.1 - 0.8 >= 0", 1),
        ("0 < 0.8 - (size + 0.1)", 0),
        ("3*size > 2.1 - 1e-9", 1),
        ("size < 1/0", 1),
    ],
)
def test_a_tie_falls_as_it_would_on_paper(toy, test, holds):
    tree = load_model(toy, {"totals.y": test}).totals[1].each.by_sex[0]
    assert evaluate(tree, {"size": 0.7}) == holds


def test_seven_tenths_and_one_tenth_reach_eight_tenths():
    result = twinpop.analyse(FIXED_STEP)
    assert (result.lambda_, result.r0) == pytest.approx((1.14833, 2), abs=5e-6)


@pytest.mark.parametrize("steps", [2, 3])
def test_also_on_a_mesh(steps):
    """With seasons, fixed sizes need a mesh. Each step is then the yearly model's year."""
    result = twinpop.ipm(FIXED_STEP, set={"steps_per_year": steps})
    assert result.converged
    assert result.lambda_ == pytest.approx(twinpop.ipm(FIXED_STEP).lambda_ ** steps, abs=1e-8)


AT_NOUGHT = {"size.min": -2, "offspring.size.mean": -0.9, "growth.mean": 0.3, "maturity.size": 0}
IN_A_LOGARITHM = {"maturity.size": 0, "mating.brood": "log(size/0.8) >= 0"}


def in_classes(unit):
    return {
        "size": {"min": 0, "max": 2 * unit, "class_width": 0.1 * unit, "outside": "clamp"},
        "offspring.size.mean": 0.6 * unit,
        "growth.mean": 0.05 * unit,
        "maturity.size": 0.95 * unit,
    }


@pytest.mark.parametrize(
    ("settings", "steps"),
    [(AT_NOUGHT, 3), (IN_A_LOGARITHM, 1), (in_classes(1), 3), (in_classes(100), 3)],
)
def test_other_ties_give_the_euler_lotka_root(settings, steps):
    """She matures after so many steps, and then has 0.5 daughters and survives with chance 0.8."""
    rate = twinpop.ipm(FIXED_STEP, set=settings).lambda_
    assert rate**steps * (rate - 0.8) == pytest.approx(0.5 * 0.8**steps, abs=1e-8)


def test_measured_sizes_are_followed_exactly_or_said_to_be_replaced(tmp_path):
    (start := tmp_path / "start.csv").write_text("size,age,count\n0.2,1,300\n0.63,1,100\n")
    spread = {"offspring.size": {"distribution": "normal", "mean": 0.3, "sd": 0.05}}
    kept = twinpop.ipm(FIXED_STEP, set=spread, start=start, years=2)
    assert kept.census["mean_size"].iloc[-1] == pytest.approx(0.3075 + 0.2, abs=1e-9)
    assert not any("not used" in note for note in kept.notes)
    assert any("from 0.2 to 0.7" in note for note in twinpop.ipm(FIXED_STEP, start=start).notes)


def test_an_sd_of_nought_is_fixed_growth():
    still = {"distribution": "normal", "sd": 0}
    settings = {
        "growth": still | {"of": "increment", "mean": 0.1},
        "offspring.size": still | {"mean": 0.7},
    }
    assert twinpop.ipm(FIXED_STEP, set=settings).lambda_ == pytest.approx(1.14833, abs=5e-6)


def test_no_percentile_cuts_through_those_who_emerge_at_one_size(toy):
    bank = {
        "survival": 0.9,
        "young": 0.9,
        "emerge": 0.9,
        "size": {"distribution": "fixed", "mean": 5},
    }
    result = twinpop.compare(toy, set={"stages.bank": bank}, years=2, replicates=40)
    shares = result.quantities.query("name.str.startswith('share_below')")
    assert len(shares) > 3 and (shares["verdict"] == "agree").all()


@pytest.mark.parametrize(
    "name", ["pike", "pike_lake", "hake", "harem_matrix", "harvest_slots", "bighorn", "soay"]
)
def test_the_papers_keep_the_fast_precision(name):
    assert not is_double(name)


AWKWARD = {
    "overflow": ("hill.toml", {}),
    "a huge total": ("total_overflow.toml", {}),
    "cancelling years": ("year_cubic.toml", {}),
    "a tie in age": ("rounded_test.toml", {}),
    "a tie in size": ("fixed_step.toml", {}),
    "a tie after many steps": ("fixed_step.toml", {"maturity.size": 1.5, "mating.brood": 4}),
    "a tie with seasons": ("fixed_step.toml", {"steps_per_year": 2, "mating.brood": 0.6}),
    "a tie in a test": ("fixed_step.toml", {"maturity.size": 0, "mating.brood": "size - 0.9 >= 0"}),
    "ties in the harvest": (
        "fixed_step.toml",
        {"harvest": {"rate": 0.3, "min_size": 0.9, "max_size": 1.3, "protect": [1, 1.1]}},
    ),
    "a tie with the range": (
        "fixed_step.toml",
        {"size": {"min": 0, "max": 0.9, "outside": "die"}, "mating.brood": 1.5},
    ),
    "a tie at nought": ("fixed_step.toml", AT_NOUGHT),
    "a tie in a logarithm": ("fixed_step.toml", IN_A_LOGARITHM),
    "ties with the edges of classes": ("fixed_step.toml", in_classes(1)),
    "a huge constant": (
        "hill.toml",
        {"survival.probability": "0.8*logistic(1e50*(size/1e9)^10 - 9)"},
    ),
    "steps lost in the size": (
        "fixed_step.toml",
        {
            "size": {"min": 1e7, "max": 1e7 + 10, "outside": "clamp"},
            "maturity.size": 1e7 + 0.85,
            "offspring.size.mean": 1e7 + 0.7,
        },
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_double_precision_is_chosen_where_the_two_part(name):
    file, settings = AWKWARD[name]
    assert is_double(FAULTS / file, settings)


def compared(file, settings):
    return twinpop.compare(FAULTS / file, set=settings, n0=20_000, years=8, replicates=100)


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_and_then_the_engines_agree(name):
    result = compared(*AWKWARD[name])
    assert (result.verdict, result.step_check) == ("agree", "pass"), result.failed_processes
    assert result.to_dict()["individuals"]["precision"] == "double"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["overflow", "a huge total", "cancelling years"])
def test_single_precision_would_split_them(name, monkeypatch):
    monkeypatch.setattr(simulation, "needs_double", lambda *_: False)
    result = compared(*AWKWARD[name])
    assert result.verdict == "differ" or result.step_check == "fail"


@pytest.mark.slow
def test_a_high_power_does_not_kill():
    result = twinpop.simulate(FAULTS / "hill.toml", years=10)
    expected = twinpop.ipm(FAULTS / "hill.toml", years=10).total[-1]
    assert round(expected, -2) == 12_400
    assert abs(result.total_mean[-1] - expected) < 4 * result.total_sd[-1] / result.replicates**0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "years"),
    [("total_overflow", 12), ("year_cubic", 20), ("asymptote", 20), ("weight_step", 20)],
)
def test_true_models_agree(file, years):
    result = twinpop.compare(FAULTS / f"{file}.toml", years=years, replicates=300)
    assert (result.verdict, result.step_check) == ("agree", "pass")


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS | STAGED)
def test_every_part_of_the_engine_passes_the_step_check_in_double(toy, name, monkeypatch):
    monkeypatch.setattr(simulation, "needs_double", lambda *_: True)
    result = twinpop.compare(toy, set=(VARIANTS | STAGED)[name], n0=20_000, years=3, replicates=4)
    assert result.step_check == "pass", result.failed_processes


@pytest.mark.slow
def test_tracked_sizes_keep_their_precision():
    sizes = run(FIXED_STEP, tracked=True, n0=200, years=3, replicates=1).lives.histories["size"]
    np.testing.assert_allclose(sizes, sizes.round(1), rtol=1e-12)
