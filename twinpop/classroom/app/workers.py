"""Running jobs in a process of their own, which is ended if one takes too much memory or time.

No estimate can foresee what every typed scenario will cost, so the cost is watched.
"""

import contextlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from itertools import count
from multiprocessing import Pipe, resource_tracker
from typing import Any

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from comparisons.jobs.limits import usable_bytes
from comparisons.runs.options import COMPILING, Progress
from scenario_spec.errors import InputError

Job = Callable[[Any, Progress], Any]
_LOOK_SECONDS = 0.05
_ENVIRONMENT = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONSAFEPATH"), "1"
)
#: In the working process: its `pipe` to the server, and the number of the job last `cancelled`.
_own: dict[str, Any] = {}


class UnwantedError(Exception):
    """The job was dropped, as nobody is waiting for it any more."""


class Worker:
    """One process, which takes one job at a time and is started again if it had to be ended.

    Args:
        warm_up: A first job for each new process, to which the limits do not apply.
        seconds: The processor time that a job may take.
        memory: The bytes that the process may hold, if so many are free.
        background: Whether to give way to other processes.
    """

    def __init__(
        self, warm_up: Job, seconds: float, memory: float = 1.5e9, background: bool = False
    ) -> None:
        self._warm_up, self._seconds, self._memory = warm_up, seconds, memory
        self._background = background
        self._turn, self._numbers = threading.Lock(), count()
        self._pool: ProcessPoolExecutor | None = None
        self._closed = False

    def run(self, job: Job, argument: Any, wanted: Callable[[], bool] = lambda: True) -> Any:
        """What `job(argument, progress)` returns.

        Raises:
            InputError: The job did, or it passed a limit.
            UnwantedError: `wanted()` turned false, or the worker is closed.
        """
        with self._turn:
            if self._closed or not wanted():
                raise UnwantedError
            try:
                number = next(self._numbers)
                return self._watch(self._submit(job, argument, number), number, wanted)
            except (InputError, UnwantedError):
                raise
            except BrokenExecutor:
                self._end()
                raise InputError("The run stopped without an answer. Try other settings.") from None
            except Exception as fault:  # the page must outlive it
                traceback.print_exc()
                name = type(fault).__name__
                raise InputError(f"twinpop failed on these settings ({name}).") from None

    def close(self) -> None:
        self._closed = True
        with self._turn:
            self._end()

    def _end(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None

    def _submit(self, *task: Any) -> Future:
        if self._pool:
            with contextlib.suppress(BrokenExecutor):  # if it was killed while idle
                return self._pool.submit(_work, self._warm_up, *task)
        self._pipe, far_end = Pipe()
        self._pool = ProcessPoolExecutor(
            1, initializer=_start, initargs=(far_end, self._background), env=_ENVIRONMENT
        )
        with contextlib.ExitStack() as stack:
            if sys.platform != "win32":  # it inherits this mask, so Ctrl-C spares it as it starts
                resource_tracker.ensure_running()  # now, as starting it clears the mask
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            return self._pool.submit(_work, self._warm_up, *task)

    def _watch(self, future: Future, number: int, wanted: Callable[[], bool]) -> Any:
        process, cancelled = None, False
        while not wait([future], _LOOK_SECONDS).done:
            if self._closed:
                raise UnwantedError
            if not cancelled and (cancelled := not wanted()):
                self._pipe.send(number)
            with contextlib.suppress(psutil.Error):  # loky reports a process that has died
                if self._pipe.poll():
                    pid, began, held = self._pipe.recv()
                    process, most = psutil.Process(pid), min(self._memory, held + usable_bytes())
                spent, held = _usage(process) if process else (0, 0)
                if process and (held > most or spent - began > self._seconds):
                    self._end()
                    limit = f"{most / 1e9:.2g} GB" if held > most else f"{self._seconds:g} seconds"
                    raise InputError(
                        f"These settings need more than {limit}, which is the page's limit. "
                        "Choose smaller ones, or download the scenario for `twinpop compare`."
                    )
        if self._pipe.poll():
            self._pipe.recv()
        return future.result()


def _usage(process: psutil.Process) -> tuple[float, int]:
    """Processor seconds, and bytes held."""
    return sum(process.cpu_times()[:2]), process.memory_info().rss


def _start(pipe: Any, background: bool) -> None:
    """Set up a working process. It ends when the server does, and leaves Ctrl-C to the server."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if background:
        with contextlib.suppress(psutil.Error):
            psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5))

    def listen() -> None:
        try:
            while True:
                _own["cancelled"] = pipe.recv()
        finally:
            os._exit(0)

    _own["pipe"] = pipe
    threading.Thread(target=listen, daemon=True).start()


def _work(warm_up: Job, job: Job, argument: Any, number: int) -> Any:
    """Run a job, after telling the server which process to watch: loky may have replaced it."""

    def progress(task: str, done: float | None = None) -> None:
        if task == COMPILING:
            print(task, file=sys.stderr, flush=True)
        if "warm" in _own and _own.get("cancelled") == number:
            raise UnwantedError

    if "warm" not in _own:
        _own["warm"] = warm_up(None, progress)
    _own["pipe"].send((os.getpid(), *_usage(psutil.Process())))
    return job(argument, progress)
