import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import twinpop
from comparisons.runs import individuals
from tests.helpers import THRESHOLD, limit
from twinpop.jobs import progress


@pytest.fixture(scope="module")
def threshold():
    return twinpop.compare("pike", set=THRESHOLD, n0=1000, replicates=400)


def test_the_report_opens_with_the_answer_and_stands_alone(threshold, tmp_path):
    page = threshold.save(tmp_path).read_text(encoding="utf-8")
    opening = html.unescape(re.search(r'<p class="headline differ">(.*?)</p>', page)[1])
    first, second, third = opening.split(". ")
    assert first.startswith("The IPM overstates this population, so it is not adequate here")
    assert "no error in the simulation" in third
    assert "nonlinear averaging" in second
    assert set(re.findall(r'(?:src|href)="(\w+:)', page)) == {"data:"}
    for name in ("population", "sizes", "gametes", "causes"):
        assert pyplot.imread(tmp_path / f"{name}.png").std() > 0.05


def test_plot(threshold):
    assert len(twinpop.plot(threshold).axes) == len(threshold.figures)
    assert twinpop.plot(threshold.ipm, "sizes").axes[0].get_xlabel() == "Size (cm)"
    (line,) = [
        x for x in twinpop.plot(threshold, "population").axes[0].lines if x.get_label() == "IPM"
    ]
    assert list(line.get_ydata()) == list(threshold.ipm.total)
    with pytest.raises(twinpop.InputError, match="no figure `fan`"):
        twinpop.plot(threshold, "fan")
    pyplot.close("all")


def test_legends_are_not_cut_off(threshold):
    for result in (threshold, threshold.ipm, threshold.individuals):
        for name in result.figures:
            figure = twinpop.plot(result, name)
            figure.draw_without_rendering()
            assert figure.axes[0].get_legend().get_window_extent().x1 <= figure.bbox.x1, name
            pyplot.close(figure)


def test_tables_follow_from_the_census(threshold):
    result = threshold.individuals
    census = result.census
    totals = census.groupby(["replicate", "year"])[["count", "mature"]].sum()
    counts, adults = totals["count"].unstack(), totals["mature"].unstack()
    summary = result.summary.query("variable == 'count' and sex == 'all'")
    np.testing.assert_allclose(summary["q05"], counts.quantile(0.05))
    np.testing.assert_allclose(summary["mean"], counts.mean())
    np.testing.assert_allclose(result.extinct, (counts == 0).mean())
    np.testing.assert_allclose(result.risk["quasi_extinct"], (adults.cummin(axis=1) < 10).mean())
    assert 0 < result.extinct[-1] < result.risk["quasi_extinct"].iloc[-1]
    eggs, milt = census["gametes"].to_numpy().reshape(-1, 2).T
    assert ((census["limiting_sex"][::2] == "male") == (milt < eggs)).all()
    assert result.sizes["count"].sum() == pytest.approx(result.total_mean[-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "gone"),
    [
        ({"offspring.female_share": 1, "mesh.bins": 50}, "no_males"),
        ({"offspring.female_share": 0, "mesh.bins": 50}, "no_females"),
        (limit(0, female=1, male=1), "extinct"),
        ({"survival.probability": 0, "first_year_survival": 0}, "extinct"),
    ],
)
def test_dying_out_is_a_result(settings, gone, tmp_path):
    result = twinpop.compare("pike", set=settings, n0=3000, years=60, replicates=30)
    assert result.individuals.risk[gone].iloc[-1] == 1
    assert result.ipm.lambda_ < 0.7
    assert result.verdict == "inconclusive"
    assert result.step_check != "fail"
    assert "died out" in result.save(tmp_path).read_text(encoding="utf-8")


def test_users_text_stays_text(tmp_path):
    settings = {
        "name": "<script>x</script>\x1b[2J",
        "size.unit": r"$\nope{$",
        "outputs": {"=1+1": "total"},
    }
    result = twinpop.ipm("soay", set=settings)
    assert "<script>" not in result.save(tmp_path).read_text(encoding="utf-8")
    assert "\x1b" not in str(result)
    assert set(pd.read_csv(tmp_path / "outputs.csv")["output"]) == {"'=1+1"}


def test_a_run_that_outgrows_memory_keeps_its_years(monkeypatch):
    """The IPM knows nothing of these fish's fast growth in numbers."""
    options = {"n0": 10_000, "replicates": 2, "workers": 1}
    whole = twinpop.simulate("pike_as_printed", years=30, **options)
    monkeypatch.setattr(
        individuals, "expected_individuals", lambda _, years: np.full((years + 1, 2), 5e3)
    )
    result = twinpop.simulate("pike_as_printed", years=100, max_memory_gb=0.01, **options)
    assert result.stopped_early
    assert 10 < result.years < 30
    assert list(result.total_mean) == list(whole.total_mean[: result.years + 1])
    assert "outgrew memory" in str(result)


def test_long_runs_show_progress_on_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET", 0)
    monkeypatch.setattr(progress, "_BETWEEN_LINES", 0)
    twinpop.simulate("pike", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert len(set(re.findall(r"Simulating: (\d+)%", err))) > 2


def test_the_harvest_is_spelled_out():
    text = " ".join(str(twinpop.ipm("pike", set=limit(50, 70, 0, 0.3))).split())
    assert (
        "Females are not taken; males from 50 to 70 cm are taken with probability 0.3 a year"
        in text
    )
