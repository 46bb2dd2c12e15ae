"""The commands for a classroom, whose public functions are in `twinpop.classroom`."""

from json import dumps
from typing import Any

import twinpop
from twinpop.cli.program import command
from twinpop.reports.text import printable


@command(host="ADDRESS")
def app(**given: Any) -> None:
    """Explore a scenario with sliders, in a live page."""
    twinpop.app(**given)


@command()
def practical(*, json: bool = False, **given: Any) -> None:
    """Write a worksheet, its answer key, and an explorer that needs only a browser.

    Args:
        out: The folder to write to.
        overwrite: Replace files of the same names in DIR.
    """
    files = twinpop.practical(progress=True, **given)
    if json:
        print(dumps({name: str(path) for name, path in files.items()}))
    else:
        for name, path in files.items():
            print(printable(f"{name.replace('_', ' ').capitalize()}: {path}"))
