"""A job's finished pieces, in an SQLite file in its `--out` folder.

SQLite makes each write all or nothing, whenever the process is killed, and locks out other runs.
"""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from comparisons.jobs.runner import JobError
from scenario_spec.errors import InputError
from twinpop.saved_runs import encoding, folders

_ABOUT = "about"
_SET_UP = """
    PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
    PRAGMA trusted_schema = OFF;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS pieces (name TEXT PRIMARY KEY, part_of TEXT, value TEXT);
    CREATE INDEX IF NOT EXISTS parts ON pieces (part_of);
    COMMIT;
"""


class Checkpoint:
    """One job's finished pieces. An earlier job's are deleted only when this one first writes.

    Args:
        folder: Where it lies.
        identity: What makes it this job: `command`, `versions`, `scenario` and `options`.
        resume: Whether to go on from what is there.
        overwrite: Whether to replace it otherwise. A resumed job inherits this.
    """

    def __init__(
        self, folder: Path, identity: dict[str, Any], resume: bool, overwrite: bool
    ) -> None:
        self.folder, self.path = folder, folder / folders.CHECKPOINT
        self.identity, self.overwrite = identity, overwrite
        #: Whether the file holds this job's pieces, and whether it holds any job's.
        self.is_own, self._has_work = False, True
        self._made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        self._database: sqlite3.Connection | None = None
        try:
            self._open(discard_damaged=overwrite and not resume)
            self._take_over(resume)
        except BaseException:
            self.close()
            raise

    def _open(self, discard_damaged: bool) -> None:
        with self._explained():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._has_work = os.path.lexists(self.path)
            self._database = sqlite3.connect(self.path, timeout=0.5)
            try:
                self._database.executescript(_SET_UP)
                self._has_work = self._read(_ABOUT, "1") is not None
            except sqlite3.DatabaseError as problem:
                self._has_work |= problem.sqlite_errorname == "SQLITE_BUSY"
                if isinstance(problem, sqlite3.OperationalError) or not discard_damaged:
                    raise
                self._database.close()
                self._delete()
                self._open(False)

    def _take_over(self, resume: bool) -> None:
        if not self._has_work or (self.overwrite and not resume):
            return
        with self._explained():
            earlier, overwrite = self[_ABOUT]
            difference = _difference(earlier, self.identity)
        if resume and difference:
            raise InputError(
                f"--resume: the run in {self.folder} {difference}. Repeat its command, or start "
                "afresh with --overwrite in place of --resume"
            )
        if not resume:
            advice = " of this command; add --resume to go on with it"
            if difference:
                advice = f", which {difference}; choose another folder"
            raise InputError(
                f"--out {self.folder}: holds an unfinished run{advice}, or add --overwrite to "
                "start afresh"
            )
        self.is_own = True
        self.overwrite |= overwrite

    def __contains__(self, name: str) -> bool:
        with self._explained():
            return self.is_own and self._read(name, "1") is not None

    def __getitem__(self, name: str) -> Any:
        with self._explained():
            stored = (self._read(name, "CAST(value AS BLOB)") or b"").decode()
            if name == _ABOUT:  # which any version must be able to read, and is checked in full
                return encoding.loads(stored)
            text = stored.partition(" ")[2]
            if stored != _signed(name, text):
                raise ValueError("a piece of work is not as it was written")
            return encoding.loads(text)

    def write(self, pieces: dict[str, Any], part_of: str | None) -> None:
        """Keep all of these or none, and forget any that were part of them."""
        try:
            rows = [(k, part_of, _signed(k, encoding.dumps(x))) for k, x in pieces.items()]
        except TypeError:  # doing a piece again on resuming is better than losing it now
            return
        assert self._database
        with self._explained(), self._database as database:
            if not self.is_own:
                database.execute("DELETE FROM pieces")
                rows.append((_ABOUT, None, encoding.dumps((self.identity, self.overwrite))))
            database.executemany("DELETE FROM pieces WHERE part_of = ?", [[n] for n in pieces])
            database.executemany("REPLACE INTO pieces VALUES (?, ?, ?)", rows)
        self.is_own = self._has_work = True

    def close(self, finished: bool = False) -> None:
        """Leave the file only if there is something in it to resume."""
        if self._database:
            with suppress(sqlite3.Error):
                self._database.close()
        if finished or not self._has_work:
            with suppress(OSError):
                self._delete()
                for made in self._made:
                    made.rmdir()  # which fails unless it is empty

    def _delete(self) -> None:
        for ending in ("", "-wal", "-journal"):
            Path(f"{self.path}{ending}").unlink(missing_ok=True)

    def _read(self, name: str, what: str) -> Any:
        assert self._database
        found = self._database.execute(f"SELECT {what} FROM pieces WHERE name = ?", [name])
        return next(iter(found.fetchone() or []), None)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as problem:
            raise folders.unwritable(self.folder, problem.strerror) from None
        except sqlite3.OperationalError as problem:
            if problem.sqlite_errorname == "SQLITE_BUSY":
                raise JobError(f"--out {self.folder}: another run is using it") from None
            raise JobError(
                f"--out {self.folder}: the checkpoint cannot be written: {problem}. If the disk is "
                "full, make room, and repeat the command with --resume"
            ) from None
        except (sqlite3.DatabaseError, ValueError, LookupError) as problem:
            raise JobError(
                f"{self.path}: is damaged ({problem}); start afresh with --overwrite, "
                "and without --resume"
            ) from None


def _signed(name: str, text: str) -> str:
    """The text after its checksum, since SQLite does not notice a changed bit."""
    return f"{hashlib.sha256((name + text).encode()).hexdigest()[:16]} {text}"


def _difference(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The first way in which the earlier job was another, in words."""
    if earlier["command"] != now["command"]:
        return f"is of `twinpop {earlier['command']}`"
    for part in ("versions", "scenario", "options"):
        before, after = (_by_key(job[part] or {}) for job in (earlier, now))
        for key in {**before, **after}:
            was, now_is = (repr(side[key]) if key in side else "unset" for side in (before, after))
            if before.get(key) == after.get(key) or was == now_is:
                continue
            values = f"{was:.60}, and this has {now_is:.60}"
            if part == "versions":
                what = "twinpop's code" if key == "code" else key
                return f"began with another version: it had {what} {values}"
            flag, dot, inner = key.partition(".")
            name = f"--{flag.replace('_', '-')}{dot and ' '}{inner}" if part == "options" else key
            return f"had {name} = {values}"
    return ""


def _by_key(tables: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in tables.items():
        inner = isinstance(value, Mapping)
        values |= _by_key(value, f"{within}{key}.") if inner else {f"{within}{key}": value}
    return values
