"""The command line: a thin call to each public function."""

import sys
from importlib import import_module

import twinpop
from twinpop.cli.program import app
from twinpop.summary import printable

# Importing a module adds its commands, and `--help` lists them in this order.
for _module in ("runs", "studies", "toolkit", "field_data", "teaching"):
    import_module(f"{__name__}.{_module}")


def main() -> None:
    """Run the command line. Bad input exits 2 with its message alone."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="twinpop")
    except twinpop.InputError as problem:
        print(printable(f"Error: {problem}"), file=sys.stderr)
        sys.exit(2)
