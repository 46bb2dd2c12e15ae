"""The command that converts and checks published models."""

from typing import Any

import twinpop
from twinpop.cli.program import command, run_job


@command(id="ID")
def padrino(*, json: bool = False, **given: Any) -> None:
    """Turn PADRINO's published IPMs into scenarios, and check them.

    Args:
        out: Write the scenario files there, and with --check a report.
    """
    run_job(twinpop.padrino, given, json)
