import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.special import expit

import twinpop
from twinpop.fitting.regressions import bootstrap

ROOT = Path(__file__).parents[3]
SHARED = ROOT.parent / "shared"


def manual(language):
    text = (ROOT / "docs" / "fitting.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def estimates(result):
    return result.coefficients.set_index("parameter")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the iceplant data are not in ../shared")
def test_iceplant():
    reference = json.loads((SHARED / "reference" / "fits.json").read_bytes())["data/iceplant.csv"]
    columns = {"size": "log_size", "size_next": "log_size_next", "survived": "survival"}
    found = twinpop.fit(
        SHARED / "data" / "iceplant.csv", **columns, breeds="repro", brood="flower_n", bootstrap=0
    ).to_dict()
    ours = {"flowering": "breeding", "flowers": "brood", "recruit_size": "offspring_size"}
    for name, wanted in reference.items():
        rate = found[ours.get(name, name)]
        assert (rate["kind"], rate["n"]) == (wanted["kind"], wanted["n"])
        assert [*rate["coefficients"].values()] == pytest.approx([*wanted["coef"].values()])
        errors = [rate["standard_errors"][term] for term in rate["coefficients"]]
        assert errors == pytest.approx([*wanted["se"].values()], rel=1e-4)
        key = "residual_sd" if wanted["kind"] == "linear" else "pearson_dispersion"
        assert rate[key] == pytest.approx(wanted[key])
    assert [row["name"] for row in found["unset"]] == ["first_year_survival"]


@pytest.mark.parametrize("scale", [1, 1e5, 1e-5])
def test_every_term_matches_a_formula_in_statsmodels(fit, records, scale):
    data = records().assign(male=lambda data: (data["sex"] == "M") * 1)
    wanted = smf.logit(
        "survived ~ size + I(size**2) + male + male:size + age + C(year, Sum)", data
    ).fit(disp=False)
    data[["size", "size_next"]] *= scale
    found = fit(data, sex="sex", age="age", year="year", curvature=True).to_dict()["survival"]
    unscaled = np.array([*found["coefficients"].values()]) * scale ** np.array([0, 1, 2, 0, 1, 0])
    assert unscaled == pytest.approx(wanted.params.filter(regex="^[^C]").to_numpy())
    years = wanted.params.filter(like="year")
    assert [*found["year_effects"].values()] == pytest.approx([*years, -years.sum()])


def test_a_varying_sd_maximises_the_normal_likelihood(fit, records):
    data = records().dropna(subset="size_next")
    x = data["size"]
    data["size_next"] = np.random.default_rng(1).normal(12 + 0.7 * x, np.exp(-1 + 0.04 * x))

    def cost(p):
        return -stats.norm.logpdf(data["size_next"], p[0] + p[1] * x, np.exp(p[2] + p[3] * x)).sum()

    wanted = optimize.minimize(cost, [12, 0.7, -1, 0.04]).x
    wanted[2] += np.log(len(x) / (len(x) - 2)) / 2
    found = fit(data, size_variance=True).coefficients.query("rate == 'growth'")["estimate"]
    assert list(found) == pytest.approx(wanted, abs=1e-4)
    assert any("--size-variance" in note for note in fit(data).notes)


def test_separation_gets_firths_estimate(fit, records):
    data = records(40)
    data["survived"] = 1.0 * (data["size"] > 25)
    data["size_next"] = (data["size"] + np.arange(40) % 3).where(data["survived"] == 1)
    x = np.c_[np.ones(40), data["size"]]

    def cost(point):
        p = expit(x @ point)
        penalty = np.linalg.slogdet(x.T * p * (1 - p) @ x)[1] / 2
        return -stats.bernoulli.logpmf(data["survived"], p).sum() - penalty

    wanted = optimize.minimize(cost, [-5, 0.2], method="Nelder-Mead", tol=1e-9).x
    result = fit(data, bootstrap=20)
    found = result.to_dict()["survival"]
    assert found["penalised"] and any("separated" in note for note in result.notes)
    assert [*found["coefficients"].values()] == pytest.approx(wanted, rel=1e-4)


def test_one_year_without_deaths_is_separation_too(fit, records):
    data = records()
    data.loc[data["year"] == 2002, "survived"] = 1
    found = fit(data, year="year").to_dict()["survival"]
    assert found["penalised"] and 1 < found["year_effects"]["2002"] < 8


def test_the_bootstrap_follows_animals_and_not_rows(fit, records):
    """Four copies of each row hold no more than one, which only the ids can reveal."""
    data, draws = records(200), 200
    wanted = estimates(fit(data))["se"]["survival_size"]
    copied = pd.concat([data] * 4)
    by_animal, by_row = (
        fit(copied, id=id, bootstrap=draws).draws["survival_size"].std() for id in ("id", None)
    )
    limit = 4 * np.hypot((2 * draws) ** -0.5, (2 * len(data)) ** -0.5)
    assert abs(by_animal / wanted - 1) < limit < abs(by_row / wanted - 1)


def test_one_newton_step_gives_the_draws_of_a_refit(fit, records, monkeypatch):
    options = {"breeds": "breeds", "brood": "brood", "size_variance": True, "bootstrap": 20}
    data = records(4000)
    refitted = fit(data, **options).draws
    monkeypatch.setattr(bootstrap, "MOST_ROWS_REFITTED", 0)
    gaps = (fit(data, **options).draws - refitted).std() / refitted.std()
    assert (gaps > 0).all() and (gaps < 0.1).all()  # the gap is of order 1/sqrt(rows)


def lives(share, animals, seed=0):
    """Fast growers get large, which is what hides them from a plain regression."""
    rng = np.random.default_rng(seed)
    size, lasting, years = rng.normal(20, 3, animals), rng.normal(size=animals), []
    alive = np.ones(animals, bool)
    for _ in range(5):
        deviate = share**0.5 * lasting + (1 - share) ** 0.5 * rng.normal(size=animals)
        survived = rng.random(animals) < 0.8
        size_next = np.where(survived, 12 + 0.75 * size + 2 * deviate, np.nan)
        year = {"id": range(animals), "size": size, "size_next": size_next, "survived": survived}
        years.append(pd.DataFrame(year)[alive])
        size, alive = size_next, alive & survived
    return pd.concat(years, ignore_index=True)


def test_repeatability_is_that_of_a_mixed_model(fit):
    data = lives(0.4, 80)
    mixed = smf.mixedlm("size_next ~ size", grown := data.dropna(), groups=grown["id"]).fit()
    between = mixed.cov_re.iloc[0, 0]
    wanted = between / (between + mixed.scale)
    assert fit(data, id="id").growth_repeatability == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(("share", "wrong"), [(0, 0.1), (0.5, 0.4)])
def test_repeatability_is_recovered(fit, share, wrong):
    found = fit(lives(share, 5000), id="id").to_dict()
    value, (_, high) = found["growth_repeatability"], found["growth_repeatability_interval"]
    assert abs(value - share) < 4 * (high - value) / 1.96 < abs(value - wrong)


@pytest.mark.slow
def test_intervals_cover_the_truth(fit, records):
    truth = pd.Series({"survival_size": 0.06, "growth_size": 0.75, "brood_size": 0.04})
    truth["growth_sd"] = 5**0.5
    runs, hits, hits_if_halved = 200, 0, 0
    for seed in range(runs):
        result = fit(records(seed=seed), breeds="breeds", brood="brood", bootstrap=60, seed=seed)
        found = estimates(result).loc[truth.index]
        hits += (found["low"] < truth) & (truth < found["high"])
        hits_if_halved += abs(found["estimate"] - truth) < (found["high"] - found["low"]) / 4
    limit = 3.5 * np.sqrt(0.95 * 0.05 / runs)
    assert (abs(hits / runs - 0.95) < limit).all()
    assert (abs(hits_if_halved / runs - 0.95) > limit).all()


PIKE = {
    "survival_intercept": -11.4997,
    "survival_size": 0.438074,
    "survival_size_squared": -0.0039296,
    "growth_intercept": 22.8403,
    "growth_size": 0.8377,
    "growth_size_squared": -7.255e-4,
    "growth_male": -0.5041,
    "growth_male_size": -0.0746,
    "growth_log_sd_intercept": np.log(14.27) / 2,
    "growth_log_sd_size": -0.01,
    "breeding_female_size": 42,
    "breeding_male_size": 38,
    "brood_intercept": -8.08744,
    "brood_log_size": 3.29469,
    "milt_intercept": -10.702,
    "milt_log_size": 4.275,
    "offspring_size_intercept": 23.34,
    "offspring_size_male": 22.711 - 23.34,
    "offspring_size_sd": 3.523,
    "female_share_intercept": 0,
}


@pytest.mark.slow
def test_pike_make_the_round_trip(tmp_path):
    def run(line):
        command = [sys.executable, "-m", "twinpop", *line.split(), "--json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def scores(folder):
        found = pd.read_csv(tmp_path / folder / "coefficients.csv", index_col="parameter")
        return abs(found["estimate"] - pd.Series(PIKE)) / (found["high"] - found["low"]) * 2 * 1.96

    script = manual("console")[-1].replace("\\\n", "")
    simulate, refit, compare = (line.removeprefix("twinpop") for line in script.splitlines())
    run(simulate)
    run(refit)
    run(refit.replace("--cap survival=55.74 --out refitted", "--out uncapped"))
    limit = stats.norm.isf(0.025 / len(PIKE))  # 95% for all at once
    assert (scores("refitted") < limit).all()
    assert scores("uncapped").max() > limit
    assert run(f"{compare} --replicates 40")["step_check"] == "pass"


@pytest.mark.slow
def test_the_manuals_python_prints_what_it_says(capsys):
    exec(example := manual("python")[0], {})
    assert f"# {capsys.readouterr().out}" in example
