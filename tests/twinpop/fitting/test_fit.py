import json
import re
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import twinpop
from scenario_spec.file.loading import load_model
from scenario_spec.formulas.evaluation import evaluate
from twinpop.cli import main

BROODS = {"breeds": "breeds", "brood": "brood"}
GUESSES = {
    "first_year_survival": 0.2,
    "offspring_size_intercept": 15,
    "offspring_size_sd": 2,
    "milt_per_male": 10,
    "female_share": 0.5,
    "brood_per_breeder": 2,
    "survival_probability": 0.6,
    "breeding_probability": 0.5,
    "breeding_male_size": 30,
    "growth_intercept": 12,
    "growth_size": 0.7,
    "growth_sd": 2,
}


def completed(result):
    return {name: GUESSES[name] for name in result.unset["name"]} | {"mesh.bins": 30}


def test_the_file_has_the_fitted_rates_exactly(fit, records, tmp_path):
    options = {"sex": "sex", "age": "age", "year": "year", "curvature": True, "size_variance": True}
    result = fit(records(), **BROODS, **options, cap={"survival": 40}, bootstrap=20)
    (tmp_path / "s.toml").write_text(result.scenario.to_toml(), encoding="utf-8")
    with pytest.raises(twinpop.InputError, match="first_year_survival: is unset"):
        load_model(tmp_path / "s.toml")
    model, found = load_model(tmp_path / "s.toml", completed(result)), result.to_dict()
    at = {"size": 45.0, "age": 3.0} | {value.name: value.series[1] for value in model.environment}

    def predictor(rate, size, male):
        terms = {"intercept": 1, "size": size, "size_squared": size**2, "age": 3}
        terms |= {"male": male, "male_size": male * size}
        fixed = sum(terms[term] * value for term, value in found[rate]["coefficients"].items())
        return fixed + found[rate]["year_effects"]["2002"]

    spread = found["growth"]["spread"]
    for male in (0, 1):
        for rate, wanted in [
            (model.survival, expit(predictor("survival", 40, male))),
            (model.growth.mean, predictor("growth", 45, male)),
            (model.growth.spread, np.exp(spread["log_sd_intercept"] + 45 * spread["log_sd_size"])),
            (model.mating.breeds, expit(predictor("breeding", 45, male))),
            (model.mating.batches[0], np.exp(predictor("brood", 45, 0))),
        ]:
            assert evaluate(rate.by_sex[male], at) == pytest.approx(wanted, rel=1e-12)
    assert set(model.uncertainty) == set(result.coefficients["parameter"])
    assert model.uncertainty["brood_size"].numbers == pytest.approx(result.draws["brood_size"])


def test_one_sex_gives_the_lambda_of_a_kernel_built_by_hand(fit, records):
    result = fit(records(), **BROODS)
    c = result.coefficients.set_index("parameter")["estimate"]
    limits = tomllib.loads(result.scenario.to_toml())["size"]
    edges = np.linspace(limits["min"], limits["max"], 101)
    x = (edges[1:] + edges[:-1]) / 2

    def line(rate):
        return c[f"{rate}_intercept"] + c[f"{rate}_size"] * x

    def sizes(mean, sd):
        density = np.exp(-(((x[:, None] - mean) / sd) ** 2) / 2)
        return density / density.sum(axis=0)

    kernel = sizes(line("growth"), c["growth_sd"]) * expit(line("survival"))
    kernel += sizes(15, 2) * expit(line("breeding")) * np.exp(line("brood")) * 0.2
    settings = completed(result) | {"mesh.bins": 100, "mesh.rule": "midpoint"}
    wanted = abs(np.linalg.eigvals(kernel)).max()
    assert twinpop.ipm(result.scenario, set=settings).lambda_ == pytest.approx(wanted)


def females_only(data):
    return data.assign(breeds=(data["size"] > 30) & (data["sex"] == "F"))


@pytest.mark.parametrize(
    ("change", "options", "unset"),
    [
        (lambda d: d, {}, "brood_per_breeder"),
        (lambda d: d, BROODS | {"sex": "sex"}, "milt_per_male female_share"),
        (lambda d: d, BROODS | {"sex": "sex", "mating": "female"}, "female_share"),
        (lambda d: d.assign(m=d["size"] * 9), BROODS | {"sex": "sex", "milt": "m"}, "female_share"),
        (lambda d: d.assign(sex="F", year=2001), BROODS | {"sex": "sex", "year": "year"}, ""),
        (lambda d: d.assign(survived=1), BROODS, "survival_probability"),
        (lambda d: d.assign(size_next=np.nan), BROODS, "growth_intercept growth_size growth_sd"),
        (lambda d: d.assign(size_next=d["size"] / 2 + 20), BROODS, ""),
        (lambda d: d.assign(breeds=0), BROODS, "breeding_probability brood_per_breeder"),
        (lambda d: d.assign(breeds=1, brood=1), BROODS, ""),
        (lambda d: d.assign(brood=d["brood"] + 0.5), {"brood": "brood"}, "breeding_probability"),
        (lambda d: d.assign(size=d["size"] - 30, size_next=d["size_next"] - 30), BROODS, ""),
        (lambda d: d, BROODS | {"growth_distribution": "gamma", "terms": "brood=log_size"}, ""),
        (females_only, BROODS | {"sex": "sex"}, "milt_per_male female_share breeding_male_size"),
    ],
)
def test_what_the_data_lack_is_unset_and_the_rest_runs(fit, records, change, options, unset):
    result = fit(change(records()), **options, bootstrap=20)
    always = {"first_year_survival", "offspring_size_intercept", "offspring_size_sd"}
    assert set(result.unset["name"]) == always | set(unset.split())
    assert all(name in str(result) for name in result.unset["name"])
    json.dumps(result.to_dict(), allow_nan=False)
    assert 0.3 < twinpop.ipm(result.scenario, set=completed(result)).lambda_ < 2


def test_every_dropped_row_is_reported_by_its_line(fit, records, tmp_path):
    clean = records(60).round(2)
    columns = ["id", "year", "size", "size_next", "survived", "breeds", "brood"]
    text = "Title\n" + clean[columns].to_csv(index=False, lineterminator="\n")
    faults = {
        "100,2001,NA,,0,0,": ("survival, breeding", "has no `size`"),
        "101,2001,12 cm,20,1,0,": ("survival, growth, breeding", "not valid"),
        "102,2001,30,,1,0,": ("growth", "has no `size_next`"),
        "103,2001,30,35,0,0,": ("growth", "is dead but has a next size"),
        "104,2001,30,35,,0,": ("survival", "has no `survived`"),
        "108,2001,30,35,maybe,0,": ("survival", "not valid"),
        "105,2001,30,35,1,0,4": ("brood", "did not breed"),
        "106,2001,30,35,1,1,-4": ("brood", "not valid"),
        "107,2001,,14,,0,": ("survival, growth, breeding", "is a new recruit"),
        "106,2001,30,35,1,1,-4.0": ("survival, growth, breeding, brood", "repeats an earlier row"),
    }
    (tmp_path / "d.csv").write_text(text + "\n".join(faults))
    result = fit(tmp_path / "d.csv", **BROODS, id="id", year="year")
    assert list(result.dropped["row"]) == list(range(63, 73))
    for row, (rates, reason) in zip(result.dropped.itertuples(), faults.values(), strict=True):
        assert row.rates == rates and reason in row.reason
    assert result.dropped["cell"][1] == "12 cm"
    assert result.to_dict()["survival"]["n"] == 60 + 4


def test_recruits_are_new_animals_or_the_youngest(fit, records):
    data = records().assign(age=lambda data: np.where(data["size"] < 15, 1, 2))
    found = fit(data, age="age").to_dict()["offspring_size"]
    assert found["coefficients"]["intercept"] == pytest.approx(
        data["size"][data["age"] == 1].mean()
    )
    # Animal 0 was seen before, so was only missed.
    new = pd.DataFrame({"id": [0, 900, 901, 902], "year": 2005, "size_next": [40, 10, 11, 15]})
    found = fit(pd.concat([data, new]), id="id", year="year").to_dict()["offspring_size"]
    assert (found["n"], found["coefficients"]["intercept"]) == (3, pytest.approx(12))


def test_a_messy_file_gives_the_clean_files_fit(fit, records, tmp_path):
    data = records().round(3)
    wanted = fit(data, sex="sex", id="id", bootstrap=20).coefficients
    messy = data.assign(
        sex=data["sex"].map({"F": "♀", "M": "♂"}),
        survived=data["survived"].map({0: "No", 1: "yes"}),
    ).rename(columns={"size": " SIZE", "size_next": "Size.Next"})
    messy.to_csv(tmp_path / "d.csv", sep=";", decimal=",", na_rep="n/a", encoding="utf-16")
    messy.to_excel(tmp_path / "d.xlsx", startrow=2, startcol=1)
    for source in (tmp_path / "d.csv", tmp_path / "d.xlsx", data.convert_dtypes().set_index("id")):
        found = fit(source, sex="sex", id="id", bootstrap=20).coefficients
        pd.testing.assert_frame_equal(found, wanted)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(sex=1 + (d["sex"] == "M")), {"sex": "sex"}, "number is ambiguous"),
        (lambda d: d.assign(sex="?"), {"sex": "sex"}, "`sex` (--sex) has no values"),
        (lambda d: d.assign(survived=1 - d["survived"]), {}, "does that column mark deaths?"),
        (lambda d: d.assign(survived=1 + d["survived"]), {}, "`survived` is `2`"),
        (lambda d: d.assign(size=7), {}, "is 7 in every row"),
        (lambda d: d.assign(size=d["sex"]), {}, "must be a number; 400 rows are like it"),
        (lambda d: d.head(3), {}, "survival: it has 3 rows, and needs 5"),
        (lambda d: d.head(0), {}, "has no rows"),
        (lambda d: d, {"size_next": "size"}, "--size and --size-next name the same column"),
        (lambda d: d, {"brood": "broods"}, "no column `broods`; did you mean `brood`?"),
        (lambda d: d, {"year": "id"}, "give years, not dates"),
        (lambda d: d, {"id": "sex"}, "fewer than 5 individuals"),
        (lambda d: d, {"terms": ["growth=sise"]}, "did you mean `size`?"),
        (lambda d: d, {"terms": ["growth=male"]}, "`male` needs --sex"),
        (lambda d: d, {"cap": ["growth=big"]}, "must be a size"),
        (lambda d: d, {"bootstrap": 3}, "must be 0, or 20 or more"),
    ],
)
def test_a_mistake_is_named(fit, records, change, options, message):
    with pytest.raises(twinpop.InputError, match=re.escape(message)):
        fit(change(records()), **options)


def test_unused_sexes_and_blank_broods_are_noted(fit, records):
    data = records()
    notes = " ".join(fit(data, brood="brood").notes)
    assert "`sex` is not used" in notes and "of the broods are blank" in notes
    notes = " ".join(fit(data.drop(columns="sex").fillna({"brood": 0}), brood="brood").notes)
    assert "is not used" not in notes and "blank" not in notes


def test_users_words_stay_text(fit, records, tmp_path):
    heading, name = '<b>"len"\n[harvest]\nrate = 1 $a_$', 'x"\nsexes = 2'
    data = records().rename(columns={"size": heading})
    data["year"] = "=1\n[harvest]" + data["year"].astype(str)
    result = fit(data.assign(survived=1), size=heading, year="year", name=name, unit=name)
    tables = tomllib.loads(result.scenario.to_toml())
    assert "harvest" not in tables and (tables["sexes"], tables["name"]) == (1, name)
    assert "<b>" not in result.save(tmp_path).read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "year_effects.csv")["year"][0].startswith("'=")


def test_the_command(records, tmp_path, monkeypatch, capsys):
    def run(more):
        line = f"twinpop fit d.csv --size size --size-next size_next --survived survived {more}"
        monkeypatch.setattr(sys, "argv", [*line.split(), "--bootstrap", "20"])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    records().assign(size_next=np.nan).to_csv("d.csv")
    status, printed = run("--json --out here")
    text = json.loads(printed)["scenario_toml"]
    assert status == 0 and (tmp_path / "here" / "scenario.toml").read_text("utf-8") == text
    assert run("--toml") == (0, text)
    assert {"dropped.csv", "survival.png", "report.html"} < {p.name for p in tmp_path.glob("*/*")}
    records().assign(size_next=np.nan).iloc[1:].to_csv("d.csv")  # other data make another run
    assert run("--out here") == (2, "")
