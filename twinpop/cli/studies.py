"""The commands that run a scenario at many settings."""

from typing import Any

import twinpop
from twinpop.cli.program import command, run_job


@command(
    vary="KEY=a:b:step|x,y,z",
    engine="ipm|individuals|both",
    output="NAME",
    plot="line|heatmap|contour",
)
def sweep(*, json: bool = False, **given: Any) -> None:
    """Run a grid of settings through either engine, or both.

    Args:
        vary: A key's values.
    """
    run_job(twinpop.sweep, given, json)


@command(over="KEY=low:high", maximise="OUTPUT", minimise="OUTPUT", require="OUTPUT<=VALUE")
def optimise(*, json: bool = False, **given: Any) -> None:
    """Find the best rule in the long run, and those nearly as good.

    Args:
        over: A key to choose.
        replicates: Independent runs of individuals.
    """
    run_job(twinpop.optimise, given, json)


@command(rule='"NAME: KEY=VALUE; ..."', start="fished|unharvested|FILE")
def regulations(*, json: bool = False, **given: Any) -> None:
    """Try several named rules on one stock, and give a decision table.

    Args:
        rule: A name, and the settings that make the rule. A name alone changes nothing.
    """
    run_job(twinpop.regulations, given, json)
