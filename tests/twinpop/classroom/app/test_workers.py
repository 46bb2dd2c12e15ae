import contextlib
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import twinpop
from tests.twinpop.classroom.app import jobs
from twinpop.classroom.app.workers import UnwantedError, Worker

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def worker():
    worker = Worker(jobs.whose, seconds=math.inf)
    yield worker
    last = worker.run(jobs.whose, None)
    worker.close()
    assert not psutil.pid_exists(last)


@pytest.mark.parametrize(
    ("job", "limits", "message"),
    [
        # Only one limit is in reach: how long it takes to fill memory depends on the machine.
        (jobs.hoard, {"seconds": math.inf, "memory": 4e8}, "more than 0.4 GB"),
        (jobs.spin, {"seconds": 1}, "more than 1 s"),
        (jobs.vanish, {"seconds": math.inf}, "stopped"),
    ],
)
def test_a_job_past_a_limit_is_ended_and_the_next_one_runs(job, limits, message):
    with contextlib.closing(Worker(jobs.whose, **limits)) as worker:
        first = worker.run(jobs.whose, None)
        with pytest.raises(twinpop.InputError, match=message):
            worker.run(job, None)
        assert worker.run(jobs.whose, None) != first
        assert not psutil.pid_exists(first)


def test_a_fault_or_a_change_of_mind_keeps_the_process(worker):
    first = worker.run(jobs.whose, None)
    with pytest.raises(twinpop.InputError, match="KeyError"):
        worker.run(jobs.fail, None)
    with pytest.raises(UnwantedError):
        worker.run(jobs.spin, None, iter([True, False]).__next__)
    assert worker.run(jobs.whose, None) == first


def ends(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(400):
            if process.status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.05)
        else:
            return False
    return True


def test_a_process_killed_while_idle_is_replaced(worker):
    first = psutil.Process(worker.run(jobs.whose, None))
    first.kill()
    assert ends(first)
    time.sleep(0.5)  # for loky to notice
    assert worker.run(jobs.whose, None) != first.pid


def test_the_limits_hold_for_a_process_that_loky_replaces():
    with contextlib.closing(Worker(jobs.whose, seconds=3)) as worker:
        first = psutil.Process(worker.run(jobs.whose, None))
        worker.run(jobs.keep, None)
        assert ends(first)
        time.sleep(0.5)
        with pytest.raises(twinpop.InputError, match="more than 3 s"):
            worker.run(jobs.spin, None)


SERVER = """
import contextlib
from tests.twinpop.classroom.app import jobs
from twinpop.classroom.app.workers import Worker
with contextlib.suppress(KeyboardInterrupt), contextlib.closing(Worker(jobs.whose, 60)) as worker:
    worker.run(jobs.spin, None)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
@pytest.mark.parametrize("how", ["killed", "Ctrl-C"])
def test_no_process_outlives_the_server(how):
    with psutil.Popen(
        [sys.executable, "-c", SERVER],
        cwd=Path(twinpop.__file__).parents[1],
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as server:
        while not any("LokyProcess" in " ".join(p.cmdline()) for p in server.children()):
            assert server.poll() is None
            time.sleep(0.02)
        time.sleep(2 if how == "killed" else 0.15)  # Ctrl-C comes while the worker is starting
        family = server.children()
        if how == "killed":
            server.kill()
        else:
            os.killpg(server.pid, signal.SIGINT)
            assert server.communicate(timeout=30)[1] == b""
        assert all(map(ends, family))
