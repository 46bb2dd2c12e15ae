"""The command line: a thin call to each public function."""

import atexit
import errno
import gc
import os
import sys
import threading
from importlib import import_module

from abm.queueing import COMPILER

#: Importing one adds its commands, and `--help` lists them in this order.
_TOPICS = ("runs", "studies", "research", "analysis", "field_data", "literature", "teaching")


def main() -> None:
    """Run the command line. Bad input exits 2 with its message alone, and Ctrl-C exits 130."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # or exiting would spend a tenth of a short run on collecting
    try:
        _run()
    except OSError as problem:
        if problem.errno not in (errno.ENOSPC, errno.EFBIG):
            raise
        print(f"Error: cannot write: {problem.strerror}", file=sys.stderr, flush=True)
        os._exit(2)  # or Python would try standard output again
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        if any(thread.name == COMPILER for thread in threading.enumerate()):
            sys.stderr.flush()
            os._exit(130)  # it is only still running after Ctrl-C, and may crash a tidy exit


def _run() -> None:
    """The libraries are imported here, where Ctrl-C is caught."""
    from twinpop import InputError
    from twinpop.cli.program import run
    from twinpop.reports.text import printable

    for topic in _TOPICS:
        import_module(f"{__name__}.{topic}")
    try:
        run(sys.argv[1:])
    except InputError as problem:
        print(printable(f"Error: {problem}"), file=sys.stderr)
        sys.exit(2)
