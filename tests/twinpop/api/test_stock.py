"""The built-in `stock` and `crab`, and the keys that a fishery needs."""

import re

import numpy as np
import pandas as pd
import pytest

import twinpop
from benchmarks.stock import growth_type_groups
from comparisons.runs.options import Options
from comparisons.runs.study import Study
from comparisons.thresholds.in_the_ipm import Dial, find_crossing, obvious_dial

COARSE = {"mesh.bins": 128}
SMALL = COARSE | {"unfished_recruits": 1000}


def long_run(name, settings):
    return twinpop.ipm(name, set=COARSE | settings).long_run_outputs


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [({"f": 0.3}, (0.2958, 0.4887)), ({"f": 0.3, "harvest.min_size": 45}, (0.3803, 0.4593))],
)
def test_spr_and_yield_per_recruit_are_those_of_growth_type_groups(settings, wanted):
    assert growth_type_groups(settings) == pytest.approx(wanted, abs=1e-4)
    found = long_run("stock", settings)
    assert (found["spr"], found["yield_per_recruit"]) == pytest.approx(wanted, rel=0.04)


def test_weighing_the_catch_at_the_census_is_too_light():
    found = long_run("stock", {"f": 0.3, "harvest.size": None})
    assert found["yield_per_recruit"] < 0.96 * 0.4887


def test_the_unfished_stock_is_as_its_parameters_say():
    found = twinpop.ipm("stock", set=COARSE | {"milt_surplus": 1.7, "m": 0.25})
    assert found.gamete_ratio == pytest.approx(1.7)
    assert found.total[-1] == pytest.approx(10_000 / (1 - np.exp(-0.25)))
    ratios = [found.long_run_outputs[n] for n in ("depletion", "spr", "spr_male", "spr_fertilised")]
    assert ratios == pytest.approx([1] * 4)


def test_depletion_follows_from_spr_and_steepness():
    found = long_run("stock", {"f": 0.2, "steepness": 0.6})
    assert found["depletion"] == pytest.approx((4 * 0.6 * found["spr"] - 0.4) / (5 * 0.6 - 1))


@pytest.mark.parametrize("steepness", [0.7, 1])
def test_just_past_collapse_the_decline_is_slow(steepness):
    """A guard against 0/0 in the recruits must not act as an Allee effect on a rare stock."""
    found = twinpop.ipm("stock", set=COARSE | {"m": 0.2, "f": 0.52, "steepness": steepness})
    assert 0.98 < found.lambda_ < 1 if steepness < 1 else found.lambda_ == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sd", "holds"), [({}, True), ({"growth.sd": "length_cv*size"}, False)], ids=["named", "naive"]
)
def test_length_at_age_keeps_its_mean_and_cv(sd, holds):
    settings = {"m": 0.05, "unfished_recruits": 4000, "length_cv": 0.08} | sd
    fish = twinpop.simulate("stock", set=settings, years=2, track=True).snapshot(2)
    lengths = fish.query("sex == 'female' and age <= 15").groupby("age")["size"]
    assert (abs(lengths.std() / lengths.mean() - 0.08) < 0.008).all() == holds
    curve = 67.58 * (1 - np.exp(-0.3172 * (np.arange(1, 16) + 1.401)))
    assert (abs(lengths.mean() - curve) < 4 * lengths.sem()).all() or not holds


def test_spr_misses_a_loss_of_males_and_spr_fertilised_does_not():
    crabs = twinpop.ipm("crab", set={"take": 0.5, "mesh.bins": 160})
    found, unfished = crabs.long_run_outputs, twinpop.ipm("crab", set={"mesh.bins": 160})
    assert found["spr"] == pytest.approx(1) and crabs.gamete_ratio < 0.6
    assert found["spr_fertilised"] == pytest.approx(crabs.gamete_ratio, rel=1e-3)
    milt_left = crabs.gamete_ratio / unfished.gamete_ratio
    assert found["spr_male"] == pytest.approx(milt_left, rel=1e-3)
    assert "overstates" in crabs.headline and "overstates" not in unfished.headline


def test_the_catch_by_size_is_the_catch_in_both_engines():
    settings = {"f": 0.4, "harvest.min_size": 45, "harvest.max_size": 60, "mesh.bins": 256}
    ipm = twinpop.ipm("stock", set=settings, years=2)
    run = twinpop.simulate("stock", set=settings, years=2, replicates=40)
    for result in (ipm, run):
        table = result.catch_by_size
        last = result.census.query("year == 1").groupby("sex")["catch"].mean()
        assert table.groupby("sex")["count"].sum().to_numpy() == pytest.approx(last.to_numpy())
        assert table.query("size_to <= 45 or size_from >= 60")["count"].sum() < 1e-3
    wanted, seen = ipm.catch_by_size["count"], run.catch_by_size["count"]
    limit = 4 * np.sqrt(wanted / 40) + 1e-3
    assert (abs(seen - wanted) <= limit).all()
    assert not (abs(seen - np.roll(wanted, 1)) <= limit).all()


@pytest.mark.parametrize("when", ["with_survival", "after_growth"])
def test_a_quota_in_kg_is_met_to_within_a_fish(when):
    quota = {"harvest.quota_kg": 250, "harvest.when": when, "harvest.min_size": 45}
    settings = SMALL | quota | {"harvest.release_mortality": 0.2}
    assert long_run("stock", settings)["yield_kg"] == pytest.approx(250)
    run = twinpop.simulate("stock", set=settings, years=5, replicates=40)
    landed = run.outputs_by_replicate["yield_kg"].dropna()
    assert abs(landed - 250).max() < 2.371e-6 * 85**3.3787
    assert abs(landed.mean() - 250) < 4 * landed.sem()


def test_a_quota_takes_sizes_in_the_ratio_of_their_selectivity(toy):
    harvest = {"quota": 300, "selectivity": "where(size > 10, 6, 2)", "when": "before_survival"}
    found = twinpop.ipm(toy, set={"harvest": harvest}, years=1)
    large = found.stable_structure.query("size_from >= 10")["share"].sum()
    taken = found.catch_by_size.query("size_from >= 10")["count"].sum()
    assert taken == pytest.approx(300 * 3 * large / (3 * large + 1 - large), rel=1e-3)


def test_a_quota_beyond_the_stock_takes_all_that_are_legal(toy):
    harvest = {"quota": 1e6, "selectivity": "size", "min_size": 10, "when": "after_growth"}
    for run in (twinpop.ipm, twinpop.simulate):
        sizes = run(toy, set={"harvest": harvest}, n0=500, years=1).sizes
        assert sizes.query("size_from > 10.1")["count"].sum() < 1e-3 < sizes["count"].sum()


@pytest.mark.parametrize(
    "limit",
    [
        {"harvest.min_size": "where(year < 2, 40, 50)"},
        {
            "harvest.min_size": "limit",
            "environment.limit": {"values": [40, 40, 50], "order": "hold"},
        },
    ],
)
def test_a_size_limit_may_change(limit):
    settings = SMALL | {"f": 0.5} | limit
    for run in (twinpop.ipm, twinpop.simulate):
        early, late = (run("stock", set=settings, years=years).catch_by_size for years in (2, 3))
        assert early.query("count > 1e-3")["size_from"].min() == 40
        assert late.query("count > 1e-3")["size_from"].min() == 50


LANDED = {"totals.landed": {"sum": 1, "over": "harvest"}}
RECALLING = LANDED | {"outputs": {"n": "previous(total)", "c": "previous(landed)"}}


@pytest.mark.parametrize("seasons", [1, 3])
@pytest.mark.parametrize("run", [twinpop.ipm, twinpop.simulate])
def test_previous_is_last_years_census_or_harvest(toy, run, seasons):
    result = run(toy, set=COARSE | RECALLING | {"steps_per_year": seasons}, n0=500, years=3)
    by_year = (
        result.census.groupby(["year", "sex"])[["count", "catch"]].mean().groupby("year").sum()
    )
    found = result.to_dict()["outputs_by_year"]
    assert found["n"] == pytest.approx(by_year["count"].to_numpy()[[0, 0, 1, 2]])
    assert found["c"] == pytest.approx([0, *by_year["catch"].to_numpy()[:3]])


def test_a_fished_start_recalls_its_own_harvest():
    settings = SMALL | {"f": 0.3, "outputs.before": "previous(yield_kg)"}
    steady = long_run("stock", settings)["yield_kg"]
    for run in (twinpop.ipm, twinpop.simulate):
        found = run("stock", set=settings, start="fished", years=1).to_dict()["outputs_by_year"]
        # Individuals start from the converged mesh.
        assert found["before"][0] == pytest.approx(steady, rel=1e-6 if run is twinpop.ipm else 1e-3)


def test_the_delay_of_previous_can_make_a_population_cycle(tmp_path):
    """Ricker's model settles at r = 1.5, but with a delay of a year only below r = 1."""
    path = tmp_path / "ricker.toml"
    path.write_text(
        'format = 1\nname = "Ricker"\nsexes = 1\nsurvival = { probability = 0 }\n'
        'offspring = { female_share = 1 }\nmating = { rule = "female", brood = 1 }'
    )

    def settles(r, total):
        found = twinpop.ipm(path, set={"mating.brood": f"exp({r}*(1 - {total}/1000))"}, n0=900)
        return found.converged

    assert settles(1.5, "total") and settles(0.7, "previous(total)")
    assert not settles(1.5, "previous(total)")


def test_a_start_file_needs_no_maturity_under_an_ogive(tmp_path):
    pd.DataFrame({"sex": ["F", "M"], "length": [47.15, 40.13], "count": 100}).to_csv(
        tmp_path / "fish.csv", index=False
    )
    census = twinpop.ipm("stock", set=COARSE, start=tmp_path / "fish.csv", years=1).census
    assert census.query("year == 0")["mature"].tolist() == pytest.approx([50, 95])


def test_a_files_own_name_wins_over_a_new_one(toy):
    own = {"parameters.ogive": 0.5, "parameters.previous": 0.4, "parameters.elapsed": 1}
    own |= {"harvest.rate": "ogive*previous", "harvest.size": "size*elapsed"}
    plain = twinpop.ipm(toy, set=COARSE | {"harvest.rate": 0.2})
    assert twinpop.ipm(toy, set=COARSE | own).lambda_ == pytest.approx(plain.lambda_)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("stock", {"steepness": 70}, "the steepness is 70, but must be from 0.2 to 1"),
        ("stock", {"s95": 35}, "`ogive` needs two different sizes"),
        ("stock", {"growth.mean": "von_bertalanffy_step(size, 60)"}, "size, linf, k, years"),
        ("stock", {"f": 0.2, "harvest.quota_kg": 5}, "or make the rest 0"),
        ("stock", {"harvest.min_size": "age"}, "harvest.min_size: cannot read `age`"),
        ("stock", {"harvest.encounters": "yield_kg"}, "Last year's is previous(yield_kg)"),
        ("stock", {"harvest.encounters": "previous(f)"}, "`previous` takes the name of a total"),
        ("stock", {"totals.x": "previous(total)"}, "cannot read `previous`"),
        ("stock", {"maturity.size": 40}, "give one of `size`, `probability` and `ogive`"),
        ("stock", {"f": 1, "harvest.min_size": "sqrt(year - 1)"}, "NaN"),
        ("stock", {"f": 1, "harvest.keep": "size/20"}, "but must be a probability"),
        ("pike", {"harvest": {"quota_kg": 5}}, "harvest.quota_kg: needs `size.weight_kg`"),
    ],
)
def test_a_mistake_is_named(name, settings, message):
    with pytest.raises(twinpop.InputError, match=re.escape(message)):
        twinpop.ipm(name, set=COARSE | settings)


@pytest.mark.parametrize(
    ("name", "dial"),
    [
        ("stock", Dial("f", 0, 2)),
        ("crab", Dial("take", 0, 0.9)),
        ("grouper", Dial("take", 0, 0.9)),
        ("grouper_reserve", Dial("take", 0, 0.9)),
        ("pike", None),
    ],
)
def test_the_threshold_varies_the_obvious_measure_of_fishing(name, dial):
    assert obvious_dial(twinpop.load_scenario(name)) == dial


def test_males_run_short_where_the_gear_takes_them_first():
    study = Study(twinpop.load_scenario("stock", set=COARSE | {"milt_surplus": 1.2}), Options())
    by_sex = {"harvest.selectivity": {"female": 0.2, "male": 1}}
    found = find_crossing(study, Dial("f", 0, 0.4), by_sex)
    assert found.solution.outputs["spr_male"] / found.solution.outputs["spr"] == pytest.approx(
        1 / 1.2, rel=1e-4
    )


@pytest.mark.slow
def test_a_shortage_over_part_of_the_range_is_found():
    """Males are caught first, but mature younger, so hard fishing spares them more than females."""
    settings = {"milt_surplus": 1.15, "harvest.selectivity.male": "2*ogive(size, s50, s95)"}
    study = Study(twinpop.load_scenario("stock", set=COARSE | settings), Options())
    found = find_crossing(study, Dial("f", 0, 2), with_end=True)
    tried = found.value, (found.value + found.until) / 2, found.until
    start, between, end = (study.solve({"f": f}).long_run.gamete_ratio for f in tried)
    assert (start, end) == pytest.approx((1, 1), abs=1e-4) and between < 0.995


@pytest.mark.slow
def test_the_groupers_threshold_answers_for_each_size_of_stock():
    result = twinpop.threshold("grouper", n0=[500, 5000], replicates=40)
    assert result.ipm["value"] == pytest.approx(0.1931, rel=1e-3)
    small, large = result.individuals.to_dict("records")
    assert small["safe_rate_high"] < large["safe_rate_low"] < 0.1931
    first, second, _ = result.headline.split(". ")
    assert f"suffices up to a chance of capture (`take`) of {small['safe_rate']:.3g}" in first
    assert "from 500 founders" in first
    assert f"{large['safe_rate']:.3g} per year, where the population shrinks to" in second
    path = twinpop.ipm("grouper", set={"take": large["safe_rate"]}).total
    assert large["remaining_at_safe_rate"] == pytest.approx(path[-1] / path[0], rel=0.05)


@pytest.mark.slow
def test_safe_rate_is_where_males_limit_in_one_year_of_twenty():
    """The risk levels off here, so interpolating between distant points would miss it."""
    settings = {"milt_surplus": 1.3, "harvest.selectivity.male": "2*ogive(size, s50, s95)"}
    settings |= COARSE | {"unfished_recruits": 300}
    row = twinpop.threshold("stock", set=settings, replicates=1000).individuals.iloc[0]

    def short_years(f):
        run = twinpop.simulate("stock", set=settings | {"f": f}, replicates=4000, seed=1)
        late = run.census.query("sex == 'male' and 10 <= year < 20")
        return (late["limiting_sex"] == "male").groupby(late["replicate"]).mean()

    low, high = (short_years(row["safe_rate"] + z * row["safe_rate_se"]) for z in (-4, 4))
    assert low.mean() - 2 * low.sem() < 0.05 < high.mean() + 2 * high.sem()


@pytest.mark.slow
def test_a_harmless_dip_in_milt_does_not_end_the_search():
    settings = SMALL | {"harvest.selectivity.male": "2*ogive(size, s50, s95)"}
    result = twinpop.threshold("stock", set=settings, replicates=100)
    assert result._crossing.worst < 0.3 and result.individuals["safe_rate"][0] > 0.6


@pytest.mark.slow
def test_milt_suffices_until_the_stock_has_all_but_died_out():
    """Beyond that few years have eggs, so the share in which males limit rises and falls."""
    found = twinpop.threshold("stock", replicates=100)
    (row,) = found.individuals.to_dict("records")
    assert row["safe_rate"] > 0.6 and row["remaining_at_safe_rate"] < 0.05
    assert "milt suffices up to a fishing mortality (`f`) of" in found.headline
