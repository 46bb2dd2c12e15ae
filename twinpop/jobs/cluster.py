"""Running a job's pieces on a Dask cluster."""

import json
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from abm.queueing import results_of
from comparisons.jobs.runner import JobError
from scenario_spec.errors import InputError
from twinpop import extras
from twinpop.versions import versions

_SECONDS_TO_CONNECT = 5
#: Pieces in flight for each of the cluster's threads.
_AHEAD = 3
#: The versions that every worker must share, so that all give the same numbers.
_MATCHED = ("twinpop", "code", "numpy", "scipy", "numba")


@contextmanager
def connected(cluster: Any, say: Callable[[str], None]) -> Iterator["Cluster"]:
    """A cluster from an address, a scheduler file or a Dask client, which is left open."""
    extras.require("cluster")
    from distributed import Client

    # Dask logs with tracebacks what is reported here in a line.
    log = logging.getLogger("distributed.client")
    level, own = log.level, None
    log.setLevel(logging.CRITICAL)
    try:
        if not isinstance(cluster, Client):
            is_object = hasattr(cluster, "scheduler_address")  # which has its own keys for TLS
            own = Client(cluster, set_as_default=False) if is_object else _connect(cluster)
            cluster = own
        yield Cluster(cluster, say)
    finally:
        if own:
            with suppress(OSError):
                own.close(timeout=1)
        log.setLevel(level)


def _connect(address: Any) -> Any:
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    if not isinstance(address, str | Path) or not str(address).strip():
        raise InputError(f"--cluster: is {address!r}, but must be an address or a Dask client")
    given = str(address)
    client: Future = Future()

    def connect() -> None:
        try:
            is_file = given.endswith(".json")
            at = json.loads(Path(given).read_bytes())["address"] if is_file else given
            client.set_result(Client(str(at), timeout=_SECONDS_TO_CONNECT, set_as_default=False))
        except Exception as problem:  # Dask raises many kinds for a bad address
            client.set_exception(problem)

    # Dask would wait for ever on a port that is open but says nothing.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # ours is the stricter check
            threading.Thread(target=connect, daemon=True).start()
            return client.result(_SECONDS_TO_CONNECT + 1)
    except Exception as problem:
        cause = str(problem).partition("\n")[0] or "it does not reply"
        raise InputError(f"--cluster {given}: no Dask scheduler answers there ({cause})") from None


class Cluster:
    """Workers that may come and go. Dask repeats the pieces of one that is lost."""

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self.client = client
        if client.status != "running":
            raise InputError("--cluster: the Dask client is closed")
        self._check = _version_check({name: versions()[name] for name in _MATCHED})
        self._slots, self._counted = 0, -float("inf")
        with self._explained():
            if not client.nthreads():
                say("Waiting for the cluster to have a worker")
                first = client.submit(int, pure=False)  # an adaptive cluster starts none unasked
                while not first.done():
                    self._wait([])
            self._check_pythons()
            for worker, problem in client.run(self._check, on_error="ignore").items():
                if problem:
                    raise JobError(f"--cluster: the worker at {worker} {problem}")

    def _check_pythons(self) -> None:
        """Before any function is sent, since one from another Python would crash the worker."""
        ours = versions()["python"]
        for worker, found in self.client.get_versions()["workers"].items():
            theirs = found["host"]["python"].split(".")[:3]
            if theirs[:2] != ours.split(".")[:2]:
                raise JobError(
                    f"--cluster: the worker at {worker} has another version: Python "
                    f"{'.'.join(theirs)}, where this machine has {ours}"
                )

    def slots(self) -> int:
        if time.monotonic() > self._counted + 2:
            with self._explained():
                slots, self._counted = sum(self.client.nthreads().values()), time.monotonic()
                if slots > self._slots:
                    self._check_pythons()
                self._slots = slots
        return max(self._slots, 1)

    def map(
        self, function: Callable, shared: Any, items: Sequence[Any], ordered: bool
    ) -> Generator[tuple[int, Any], None, None]:
        name, task = uuid.uuid4().hex, _task(self._check)

        def submit(place: int) -> Any:
            item = pickle.dumps(items[place])
            return self.client.submit(task, name, sent, item, key=f"twinpop-{name}-{place}")

        with self._explained():
            # A task, since scattered data would be lost with the worker that held it.
            sent = self.client.submit(bytes, pickle.dumps((function, shared)), key=f"setup-{name}")
            places, at_once = range(len(items)), lambda: _AHEAD * self.slots()
            with closing(results_of(submit, places, at_once, self._wait, ordered)) as results:
                for place, (problem, result) in results:
                    if problem:
                        raise JobError(f"--cluster: a worker {problem}")
                    yield place, result

    def _wait(self, _: list[Any]) -> None:
        if self.client.status != "running":
            raise CancelledError
        time.sleep(0.005)  # Dask's own `wait` works only with a default client

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except KilledWorker:
            self._check_pythons()
            raise JobError(
                "--cluster: several workers died on the same piece of work; they may be short of "
                "memory"
            ) from None
        except (Exception, CancelledError) as problem:
            lost = self.client.status != "running" or isinstance(problem, OSError | CancelledError)
            if not lost:
                raise
            raise JobError(
                "--cluster: the scheduler was lost, or cancelled the work. With --out, what had "
                "finished is kept for --resume"
            ) from None


# These two make nested functions, which Dask sends whole: they must run where twinpop is not.
def _version_check(ours: dict[str, str]) -> Callable[[], str]:
    def check() -> str:
        try:
            from twinpop.versions import versions as theirs
        except ImportError:
            return f"has no twinpop, or an older one; install this one ({ours['twinpop']}) there"
        for name, version in ours.items():
            if (found := theirs().get(name)) != version:
                what = "twinpop's code" if name == "code" else name
                return f"has another version: {what} {found}, where this machine has {version}"
        return ""

    return check


def _task(check: Callable[[], str]) -> Callable[[str, bytes, bytes], tuple[str, Any]]:
    def task(name: str, sent: bytes, item: bytes) -> tuple[str, Any]:
        if problem := check():  # a worker may have joined since the start
            return problem, None
        from twinpop.jobs.cluster_worker import run_piece

        return "", run_piece(name, sent, item)

    return task
