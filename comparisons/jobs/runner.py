"""Running a command's pieces of work, here or on a cluster, and checkpointing them.

Every command is repeatable, so it is resumed by running it again from the top: each piece that is
in the journal is read, and the others are run. A piece is named by everything that it depends on.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from comparisons.jobs.fingerprints import fingerprint
from scenario_spec.errors import InputError

T = TypeVar("T")


class JobError(InputError):
    """The checkpoint or the cluster failed, through no fault of the settings being run."""


class Journal(Protocol):
    """A checkpoint: finished pieces by name, kept where they outlive the process."""

    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Any: ...

    def write(self, pieces: dict[str, Any], part_of: str | None) -> None:
        """Store these in one transaction, and delete the pieces that were `part_of` them."""


class Pool(Protocol):
    """Other processes, here or elsewhere."""

    def slots(self) -> int:
        """How many pieces can run at once."""

    def map(
        self, function: Callable, shared: Any, items: Sequence[Any], ordered: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Yield each item's place with `function(shared, item)`, keeping few in flight."""


@dataclass
class Job:
    """One command's checkpoint and cluster. `doing` sets it for all that the command calls.

    Attributes:
        part_of: The name of the piece that is under way, if any.
    """

    journal: Journal | None = None
    pool: Pool | None = None
    part_of: str | None = None

    def remember(self, key: Any, work: Callable[[], T]) -> T:
        """Return `work()`, or what it gave when it was last done under this key."""
        if self.journal is None:
            return work()
        name, outer = fingerprint(key), self.part_of
        if name in self.journal:
            return self.journal[name]
        self.part_of = name
        try:
            result = work()
        finally:
            self.part_of = outer
        self.journal.write({name: result}, outer)
        return result

    def map(
        self,
        function: Callable[[Any, Any], T],
        shared: Any,
        items: Sequence[Any],
        key: Any,
        pool: Pool | None,
    ) -> Generator[T, None, None]:
        """Yield `function(shared, item)` for each item in order. `key` stands for `shared`."""
        journal = self.journal
        common = None if journal is None else fingerprint((function, key))
        if pool is None:
            for item in items:
                yield self.remember((common, item), lambda: function(shared, item))  # noqa: B023
            return
        names = [] if journal is None else [fingerprint((common, item)) for item in items]
        known = {at for at, name in enumerate(names) if journal is not None and name in journal}
        missing = [at for at in range(len(items)) if at not in known]
        early: dict[int, T] = {}
        with closing(pool.map(function, shared, [items[at] for at in missing], False)) as arrivals:
            for at in range(len(items)):
                while at not in known and at not in early:
                    place, result = next(arrivals)
                    early[missing[place]] = result
                    if journal is not None:
                        journal.write({names[missing[place]]: result}, self.part_of)
                yield journal[names[at]] if journal is not None and at in known else early.pop(at)


_CURRENT: ContextVar[Job | None] = ContextVar("job", default=None)


def current() -> Job:
    """The job under way. Outside any, work is done here and not remembered."""
    return _CURRENT.get() or Job()


@contextmanager
def doing(job: Job) -> Iterator[Job]:
    token = _CURRENT.set(job)
    try:
        yield job
    finally:
        _CURRENT.reset(token)
