"""Real censuses, from the raw file through `fit`, `validate` and `compare`, by commands alone."""

import json
import shlex
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[4] / "shared" / "field_data"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not FOLDER.exists(), reason="the field data are not redistributed"),
]
VOLUME = "log(pi/3*Height_{0}*((Width_{0} + Perp_{0})/4)^2)"
#: Each file's options, and values for what it cannot give. Those are not estimates.
FILES = {
    "cholla_demography_20042018_EDI.csv": (
        f'--size "{VOLUME.format("t")}" --size-next "{VOLUME.format("t1")}" --survived Survival_t1 '
        '--breeds "Goodbuds_t > 0" --brood Goodbuds_t --recruit Newplant --id Plot --id TagID',
        "first_year_survival=0.004",
    ),
    "Gorgonian_raw_data.csv": (
        "--size log(Size) --size-next log(Sizenext) --survived Survnext",
        "first_year_survival=0.1 brood_per_breeder=1",
    ),
    "Orchis_IPM_data.csv": (
        "--size log(total_leaf_area) --size-next log(end.total.leaf.area) --survived survival "
        "--breeds flowering --brood number_flowers --dormant-next dormant --year begin_year "
        f"--id site --id subsite --id individual --recruits '{FOLDER / 'Orchis_seedlings.csv'}'",
        "first_year_survival=0.001",
    ),
    "Vulpicida raw data.csv": (
        "--size sqrt(t0) --size-next sqrt(t1) --survived survival --brood repro",
        "first_year_survival=0.2 offspring_size_intercept=0.5 offspring_size_sd=0.1",
    ),
    "lathyrus.rda": (
        "--layout wide --size lnVol --breeds FCODE --brood Intactseed --dormant Dormant "
        '--recruit "Seedling > 0"',
        "first_year_survival=0.1",
    ),
    "aq.census.rda": (
        "--layout long --id plot --id plant --year year --size sqrt(leaf) --brood fruits "
        "--survived \"status != 'dead'\" --dormant \"status == 'dormant'\" "
        "--recruit \"max(status == 'recruit0', status == 'recruit1')\"",
        "first_year_survival=0.8",
    ),
}
#: The gorgonians have 173 new colonies with a survival of 1, and 2 with none.
RECRUITS = dict(zip(FILES, (354, 175, 343, None, 322, 636), strict=True))


@pytest.fixture
def run(command):
    def as_json(*words):
        code, out, err = command(*words, "--json")
        assert code == 0, err
        return json.loads(out)

    return as_json


@pytest.mark.parametrize("name", FILES)
def test_from_raw_to_compare(name, run, tmp_path):
    columns, scenario = shlex.split(FILES[name][0]), tmp_path / "scenario.toml"
    values = [word for value in FILES[name][1].split() for word in ("--set", value)]
    fitted = run("fit", FOLDER / name, *columns, "--bootstrap", 0)
    scenario.write_text(fitted["scenario_toml"], encoding="utf-8")
    assert (fitted["offspring_size"] or {}).get("n") == RECRUITS[name]
    checked = run("validate", scenario, FOLDER / name, *columns, *values, "--no-effects")
    survival = checked["checks"][0]
    assert survival["low"] < survival["observed"] < survival["high"]
    compared = run("compare", scenario, *values, "--n0", 2000, "--years", 5, "--replicates", 200)
    assert compared["step_check"] == "pass"


@pytest.mark.parametrize("name", [next(iter(FILES)), "Vulpicida raw data.csv"])
def test_normal_growth_fails_on_shape_and_johnsons_su_fits_far_better(name, run, tmp_path):
    columns, found = shlex.split(FILES[name][0])[:6], []
    for family in ("normal", "johnson_su"):
        options = "--growth-distribution", family, "--size-variance", "--bootstrap", 0
        fitted = run("fit", FOLDER / name, *columns, *options)
        (tmp_path / "fit.toml").write_text(fitted["scenario_toml"], encoding="utf-8")
        checked = run("validate", tmp_path / "fit.toml", FOLDER / name, *columns, "--no-effects")
        found.append((fitted["growth"]["aic"], checked["failed"]))
    (normal, failed), (johnson, _) = found
    assert {"growth_skew", "growth_tails"} <= set(failed)
    assert johnson < normal - 500
