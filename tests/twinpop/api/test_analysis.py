"""`analyse` and `calibrate`, against matrices built by hand, re-solving, and individuals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import twinpop
from comparisons.analysis.among_individuals import Measuring
from comparisons.analysis.long_run import Analysis
from comparisons.runs.options import Options, silent
from ipm_reference.analysis.life_history import LifeHistory
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Start
from ipm_reference.varying_years.extinction import Diffusion
from scenario_spec.file.loading import load, load_model
from tests.helpers import STAGED, VARIANTS, limit, slow_but

COARSE = {"mesh.bins": 128}
Z = 1.6 + 0.021 * (np.arange(100) + 0.5)
_ALIVE = special.expit(-9.65 + 3.77 * Z)
_LAMBS = special.expit(-7.23 + 2.6 * Z) * 0.5 * special.expit(1.93)
_GROW = 0.021 * stats.norm.pdf(Z[:, None], 1.41 + 0.557 * Z, 0.0799)
_BORN = 0.021 * stats.norm.pdf(Z[:, None], 0.362 + 0.709 * Z, 0.159)
P, F = _GROW * _ALIVE, _BORN * _LAMBS * _ALIVE


@pytest.fixture(scope="module")
def soay():
    return twinpop.analyse("soay")


def test_soay_sheep_by_matrix_algebra(soay):
    values, right = np.linalg.eig(P + F)
    order = np.argsort(-np.abs(values))
    rate, stable = values[order[0]].real, right[:, order[0]].real
    stable /= stable.sum()
    left_values, left = np.linalg.eig((P + F).T)
    value = left[:, left_values.real.argmax()].real
    value /= value @ stable
    lived = np.linalg.inv(np.eye(100) - P)
    r0 = np.abs(np.linalg.eigvals(F @ lived)).max()
    newborn = F @ stable / (F @ stable).sum()
    # A ewe adds nothing if she dies, and otherwise her own next value and maybe a lamb's.
    own, lamb = value @ _GROW, value @ _BORN * _LAMBS
    square = _ALIVE * (value**2 @ _GROW + value**2 @ _BORN * _LAMBS + 2 * own * lamb)

    assert np.allclose(soay.kernels["P"], P) and np.allclose(soay.kernels["F"], F)
    assert np.allclose(soay.kernels["elasticity"], np.outer(value, stable) * (P + F) / rate)
    assert np.allclose(soay.states["reproductive_value"], value)
    assert soay.damping_ratio == pytest.approx(rate / np.abs(values[order[1]]))
    assert soay.r0 == pytest.approx(r0)
    assert soay.generation_time == pytest.approx(np.log(r0) / np.log(rate))
    assert soay.life_expectancy["female"] == pytest.approx((lived @ newborn).sum())
    assert soay.demographic_variance == pytest.approx(stable @ (square - (rate * value) ** 2))


def test_the_life_table_solves_euler_and_lotka(soay):
    table = soay.life_table
    born = table["survivorship"] * table["daughters"] * soay.lambda_ ** -(table.index + 1.0)
    assert born.sum() == pytest.approx(1, abs=1e-4)  # the table stops that near its end


def long_run(scenario, settings):
    return solve(load_model(scenario, settings), Start()).long_run


def resolved(scenario, settings, name, value, read):
    ends = [long_run(scenario, settings | {name: value * by}) for by in (0.999, 1.001)]
    return np.log(read(ends[1]) / read(ends[0])) / np.log(1.001 / 0.999)


@pytest.mark.parametrize(
    "variant", slow_but(["milt limits", "harmonic", "fathers", "cohorts", "seasons"], "milt limits")
)
def test_elasticities_are_what_solving_again_gives(toy, variant):
    parameters = {"slope": 0.15, "takes": 0.2, "smallest": 10.1, "adult": 8, "keeps": 0.7}
    settings = VARIANTS[variant] | {
        "mesh.bins": 40,
        "survival.probability": "logistic(-0.5 + slope*size - 0.2*male)",
        "harvest": {"rate": {"female": 0.1, "male": "takes"}, "min_size": "smallest"},
        "maturity.size.female": "adult",  # on a cell's edge, so that moving it adds a cell
        "growth.mean": "4 + keeps*size",
        "parameters": parameters,
    }
    found = twinpop.analyse(toy, set=settings).elasticities
    for name, value in parameters.items():
        expected = resolved(toy, settings, name, value, lambda run: run.growth_rate)
        assert found[name] == pytest.approx(expected, rel=2e-3, abs=1e-4), name


def test_at_the_kink_both_sides_are_given():
    def harvested(rate):
        return COARSE | limit(female=0.4 - rate, male=rate)

    def surplus(rate):
        return long_run("pike", harvested(rate)).gamete_ratio - 1

    settings = harvested(optimize.brentq(surplus, 0.2, 0.35, xtol=1e-7))
    result = twinpop.analyse("pike", set=settings)
    sides = {name: side["elasticities"] for name, side in result.to_dict()["one_sided"].items()}
    less, more = (
        np.log(
            twinpop.ipm("pike", set=settings | {"ejaculate_ml": 0.05 * by}).lambda_ / result.lambda_
        )
        / np.log(by)
        for by in (0.99, 1.01)
    )
    assert sides["eggs"]["ejaculate_ml"] == 0 and abs(less) < 0.01
    assert sides["milt"]["ejaculate_ml"] == pytest.approx(more, rel=0.05) and more < -0.1
    assert any("kink" in note for note in result.notes)


def test_an_equilibrium_answers_with_its_total_and_returns_at_the_damping_ratio(toy):
    settings = VARIANTS["crowding"] | COARSE
    settings |= {"offspring.survival": "best/(1 + mass/1e6)", "parameters.best": 0.6}
    result = twinpop.analyse(toy, set=settings)
    level = resolved(toy, settings, "best", 0.6, lambda run: run.state.total)
    assert result.to_dict()["abundance_elasticities"]["best"] == pytest.approx(level, rel=1e-4)
    assert result.r0 == pytest.approx(1)
    assert result.generation_time == pytest.approx(result.to_dict()["mean_age_of_mothers"], 1e-6)
    changes = np.diff(twinpop.ipm(toy, set=settings, n0=100_000, years=60).total)
    assert changes[-2] / changes[-1] == pytest.approx(result.damping_ratio, rel=1e-3)


def test_recruits_without_parents_have_no_r0(toy):
    result = twinpop.analyse(toy, set=VARIANTS["stocked"] | COARSE).to_dict()
    assert result["r0"] is None and result["demographic_variance"] is None
    assert result["abundance_rate_elasticities"]["offspring.number"] == pytest.approx(1)


def test_a_population_that_dies_at_once_has_a_life_table(toy):
    result = twinpop.analyse(toy, set=COARSE | {"survival.probability": 0, "offspring.survival": 0})
    assert (result.lambda_, result.r0) == (0, 0) and "dies out" in result.headline
    assert result.life_expectancy == pytest.approx({"female": 1, "male": 1})


def test_the_diffusion_against_a_branching_process():
    """Each leaves a Poisson number, with a lognormal mean that the year sets for all."""
    rng, numbers = np.random.default_rng(0), np.full(20_000, 60)
    for _ in range(150):
        numbers = rng.poisson(numbers * np.exp(rng.normal(-0.005, 0.1, len(numbers))))
    seen = (numbers == 0).mean()
    # The estimate's own paths add to the error, and the diffusion is good to about 1/years.
    allowed = 4 * np.sqrt(seen * (1 - seen) * (1 / 20_000 + 1 / 4000)) + 1 / 150
    # The wrong one takes the mean growth for the stochastic growth.
    right, wrong = (
        Diffusion(rate, 0, 0.01, 1).extinct(np.array(60), 150, 0) for rate in (np.exp(-0.005), 1)
    )
    assert abs(right - seen) < allowed < abs(wrong - seen)


@pytest.mark.slow
def test_an_ltre_splits_the_difference_and_is_saved_whole(tmp_path):
    changes = {"establishment": 0.008, "growth_sd": 0.6, "survival_slope": 0.8}
    result = twinpop.analyse("oenothera", against_set=changes)
    ltre = result.to_dict()["ltre"]
    effects = {
        row["key"].removeprefix("parameters."): row["effect"] for row in ltre["contributions"]
    }
    assert ltre["other"] == pytest.approx(twinpop.ipm("oenothera", set=changes).lambda_)
    assert effects["establishment"] > 0 > effects["growth_sd"] and len(effects) == 3
    assert abs(ltre["remainder"]) < 0.01 * min(map(abs, effects.values()))
    assert twinpop.analyse(result.scenario, **result.options).to_dict() == result.to_dict()
    result.save(tmp_path)
    assert np.allclose(pd.read_csv(tmp_path / "kernel_K.csv"), result.kernels["K"])
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["result"]["r0"] == result.r0


OF_TWO_SEXES = {
    *("lambda", "female_share", "r0", "cohort_generation_time", "demographic_variance"),
    *("lifetime_offspring", "lifetime_offspring_variance"),
    *(
        f"{name}_{sex}"
        for name in ("mean_size", "life_expectancy", "share_maturing", "age_at_maturity")
        for sex in ("female", "male")
    ),
}


def misses(measuring):
    """The exact quantities that are more than 4.5 standard errors out; with 20 groups, p < 3e-4.

    A NaN on either side is a miss.
    """
    exact = [each for each in measuring.measurements if each.exact]
    return {m.name for m in exact if not abs(m.abm - m.ipm) <= 4.5 * m.se + 1e-6 * abs(m.ipm)}


def measure(scenario, settings=None, planted=None, **options):
    options, loaded = Options(years=30, **options), load(scenario, settings)
    individuals = planted and load_model(loaded, planted)
    return Measuring(Analysis(loaded, options, silent), options, silent, individuals)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pike", "soay", "oenothera", "soay_age", "harem_matrix"])
def test_individuals_bear_the_analysis_out(name):
    measured = measure(name, {"size.max": 8, "mesh.bins": 400} if name == "oenothera" else None)
    names = {each.name for each in measured.measurements}
    assert {"r0", "demographic_variance", "life_expectancy_female"} <= names
    assert not misses(measured)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["mothers short of milt", "harmonic", "fathers", "seasons", "dormancy", "environment"]
)
def test_in_every_kind_of_model(toy, name):
    cases = (
        VARIANTS | STAGED | {"mothers short of milt": VARIANTS["milt limits"] | VARIANTS["mothers"]}
    )
    # Errors from 20 groups are rough. A real bias stands out twice as far in five times as many.
    measured = measure(toy, cases[name])
    if misses(measured):
        measured = measure(toy, cases[name], replicates=100)
    assert {each.name for each in measured.measurements} >= OF_TWO_SEXES
    assert not misses(measured)


@pytest.mark.slow
def test_a_quantity_that_the_solver_fails_on_is_a_miss_and_is_shown(toy, monkeypatch):
    monkeypatch.setattr(LifeHistory, "_offspring", lambda *_: (np.nan, np.nan))
    failed = {"lifetime_offspring", "lifetime_offspring_variance"}
    assert failed <= misses(measure(toy, COARSE, n0=1000))
    table = twinpop.analyse(toy, set=COARSE, individuals=True, n0=1000).individuals
    assert set(table["name"][table["ipm"].isna() & (table["verdict"] != "inside")]) == failed


@pytest.mark.slow
def test_individuals_expose_a_wrong_variance_behind_the_right_means():
    wrong = misses(
        measure(
            "soay", planted={"mating.brood": 40, "mating.breeds": "logistic(-7.23 + 2.60*size)/40"}
        )
    )
    assert wrong == {
        "demographic_variance",
        "lifetime_offspring_variance",
        "share_maturing_female",
        "age_at_maturity_female",
    }


@pytest.mark.slow
def test_individuals_expose_wrong_survival():
    planted = {"survival.probability": "logistic(-9.75 + 3.77*size)"}
    assert {"r0", "life_expectancy_female"} <= misses(measure("soay", planted=planted, n0=1000))


def test_calibrating_finds_the_pike_papers_first_year_survival():
    settings = {"mesh.rule": "points", "mesh.bins": 300, "first_year_survival": "unset"}
    result = twinpop.calibrate("pike", parameter="first_year_survival", lambda_=1.04, set=settings)
    assert result.value == pytest.approx(2.58368e-4, rel=1e-4)
    assert twinpop.ipm(result.scenario).lambda_ == pytest.approx(1.04, abs=1e-8)


def test_calibrating_takes_a_dotted_key_up_to_its_bound(toy):
    result = twinpop.calibrate(toy, parameter="harvest.rate.female", lambda_=1.0)
    assert twinpop.ipm(toy, set={"harvest.rate.female": result.value}).lambda_ == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameter": "establishment", "lambda_": 50}, "stayed between"),
        ({"parameter": "establishment", "lambda_": 1, "between": (0.1, 0.2)}, "stayed between"),
        ({"parameter": "establishmnt", "lambda_": 1}, "did you mean `establishment`"),
        ({"parameter": "growth.mean", "lambda_": 1}, "not a number"),
        ({"parameter": "establishment", "lambda_": -1}, "above 0"),
    ],
)
def test_what_cannot_be_calibrated_says_why(arguments, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.calibrate("oenothera", set={"mesh.bins": 60}, **arguments)


def as_r_writes(path, matrix, sep=",", decimal="."):
    table = pd.DataFrame(matrix, index=range(1, len(matrix) + 1)).add_prefix("V")
    table.to_csv(path, sep=sep, decimal=decimal, quoting=2 if decimal == "." else 0)
    return path


def test_a_kernel_is_matched_however_it_was_written(tmp_path):
    np.savetxt(tmp_path / "bare.txt", P + F)
    pd.DataFrame(P + F).to_csv(tmp_path / "numbered.csv")
    pd.DataFrame(P + F).to_csv(tmp_path / "no_names.csv", index=False)
    pd.DataFrame(P + F, Z, Z).to_csv(tmp_path / "by_size.csv")
    pd.DataFrame(P + F).to_excel(tmp_path / "book.xlsx")
    as_r_writes(tmp_path / "r.csv", P + F)
    as_r_writes(tmp_path / "r2.csv", P + F, ";", ",")
    matches = [twinpop.ipm("soay", expect_kernel=path).matches for path in tmp_path.iterdir()]
    assert matches == [True] * 7


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ((P + F).T, "is transposed"),
        ((P + F) / 0.021, "cell width"),
        (P, "P alone"),
        (P + 1.001 * F, "differs most in row"),
        ((P + F)[:50, :50], "50 states"),
    ],
)
def test_a_wrong_kernel_is_explained(tmp_path, matrix, message):
    result = twinpop.ipm("soay", expect_kernel=as_r_writes(tmp_path / "k.csv", matrix))
    assert result.matches is False and message in str(result).replace("\n ", "")


@pytest.mark.parametrize(
    ("given", "matches"), [("1.020261", True), ("1.0203", True), ("1.0204", False), (1, False)]
)
def test_lambda_is_matched_to_the_digits_given(given, matches):
    assert twinpop.ipm("soay", expect_lambda=given).matches is matches


COUNTS = {
    **dict.fromkeys(["size", "growth", "offspring.size", "maturity", "harvest"]),
    "sexes": 1,
    "parameters": {"s": 0.5, "b": 0.6},
    "survival.probability": "s",
    "mating": {"rule": "female", "brood": "b"},
    "offspring": {"female_share": 1},
}
SEEDS = COUNTS | {"b": 2e5, "stages.bank": {"survival": 0.001, "young": 1, "emerge": 0.01}}


def test_males_that_outlast_the_females_are_told_from_the_breeders():
    fished = {"harvest.rate.female": 0.5}
    result = twinpop.analyse("starter", set=fished | COARSE)
    females = twinpop.ipm("starter", set=fished | COARSE | {"harvest.rate.male": 0.5})
    assert "males that outlast the females" in result.headline
    assert (
        result.breeders_lambda == pytest.approx(females.lambda_)
        and females.lambda_ < result.lambda_
    )
    assert "leave no young" in twinpop.ipm("starter", set={"harvest.rate.female": 0.5}).notes[0]
    assert not twinpop.ipm("starter", set={"harvest.rate.female": 0.1}).notes


def test_many_seeds_hide_neither_elasticities_nor_a_wrong_survival(toy, tmp_path):
    result = twinpop.analyse(toy, set=SEEDS)
    assert result.r0 == pytest.approx(2e5 * 1e-5 / (1 - 0.00099) / 0.5)
    assert 0 < result.elasticities["b"] < 0.5
    for survival, matches in ((0.5, True), (0.501, False)):
        np.savetxt(tmp_path / "k.txt", [[survival, 1e-5], [2e5, 0.00099]])
        assert twinpop.ipm(toy, set=SEEDS, expect_kernel=tmp_path / "k.txt").matches is matches


def test_sensitivities_at_and_near_zero(toy):
    changes = {"parameters.k": 0, "survival.probability": "s/(1 + 1e6*k)", "parameters.j": 1e-9}
    found = twinpop.analyse(toy, set=COUNTS | changes | {"mating.brood": "b + j"}).to_dict()
    assert found["sensitivities"]["k"] == pytest.approx(-0.5e6, rel=0.02)
    assert found["sensitivities"]["j"] == pytest.approx(1)


@pytest.mark.slow
def test_a_mesh_that_creates_individuals_has_no_lifetimes(tmp_path):
    mesh = {"mesh": {"rule": "midpoint", "bins": 24}, "size.outside": "die", "growth.sd": 0.8}
    result = twinpop.analyse("starter", set=mesh | {"survival_per_cm": 0.1})
    assert np.isnan([result.r0, result.demographic_variance]).all()
    assert any("creates individuals" in note for note in result.notes)
    result.save(tmp_path)


def test_listed_years_are_said_to_add_no_chance(toy):
    def noted(years):
        changes = {"environment.e": years, "survival.probability": "s + e"}
        return "repeat in order" in " ".join(twinpop.analyse(toy, set=COUNTS | changes).notes)

    assert noted([-0.1, 0.1]) and not noted({"mean": 0, "sd": 0.05})


def test_calibrating_names_its_own_flag():
    with pytest.raises(twinpop.InputError, match=r"^--parameter survivl: "):
        twinpop.calibrate("starter", parameter="survivl", lambda_=1)


def test_calibrating_reaches_a_bound(toy):
    result = twinpop.calibrate(toy, set=COUNTS, parameter="s", lambda_=1.6)
    assert result.value == pytest.approx(1)
