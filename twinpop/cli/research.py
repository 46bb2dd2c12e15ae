"""The commands for research: male limitation, the IPM's assumptions, and five papers."""

from typing import Any

import twinpop
from twinpop.cli.program import command, run_job


@command(total_rate="RATE", solve="KEY=low:high")
def threshold(*, solve: str | None = None, json: bool = False, **given: Any) -> None:
    """Find where males become limiting, in the IPM and among individuals.

    Args:
        solve: Vary this key, and not the fishing.
    """
    run_job(twinpop.threshold, given | {"solve": solve}, json)


@command(total_rate="RATE")
def audit(*, json: bool = False, **given: Any) -> None:
    """Relax each of the IPM's assumptions, and find the smallest population that it suits.

    Args:
        total_rate: The sum of the two sexes' harvest rates.
    """
    run_job(twinpop.audit, given, json)


@command(data="FILE")
def reproduce(*, json: bool = False, **given: Any) -> None:
    """Repeat a paper's experiments, and set its values beside ours."""
    run_job(twinpop.reproduce, given, json)
