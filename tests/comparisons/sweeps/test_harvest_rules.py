"""Harvest rules projected together, against the general method."""

import numpy as np
import pandas as pd
import pytest

import twinpop
from comparisons.runs.options import Options
from comparisons.runs.study import Study
from comparisons.sweeps import harvest_rules
from ipm_reference.solve import refining
from tests.helpers import PAPER_MESH, VARIANTS

RULES = {"harvest.rate.male": [0, 0.45], "harvest.min_size": [9.03, 9.05, 11]}
# Few of the largest survive, or the general method would take thousands of years to settle.
RISING = {
    "growth": {"distribution": "lognormal", "of": "increment", "mean": "4 - 0.18*size", "sd": 1},
    "survival.probability": "0.8 - 0.025*size - 0.05*male",
}
SUMS = {
    "size.weight_kg": "0.01*size^3",
    "totals.lost": {"sum": "size", "over": "dead_discards"},
    "totals.met": {"sum": 1, "over": "captures"},
    "outputs": {"waste": "lost/met"},
}
COVERED = {
    name: VARIANTS[name]
    for name in (
        *("plain", "milt limits", "female-based", "harmonic", "must survive", "breeders die"),
        *("before growth", "releases", "poaching", "clamp", "die", "classes", "jumps"),
        "gear",
    )
} | {
    "sums": SUMS | VARIANTS["releases"],
    "weights, short of milt": SUMS | VARIANTS["milt limits"],
    "weights, harmonic": SUMS | VARIANTS["harmonic"],
    "selective": {"harvest.rate.female": "0.02*size"},
    "points": {"mesh.rule": "points", "mesh.bins": 50},
}
OTHERS = {name: settings for name, settings in VARIANTS.items() if name not in COVERED}
TAKEN = (
    *("one sex", "fixed broods", "redraw", "no shrinking", "born on a limit"),
    *("clamped to a limit", "gamma", "lognormal", "moving limit"),
)


@pytest.fixture(autouse=True)
def few_cells(monkeypatch, request):
    """The general method takes seconds a point on the finest meshes, so both stop at 256 cells."""
    if "toy" in request.fixturenames:
        monkeypatch.setattr(refining, "MOST_BINS", 256)
        monkeypatch.setattr(refining, "MESH_TOLERANCE", 0.1)


def both_ways(monkeypatch, call):
    """The results together and one at a time, and how many IPMs the first solved alone."""
    alone = []
    with monkeypatch.context() as patch:
        for name in ("reference", "solve"):
            method = getattr(Study, name)
            patch.setattr(Study, name, lambda *a, method=method: alone.append(a) or method(*a))
        together = call()
    with monkeypatch.context() as patch:
        patch.setattr(harvest_rules, "covers", lambda *_: False)
        return together, call(), len(alone)


def assert_close(first, second):
    """The general method stops when a year changes it by 1e-10, so is some way from its limit."""
    assert len(first) and first[["lambda", "total"]].notna().all(axis=None)
    pd.testing.assert_frame_equal(first, second, rtol=1e-7, atol=1e-8)


CASES = [(name, RISING) for name in COVERED] + [(name, {}) for name in ("must survive", "clamp")]


@pytest.mark.parametrize(
    ("variant", "growth"),
    [
        pytest.param(
            name,
            growth,
            id=f"{name}, {'none' if growth else 'some'} shrink",
            marks=[] if name == "must survive" else pytest.mark.slow,
        )
        for name, growth in CASES
    ],
)
def test_together_is_as_one_at_a_time(variant, growth, toy, monkeypatch):
    settings = growth | COVERED[variant]
    together, alone, fell_back = both_ways(
        monkeypatch, lambda: twinpop.sweep(toy, vary=RULES, set=settings, adults=50, years=5).table
    )
    assert fell_back == 0
    assert_close(together, alone)


@pytest.mark.slow
def test_a_rule_that_no_even_mesh_settles_is_left_to_the_general_method(toy, monkeypatch):
    monkeypatch.setattr(refining, "MESH_TOLERANCE", 1e-12)
    vary = {"harvest.min_size": [9, 10, 11]}
    together, alone, fell_back = both_ways(monkeypatch, lambda: twinpop.sweep(toy, vary=vary).table)
    assert fell_back == 3 and not together["converged"].any()
    assert_close(together, alone)


@pytest.mark.slow
@pytest.mark.parametrize("variant", TAKEN)
def test_other_models_that_are_taken_give_the_same(variant, toy, monkeypatch):
    vary = {"harvest.min_size": [9.03, 9.05, 11]}
    study = Study(twinpop.load_scenario(toy, set=OTHERS[variant]), Options())
    points = [{"harvest.min_size": size} for size in vary["harvest.min_size"]]
    assert harvest_rules.HarvestRules(study, points).places == {0, 1, 2}
    together, alone, _ = both_ways(
        monkeypatch, lambda: twinpop.sweep(toy, vary=vary, set=OTHERS[variant], years=3).table
    )
    assert_close(together, alone)


@pytest.mark.parametrize("variant", [name for name in OTHERS if name not in TAKEN])
def test_the_rest_are_left_to_the_general_method(variant, toy):
    study = Study(twinpop.load_scenario(toy, set=OTHERS[variant]), Options())
    points = [{"harvest.min_size": size} for size in (9.03, 9.05, 11)]
    written = [study.model(point).harvest.as_written for point in points]
    assert [harvest.min_size[0] for harvest in written] == [9.03, 9.05, 11]
    assert harvest_rules.HarvestRules(study, points).places == set()


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [{}, PAPER_MESH])
def test_pike_by_parameters_on_both_sides_of_the_threshold(mesh, monkeypatch):
    settings = mesh | {
        "parameters.cm": 0,
        "define.cf": "0.4 - cm",
        "harvest.rate": {"female": "cf", "male": "cm"},
    }
    vary = {"cm": [0, 0.28, 0.4]} | ({} if mesh else {"harvest.max_size": [60, np.inf]})
    together, alone, fell_back = both_ways(
        monkeypatch, lambda: twinpop.sweep("pike", vary=vary, set=settings).table
    )
    assert fell_back == 0
    assert together["gamete_ratio"].min() < 1 < together["gamete_ratio"].max()
    assert_close(together, alone)


def test_a_parameter_that_more_than_the_harvest_reads_is_no_harvest_rule(toy, monkeypatch):
    settings = {"parameters.h": 0, "define.stress": "h/2", "survival.probability": "0.7 - stress"}
    settings |= {"harvest.rate": "h", "size.class_width": 1}
    together, alone, fell_back = both_ways(
        monkeypatch, lambda: twinpop.sweep(toy, vary="h=0,0.1,0.2", set=settings).table
    )
    assert fell_back == 3
    assert_close(together, alone)


@pytest.mark.slow
def test_rules_that_leave_no_spawners_or_mix_methods(toy, monkeypatch):
    rules = [
        {"rate": rate, "when": when}
        for rate in (0, 0.2, 0.5, 1)
        for when in ("after_growth", "before_survival")
    ]
    rules += [{"quota": 5}, {"rate": "0.1 + 0.01*year"}]
    settings = RISING | {"size.class_width": 1, "maturity.size": 12}
    together, alone, fell_back = both_ways(
        monkeypatch, lambda: twinpop.sweep(toy, vary={"harvest": rules}, set=settings).table
    )
    assert 2 <= fell_back <= 4
    assert_close(together, alone)


@pytest.mark.parametrize("bad", [1.5, "0.1*size", "nope", [1]])
def test_a_bad_rule_among_good_ones_is_named(bad, toy):
    with pytest.raises(twinpop.InputError, match=r"--vary at harvest\.rate = .*: harvest\.rate"):
        twinpop.sweep(toy, vary={"harvest.rate": [0.1, 0.2, bad, 0.3]}, set={"size.class_width": 1})


@pytest.mark.slow
def test_optimise_searches_its_grid_together(toy, monkeypatch):
    options = {"over": "harvest.rate=0:0.9", "maximise": "catch", "require": "lambda>=0.9"}
    together, alone, fell_back = both_ways(
        monkeypatch,
        lambda: twinpop.optimise(toy, set={"size.class_width": 1}, individuals=False, **options),
    )
    assert fell_back == len(together.searched) - 41 + 1
    assert together.best == pytest.approx(alone.best)
    assert together.region["harvest.rate"] == pytest.approx(alone.region["harvest.rate"])
