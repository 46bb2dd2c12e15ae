"""Reference points, and fits to data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import twinpop
from benchmarks.stock import fits_to_samples

COARSE = {"mesh.bins": 64}
#: Age-free Beverton–Holt dynamics, whose reference points follow by hand.
LAKE = """
format = 1
name = "Lake"
sexes = 1
parameters = { u = 0, s = 0.7 }
size = { min = 0, max = 2, class_width = 2, weight_kg = 2 }
survival = { probability = "s" }
growth = { distribution = "fixed", mean = 1 }
mating = { rule = "female", brood = 1.2 }
harvest = { rate = "u" }

[offspring]
survival = "1/(1 + total/1000)"
female_share = 1
size = { distribution = "fixed", mean = 1 }
"""


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    path = tmp_path_factory.mktemp("lake") / "lake.toml"
    path.write_text(LAKE)
    return path


def sustained_kg(u):
    return 2 * 0.7 * u * 1000 * (1.2 / (1 - 0.7 * (1 - u)) - 1)


def written(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "data.csv", index=False)
    return folder / "data.csv"


def test_a_target_for_spr(lake, tmp_path):
    found = twinpop.calibrate(lake, target={"spr": 0.4})
    assert found.parameter == "u" and 0.3 / (1 - 0.7 * (1 - found.value)) == pytest.approx(0.4)
    assert found.curves["yield_kg"].to_numpy() == pytest.approx(sustained_kg(found.curves["u"]))
    assert {"parameter", "value", "lambda", "target", "outputs"} <= set(found.to_dict())
    found.save(tmp_path)
    assert twinpop.load(tmp_path).rerun().value == found.value


def test_msy(lake):
    best = optimize.minimize_scalar(lambda u: -sustained_kg(u), bounds=(0, 1))
    found = twinpop.calibrate(lake, target="msy")
    assert (found.value, found.outputs["yield_kg"]) == pytest.approx((best.x, -best.fun), rel=1e-3)


@pytest.mark.slow
def test_a_target_that_the_stock_cannot_bear_says_so(lake):
    found = twinpop.calibrate(lake, target="spr=0.4", set={"mating.brood": 0.5})
    assert "cannot bear" in found.headline


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give one of --lambda, --target and --observed"),
        ({"target": "spr=0.4", "lambda_": 1}, "give one of"),
        ({"target": "spr"}, "write one OUTPUT=VALUE"),
        ({"target": "yeild_kg=3"}, "did you mean `yield_kg`"),
        ({"target": "spr=40"}, "no value of u gives 40"),
        ({"target": "spr=0.4", "parameter": ["u", "s"]}, "fixes only one"),
        ({"target": "spr=0.4", "stochastic": True}, "goes with --lambda"),
        ({"target": "spr=0.4", "start": "fished"}, "goes with --observed"),
        ({"target": "msy", "between": (0, 0.1)}, "has no peak"),
        ({"target": "msy", "parameter": "s"}, "--between: is needed"),
        ({"target": "msy", "set": {"offspring.survival": 1}}, "no equilibrium"),
        ({"target": "spr=0.4", "set": {"harvest.rate": 0.1}}, "--parameter: is needed"),
    ],
)
def test_a_mistake_is_named(lake, arguments, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.calibrate(lake, **arguments)


@pytest.fixture(scope="module")
def catch():
    """The expected sample of 500."""
    table = twinpop.ipm("stock", set=COARSE | {"f": 0.3}, start="fished", years=1).catch_by_size
    return table.assign(count=table["count"] * 500 / table["count"].sum())


@pytest.mark.slow
def test_lengths_in_any_form_give_back_f(catch, tmp_path):
    by_middle = {"length": catch["size_from"] + 0.25, "n": catch["count"]}
    forms = [catch, by_middle, {**by_middle, "length": catch["size_from"], "sex": catch["sex"]}]
    found = [
        twinpop.calibrate("stock", set=COARSE, observed=written(tmp_path, **form)) for form in forms
    ]
    assert [each.value for each in found] == pytest.approx([0.3] * 3, abs=2e-3)
    assert found[0].fit["expected"].to_numpy() == pytest.approx(catch["count"], abs=0.02)
    widths = [(each.estimates["high"] - each.estimates["low"])[0] for each in found]
    assert widths[0] == pytest.approx(widths[2], rel=0.02) and widths[0] < widths[1]
    found[0].save(tmp_path / "run")
    assert twinpop.load(tmp_path / "run").figures == ["fit"]


@pytest.mark.slow
def test_whole_centimetres_may_be_rounded_either_way(catch, tmp_path):
    path = written(tmp_path, length=(catch["size_from"] + 0.5) // 1, count=catch["count"])
    right = twinpop.calibrate("stock", set=COARSE, observed=path, rounded="nearest")
    guessed = twinpop.calibrate("stock", set=COARSE, observed=path)
    assert right.value == pytest.approx(0.3, abs=2e-3) and guessed.value < 0.28
    assert f"would give f = {right.value:.3g}" in " ".join(guessed.notes)
    assert "would give" not in " ".join(right.notes)


def test_a_sample_that_the_model_cannot_give_is_flagged(catch, tmp_path):
    spiky = catch.assign(count=catch["count"] * 2 * (catch["size_from"] % 6 < 3))
    found = twinpop.calibrate("stock", set=COARSE, observed=written(tmp_path, **spiky))
    assert "does not fit" in found.headline and "widened" in " ".join(found.notes)


def test_a_sex_ratio_gives_back_the_males_growth(toy, tmp_path):
    growth = COARSE | {"parameters.gain": 3.4, "growth.mean": "where(male, gain, 4) + 0.7*size"}
    sizes = twinpop.ipm(toy, set=growth, start="fished", years=1).sizes
    counts = sizes.groupby(["sex", sizes["size_from"] // 5 * 5])["count"].sum() / 10
    path = written(
        tmp_path,
        length=counts["male"].index,
        females=counts["female"].to_numpy(),
        males=counts["male"].to_numpy(),
    )
    found = twinpop.calibrate(
        toy, set=growth | {"parameters.gain": 4}, parameter="gain", observed=path
    )
    assert found.value == pytest.approx(3.4, abs=1e-3) and found.estimates["high"][0] < 4


def test_a_series_has_the_interval_of_its_regression(lake, tmp_path):
    """With no births an index falls log-linearly, so least squares has the answer exactly."""
    years = np.arange(10)
    index = 7 * 0.8**years * np.exp(np.random.default_rng(0).normal(0, 0.1, 10))
    path = written(tmp_path, year=years + 1995, CPUE=index)
    found = twinpop.calibrate(lake, set={"mating.brood": 0}, parameter="s", observed=path)
    line = stats.linregress(years, np.log(index))
    wanted = np.exp(line.slope + np.array([0, -1, 1]) * stats.t.ppf(0.975, 8) * line.stderr)
    assert found.estimates.iloc[0, 1:].tolist() == pytest.approx(wanted, rel=1e-3)


def test_two_parameters_from_a_series_of_catches(lake, tmp_path):
    landed = twinpop.ipm(lake, set={"u": 0.4, "s": 0.6}, years=8).outputs.query(
        "output == 'yield_kg'"
    )
    noise = np.exp(np.random.default_rng(0).normal(0, 0.01, 9))
    path = written(tmp_path, year=landed["year"], yield_kg=landed["value"] * noise)
    found = twinpop.calibrate(lake, parameter=["u=0:1", "s"], observed=path).estimates
    error = (found["high"] - found["low"]) / 2 / stats.t.ppf(0.975, 6)
    assert (abs(found["value"] - [0.4, 0.6]) < 4 * error).all() and (error < 0.02).all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"length": [450] * 20}, "line 2: `length` is `450`.*sizes are in cm"),
        ({"length": [45, 46], "count": [0.5, 0.5]}, "Give counts, not shares"),
        ({"size_from": [40, 42], "size_to": [45, 50], "count": [9, 9]}, "overlaps"),
        ({"year": [1, 2, 3], "index": [1, 0, 2]}, "line 3.*above 0"),
        ({"year": [1, 2], "index": [1, 2]}, "too few"),
        ({"year": [1, 2], "index": [None, None]}, "too few"),
        ({"length": range(35, 60), "fish": 20}, "name it `count`"),
        ({"year": [1, 2], "index": [1, 2], "catch": [1, 2]}, "just one of"),
    ],
)
def test_a_fault_in_the_data_is_named(columns, message, tmp_path):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.calibrate("stock", set=COARSE, observed=written(tmp_path, **columns))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("assumed", "samples"),
    [
        pytest.param({}, 100, marks=pytest.mark.before_release),
        ({}, 10),
        ({"m": 0.5}, 4),
    ],
)
def test_intervals_cover_f_unless_m_is_wrong(assumed, samples, tmp_path):
    fits = fits_to_samples(COARSE | {"f": 0.3}, COARSE | assumed, samples, tmp_path)
    covered = int(((fits["low"] <= 0.3) & (fits["high"] >= 0.3)).sum())
    assert (stats.binomtest(covered, samples, 0.95).pvalue > 1e-3) == (not assumed)
