"""Jobs on a real Dask cluster, on loopback."""

import json
import shutil
import socket
import subprocess
import sys
import time

import psutil
import pytest

import twinpop
from abm.queueing import results_of
from abm.tally import Tally
from tests.twinpop.jobs.interrupting import assert_same, counting, numbers, run
from twinpop import versions
from twinpop.jobs import cluster as clusters
from twinpop.saved_runs import saving

distributed = pytest.importorskip("distributed")
slow = pytest.mark.slow
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held


def test_few_pieces_are_in_flight_and_they_come_in_order():
    from concurrent.futures import ThreadPoolExecutor

    started, finished = [], []
    with ThreadPoolExecutor(3) as pool:

        def submit(item):
            started.append(item)
            return pool.submit(time.sleep, 0.02 * (item % 5 == 0))

        for item, _ in results_of(submit, range(20), lambda: 4):
            assert len(started) - len(finished) <= 4
            finished.append(item)
    assert finished == list(range(20))


@pytest.mark.parametrize("listening", [False, True])
def test_an_address_with_no_scheduler_is_named(listening, closed_port, toy, monkeypatch, tmp_path):
    monkeypatch.setattr(clusters, "_SECONDS_TO_CONNECT", 0.3)
    if listening:
        closed_port.listen()
    address = f"tcp://127.0.0.1:{closed_port.getsockname()[1]}"
    with pytest.raises(twinpop.InputError, match=f"{address}: no Dask scheduler answers"):
        run("simulate", toy, cluster=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["", " ", 3, True])
def test_what_is_no_address_is_refused(address, toy):
    with pytest.raises(twinpop.InputError, match="must be an address or a Dask client"):
        run("simulate", toy, cluster=address)


@slow
@pytest.mark.parametrize(
    "command", ["ipm", "simulate", "compare", "sweep", "optimise", "threshold"]
)
def test_a_cluster_gives_the_numbers_of_one_worker(command, client, toy):
    with counting() as all_work:
        alone = run(command, toy, **{} if command == "ipm" else {"workers": 1})
    with counting() as here:
        assert_same(alone, run(command, toy, cluster=client))
    assert "batch" not in here
    assert len(here) < len(all_work)
    assert client.status == "running"


@slow
def test_the_command_line(client, tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    line = [sys.executable, "-m", "twinpop", "simulate", "soay", "--n0", "200", "--json"]
    for address in (client.scheduler.address, tmp_path / "scheduler.json"):
        done = subprocess.run([*line, "--cluster", address], capture_output=True, check=True)
        assert numbers(json.loads(done.stdout)) == numbers(twinpop.simulate("soay", n0=200))


@slow
def test_every_worker_draws_founders_from_the_first_points_mesh(client, toy):
    options = {"vary": "growth.sd=1,0.3,2", "engine": "individuals", "n0": 200, "years": 2}
    assert_same(twinpop.sweep(toy, **options), twinpop.sweep(toy, cluster=client, **options))


@slow
def test_a_bad_rate_on_a_worker_is_an_input_error(client, toy):
    vary = {"survival.probability": ["0.5", "0.6", "size/10"]}
    with pytest.raises(twinpop.InputError, match=r"at survival\.probability = size/10"):
        twinpop.sweep(toy, vary=vary, cluster=client)


@slow
def test_workers_with_another_version_are_refused(client, toy, monkeypatch):
    monkeypatch.setitem(versions.versions(), "twinpop", "9.0")
    with pytest.raises(twinpop.InputError, match=r"worker at .* another version.* has 9\.0"):
        run("simulate", toy, cluster=client)


def after_batches(monkeypatch, count, action):
    add, added = Tally.add, []

    def counted(tally, batch):
        add(tally, batch)
        added.append(batch)
        if len(added) == count:
            action()

    monkeypatch.setattr(Tally, "add", counted)
    return added


@slow
def test_a_killed_worker_changes_nothing(client, monkeypatch):
    options = {"n0": 20_000, "replicates": 200}
    alone = twinpop.compare("pike", workers=1, **options)

    # The worker that holds the setup, which the others' pieces need too.
    def kill_one():
        holder = next(at[0] for key, at in client.who_has().items() if key.startswith("setup"))
        victim = psutil.Process(client.run(lambda: psutil.Process().pid, workers=[holder])[holder])
        assert victim in psutil.Process().children(recursive=True)
        victim.kill()

    added = after_batches(monkeypatch, 5, kill_one)
    assert_same(alone, twinpop.compare("pike", cluster=client, **options))
    assert len(added) > 15


@slow
def test_a_job_that_loses_its_scheduler_resumes_without_one(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "_write_figures_and_report", lambda *_: None)
    monkeypatch.setattr("comparisons.runs.replicates._SECONDS_BETWEEN_CHECKPOINTS", 0)
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK)
    with cluster, monkeypatch.context() as patch:
        after_batches(patch, 3, cluster.close)
        with pytest.raises(twinpop.InputError, match="scheduler was lost"):
            run("simulate", toy, cluster=cluster.scheduler_address, out=tmp_path)
    with counting() as rest:
        resumed = run("simulate", toy, out=tmp_path, resume=True)
    assert len(rest) <= 7
    assert_same(resumed, run("simulate", toy))


@slow
def test_a_worker_on_another_python_is_named_before_it_is_sent_code(client, toy, monkeypatch):
    monkeypatch.setitem(versions.versions(), "python", "3.99.0")
    monkeypatch.setattr(distributed.Client, "run", lambda *_, **__: pytest.fail("code was sent"))
    with pytest.raises(twinpop.InputError, match=r"another version: Python 3\..* has 3\.99\.0"):
        run("simulate", toy, cluster=client)


@slow
def test_an_adaptive_cluster_with_no_worker_yet_and_with_tls(toy, tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl, to make a key")
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    line = f"req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout {key} -out {certificate}"
    subprocess.run(["openssl", *line.split()], check=True, capture_output=True)
    roles = ("client", "scheduler", "worker")
    files = {
        f"tls_{role}_{x}": y for role in roles for x, y in (("key", key), ("cert", certificate))
    }
    security = distributed.Security(require_encryption=True, tls_ca_file=certificate, **files)
    options = {"n_workers": 0, "threads_per_worker": 1, "security": security, "protocol": "tls"}
    with distributed.LocalCluster(**options, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert_same(run("simulate", toy, cluster=cluster), run("simulate", toy))
