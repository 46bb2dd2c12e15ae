"""One census, saved in each layout and kind of file, gives one fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

import twinpop

LONG = pd.read_csv(Path(__file__).parents[3] / "examples" / "herb_census.csv").rename(
    columns={"Height (cm)": "Height"}
)
LIVING = LONG[LONG["Status"] != "dead"].assign(New=lambda x: 1 * (x["Status"] == "seedling"))
SHARED = {"size": "log(Height)", "bootstrap": 0}
AS_LONG = SHARED | {"layout": "long", "id": "Tag", "year": "Year", "year_effects": "none"}
BROODS = {"breeds": "Flowering", "brood": "Seeds"}


def pairs():
    later = LIVING[["Tag", "Year", "Height"]].assign(Year=LIVING["Year"] - 1)
    both = LIVING.merge(later, how="left", on=["Tag", "Year"], suffixes=("", "_next"))
    return both.assign(Lived=both["Height_next"].notna().astype(float).where(both["Year"] < 2024))


def wide():
    table = LIVING.pivot(
        index="Tag", columns="Year", values=["Height", "Flowering", "Seeds", "New"]
    )
    return table.set_axis([f"{stem}{year % 100}" for stem, year in table.columns], axis=1)


def estimates(result, *rates):
    table = result.coefficients
    return table[table["rate"].isin(rates or table["rate"])].set_index("parameter")["estimate"]


@pytest.fixture(scope="module")
def by_pairs():
    options = {"size_next": "log(Height_next)", "survived": "Lived", "recruit": "New"}
    return twinpop.fit(pairs(), **SHARED, **BROODS, **options)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (LIVING, AS_LONG | {"recruit": "New"}),
        (LIVING.sample(frac=1, random_state=1), AS_LONG),
        (LONG, AS_LONG | {"survived": "Status != 'Dead'", "recruit": "Status == 'seedling'"}),
        (wide(), SHARED | {"layout": "wide", "recruit": "New", "year_effects": "none"}),
    ],
    ids=["absence is death", "shuffled, with recruits guessed", "status words", "wide"],
)
def test_each_layout_gives_the_fit_of_pairs(by_pairs, data, options):
    found = twinpop.fit(data, **BROODS, **options)
    pd.testing.assert_series_equal(estimates(found), estimates(by_pairs), rtol=1e-7)
    assert found.to_dict()["survival"]["n"] == (LIVING["Year"] < 2024).sum()


@pytest.mark.parametrize("name", ["herb.rda", "herb.RData", "herb.rds"])
def test_r_files(by_pairs, tmp_path, name):
    frame = LIVING.reset_index(drop=True).astype({"Status": "category"})
    if name.endswith("rds"):
        rdata.write_rds(tmp_path / name, frame)
    else:
        rdata.write_rda(tmp_path / name, {"plots": pd.DataFrame({"x": [1.0]}), "herb": frame})
    found = twinpop.fit(tmp_path / name, **AS_LONG, **BROODS, recruit="Status == 'seedling'")
    pd.testing.assert_series_equal(estimates(found), estimates(by_pairs), rtol=1e-7)


def test_a_damaged_r_file(tmp_path):
    (tmp_path / "herb.rda").write_text("Tag,Year\n1,2\n")
    with pytest.raises(twinpop.InputError, match="cannot be read as an R file"):
        twinpop.fit(tmp_path / "herb.rda", **AS_LONG)


@pytest.mark.slow
def test_rates_from_separate_files_are_saved_with_the_run(by_pairs, tmp_path):
    table = pairs()
    table[["Height", "Height_next", "Lived"]].to_csv(tmp_path / "fates.csv", index=False)
    table[["Height", "Flowering", "Seeds"]].to_csv(tmp_path / "seeds.csv", index=False)
    table.loc[table["New"] == 1, ["Height"]].to_csv(tmp_path / "new.csv", index=False)
    found = twinpop.fit(
        tmp_path / "fates.csv",
        **SHARED | BROODS | {"size_next": "log(Height_next)", "survived": "Lived"},
        also=[tmp_path / "seeds.csv"],
        recruits=tmp_path / "new.csv",
    )
    pd.testing.assert_series_equal(estimates(found), estimates(by_pairs), rtol=1e-7)
    found.save(tmp_path / "run")
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    again = twinpop.load(tmp_path / "run").rerun()
    pd.testing.assert_series_equal(estimates(again), estimates(found))


def test_only_some_rates(by_pairs):
    found = twinpop.fit(pairs(), **SHARED, survived="Lived")
    assert estimates(found).to_dict() == pytest.approx(estimates(by_pairs, "survival").to_dict())
    assert "growth_sd" in list(found.unset["name"])


def test_where_keeps_rows_and_a_row_left_out_is_no_death():
    table = pairs()
    options = SHARED | {"size_next": "log(Height_next)", "survived": "Lived"}
    expected = estimates(twinpop.fit(table[table["Height"] > 8], **options))
    kept = twinpop.fit(table, **options, where="Height > 8")
    followed = twinpop.fit(LIVING, **AS_LONG, where="Height > 8")
    for found in (kept, followed):
        own = estimates(found, "survival", "growth")
        assert own.to_dict() == pytest.approx(expected.to_dict())


def test_a_heading_wins_over_a_formula_and_an_underscore_stands_for_a_dot_or_space(by_pairs):
    table = pairs().rename(columns={"Height_next": "next height.cm"})
    table["log(Height)"] = 2 * np.log(table["Height"])
    found = twinpop.fit(table, **SHARED, size_next="log(pi*next_height_cm) - log(pi)")
    expected = estimates(by_pairs, "growth") * [1, 0.5, 1]
    pd.testing.assert_series_equal(estimates(found, "growth"), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LIVING, {"size": "log(Hieght)"}, "did you mean `Height`"),
        (LIVING, {"size": "__import__('os')"}, "has no column"),
        (LIVING, {"breeds": "Seeds + 1"}, "must be a test"),
        (LONG, {"survived": "Status != 'ded'"}, "is never `ded`; did you mean `dead`"),
        (LIVING, {"where": "Year > 2019 and Tag > 3"}, r"write \(a\)\*\(b\)"),
        (LIVING, {"where": "Year > 3000"}, "keeps no row"),
        (LIVING, {"size_next": "Height"}, "works that out"),
        (LIVING, {"id": None}, "needs --id"),
        (LIVING, {"id": "Seeds"}, "different rows for one census"),
        (LIVING[LIVING["Year"] == 2019], {}, "holds one census"),
        (LIVING[LIVING["Year"] % 2 == 1], {}, "give --interval 2"),
        (LONG.fillna({"Height": 0}), {}, "add --missing 0"),
        (LIVING, {"interval": 0.3}, "a whole part"),
        (LIVING, {"layout": "wide", "year": None}, "without its year"),
    ],
)
def test_mistakes_are_named(data, options, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.fit(data, **AS_LONG | options)


def test_a_missed_census_is_no_death_or_else_dormancy():
    seen_later = LIVING["Tag"].isin(LIVING.loc[LIVING["Year"] == 2021, "Tag"])
    missed = (LIVING["Year"] == 2020) & seen_later & (LIVING["Tag"] < 100)
    found = twinpop.fit(LIVING[~missed], **AS_LONG)._found
    deaths = (pairs()["Lived"] == 0).sum()
    assert (found.fitted["survival"].observed == 0).sum() == deaths
    asleep = twinpop.fit(LIVING[~missed], **AS_LONG, dormant="unseen")
    assert asleep._found.fitted["dormancy"].observed.sum() == missed.sum() > 20
    assert "[stages.dormant]" in asleep.scenario.to_toml()


def test_a_year_that_a_wide_file_lacks_for_one_stem_is_named():
    found = twinpop.fit(wide().drop(columns="New24"), **SHARED, layout="wide", recruit="New")
    assert "`New` has no column for 24, so is taken as blank there." in found.notes
