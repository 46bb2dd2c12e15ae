"""Saving a run, and opening it again."""

import csv
import errno
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import twinpop
from tests.twinpop.jobs.interrupting import COARSE, FEW_HAKE, assert_same, run
from twinpop.reports.figures import styled
from twinpop.saved_runs import encoding, saving, spreadsheets

slow = pytest.mark.slow
TEXTS = ["=1+1", "'=1", "+a", "-1", "@x", "\tx", "\r=x", "a\r=x", "NA", "", "1", "'a", 'é,"b"\n']


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(saving, "_write_figures_and_report", lambda *_: None)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "command",
    ["simulate"]
    + [pytest.param(name, marks=slow) for name in ("ipm", "sweep", "compare", "threshold")],
)
def test_a_saved_run_opens_whole_and_reruns(command, toy, tmp_path, no_figures):
    result = run(command, toy, **{"track": True, "replicates": 2} if command == "simulate" else {})
    result.save(tmp_path)
    saved = twinpop.load(tmp_path)
    assert_same(result, saved)
    assert (saved.command, saved.scenario) == (command, result.scenario)
    assert (saved.options, str(saved)) == (result.options, str(result))
    assert_same(result, saved.rerun())


@slow
def test_a_paper_opens_whole(tmp_path):
    result = twinpop.reproduce("hake", set=FEW_HAKE, out=tmp_path)
    saved = twinpop.load(tmp_path)
    assert_same(result, saved)
    assert saved.options == result.options
    result._papers = encoding.loads(encoding.dumps(result._papers))  # as a checkpoint keeps them
    del result.claims
    assert_same(result, saved)
    assert len(twinpop.plot(saved).axes) == len(twinpop.plot(result).axes)
    pyplot.close("all")


@slow
def test_a_fit_opens_whole_with_its_unset_parameters_and_its_data(tmp_path, no_figures):
    pytest.importorskip("statsmodels")
    rng, data = np.random.default_rng(0), tmp_path / "marks.csv"
    sizes, lived = rng.uniform(5, 15, 200), rng.random(200) < 0.7
    later = np.where(lived, sizes + rng.normal(1, 0.5, 200), np.nan)
    pd.DataFrame({"a": sizes, "b": later, "lived": lived}).to_csv(data, index=False)
    result = twinpop.fit(data, size="a", size_next="b", survived="lived", bootstrap=0)
    result.save(tmp_path / "out")
    data.unlink()
    saved = twinpop.load(tmp_path / "out")
    assert_same(result, saved)
    assert saved.scenario.to_toml() == result.scenario.to_toml()
    assert saved.rerun().coefficients.equals(result.coefficients)


@slow
def test_figures_reopen_as_data_or_as_pictures(toy, tmp_path):
    result = run("ipm", toy, out=tmp_path / "first")
    twinpop.load(tmp_path / "first").save(tmp_path / "copy")
    assert contents(tmp_path / "first") == contents(tmp_path / "copy")
    saved = twinpop.load(tmp_path / "copy" / "run.json")
    assert saved.figures == result.figures
    assert (saved.lambda_, saved.total) == (result.lambda_, list(result.total))
    (points,) = twinpop.plot(saved, "uncertainty").axes[0].lines
    assert list(points.get_ydata()) == list(result.uncertainty.draws["lambda"])
    (line,) = twinpop.plot(saved, "population").axes[0].lines
    assert list(line.get_ydata()) == list(result.total)
    (tmp_path / "copy" / "charts.json").write_text(encoding.dumps({}))
    (picture,) = twinpop.plot(twinpop.load(tmp_path / "copy"), "population").axes[0].images
    assert np.array_equal(picture.get_array(), pyplot.imread(tmp_path / "first" / "population.png"))
    pyplot.close("all")


def test_a_folder_can_rerun_only_a_command(toy, tmp_path, no_figures):
    run("simulate", toy, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    for name in ("long_job", "Options", "nothing"):
        (tmp_path / "run.json").write_text(json.dumps(record | {"command": name}))
        with pytest.raises(twinpop.InputError, match=f"no command `{name}`"):
            twinpop.load(tmp_path).rerun()


def test_a_start_file_goes_with_its_run(toy, tmp_path, no_figures):
    start, out = tmp_path / "fish.csv", tmp_path / "out"
    start.write_text("sex,size,count\nF,12,30\nM,11,20\n")
    result = twinpop.simulate(toy, set=COARSE, start=start, replicates=3, out=out)
    result.save(out)  # the same run
    start.write_text("sex,size,count\nF,12,30\nM,11,2\n")
    with pytest.raises(twinpop.InputError, match="another run"):
        twinpop.simulate(toy, set=COARSE, start=start, replicates=3, out=out)
    start.unlink()
    assert_same(result, twinpop.load(out.rename(tmp_path / "moved")).rerun())


@pytest.mark.parametrize("texts", [TEXTS, TEXTS[:5], ["NA", "1", "null"]])
def test_text_is_inert_in_csv_and_comes_back_as_it_was(texts, tmp_path):
    rows = len(texts) + 1
    table = pd.DataFrame(
        {
            "=text": [*texts, None],
            "mixed": [*texts, -1.5],
            "kind": pd.Categorical([*texts, None]),
            "-number": [*np.random.default_rng(0).normal(size=rows - 2), -np.inf, np.nan],
            "whole": pd.array([*range(rows - 1), None], "Int64"),
        }
    )
    spreadsheets.write_table(table, tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as file:
        cells = list(csv.reader(file))
    assert len(cells) == rows + 1
    shown = cells[0] + [cell for row in cells[1:-1] for cell in row[:3]]
    assert not [cell for cell in shown if cell.startswith(tuple("=+-@\t\r"))]
    columns = encoding.loads(encoding.dumps(spreadsheets.describe_columns(table)))
    again = spreadsheets.read_table(tmp_path / "t.csv", columns)
    pd.testing.assert_frame_equal(again, table, check_exact=True)


def test_text_stays_text_in_a_sweeps_figure_and_page(toy, tmp_path):
    names, settings = [r"$\nope{$", "<b>$a$</b>", "c"], {"parameters._s": 1, "harvest.keep": "_s"}
    vary = {"name": names, "_s": [0.5, 1]}
    result = twinpop.sweep(toy, vary=vary, set=settings | COARSE, out=tmp_path)
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    figure = twinpop.plot(twinpop.load(tmp_path))
    figure.canvas.draw()
    texts = [text.get_text().replace(r"\$", "$").strip() for text in figure.findobj(Text)]
    assert {*names, "_s = 1"} <= set(texts)
    assert list(result.table["name"].unique()) == names
    pyplot.close("all")


def test_a_full_disk_loses_nothing(toy, tmp_path, no_figures, monkeypatch):
    run("simulate", toy, out=tmp_path)
    before = contents(tmp_path)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(saving, "_write_figures_and_report", full)
        with pytest.raises(twinpop.InputError, match=r"No space left on device.*--resume"):
            run("simulate", toy, out=tmp_path, seed=1, overwrite=True)
    assert contents(tmp_path).items() > before.items()
    assert_same(run("simulate", toy, seed=1, out=tmp_path, resume=True), twinpop.load(tmp_path))


def test_a_save_that_is_killed_at_any_step_leaves_one_whole_run(toy, tmp_path, no_figures):
    old = run("simulate", toy, track=True, replicates=1, n0=20)
    new = run("simulate", toy, replicates=2)
    old.save(tmp_path / "old")
    states = []

    def keeping_a_copy(change):
        def changed(*args, **kwargs):
            change(*args, **kwargs)
            states.append(shutil.copytree(tmp_path / "old", tmp_path / str(len(states))))

        return changed

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "rename", "replace", "unlink"):
            patch.setattr(os, name, keeping_a_copy(getattr(os, name)))
        new.save(tmp_path / "old", overwrite=True)
    found = [twinpop.load(state) for state in states]
    assert {saved.replicates for saved in found} == {1, 2}
    for saved in found:
        assert_same(old if saved.replicates == 1 else new, saved)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record, _: record.update(format=2), "is 2, but .* upgrade twinpop"),
        (lambda record, _: record.pop("result"), "not the record of a twinpop run"),
        (lambda record, _: record["files"].append("../outside.csv"), "is missing"),
        (lambda _, folder: (folder / "census.csv").unlink(), "census.csv is missing"),
        (lambda _, folder: (folder / "risk.csv").write_text("a\nb\n"), "risk.csv: is not as"),
        (lambda _, folder: (folder / "details.json").write_text('{"eval": 1}'), "damaged"),
    ],
)
def test_what_cannot_be_opened_is_named(damage, message, toy, tmp_path, no_figures):
    with pytest.raises(twinpop.InputError, match=r"has no run\.json"):
        twinpop.load(tmp_path)
    run("simulate", toy, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    damage(record, tmp_path)
    Path(tmp_path / "run.json").write_text(json.dumps(record))
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.load(tmp_path)


def test_a_locked_file_leaves_the_old_run_whole(toy, tmp_path, no_figures, monkeypatch):
    run("simulate", toy).save(tmp_path)
    before, replace = contents(tmp_path), os.replace

    def unless_locked(source, target):
        if tmp_path / "summary.csv" in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_locked)
    with pytest.raises(twinpop.InputError, match=r"summary\.csv cannot be replaced.*unharmed"):
        run("simulate", toy, seed=1).save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_saved_sweep_has_its_table(toy, tmp_path, no_figures):
    result = twinpop.sweep(toy, vary={"harvest.rate": [0.1, 0.2]}, set=COARSE, out=tmp_path)
    pd.testing.assert_frame_equal(twinpop.load(tmp_path).table, result.table)


def test_threads_leave_matplotlibs_settings_alone():
    def draw(wait):
        time.sleep(wait)
        with styled():
            time.sleep(0.1)

    before = dict(pyplot.rcParams)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(draw, [0, 0.05]))
    assert dict(pyplot.rcParams) == before


@pytest.mark.parametrize(("file", "said"), [("../rain.csv", True), ("data/rain.csv", False)])
def test_a_file_from_outside_the_scenarios_folder_is_named(tmp_path, file, said):
    (tmp_path / "lake" / "data").mkdir(parents=True)
    (tmp_path / "lake" / file).write_text("rain\n1\n2\n")
    text = f'format = 1\nextends = "starter"\nenvironment.rain.file = "{file}"\n'
    (tmp_path / "lake" / "lake.toml").write_text(text)
    result = twinpop.ipm(tmp_path / "lake" / "lake.toml", set=COARSE)
    assert ("rain.csv, which is outside its folder" in " ".join(result.to_dict()["notes"])) == said
    assert ("outside its folder" in " ".join(str(result).split())) == said
