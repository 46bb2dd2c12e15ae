"""What earlier releases made, and programs written against them. Never change those files."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import twinpop

HERE = Path(__file__).parent
RUN = HERE / "run_0_1_0"


def test_a_run_saved_by_0_1_0_opens_whole():
    saved, record = twinpop.load(RUN), json.loads((RUN / "run.json").read_bytes())
    assert saved.to_dict() == record["result"]
    assert (saved.command, saved.options) == ("compare", record["options"])
    assert saved.scenario.name == "Voles <b>& €</b>"
    assert set(saved.tables) == {path.stem for path in RUN.glob("*.csv")}
    assert set(saved.ipm_outputs["output"]) == {"=all"}
    assert list(saved.quantities["abm"]) == [row["abm"] for row in record["result"]["quantities"]]
    totals = saved.individuals_census.groupby("year")["count"].sum() / 40
    assert list(totals) == saved.individuals["total_mean"]
    assert saved.verdict in saved.headline
    assert saved.title in str(saved)
    assert [len(axes.images) for axes in twinpop.plot(saved).axes] == [1, 1, 1]
    pyplot.close("all")


def test_it_runs_again_with_its_ipm_and_individuals_like_its_own():
    saved = twinpop.load(RUN)
    again = saved.rerun()
    assert list(again.ipm.total) == pytest.approx(saved.ipm["total"], rel=1e-8)
    assert set(again.to_dict()) >= set(saved.to_dict())
    for name, table in saved.tables.items():
        assert set(again.tables[name]) >= set(table)
    then, now = saved.individuals, again.individuals
    error = np.hypot(then["total_sd"][-1], now.total_sd[-1]) / np.sqrt(40)
    assert abs(then["total_mean"][-1] - now.total_mean[-1]) < 4 * error
    overfished = twinpop.simulate(saved.scenario, set="harvest.rate=0.5", n0=200, years=3)
    assert abs(then["total_mean"][-1] - overfished.total_mean[-1]) > 4 * error


def test_it_is_not_replaced_by_this_versions_run_of_the_same(tmp_path):
    copy = shutil.copytree(RUN, tmp_path / "run")
    with pytest.raises(twinpop.InputError, match="another run"):
        twinpop.load(copy).rerun(out=copy)


def test_a_run_saved_by_1_0_0_opens_whole():
    folder = HERE / "run_1_0_0"
    saved, record = twinpop.load(folder), json.loads((folder / "run.json").read_bytes())
    assert saved.to_dict() == record["result"]
    assert set(saved.tables) == {path.stem for path in folder.glob("*.csv")}
    assert list(saved.states["stage"].dropna()) == ["bank"]
    assert saved.rerun().r0 == pytest.approx(saved.r0, rel=1e-7)


def test_a_run_saved_by_1_1_0_opens_whole():
    folder = HERE / "run_1_1_0"
    saved, record = twinpop.load(folder), json.loads((folder / "run.json").read_bytes())
    assert saved.to_dict() == record["result"]
    assert set(saved.tables) == {path.stem for path in folder.glob("*.csv")}
    assert saved.command == "regulations" and saved.scenario._model.noun == "perch"
    again = saved.rerun()
    assert set(again.to_dict()) >= set(saved.to_dict())
    for name, table in saved.tables.items():
        assert set(again.tables[name]) >= set(table) and len(again.tables[name]) == len(table)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(HERE.glob("script_*.py")), ids=lambda path: path.stem)
def test_a_script_written_against_a_release_runs(script, tmp_path):
    line = [sys.executable, script, tmp_path]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
