"""Jumps in any form get a cell's edge, and the stated mesh error is honest."""

from pathlib import Path

import numpy as np
import pytest

import twinpop
from ipm_reference.mesh.grid import make_grid
from ipm_reference.mesh.jumps import breaks_of
from ipm_reference.solve.solution import Solution, Start
from scenario_spec.file.loading import load_model

FAULTS = Path(__file__).parents[2] / "faults"
AT = 35.5689
#: Ways to write size > AT.
FORMS = [
    f"log(size) > {np.log(AT)}",
    f"size/10 > {AT / 10}",
    f"{AT**3} - size^3 <= 0",
    f"where(exp(-size/9) < {np.exp(-AT / 9)}, 1, 0)",
    f"pick(1 + (sqrt(size) >= {AT**0.5}), 0, 1)",
    f"max(size - {AT}, 0) > 0",
]
#: And ways with no test at all.
UNTESTED = [
    f"logistic((size - {AT})*1e4)",
    f"normal_cdf((size - {AT})/0.003)",
    f"min(max(0.5 + (size - {AT})*1e3, 0), 1)",
    f"(1 + abs(size - {AT})/(size - {AT}))/2",
    f"1/(1 + ({AT}/max(size, 30))^3000)",
]


def with_step(step):
    return {"mating.brood": f"(0.02 + 0.18*({step}))*size"}


@pytest.fixture(scope="module")
def plain():
    return twinpop.ipm("starter", set=with_step(f"size > {AT}"))


def test_a_step_in_weight():
    result = twinpop.ipm(FAULTS / "weight_step.toml")
    assert result.converged and result.mesh_error < 2e-5
    assert result.lambda_ == pytest.approx(1.079837, abs=result.mesh_error + 5e-7)


@pytest.mark.parametrize("step", FORMS)
def test_every_form_of_test_gives_the_same_mesh_and_lambda(step, plain):
    result = twinpop.ipm("starter", set=with_step(step))
    assert np.abs(result._solution.grid.edges - AT).min() < 1e-9
    assert result.lambda_ == pytest.approx(plain.lambda_, abs=1e-9)


@pytest.mark.parametrize("step", UNTESTED)
def test_a_jump_with_no_test_is_within_the_stated_error(step, plain):
    result = twinpop.ipm("starter", set=with_step(step))
    assert result.converged
    assert abs(result.lambda_ - plain.lambda_) < result.mesh_error + plain.mesh_error + 1e-6


@pytest.mark.parametrize("height", [0.045, 0.002])
@pytest.mark.parametrize(
    "step", ["logistic((size - 9.43)/0.001)", "(1 + (size - 9.43)/abs(size - 9.43))/2"]
)
def test_so_is_a_small_one(step, height):
    hidden, tested = (
        twinpop.ipm("starter", set={"survival.probability": f"0.6 + {height}*({form})"})
        for form in (step, "size > 9.43")
    )
    assert abs(hidden.lambda_ - tested.lambda_) < hidden.mesh_error + tested.mesh_error + 1e-6


def test_a_mesh_blind_to_the_jump_would_be_seen(plain):
    model = load_model("starter", with_step(FORMS[0]))
    blind = Solution(model, make_grid(load_model("starter"), "cell", 512), Start())
    assert abs(blind.long_run.growth_rate - plain.lambda_) > 10 * plain.mesh_error


@pytest.mark.parametrize(
    ("step", "settings", "jumps"),
    [
        ("abs(size - 30.01) < 0.001", {}, [30.009, 30.011]),
        ("(size - 30)*(size - 41) < 0", {}, [30, 41]),
        ("size + 2*age > 40", {"age.max": 3}, [34, 36, 38]),
        ("size > 30 + 3*mature + season", {"steps_per_year": 2}, [31, 32, 34, 35]),
        ("size > where(year < 5, 30, 40)", {}, [30, 40]),
        ("size > 30 + e", {"environment.e": [1, 5]}, [31, 33, 35]),
    ],
)
def test_jumps_are_found_at_every_age_season_and_year(step, settings, jumps):
    found = breaks_of(load_model("starter", with_step(step) | settings)).jump - {25}
    assert sorted(found) == pytest.approx(jumps, abs=1e-9)


@pytest.mark.parametrize("step", [FORMS[0], UNTESTED[3]])
@pytest.mark.parametrize("rule", ["midpoint", "points"])
def test_the_other_rules_flag_it(step, rule, plain):
    result = twinpop.ipm("starter", set=with_step(step) | {"mesh": {"rule": rule, "bins": 100}})
    assert any(f"limit at size {AT:g} is inside" in note for note in result.notes)
    assert abs(result.lambda_ - plain.lambda_) <= result.mesh_error + plain.mesh_error + 1e-6


def test_a_jump_that_follows_a_total_settles_and_is_named():
    """At the equilibrium the jump stands where a fixed one would give λ = 1."""
    moving = twinpop.ipm("starter", set=with_step("size > 30 + total/1000"))
    assert moving.converged and moving.lambda_ == pytest.approx(1, abs=1e-8)
    assert "moving_jump" in [finding["kind"] for finding in moving.to_dict()["diagnostics"]]
    at = 30 + moving._solution.long_run.totals[0] / 1000
    assert twinpop.ipm("starter", set=with_step(f"size > {at}")).lambda_ == pytest.approx(
        1, abs=2e-4
    )


@pytest.mark.slow
def test_a_test_between_two_parents_is_flagged():
    settings = {"offspring.size.mean": "10 + 3*(mother_size > father_size)"}
    result = twinpop.ipm("starter", set=settings)
    assert not result.converged and np.isnan(result.mesh_error)


@pytest.mark.slow
def test_a_range_too_wide_for_any_even_mesh_gets_advice_that_works():
    result = twinpop.compare(FAULTS / "wide_range.toml", years=12)
    assert (result.main_cause, result.step_check) == ("mesh", "inconclusive")
    assert result.ipm.headline.startswith("Do not trust")
    notes = " ".join(result.notes)
    assert 'mesh.spacing = "log"' in notes and "mesh.bins" not in notes
    followed = twinpop.compare(FAULTS / "wide_range.toml", set={"mesh.spacing": "log"}, years=12)
    assert (followed.verdict, followed.step_check) == ("agree", "pass")
    assert followed.ipm.converged


@pytest.mark.slow
def test_calibrate_and_optimise_do_not_trust_such_a_mesh_either():
    scenario = twinpop.load_scenario(
        FAULTS / "wide_range.toml", set={"parameters.b": 0.02, "mating.brood": "b*size^0.7"}
    )
    with pytest.raises(twinpop.InputError, match="finest mesh is too coarse"):
        twinpop.calibrate(scenario, parameter="b", lambda_=1, between=(0.018, 0.019))
    best = twinpop.optimise(scenario, over={"b": (0.15, 0.2)}, maximise="lambda", individuals=False)
    assert any("finest mesh is too coarse" in note for note in best.notes)


def test_log_spacing_gives_the_same_lambda_and_needs_the_cell_rule(plain):
    settings = with_step(FORMS[0]) | {"mesh.spacing": "log", "size.min": 1}
    result = twinpop.ipm("starter", set=settings)
    widths = np.diff(result._solution.grid.edges)
    assert widths[-1] > 5 * widths[0]
    assert abs(result.lambda_ - plain.lambda_) < result.mesh_error + plain.mesh_error
    with pytest.raises(twinpop.InputError, match=r"mesh\.spacing"):
        twinpop.ipm("starter", set=settings | {"mesh.rule": "midpoint"})
