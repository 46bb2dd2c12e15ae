"""The lessons run, and every bold number in their answer keys is what they measure.

Each function below takes a lesson's variables and yields its key's numbers in order: exact ones
alone, and the others with a standard error.
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import twinpop

nbformat = pytest.importorskip("nbformat")
EXAMPLES = Path(__file__).parents[2] / "examples"
LESSONS = sorted(path.stem for path in EXAMPLES.glob("*.ipynb"))


def with_error(statistic, sample):
    """A statistic of independent values, and its bootstrap standard error."""
    sample, rng = np.asarray(sample, float), np.random.default_rng(0)
    again = [statistic(rng.choice(sample, len(sample))) for _ in range(200)]
    return statistic(sample), np.std(again)


def mean(sample):
    return np.mean(sample), np.std(sample, ddof=1) / len(sample) ** 0.5


def percent(happened):
    """A share, with an error that is not 0 when it never happened."""
    count = len(happened)
    share = (np.sum(happened) + 1) / (count + 2)
    return 100 * np.mean(happened), 100 * (share * (1 - share) / count) ** 0.5


def cv(sample):
    return sample.std() / sample.mean()


def structure(lesson):
    small, large = (lesson["ponds"][size].total for size in (10, 40))
    yield from (large[-1], small[-1], large[-1] / small[-1])
    yield small[-1] / small[-2]
    yield small[1]
    analysis = lesson["analysis"]
    elasticities = analysis["elasticities"]
    for name in ("growth_cm", "survival_per_cm", "mature_cm", "young_per_cm"):
        yield elasticities[name]
    yield analysis["lambda"] * (1 + 0.1 * elasticities["young_per_cm"])
    yield twinpop.ipm("starter", set={"young_per_cm": 0.11}).lambda_
    yield from (analysis["r0"], analysis["generation_time"])


def chance(lesson):
    runs = lesson["runs"]
    yield percent(runs[10].loc[20] == 0)
    yield mean(runs[10].loc[20])
    yield with_error(np.median, runs[10].loc[20])
    for fish in runs.values():
        yield with_error(cv, fish.loc[20])
    yield with_error(lambda final: 640 * (cv(final) / 0.05) ** 2 / 1000, runs[640].loc[20])
    yield percent(runs[10].loc[10] == 0)
    yield with_error(cv, lesson["ponds"](640, recruitment_sd=0.7).loc[20])


def size_limits(lesson):
    limits, fished, fish = lesson["limits"], lesson["fished"], lesson["fish"]
    catch, adults = (100 * limits[f"female share of {what}"] for what in ("catch", "adults"))
    yield from (catch[35], catch[25], limits["λ"][35], limits["λ"][25])
    yield 100 * fished(fish, min_size=35, rate=0.001)["female share of adults"]
    yield adults[35]
    yield limits.index[limits["λ"] >= 1].min()
    yield limits["λ"][30]
    growth = dict(zip(("male", "female"), lesson["growth"].values(), strict=True))
    swapped = twinpop.load_scenario(fish, set={"growth.mean": growth})
    yield from (twinpop.ipm(swapped).lambda_, fished(swapped, min_size=35)["λ"])
    yield twinpop.ipm(fish).lambda_
    slot = fished(fish, min_size=30, max_size=35)
    yield from (100 * slot["female share of catch"], slot["λ"])


def mean_of_a_minimum(lesson):
    def shortfall(founders, **changes):
        options = {"set": changes, "n0": founders, "years": 10}
        census = twinpop.simulate(lesson["pool"], replicates=1000, seed=1, **options).census
        final = census.query("year == 10").groupby("replicate")["count"].sum()
        return mean(100 - 100 * final / twinpop.ipm(lesson["pool"], **options).total[-1])

    verdict = lesson["result"].to_dict()
    assert (verdict["verdict"], verdict["main_cause"]) == ("differ", "nonlinear_averaging")
    assert verdict["step_check"] == "pass"
    yield mean(lesson["dice"].min(axis=1))
    yield shortfall(200)
    yield from map(shortfall, (50, 200, 800, 3200))
    yield shortfall(200, **{"mating.milt_batches": "0.2*size"})


def lasting_differences(lesson):
    def at_six(lives):
        return lives.query("age == 6")["size"]

    sizes = [at_six(lives) for lives in lesson["lives"].values()]
    yield from (with_error(np.std, sample) for sample in sizes)
    yield from map(mean, sizes)
    rates = [lesson["yearly_growth"](scenario) for scenario in lesson["kinds"].values()]
    yield from rates
    ipm = twinpop.ipm(lesson["kinds"][0.9]).lambda_
    yield ipm
    rate, error = rates[1]
    yield (rate / ipm) ** 50, 50 * error / rate * (rate / ipm) ** 50
    for scenario in lesson["kinds"].values():
        flat = twinpop.load_scenario(scenario, set={"survival.probability": 0.65})
        yield mean(at_six(lesson["born_in_the_run"](flat)))


def quotas(lesson):
    def extinct(lakes):
        return percent(lakes.query("year == 100")["count"] == 0)

    def late_catch(lakes):
        return mean(lakes.query("80 <= year < 100").groupby("replicate")["catch"].mean())

    lake, managed = lesson["lake"], lesson["managed"]
    by_rate, by_quota = lesson["managers"].values()
    yield lesson["rates"]["catch"].max()
    yield from (extinct(by_rate), extinct(by_quota), late_catch(by_rate), late_catch(by_quota))
    lost = by_quota.groupby("replicate").filter(lambda years: years["count"].iloc[-1] == 0)
    years = lost.reset_index().groupby("replicate")
    yield mean(years.apply(lambda y: (y["count"] == 0).argmax() - (y["catch"] < 52).argmax()))
    yield extinct(managed(lake, quota=40))
    steady = twinpop.load_scenario(lake, set={"individuals.recruitment_sd": 0})
    yield extinct(managed(steady, quota=52))
    capped = managed(lake, quota="min(52, 0.15*adults)")
    yield from (extinct(capped), late_catch(capped))


def sex_change(lesson):
    takes, reserves = lesson["takes"], lesson["reserves"]
    milt, growth = takes["milt over eggs"], takes["λ"]
    outside, inside = "milt over eggs, open", "milt over eggs, reserve"
    fifth = reserves.loc[0.2]
    yield from 100 * takes["male share of adults"][[0, 0.35]]
    yield from (milt[0], milt[0.35], growth[0.35], fifth["λ"], fifth[outside])
    yield from (growth[0.1], growth[0.15], milt[0.15], milt[0.2])
    yield from (mean(100 * reefs) for reefs in lesson["short"].values())
    yield from (fifth[inside], fifth["milt over eggs, whole reef"])
    yield from reserves.loc[0.6, ["λ", outside]]
    yield lesson["long_run"]("grouper", {"take": 0.35, "milt_factor": 5}).lambda_
    yield growth[0]
    mixed = lesson["with_reserve"]({"stray": 1})
    yield from (mixed["λ"], lesson["long_run"]("grouper", {"take": 0.28}).lambda_, mixed[inside])


def checking_a_model(lesson):
    exposed, fewer_young = lesson["exposed"], lesson["fewer_young"]
    failed = {name: list(test.failed) for name, test in lesson["tests"].items()}
    assert failed == {"Fitted": [], "Flat": ["survival"]}
    yield from (twinpop.ipm(model).lambda_ for model in ("starter", lesson["flat"]))
    yield from (percent(studies) for _, studies in lesson["power"].items())
    yield mean(lesson["lake"]["survived"].astype(float))
    yield from (percent(exposed("starter", tagged)) for tagged in (100, 400))
    yield percent(exposed(fewer_young, 100))
    yield twinpop.ipm(fewer_young).lambda_


def measured(name, tampering=("", "")):
    """Run a lesson's cells here, and measure what its key quotes."""
    lesson = {}
    for cell in nbformat.read(EXAMPLES / f"{name}.ipynb", 4).cells:
        if cell.cell_type == "code":
            exec(cell.source.replace(*tampering), lesson)
    plt.close("all")
    numbers = globals()[name.partition("_")[2]](lesson)
    return [number if isinstance(number, tuple) else (number, 0) for number in numbers]


def misses(name, numbers):
    """The key's numbers that are out by more than their rounding and four standard errors."""
    key = (EXAMPLES / "answers" / f"{name}.md").read_text(encoding="utf-8")
    quoted = re.findall(r"\*\*(-?[\d.]+)%?\*\*", key.replace(",", "").replace("−", "-"))
    return [
        (text, value, error)
        for text, (value, error) in zip(quoted, numbers, strict=True)
        if not abs(float(text) - value) <= 0.5 / 10 ** len(text.partition(".")[2]) + 4 * error
    ]


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_is_whole_clean_and_public(name):
    cells = nbformat.read(EXAMPLES / f"{name}.ipynb", 4).cells
    prose, code = (
        "\n".join(cell.source for cell in cells if cell.cell_type == kind)
        for kind in ("markdown", "code")
    )
    assert re.findall(r"^## (.*)", prose, re.MULTILINE) == ["Predict", "Run", "Questions"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert set(re.findall(r"twinpop\.(\w+)", code)) <= set(twinpop.__all__)
    assert not re.search(r"\._|from twinpop", code)
    key = (EXAMPLES / "answers" / f"{name}.md").read_text(encoding="utf-8")
    questions, answers = (re.findall(r"^\d\. ", text, re.MULTILINE) for text in (prose, key))
    assert questions == answers != []


def test_the_lecturers_page_links_all_eight():
    page = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    targets = set(re.findall(r"\]\((?!http)([^)#]+)", page))
    assert [target for target in targets if not (EXAMPLES / target).exists()] == []
    assert len(LESSONS) == 8
    assert all({f"{name}.ipynb", f"answers/{name}.md"} <= targets for name in LESSONS)


@pytest.mark.slow
@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_runs_in_jupyter(name, tmp_path, monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", LESSONS)
def test_an_answer_key_has_the_measured_numbers(name):
    assert misses(name, measured(name)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tampering"),
    [
        ("2_chance", ("recruitment_sd=0.0", "recruitment_sd=0.2")),
        ("5_lasting_differences", ('repeatability": share', 'repeatability": share / 1.5')),
    ],
)
def test_a_key_does_not_fit_a_wrong_model(name, tampering):
    assert misses(name, measured(name, tampering)) != []
