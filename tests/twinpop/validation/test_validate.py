"""`validate` passes data from the compiled engine, and names what was planted in them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twinpop
from benchmarks.validation import COLUMNS, HERB, MISFITS, failures, studies
from ipm_reference.distributions.families import FAMILIES, Continuous
from scenario_spec.file.loading import load
from tests.helpers import STAGED, VARIANTS, slow_but
from twinpop.validation.checks import CHECKS, FALSE_ALARMS

EVERY_COLUMN = COLUMNS | {"sex": "sex", "mature": "mature"}


def study(truth=None, rows=400):
    return next(studies(truth or {}, rows, 1))


def validate(data, scenario=HERB, **options):
    return twinpop.validate(scenario, data, **{**COLUMNS, "effects": False, **options})


@pytest.fixture(scope="module")
def census():
    return study()


@pytest.mark.parametrize(
    "name", [name for name, family in FAMILIES.items() if isinstance(family, Continuous)]
)
def test_a_familys_draws_follow_its_distribution(name):
    family, shape = FAMILIES[name], {"t": [4], "johnson_su": [-1, 1.5]}.get(name, [])
    parameters = [np.full((1, 1), float(x)) for x in (3, 1.2, *shape)]
    drawn = family.draw(np.random.default_rng(0), (1, 5000), *parameters)

    def p(shift):
        shares = family.tail(drawn + shift, np.ones((1, 1)), *parameters)[0]
        return stats.kstest(shares, "uniform").pvalue

    assert p(0.15) < 0.001 < p(0)


@pytest.mark.parametrize("rows", [300, pytest.param(3000, marks=pytest.mark.before_release)])
@pytest.mark.slow
def test_false_alarms(rows):
    alarms = sum(map(bool, failures({}, rows, 100)))
    assert alarms <= stats.binom.isf(0.01, 100, FALSE_ALARMS)


@pytest.mark.parametrize("name", slow_but(MISFITS))
def test_each_planted_misfit_is_named(name):
    result = validate(study(MISFITS[name][1], 3000))
    assert name in result.failed
    # A skewed Johnson's SU has heavy tails; and with lasting differences, the large grow fast.
    also = {"growth_skew": "growth_tails", "growth_memory": "growth_mean"}
    assert set(result.failed) <= {name, also.get(name)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["survival", "growth_mean", "brood_mean", "recruit_size"])
def test_a_mend_moves_lambda_to_the_truth(name):
    """To within the scatter among studies, which is far less than the misfit's own effect."""
    truth = MISFITS[name][1]
    results = [validate(x, effects=True, replicates=20) for x in studies(truth, 2000, 4)]
    effects = pd.concat(result.effects for result in results).query("check == @name")
    before, true = twinpop.ipm(HERB).lambda_, twinpop.ipm(load(HERB, truth)).lambda_
    after = effects["lambda_after"]
    allowed = stats.t.isf(0.005, len(after) - 1) * after.sem()
    assert list(effects["lambda_before"]) == pytest.approx([before] * len(after))
    assert abs(after.mean() - true) < allowed
    assert abs(after.mean() - true) < abs(after.mean() - before)


@pytest.mark.slow
def test_a_misfit_that_only_individuals_feel():
    truth = {"mating.brood_distribution": "negative_binomial", "mating.brood_dispersion": 0.1}
    truth["individuals.growth_repeatability"] = 0.7
    result = validate(study(truth, 3000), effects=True, replicates=4000)
    effects = result.effects.set_index("check")
    broods, memory = effects.loc["brood_dispersion"], effects.loc["growth_memory"]
    assert broods["lambda_after"] == pytest.approx(broods["lambda_before"])
    assert broods["risk_after"] - broods["risk_before"] > 3 * broods["risk_se"]
    assert memory["lambda_after"] - memory["lambda_before"] > 3 * memory["lambda_se"] > 0


@pytest.mark.slow
def test_the_engines_own_individuals_pass_in_every_kind_of_model(toy):
    """Fewer fail than chance allows, and none when the census is repeated with another seed."""
    cases = {name: x for name, x in (VARIANTS | STAGED).items() if name != "no sizes"}

    def failed(settings, seed):
        scenario = load(toy, settings)
        lives = twinpop.simulate(scenario, n0=150, years=3, track=True, seed=seed).life_histories
        options = EVERY_COLUMN | ({"class_": "class"} if "class" in lives else {})
        return set(validate(lives[lives["year"] < 3], scenario, **options).failed)

    # Each case has its own seed, or their censuses would be nearly the same.
    each = {name: failed(settings, seed) for seed, (name, settings) in enumerate(cases.items())}
    alarms = {name: found for name, found in each.items() if found}
    assert len(alarms) <= stats.binom.isf(0.01, len(cases), FALSE_ALARMS)
    assert not any(found & failed(cases[name], len(cases)) for name, found in alarms.items())


def test_checks_that_the_data_cannot_serve_are_skipped_and_listed(census):
    result = twinpop.validate(HERB, census, size="size", size_next="size_next", effects=False)
    found = result.to_dict()
    assert [row["name"] for row in found["checks"]] == list(CHECKS) == list(result._FIGURES)
    assert [row["name"] for row in found["checks"] if row["status"] == "pass"] == result.figures
    assert result.figures == ["growth_mean", "growth_sd", "growth_skew", "growth_tails"]
    assert "--id" in found["skipped"]["growth_memory"]
    assert "Skipped survival: no --survived column" in str(result)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"parameters.s": "unset", "survival.probability": "s"}, r"what is unset \(s\)"),
        ({"survival.probability": "0.8/(1 + total/1e4)"}, "--covariate total=COLUMN"),
        ({"harvest.quota": 3}, "quota"),
        ({"individuals.frailty_sd": 0.3}, "individuals.frailty_sd"),
        ({"maturity.probability": 0.5, "survival.probability": "0.7 + 0.1*mature"}, "--mature"),
    ],
)
def test_what_a_row_cannot_show_is_refused_by_name(census, settings, reason):
    with pytest.raises(twinpop.InputError, match=f"nothing can be checked\n.*{reason}"):
        twinpop.validate(HERB, census, size="size", survived="survived", set=settings)


def test_sizes_in_another_unit_are_refused(census):
    with pytest.raises(twinpop.InputError, match="0 rows in the scenario's sizes, -4 to 12"):
        twinpop.validate(HERB, census, size="100 + size", survived="survived")


def growth(data, settings, **options):
    columns = {"size": "size", "size_next": "size_next", "effects": False}
    return twinpop.validate(HERB, data, set=settings, **columns, **options).failed


def test_each_row_has_its_own_covariate(census):
    data = census.assign(shade=np.arange(len(census)) % 2)
    data["size_next"] += data["shade"] - 0.5
    settings = {"parameters.shade": 0.5, "growth.mean": "0.8 + 0.7*size + shade"}
    assert growth(data, settings, covariate="shade") == []
    assert "growth_sd" in growth(data, settings)


def test_listed_years_are_matched_in_order(census):
    luck = [0.6, -0.6, 0.3, -0.3]
    data = census.assign(size_next=census["size_next"] + np.take(luck, census["year"]))
    data["year"] += 1990
    settings = {"growth.mean": "1.3 + 0.7*size + luck"}
    assert growth(data, settings | {"environment.luck": luck}, year="year") == []
    assert "growth_sd" in growth(data, settings | {"environment.luck": luck[::-1]}, year="year")


def test_a_random_year_is_shared_by_its_rows(census):
    data = census.assign(size_next=census["size_next"] + 0.3)
    settings = {"growth.mean": "1.3 + 0.7*size + luck", "environment.luck": {"mean": 0, "sd": 0.3}}
    assert growth(data, settings, year="1") == []
    assert "growth_mean" in growth(
        data.assign(year=np.arange(len(data)) % 150), settings, year="year"
    )


def test_rounded_sizes_are_no_misfit(census):
    assert growth(census.assign(size_next=census["size_next"].round()), {}) == []


def test_censuses_two_steps_apart():
    lives = study(rows=2000).set_index("id")
    data = lives[lives["year"] == 0].assign(size_next=lives.loc[lives["year"] == 2, "size"])
    data = data.assign(survived=data["size_next"].notna()).reset_index(drop=True)
    assert growth(data, {}, survived="survived", interval=2) == []
    assert {"survival", "growth_mean"} <= set(growth(data, {}, survived="survived"))


def test_fixed_growth_fails_on_scattered_sizes(census):
    settings = {"growth": {"distribution": "fixed", "mean": "1.3 + 0.7*size"}}
    assert growth(census, settings) == ["growth_sd"]
    assert growth(census.assign(size_next=1.3 + 0.7 * census["size"]), settings) == []


@pytest.mark.slow
def test_the_command_saves_a_run_that_opens_and_repeats(census, command, tmp_path):
    census.to_csv(tmp_path / "herb.csv", index=False)
    text = HERB.to_toml().replace("survival = 0.09", 'survival = "young"')
    Path(tmp_path, "herb.toml").write_text(text + '[parameters]\nyoung = "unset"\n')
    files = tmp_path / "herb.toml", tmp_path / "herb.csv"
    flags = "--size size --survived survived --replicates 50 --json --set survival.probability=0.6"
    code, out, _ = command("validate", *files, *flags.split(), "--out", tmp_path / "run")
    found = json.loads(out)
    assert (code, found["failed"]) == (0, ["survival"])
    effect = found["checks"][0]["effect"]
    assert effect["lambda_before"] == pytest.approx(1, abs=1e-3) and effect["lambda_after"] > 1.05
    assert list(found["steady_values"]) == ["young"]
    saved = twinpop.load(tmp_path / "run")
    assert saved.figures == ["survival"]
    assert saved.rerun().to_dict() == found
