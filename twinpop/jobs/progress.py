"""Progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from comparisons.runs.options import COMPILING, Progress, silent

#: Seconds before a run counts as long, and between lines where there is no terminal.
_QUIET = 1.5
_BETWEEN_LINES = 5


@contextmanager
def shown(wanted: bool) -> Iterator[Progress]:
    """A bar on a terminal, a line now and then in a log, or nothing."""
    if not wanted:
        yield silent
    elif sys.stderr.isatty():
        with _bar() as bar:
            yield bar
    else:
        yield _Lines()


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as display:

        def show(task: str, done: float | None = None) -> None:
            for current in display.tasks:
                if current.description == task and (current.total is None) == (done is None):
                    display.update(current.id, completed=done)
                    return
                display.remove_task(current.id)
            display.add_task(task, total=None if done is None else 1)

        yield show


class _Lines:
    def __init__(self) -> None:
        self.due = time.monotonic() + _QUIET

    def __call__(self, task: str, done: float | None = None) -> None:
        if time.monotonic() >= self.due or task == COMPILING:
            print(task if done is None else f"{task}: {done:.0%}", file=sys.stderr, flush=True)
            self.due = time.monotonic() + _BETWEEN_LINES
