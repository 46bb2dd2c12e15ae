"""Running jobs in a process of their own, which is ended if one takes too much memory or time.

No estimate can foresee what every typed scenario will cost, so the cost is watched.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any

import psutil

from comparisons.jobs.memory import usable_bytes
from comparisons.runs.options import COMPILING, Progress
from scenario_spec.errors import InputError

Job = Callable[[Any, Progress], Any]
_CANCEL = "cancel"
_LOOK_SECONDS = 0.05
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class UnwantedError(Exception):
    """The job was dropped, as nobody is waiting for it any more."""


class Worker:
    """One process, which takes one job at a time and is started again if it had to be ended.

    Args:
        warm_up: A first job for each new process, with no limit on its time.
        seconds: The processor time that a job may take.
        memory: The bytes that the process may hold, if so many are free.
        background: Whether to give way to other processes.
    """

    def __init__(
        self, warm_up: Job, seconds: float, memory: float = 1.5e9, background: bool = False
    ) -> None:
        self._warm_up, self._seconds, self._memory = warm_up, seconds, memory
        self._background = background
        self._turn = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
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
            if self._process is None or self._process.poll() is not None:
                self._start()
                self._ask(self._warm_up, None, float("inf"), lambda: True)
            return self._ask(job, argument, self._seconds, wanted)

    def close(self) -> None:
        self._closed = True
        self._end()

    def _start(self) -> None:
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the server, which then ends this
        )
        if self._background:
            with contextlib.suppress(psutil.Error):
                psutil.Process(process.pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5))
        self._replies = queue.SimpleQueue()
        threading.Thread(
            target=_read, args=(process.stdout, self._replies.put), daemon=True
        ).start()

    def _end(self) -> None:
        process, self._process = self._process, None
        if process is not None and process.stdin:
            with contextlib.suppress(OSError):
                process.stdin.close()
            process.kill()
            process.wait()

    def _ask(self, job: Job, argument: Any, seconds: float, wanted: Callable[[], bool]) -> Any:
        process, cancelled = self._process, False
        try:
            if process is None or process.stdin is None:
                raise EOFError
            began, held = _usage(process.pid)
            most = min(self._memory, held + usable_bytes())
            _write(process.stdin, (job, argument))
            while (reply := self._reply()) is None:
                spent, held = _usage(process.pid)
                if held > most or spent - began > seconds:
                    self._end()
                    limit = f"{most / 1e9:.2g} GB" if held > most else f"{seconds:g} seconds"
                    raise InputError(
                        f"These settings need more than {limit}, which is the page's limit. "
                        "Choose smaller ones, or download the scenario for `twinpop compare`."
                    )
                if not cancelled and not wanted():
                    cancelled = True
                    _write(process.stdin, _CANCEL)
        except InputError:
            raise
        except (EOFError, OSError, ValueError, psutil.Error):
            self._end()
            raise InputError("The run stopped without an answer. Try other settings.") from None
        if isinstance(reply[0], Exception):
            raise reply[0]
        return reply[0]

    def _reply(self) -> tuple[Any] | None:
        try:
            reply = self._replies.get(timeout=_LOOK_SECONDS)
        except queue.Empty:
            return None
        if reply is None:
            raise EOFError
        return reply


def _usage(pid: int) -> tuple[float, int]:
    """Processor seconds and bytes, with those of any child: on Windows, Python may be one."""
    process = psutil.Process(pid)
    family = [process, *(process.children() if psutil.WINDOWS else [])]
    return sum(sum(p.cpu_times()[:2]) for p in family), sum(p.memory_info().rss for p in family)


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _read(pipe: IO[bytes], deliver: Callable[[Any], None]) -> None:
    """Deliver each message, and None when the other end has gone."""
    try:
        with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                deliver(pickle.load(pipe))
    finally:
        deliver(None)


def serve() -> None:
    """The worker's own loop. It ends when its parent does."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    jobs: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()
    cancelled = threading.Event()

    def deliver(message: Any) -> None:
        if message is None:
            os._exit(0)
        if message == _CANCEL:
            cancelled.set()
        else:
            cancelled.clear()
            jobs.put(message)

    def progress(task: str, done: float | None = None) -> None:
        if task == COMPILING:
            print(task, file=sys.stderr, flush=True)
        if cancelled.is_set():
            raise UnwantedError

    threading.Thread(target=_read, args=(sys.stdin.buffer, deliver), daemon=True).start()
    while True:
        job, argument = jobs.get()
        try:
            reply = job(argument, progress)
        except (InputError, UnwantedError) as problem:
            reply = problem
        except Exception as fault:  # the page must outlive it
            traceback.print_exc()
            reply = InputError(f"twinpop failed on these settings ({type(fault).__name__}).")
        _write(replies, (reply,))
