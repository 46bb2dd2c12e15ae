"""Sentences for the methods paragraph, which several results share."""

from typing import TYPE_CHECKING

from ipm_reference.solve.solution import Solution
from scenario_spec.model.states import has_named_states
from twinpop.reports.methods import INDIVIDUALS, IPM
from twinpop.wording import counted

if TYPE_CHECKING:
    from comparisons.runs.individuals import Run

SHARES = "Shares of replicates have exact binomial intervals (Clopper and Pearson 1934)."


def of_ipm(solution: Solution) -> str:
    grid = solution.grid
    mesh = f", on a mesh of {len(grid.centres):,} size cells" * grid.is_mesh
    discrete = ", which with discrete states is a matrix model" * has_named_states(solution.model)
    return f"We solved it as {IPM}{mesh}{discrete}."


def of_founders(solution: Solution) -> str:
    whence = {
        None: "the IPM's unharvested stable structure",
        "fished": "the structure that the harvest leads to in the IPM",
    }
    origin = solution.start.origin
    source = whence[origin] if origin is None or origin == "fished" else "a measured population"
    return f"{solution.founders:,.0f} founders from {source}"


def of_individuals(run: "Run", seed: int) -> str:
    return (
        f"We ran {counted(run.replicates, 'replicate')} of {INDIVIDUALS} for "
        f"{counted(run.years, 'year')}, each with {of_founders(run.solution)} (random seed {seed})."
    )
