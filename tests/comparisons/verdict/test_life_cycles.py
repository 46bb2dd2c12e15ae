"""Classes, moves, births and matrices: another implementation's values, and planted faults."""

import pytest

import twinpop
from tests.comparisons.verdict.test_comparison import compare
from tests.helpers import VARIANTS

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "settings", "growth", "milt_over_eggs"),
    [
        ("grouper", {}, 1.084720, 1.6847),
        pytest.param("grouper", {"take": 0.1}, 1.024811, 1.2854, marks=slow),
        ("grouper", {"take": 0.35}, 0.828747, 0.7735),
        ("grouper_reserve", {}, 0.928572, 2.3805),
        pytest.param("grouper_reserve", {"mating.pool": "all"}, 0.939304, 2.1291, marks=slow),
        ("clonal_herb", {}, 0.996465, None),
        pytest.param("clonal_herb", {"skew": 1}, 0.998938, None, marks=slow),
        pytest.param("clonal_herb", {"runners": 0}, 0.882287, None, marks=slow),
        ("stage_matrix", {}, 1.145874, None),
    ],
)
def test_lambda_is_another_implementations(name, settings, growth, milt_over_eggs):
    result = twinpop.ipm(name, set=settings, years=1)
    assert result.lambda_ == pytest.approx(growth, abs=5e-5)
    if milt_over_eggs:
        assert result.gamete_ratio == pytest.approx(milt_over_eggs, rel=1e-3)


@slow
@pytest.mark.parametrize("name", ["grouper", "grouper_reserve", "clonal_herb", "stage_matrix"])
def test_the_engines_agree(name):
    result = twinpop.compare(name)
    assert (result.verdict, result.step_check) == ("agree", "pass")


@pytest.mark.parametrize(
    ("name", "planted", "process", "statistic"),
    [
        ("grouper", {"change_cm": 84}, "move female to male", ""),
        pytest.param(
            "grouper_reserve",
            {"moves.open_to_reserve.probability": 0.012},
            "move open to reserve",
            "",
            marks=slow,
        ),
        ("clonal_herb", {"runners": 0.11}, "birth clones", ""),
        ("clonal_herb", {"births.clones.size.sd": 0.5}, "birth clones size", ""),
        ("clonal_herb", {"stasis": 0.22}, "growth", "mixture weights"),
        ("stage_matrix", {"matrix.F": [[0, 0, 0.5, 2.2], *[[0] * 4] * 3]}, "birth F", ""),
    ],
)
def test_a_planted_fault_is_named(name, planted, process, statistic):
    result = compare(name, {}, planted, n0=30_000, years=4, replicates=10)
    assert result.failed_processes == [process]
    assert any(statistic in test.statistic for test in result.tests if test.result == "fail")


def test_the_verdict_sees_animals_in_the_wrong_class(toy):
    settings = VARIANTS["clones"] | {"harvest.rate": 0, "births": []}
    planted = {"moves.safe_to_open.probability": 0.4}
    result = compare(toy, settings, planted, n0=10_000, years=3, replicates=40)
    differing = {each.name for each in result.verdict.quantities if each.verdict == "differ"}
    assert differing == {"share_in_class_open", "share_in_class_safe"}


@pytest.mark.parametrize(("in_the_open", "failed"), [(0.5, []), (0.55, ["maturity"])])
def test_maturing_by_chance_is_checked_in_each_class(toy, in_the_open, failed):
    def maturing(chance):
        return {"maturity": {"probability": f"where(class == 'open', {chance}, 0.3)"}}

    settings = VARIANTS["clones"] | maturing(0.5)
    result = compare(toy, settings, maturing(in_the_open), n0=30_000, years=3, replicates=10)
    assert result.failed_processes == failed


def test_r0_and_elasticities_name_each_pathway():
    assert twinpop.analyse("stage_matrix").r0 == pytest.approx(4.835, rel=1e-3)
    settings = {"mesh.bins": 100}
    result = twinpop.analyse("clonal_herb", set=settings)
    parts, rates = result.r0_by_pathway, result.to_dict()["rate_elasticities"]
    assert set(parts) == {"mating", "buried_seeds", "clones"}
    assert sum(parts.values()) == pytest.approx(result.r0)
    more = twinpop.ipm("clonal_herb", set=settings | {"runners": 0.1001}).lambda_
    assert rates["births.clones.mean"] == pytest.approx(1000 * (more / result.lambda_ - 1), 2e-3)
    by_birth = ("mating.brood", "births.buried_seeds.mean", "births.clones.mean")
    of_f = result.to_dict()["kernel_elasticities"]["F"]
    assert sum(rates[key] for key in by_birth) == pytest.approx(of_f, rel=1e-4)
    assert not [key for key in rates if "weight" in key or key == "growth.mean"]
