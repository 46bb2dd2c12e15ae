"""No command replaces part of a user's scenario without saying so."""

import html
import shlex
from pathlib import Path

import pytest

import twinpop
from comparisons.assumptions import audit
from comparisons.runs.options import Options
from comparisons.runs.study import Study
from comparisons.thresholds.in_the_ipm import Dial, find_crossing
from scenario_spec.file.loading import load
from twinpop.classroom import quick_ipm
from twinpop.results.notes.replacements import replaced_by_varying

FAULTS = Path(__file__).parents[2] / "faults"
GEAR = "0.2*logistic((size - 70)/3)"
COARSE = {"mesh.bins": 32}
QUICK = {"n0": 300, "replicates": 20, "years": 4}
ENCOUNTERS = {"when": "with_survival", "encounters": 0.2, "keep": 0.5}


def said(result):
    return " ".join(result.to_dict()["notes"])


def test_with_its_gear_the_pike_fisherys_males_never_limit():
    """The refusal's own advice is followed."""
    with pytest.raises(twinpop.InputError, match=r"harvest\.rate: varies with `size`") as refusal:
        twinpop.threshold(FAULTS / "pike_gear.toml")
    _, first, _, second, flag, solve = shlex.split(
        "--set" + str(refusal.value).split("--set", 1)[1]
    )
    assert (flag, solve) == ("--solve", "male_effort=0:2") and GEAR in second
    scenario = load(FAULTS / "pike_gear.toml", [first, second, "mesh.bins=124"])
    crossing = find_crossing(Study(scenario, Options()), Dial("male_effort", 0, 2))
    assert (crossing.value, crossing.always_limiting, crossing.undefined) == (None, False, ())


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"harvest.rate.female": "0.01*size"}, "varies with `size`"),
        ({"harvest.rate": "0.2*(year > 3)"}, "varies with `year`"),
        ({"harvest.rate": "0.2*mature"}, "varies with `mature`"),
        ({"parameters": {"f": 1, "q": 0.1}, "harvest.rate": "f*q*size/20"}, r"reads \(f, q\)"),
        ({"harvest": {"quota": 0}}, "by `quota`.*no longer shared"),
        ({"harvest": {"quota": {"male": 5}}}, "harvest.quota.male=LOW:HIGH"),
        ({"harvest": ENCOUNTERS}, "harvest.encounters.male=LOW:HIGH"),
    ],
)
def test_threshold_refuses_a_harvest_that_plain_rates_would_drop(toy, settings, named):
    with pytest.raises(twinpop.InputError, match=named) as refusal:
        twinpop.threshold(toy, set=settings)
    assert "--solve" in str(refusal.value)


@pytest.mark.slow
def test_threshold_says_which_rates_it_replaces(toy):
    assert "replaces the scenario's harvest.rate = { female = 0.1, male = 0.2 }" in said(
        twinpop.threshold(toy, set=COARSE, **QUICK)
    )
    assert "replaces" not in said(twinpop.threshold(toy, set=COARSE | {"harvest.rate": 0}, **QUICK))
    geared = COARSE | {"harvest.rate": GEAR}
    solved = twinpop.threshold(toy, set=geared, solve="harvest.rate.male=0:0.5", **QUICK)
    assert f'--solve replaces the scenario\'s harvest.rate = "{GEAR}" for males' in said(solved)


@pytest.mark.parametrize(
    ("settings", "axes", "loss"),
    [
        ({"harvest.rate": GEAR}, {"harvest.rate": [0, 0.1]}, f'harvest.rate = "{GEAR}". To keep'),
        ({"harvest.rate.male": GEAR}, {"harvest.rate": [0.1]}, f'male = "{GEAR}"'),
        ({"harvest.rate.male": GEAR}, {"harvest.rate.male": [0.1]}, f'rate.male = "{GEAR}"'),
        ({}, {"maturity.size": [7, 8]}, "{ female = 8, male = 7 } with one value"),
        ({"harvest.rate": {"male": 0.2}}, {"harvest.rate": [0.1]}, "with one value"),
        ({"parameters.s": 9, "harvest.min_size": "s"}, {"harvest.min_size": [9]}, 'size = "s"'),
        ({"harvest": {"quota": 5}}, {"harvest.quota.male": [1]}, "splits"),
        ({"harvest": {"quota": {"female": 5, "male": 5}}}, {"harvest.quota": [1]}, "one value"),
        ({}, {"harvest": [{"rate": 0.1}]}, "drops the scenario's harvest.min_size = 10"),
        ({"environment.e": [1, 2, 3, 4, 5]}, {"environment.e": [[1]]}, "[1, 2, 3, 4, …]"),
    ],
)
def test_varying_a_key_names_what_goes_with_it(toy, settings, axes, loss):
    assert loss in " ".join(replaced_by_varying(load(toy, settings), axes, "--vary"))


@pytest.mark.parametrize(
    ("scenario", "axes"),
    [
        ("pike", {"harvest.rate": [0, 0.1], "harvest.min_size": [30, 50], "ejaculate_ml": [0.1]}),
        ("pike", {"harvest.rate.male": [0.1], "size.outside": ["clamp", "die"]}),
        ("harvest_slots", {"F": [0.1, 0.2]}),
    ],
)
def test_a_number_or_word_for_another_needs_no_note(scenario, axes):
    assert replaced_by_varying(load(scenario), axes, "--vary") == []


def test_sweep_and_optimise_say_that_they_replace_a_formula(toy):
    settings = {"size.class_width": 1, "harvest.rate": GEAR}
    assert GEAR in said(twinpop.sweep(toy, set=settings, vary="harvest.rate=0,0.1,0.2"))
    best = twinpop.optimise(
        toy, set=settings, over="harvest.rate=0:0.3", maximise="lambda", individuals=False
    )
    assert f'--over replaces the scenario\'s harvest.rate = "{GEAR}"' in said(best)


def test_a_sweep_says_what_its_long_run_leaves_out():
    listed = twinpop.sweep(FAULTS / "listed_years.toml", vary="mating.brood=0.15")
    assert "stochastic lambda is 0.70134" in listed.headline
    assert "yearly values of e" in said(listed)
    stepped = twinpop.sweep(FAULTS / "year_step.toml", vary="survival.probability=0.5", years=40)
    assert "rates of year 39" in said(stepped)
    frail = twinpop.sweep(FAULTS / "year_step.toml", vary="individuals.frailty_sd=0,0.3")
    assert "leaves out frailty (`individuals.frailty_sd`)" in said(frail)


def test_a_rule_that_lasts_only_in_the_mean_environment_says_so_first():
    options = {"minimise": "lambda", "require": "lambda>=1", "individuals": False}
    best = twinpop.optimise(FAULTS / "listed_years.toml", over="mating.brood=0:1", **options)
    assert best.best["mating.brood"] == pytest.approx(0.119, abs=5e-4)
    first, second = best.headline.split("). ", 1)
    assert "shrinks" in first and second.startswith("In the IPM's mean environment")


@pytest.mark.slow
def test_an_audit_keeps_the_gear_and_says_what_it_turns_off(toy, monkeypatch):
    # The whole audit would take minutes.
    monkeypatch.setattr(audit, "STRENGTHS", {"frailty_sd": 0.3})
    monkeypatch.setattr(audit.Audit, "adequacy", lambda _: iter(()))
    settings = {"harvest.rate": GEAR, "individuals.frailty_sd": 0.2, "mesh.rule": "midpoint"}
    result = twinpop.audit(toy, set=settings | COARSE, **QUICK)
    assert "threshold" not in result.baseline and result.milt["threshold"].isna().all()
    for words in ("--solve", "frailty_sd = 0.2 is turned off", 'mesh.rule = "midpoint"'):
        assert words in said(result)
    for name in ("extinct", "quasi_extinct"):
        low, high = result.to_dict()["baseline_intervals"][name]
        assert low <= result.baseline[name] < high
        assert (result.assumptions[f"{name}_low"] < result.assumptions[f"{name}_high"]).all()


@pytest.mark.slow
def test_a_practical_names_all_that_it_replaces(toy, tmp_path, capsys):
    settings = {
        "harvest": ENCOUNTERS | {"min_size": {"female": 9, "male": 8}},
        "mesh": {"rule": "midpoint", "bins": 32},
        "mating.milt_batches": "2*size",
    }
    pages = twinpop.practical(toy, set=settings, out=tmp_path, progress=True)
    texts = [capsys.readouterr().err, *(path.read_text("utf-8") for path in pages.values())]
    for text in map(html.unescape, texts):
        for lost in (
            "harvest.encounters = 0.2",
            "harvest.keep = 0.5",
            'harvest.when = "with_survival"',
            "harvest.min_size = { female = 9, male = 8 }",
            'mesh.rule = "midpoint"',
        ):
            assert lost in text


@pytest.mark.parametrize(
    ("mesh", "lost"),
    [
        ({}, None),
        ({"rule": "midpoint", "bins": 100}, None),
        ({"bins": 1000}, "mesh.bins = 1000"),
        ({"rule": "midpoint", "bins": 600}, 'mesh.rule = "midpoint" and mesh.bins = 600'),
    ],
)
def test_the_charts_say_when_they_replace_a_mesh(toy, mesh, lost):
    notes = quick_ipm.mesh_notes(load(toy, {"mesh": mesh})._model)
    assert [lost in note for note in notes] == [True] if lost else notes == []
