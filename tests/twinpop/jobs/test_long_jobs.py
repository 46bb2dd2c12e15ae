"""Checkpoints, Ctrl-C and killed jobs."""

import json
import os
import signal
import sqlite3
import statistics
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

import twinpop
from abm.simulation import Simulation
from comparisons.jobs.fingerprints import fingerprint
from comparisons.jobs.runner import Job
from comparisons.jobs.workers import Processes
from scenario_spec.file.loading import load_model
from tests import helpers
from tests.twinpop.jobs.interrupting import COARSE, JOBS, assert_same, counting, numbers, run
from twinpop import versions
from twinpop.saved_runs import saving
from twinpop.saved_runs.checkpoints import Checkpoint

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(saving, "_write_figures_and_report", lambda *_: None)


def interrupted(command, toy, at, **more):
    with counting(ctrl_c_at=at), pytest.raises(KeyboardInterrupt) as stop:
        run(command, toy, **more)
    return stop.value


@pytest.mark.parametrize(
    "command",
    ["simulate", "sweep"]
    + [pytest.param(name, marks=slow) for name in ("ipm", "compare", "optimise", "threshold")],
)
def test_a_resumed_job_has_the_same_numbers_and_repeats_no_work(command, toy, tmp_path):
    threads = {} if command == "ipm" else {"workers": 1}
    with counting() as all_work:
        whole = run(command, toy, **threads)
    half = len(all_work) // 2
    assert "--resume" in str(interrupted(command, toy, half, out=tmp_path))
    with counting() as rest:
        resumed = run(command, toy, out=tmp_path, resume=True, **dict.fromkeys(threads, 2))
    assert_same(whole, resumed)
    # Only the crossing that `threshold` starts from is found again.
    assert rest.count("batch") <= all_work[half:].count("batch")
    assert len(rest) < len(all_work)
    assert not list(tmp_path.glob("checkpoint*"))
    assert not twinpop.load(tmp_path).interrupted


@slow
def test_an_audit_resumes(tmp_path_factory, tmp_path):
    scenario = tmp_path_factory.mktemp("voles") / "voles.toml"
    scenario.write_text(
        'format = 1\nname = "Voles"\nsexes = 1\nsurvival.probability = 0.5\n'
        'mating = { rule = "female", brood = 0.48 }'
    )

    def audit(**more):
        return twinpop.audit(scenario, years=2, replicates=20, **more)

    with counting() as all_work:
        whole = audit()
    with counting(len(all_work) // 2), pytest.raises(KeyboardInterrupt):
        audit(out=tmp_path)
    with counting() as rest:
        assert_same(whole, audit(out=tmp_path, resume=True))
    assert rest.count("batch") <= all_work[len(all_work) // 2 :].count("batch")
    assert_same(whole, twinpop.load(tmp_path))


@slow
def test_other_processes_do_only_what_is_not_in_the_checkpoint(tmp_path):
    with closing(Checkpoint(tmp_path, {}, False, False)) as checkpoint:
        job = Job(checkpoint)
        assert list(job.map(statistics.fmean, [1, 2], [[1, 1]], "key", None)) == [1.5]
        results = job.map(statistics.fmean, [3, 6], [[1, 2], [1, 1], [2, 1]], "key", Processes(2))
        assert list(results) == [5, 1.5, 4]


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_ctrl_c_keeps_the_finished_replicates(command, toy, tmp_path):
    part = interrupted(command, toy, 3, out=tmp_path).result
    assert part.interrupted
    assert part.replicates == 3 * JOBS[command]["replicates"] // 10
    assert str(part).startswith(f"Interrupted: this is only the {part.replicates} replicates")
    saved = twinpop.load(tmp_path)
    assert saved.interrupted
    assert_same(part, saved)
    assert saved.rerun().census.equals(part.census)


def test_ctrl_c_keeps_a_sweeps_points_and_a_result_without_its_draws(toy):
    part = interrupted("sweep", toy, 25).result
    assert "only 2 of the 6 points" in part.to_dict()["notes"][0]
    assert part.table.equals(run("sweep", toy).table.head(6))
    assert interrupted("ipm", toy, 2).result.lambda_ == run("ipm", toy, draws=None).lambda_
    assert interrupted("simulate", toy, 0).result is None


def test_a_part_never_replaces_a_whole_run(toy, tmp_path):
    whole = run("simulate", toy, out=tmp_path)
    interrupted("simulate", toy, 3, out=tmp_path, seed=1, overwrite=True)
    assert_same(whole, twinpop.load(tmp_path))
    assert_same(run("simulate", toy, out=tmp_path, seed=1, resume=True), twinpop.load(tmp_path))


def test_another_job_cannot_resume_or_take_the_folder(toy, tmp_path, monkeypatch):
    interrupted("simulate", toy, 3, out=tmp_path)
    for more, message in [
        ({"resume": True, "seed": 7}, "had --seed = 0, and this has 7"),
        ({"resume": True, "overwrite": True, "years": 5}, "had --years = 4"),
        ({"resume": True, "set": COARSE | {"individuals.scale": 4}}, "had individuals.scale = 3"),
        ({}, "add --resume"),
        ({"seed": 7}, "choose another folder"),
        ({"overwrite": True, "years": 0}, "--years"),
    ]:
        with pytest.raises(twinpop.InputError, match=message):
            run("simulate", toy, out=tmp_path, **more)
    with pytest.raises(twinpop.InputError, match="is of `twinpop simulate`"):
        run("ipm", toy, out=tmp_path, resume=True)
    with pytest.raises(twinpop.InputError, match="unfinished run"):
        twinpop.ipm("soay").save(tmp_path)
    with pytest.raises(twinpop.InputError, match="needs --out"):
        run("simulate", toy, resume=True)
    with monkeypatch.context() as patch:
        patch.setitem(versions.versions(), "twinpop", "9.0")
        with pytest.raises(twinpop.InputError, match=r"another version.*9\.0"):
            run("simulate", toy, out=tmp_path, resume=True)
    with counting() as rest:  # none of which has lost anything
        run("simulate", toy, out=tmp_path, resume=True)
    assert len(rest) == 7


def test_a_changed_start_file_is_another_job(toy, tmp_path):
    start, out = tmp_path / "fish.csv", tmp_path / "out"
    start.write_text("sex,size\nF,12\nM,11\n")
    interrupted("simulate", toy, 3, out=out, start=start)
    start.write_text("sex,size\nF,12\nM,13\n")
    with pytest.raises(twinpop.InputError, match="had --start = 'a file with checksum"):
        run("simulate", toy, out=out, start=start, resume=True)


def test_a_folder_in_use_or_a_damaged_checkpoint_is_named(toy, tmp_path):
    with (
        closing(Checkpoint(tmp_path, {}, False, False)),
        pytest.raises(twinpop.InputError, match="another run is using it"),
    ):
        run("simulate", toy, out=tmp_path, overwrite=True)
    (tmp_path / "checkpoint.sqlite").write_bytes(b"\x80\x04not a database" * 100)
    with pytest.raises(twinpop.InputError, match="is damaged"):
        run("simulate", toy, out=tmp_path, resume=True)
    assert run("simulate", toy, out=tmp_path, overwrite=True).replicates == 50


def test_a_full_disk_stops_a_job_and_leaves_it_resumable(toy, tmp_path, monkeypatch):
    interrupted("simulate", toy, 3, out=tmp_path)
    connect = sqlite3.connect

    def no_room(*args, **kwargs):
        database = connect(*args, **kwargs)
        database.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA max_page_count = 1")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", no_room)
        with pytest.raises(twinpop.InputError, match="disk is full"):
            run("simulate", toy, out=tmp_path, resume=True)
    assert_same(run("simulate", toy), run("simulate", toy, out=tmp_path, resume=True))


def test_a_piece_that_cannot_be_stored_is_still_given(tmp_path):
    with closing(Checkpoint(tmp_path, {}, False, False)) as checkpoint:
        assert Job(checkpoint).remember("key", lambda: 1j) == 1j
        assert Job(checkpoint).remember("key", lambda: 2) == 2
        assert Job(checkpoint).remember("key", lambda: 3) == 2


def test_a_mistake_leaves_no_folder(toy, tmp_path):
    with pytest.raises(twinpop.InputError):
        run("simulate", toy, out=tmp_path / "a" / "b", years=0)
    assert not list(tmp_path.iterdir())


def test_pieces_of_work_are_told_apart(toy):
    names = {fingerprint(load_model(toy, settings)) for settings in helpers.VARIANTS.values()}
    assert len(names) == len(helpers.VARIANTS)
    assert fingerprint([[1], 2]) != fingerprint([1, [2]]) != fingerprint([1, ["2"]])
    assert fingerprint(np.zeros((2, 3))) != fingerprint(np.zeros((3, 2)))


def test_spare_threads_share_a_population(toy, monkeypatch):
    simulation, given = helpers.run(toy, COARSE, n0=100, replicates=1, years=1).simulation, []
    new = Simulation.new_worker
    monkeypatch.setattr(Simulation, "new_worker", lambda s, n: given.append(n) or new(s, n))
    for replicates, threads in [(1, 4), (2, 2), (9, 1)]:
        given.clear()
        simulation.run(replicates, workers=4)
        assert set(given) == {threads}


LONG = "simulate pike --n0 100000 --replicates 600 --json"


def start(line, folder):
    command = [sys.executable, "-m", "twinpop", *line.split(), "--out", str(folder)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test runner in the background ignores Ctrl-C, and its children would too.
    return subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes
    )


def wait_for_checkpoint(job, folder, after=0):
    """Until the job has written some replicates."""
    log = folder / "checkpoint.sqlite-wal"
    while not (log.exists() and log.stat().st_size > 50_000 and log.stat().st_mtime_ns > after):
        assert job.poll() is None, job.communicate()
        time.sleep(0.005)


@slow
@posix
def test_a_job_survives_being_killed_and_interrupted(tmp_path):
    whole = twinpop.simulate("pike", n0=100_000, replicates=600)
    job = start(f"{LONG} --workers 1", tmp_path)
    wait_for_checkpoint(job, tmp_path)
    job.kill()
    job.communicate()

    killed, job = time.time_ns(), start(f"{LONG} --workers 1 --resume", tmp_path)
    wait_for_checkpoint(job, tmp_path, killed)
    job.send_signal(signal.SIGINT)
    out, err = job.communicate()
    assert job.returncode == 130
    assert "--resume" in err
    assert "Traceback" not in err
    assert json.loads(out)["interrupted"]
    assert 0 < json.loads(out)["replicates"] < 600

    for _ in range(2):  # the second finds it done
        job = start(f"{LONG} --workers 2 --resume", tmp_path)
        assert numbers(json.loads(job.communicate()[0])) == numbers(whole)
        assert job.returncode == 0
    assert_same(whole, twinpop.load(tmp_path))


def test_a_flipped_bit_in_a_checkpoint_is_refused(toy, tmp_path):
    interrupted("simulate", toy, 5, out=tmp_path)
    with closing(sqlite3.connect(tmp_path / "checkpoint.sqlite")) as database, database:
        name, text = database.execute(
            "SELECT name, value FROM pieces WHERE name LIKE '% from %'"
        ).fetchone()
        middle = len(text) // 2
        flipped = text[:middle] + chr(ord(text[middle]) ^ 1) + text[middle + 1 :]
        database.execute("UPDATE pieces SET value = ? WHERE name = ?", [flipped, name])
    with pytest.raises(twinpop.InputError, match=r"is damaged .a piece of work is not as it was"):
        run("simulate", toy, out=tmp_path, resume=True)
