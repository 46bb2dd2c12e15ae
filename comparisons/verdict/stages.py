"""How many replicates a comparison runs, when the user does not say."""

from dataclasses import dataclass

import numpy as np

from comparisons.runs.individuals import affordable_replicates
from ipm_reference.solve.cost import step_cost
from ipm_reference.solve.solution import Solution

#: Fewer than 30 could never give a verdict.
FEWEST = 40
#: The usual and the greatest number of replicates, however cheap they are.
_USUAL, _MOST = 20_000, 50_000
#: The seconds, by `step_cost`, that are usual for an IPM for each replicate.
_PAIRED_SECONDS = 6
#: The first stage has this share of the usual replicates, and the last so many times as many.
_RANGE = 10
#: Each stage has so many times the replicates of the one before.
_GROWTH = 3
#: A stage before the last is judged with intervals that miss so seldom (Haybittle 1971), which
#: leaves nearly the whole of the usual 5% to the last.
EARLY_MISSES = 0.0025


@dataclass(frozen=True)
class Stages:
    """The replicates of the first stage and of the last. They depend on the model alone."""

    first: int
    last: int

    def after(self, replicates: int) -> int:
        """The next stage's replicates."""
        return self.last if 2 * _GROWTH * replicates > self.last else _GROWTH * replicates


def default_stages(solution: Solution, years: int) -> Stages:
    usual, model = min(affordable_replicates(solution, years), _USUAL), solution.model
    if model.random_environment:
        usual = min(
            usual, round(_PAIRED_SECONDS / (years * model.steps_per_year * step_cost(solution)))
        )
    return Stages(max(usual // _RANGE, FEWEST), int(np.clip(usual * _RANGE, FEWEST, _MOST)))
