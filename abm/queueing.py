"""Handing out work a little at a time, so that finished work never piles up."""

from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")
#: Seconds between looks at progress and at Ctrl-C.
PATIENCE = 0.2
#: The name of the thread that compiles the engine, which cannot be stopped.
COMPILER = "twinpop compiler"


def wait_for_one(running: list[Any]) -> None:
    futures.wait(running, PATIENCE, futures.FIRST_COMPLETED)


def results_of(
    submit: Callable[[T], Any],
    items: Iterable[T],
    at_once: Callable[[], int],
    wait: Callable[[list[Any]], None] = wait_for_one,
    ordered: bool = True,
) -> Generator[tuple[T, Any], None, None]:
    """Yield each item with its result.

    Args:
        submit: Starts on an item, and gives a future.
        items: The work.
        at_once: The most that may be running, or finished and not yet yielded.
        wait: Waits a moment for any of some futures.
        ordered: Whether results must come in the items' order, or may come as they finish.
    """
    waiting = iter(items)
    running: dict[Any, T] = {}
    try:
        while True:
            for item in islice(waiting, max(at_once() - len(running), 0)):
                running[submit(item)] = item
            if not running:
                return
            wanted = list(islice(running, 1 if ordered else None))
            finished = next((future for future in wanted if future.done()), None)
            if finished is None:
                wait(wanted)
            else:
                yield running.pop(finished), finished.result()
    finally:
        for future in running:
            future.cancel()
