"""Other processes on this machine, for work in Python that threads cannot share out."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import psutil
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from abm.queueing import results_of


class Processes:
    """A pool whose processes end with each `map`, or with this process."""

    def __init__(self, count: int) -> None:
        self.count = count

    def slots(self) -> int:
        return self.count

    def map(
        self, function: Callable, shared: Any, items: Sequence[Any], ordered: bool
    ) -> Generator[tuple[int, Any], None, None]:
        pool = ProcessPoolExecutor(self.count, initializer=_end_with, initargs=(os.getpid(),))

        def submit(place: int) -> Any:
            with _ignoring_ctrl_c():
                return pool.submit(_on_one_core, function, shared, items[place])

        places = range(len(items))
        try:
            with closing(results_of(submit, places, self.slots, ordered=ordered)) as results:
                yield from results
        finally:
            pool.shutdown(kill_workers=True)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Workers started meanwhile inherit an ignored SIGINT, so that only the parent stops them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _end_with(parent_id: int) -> None:
    """End this process when its parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_one_core(function: Callable, shared: Any, item: Any) -> Any:
    with threadpool_limits(1, "blas"):
        return function(shared, item)
