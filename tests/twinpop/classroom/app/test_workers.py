import psutil
import pytest

import twinpop
from tests.twinpop.classroom.app import jobs
from twinpop.classroom.app.workers import UnwantedError, Worker

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def worker():
    worker = Worker(jobs.whose, seconds=1, memory=4e8)
    yield worker
    last = worker.run(jobs.whose, None)
    worker.close()
    assert not psutil.pid_exists(last)


@pytest.mark.parametrize(
    ("job", "message"),
    [(jobs.hoard, "more than 0.4 GB"), (jobs.spin, "more than 1 s"), (jobs.vanish, "stopped")],
)
def test_a_job_past_a_limit_is_ended_and_the_next_one_runs(worker, job, message):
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
