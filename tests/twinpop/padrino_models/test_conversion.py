"""Converted models have the λ of their kernels, written out here or worked out as R would."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import twinpop
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Start
from scenario_spec.environment import draw_years
from scenario_spec.file.loading import load_draft
from scenario_spec.formulas.evaluation import evaluate
from tests.twinpop.padrino_models.invented import download, model
from twinpop.padrino_models import r_syntax
from twinpop.padrino_models.as_written import growth_rate
from twinpop.padrino_models.converting import convert
from twinpop.padrino_models.equations import Equations
from twinpop.padrino_models.tables import read_database

SHARED = Path(__file__).parents[4] / "shared"
needs_padrino = pytest.mark.skipif(not (SHARED / "padrino").exists(), reason="needs PADRINO")
Z = np.arange(0.1, 8, 0.2)
TO = Z[:, None]
S, YOUNG = special.expit(-0.5 + 0.3 * Z), np.exp(-2 + 0.2 * Z)
GROWTH, BIRTH = stats.norm(1 + 0.8 * Z, 0.7), stats.norm(1 + 0.1 * Z, 0.6)
P, F = 0.2 * S * GROWTH.pdf(TO), 0.2 * YOUNG * BIRTH.pdf(TO)


def converted(tmp_path, **changes):
    return list(convert(read_database(download(tmp_path, one=model(**changes)))["one"]))


def model_of(each):
    assert not each.problem
    return load_draft(each.text, each.file)._model


def lambda_of(each):
    return solve(model_of(each), Start()).long_run.growth_rate


def with_bank(stay, emerge, enter, sized=P + F):
    sizes = 0.2 * emerge * stats.norm.pdf(TO, 1, 0.5)
    return np.block([[sized, sizes], [enter[None], np.full((1, 1), stay)]])


def bank(stay, emerge, enter="2*f"):
    kernels = {
        "In": (enter, "z", "bank"),
        "Stay": (stay, "bank", "bank"),
        "Out": (f"{emerge} * Norm(1, 0.5) * d_z", "bank", "z"),
    }
    return {"kernels": kernels, "stages": ["bank"]}


def inside(density):
    return density.cdf(8) - density.cdf(0)


def births(density):
    return P + 0.2 * YOUNG * density


KINDS = {
    "plain": ({}, P + F),
    "no cell width": ({"kernels": {"P": "s*g", "F": "f*d/2"}}, P + F / 2),
    "truncated": ({"evict": "truncated_distributions"}, P / inside(GROWTH) + F / inside(BIRTH)),
    "lognormal": (
        {"rates": {"d": "Lognorm(0.2, sdlog = 0.4)"}},
        births(stats.lognorm.pdf(TO, 0.4, 0, np.exp(0.2))),
    ),
    "exponential": ({"rates": {"d": "Expo(2)"}}, births(stats.expon.pdf(TO, 0, 0.5))),
    "two kinds": (
        {"rates": {"d": "0.3*Unif(1, 2) + ifelse(z_1 < 4, 0, Norm(3, 1))"}},
        births(0.3 * stats.uniform.pdf(TO, 1, 1) + (Z > 4) * stats.norm.pdf(TO, 3, 1)),
    ),
    "cut off": (
        {"rates": {"d": "ifelse(z_2 > 2, 0, Norm(2, 1))"}},
        births((TO < 2) * stats.norm.pdf(TO, 2, 1)),
    ),
    "no density": ({"rates": {"d": "0.1"}}, births(np.full((40, 1), 0.1))),
    "histogram": (
        {"rates": {"d": "c(rep(3, 40), rep(1, 80), rep(0, 1480))"}},
        births(np.c_[[3, 1, 1, *[0] * 37]]),
    ),
    "by hand": (
        {"rates": {"g": "exp(-((z_2 - (1 + 0.8*z_1))^2/(2*0.7^2)))/(0.7*sqrt(2*pi))"}},
        P + F,
    ),
    "increment": (
        {"rates": {"g": "Lognorm(z_2 - z_1, -1, 0.5, first_arg = TRUE)"}},
        F + 0.2 * S * stats.lognorm.pdf(TO - Z, 0.5, 0, np.exp(-1)),
    ),
    "sums": (
        {"rates": {"f": "5*e/sum(e) + z_1/sum(z_1) + max(0, z_1)/80", "e": "exp(z_1/4)"}},
        P + F / YOUNG * (5 * np.exp(Z / 4) / np.exp(Z / 4).sum() + Z / Z.sum() / 40 + 7.9 / 80),
    ),
    "a bank": (bank("0.5", 0.3), with_bank(0.5, 0.3, 2 * YOUNG)),
    "a bank that multiplies": (bank("0.5", 0.8), with_bank(0.5, 0.8, 2 * YOUNG)),
    "seeds by the cell width": (bank("0.5", 0.3, "f*d_z"), with_bank(0.5, 0.3, 0.2 * YOUNG)),
    "a bank out of reach": (bank("0.99", 0.01, "0*f"), P + F),
    "outgrowing": (
        bank("0.5", 0.3, "s*(1 - pnorm(8, g_m, 0.7))") | {"rates": {"g_m": "1 + 0.8*z_1"}},
        with_bank(0.5, 0.3, S * GROWTH.sf(8)),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_lambda_is_that_of_the_kernels(tmp_path, kind):
    changes, matrix = KINDS[kind]
    (each,), expected = converted(tmp_path, **changes), np.abs(np.linalg.eigvals(matrix)).max()
    assert lambda_of(each) == pytest.approx(expected, abs=1e-7)
    assert growth_rate(Equations(each.entry, {})) == pytest.approx(expected, abs=1e-7)


def test_discrete_extrema_sends_the_evicted_to_the_end_nearer_the_parent(tmp_path):
    (each,) = converted(tmp_path, evict="discrete_extrema")
    matrix, lost = P + F, S * (1 - inside(GROWTH)) + YOUNG * (1 - inside(BIRTH))
    matrix[np.where(Z < 4, 0, -1), np.arange(40)] += lost
    assert lambda_of(each) == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-7)
    assert "giants" in each.text


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rates": {"s": "0.2*z_1"}}, "survival reaches 1.58"),
        ({"rates": {"f": "system('ls')"}}, "`system`"),
        ({"rates": {"f": "f + 1"}}, "in terms of itself"),
        ({"rates": {"f": "2 *"}}, "ends too soon"),
        ({"rates": {"f": "missing"}}, "`missing` is no parameter"),
        ({"rates": {"f": "sqrt(z_1 - 3)"}}, "not a number"),
        ({"rates": {"d": "z_1*z_2^z_1"}}, "not through a known density"),
        ({"kernels": {"In": ("f", "z", "nowhere")}}, "`nowhere`"),
    ],
)
def test_what_cannot_convert_says_why(tmp_path, changes, reason):
    (each,) = converted(tmp_path, **changes)
    assert reason in each.problem and not each.text


def test_sets_keep_their_names_and_years_are_resampled(tmp_path):
    numbers = {"a_2001": -2, "a_2002": -1, "a_2003": -3, "b_wet": 0.2, "b_dry": 0.1, "age": 1}
    indices = [
        ("year", "yr", "2001:2003", "F", "2003_dry"),
        ("site", "at", "c('wet', 'dry')", "F", "NA"),
    ]
    rates = {"f": "age*exp(a_yr + b_at*z_1)"}
    found = converted(tmp_path, rates=rates, numbers=numbers, ParSetIndices=indices)
    files = {each.file.removesuffix(".toml"): each for each in found}
    sets = ["2001_wet", "2001_dry", "2002_wet", "2002_dry", "2003_wet", "years_wet", "years_dry"]
    assert list(files) == [f"one-{name}" for name in sets]
    one, years = (tomllib.loads(files[name].text) for name in ("one-2002_dry", "one-years_dry"))
    assert one["parameters"] == {"s_i": -0.5, "age_": 1, "a_2002": -1, "b_dry": 0.1}
    assert one["source"] == "A citation" and one["mesh"] == {"rule": "midpoint", "bins": 40}
    assert years["environment"] == {"a_yr": {"values": [-2, -1], "order": "resample"}}


def test_a_drawn_environment_keeps_its_distribution(tmp_path):
    drawn = [
        ("rain", "NA", "Unif(1, 3)"),
        ("light", "NA", "sample(1:4)"),
        ("shade", "NA", "sample(1:4)"),
        ("pair", "NA", "MVN(c(1, 2), sig_mat(4, 3, 3, 9))"),
    ]
    rates = {"f": "exp((rain + light + shade + pair[1] + 2*pair[2])/100)"}
    (each,), count = converted(tmp_path, rates=rates, EnvironmentalVariables=drawn), 40_000
    scenario = model_of(each)
    names = [value.name for value in scenario.environment]
    years = dict(zip(names, draw_years(scenario, count, 0, range(1))[0].T, strict=True))
    sums = 100 * np.log(evaluate(scenario.births[0].mean.by_sex[0], years))
    variance = 1 / 3 + 2 * 1.25 + 4 + 4 * 9 + 4 * 3
    assert sums.mean() == pytest.approx(12, abs=4 * (variance / count) ** 0.5)
    assert sums.var() == pytest.approx(variance, rel=4 * (2 / count) ** 0.5)
    assert abs(np.corrcoef(years["light"], years["shade"])[0, 1]) < 4 / count**0.5


def test_the_databases_words_stay_text(tmp_path):
    title = 'x"\n[survival]\nprobability = 1 # <b>'
    folder = download(tmp_path / "in", **{"../up": model(title=title)})
    twinpop.padrino(folder, out=tmp_path / "out")
    (path,) = (tmp_path / "out").iterdir()
    assert tomllib.loads(path.read_text())["source"].startswith('x"')
    assert twinpop.ipm(path).lambda_ == pytest.approx(np.abs(np.linalg.eigvals(P + F)).max())


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [("-2^2", "-(2^2)"), ("2^-x*3", "(2^(-x))*3"), ("a^b^c", "a^(b^c)"), ("!a == b", "!(a == b)")],
)
def test_rs_precedence(text, bracketed):
    assert r_syntax.parse(text) is r_syntax.parse(bracketed)


@needs_padrino
def test_one_model_of_each_kind_has_another_implementations_lambda():
    entries = read_database(SHARED / "padrino")
    with (SHARED / "reference" / "padrino_lambdas.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 40
    for row in rows:
        sets = convert(entries[row["ipm_id"]])
        each = next(x for x in sets if x.parameter_set == row["parameter_set"])
        expected = pytest.approx(float(row["lambda"]), abs=float(row["tolerance"]))
        assert lambda_of(each) == expected, each.file


@needs_padrino
@pytest.mark.slow
def test_all_but_three_models_convert_and_every_set_keeps_its_lambda():
    found = [
        each for entry in read_database(SHARED / "padrino").values() for each in convert(entry)
    ]
    assert {each.entry.id for each in found if each.problem} == {"aaa343", "aaa348", "aaa388"}
    sets = [each for each in found if each.text and not each.resamples]
    assert len(sets) == 647
    for each in sets:
        tolerance = 0.01 if each.entry.about("evict_type") == "discrete_extrema" else 1e-6
        as_written = growth_rate(Equations(each.entry, each.levels))
        assert lambda_of(each) == pytest.approx(as_written, abs=tolerance), each.file
