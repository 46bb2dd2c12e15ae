"""What one recruit does over its life."""

import numpy as np

from ipm_reference.long_run import LongRun
from scenario_spec import records
from scenario_spec.model import FEMALE

_MOST_YEARS = 2000


def spawning_per_recruit(run: LongRun) -> float:
    """A recruit's lifetime egg batches in the long run; without mating, its spawning biomass."""
    projection, model = run.projection, run.projection.model
    cohort, recruits, output = run.state.times(0), 0.0, 0.0
    place = [total.name for total in model.totals].index("spawning_kg")
    for year in range(_MOST_YEARS):
        for like in run.steps:
            # The cohort lives under the whole population's totals, but its own weight is counted.
            step = projection.step(cohort, like.now)
            weights = projection.rates.everywhere(model.totals[place].each, like.now)
            output += (
                step.census[FEMALE, records.GAMETES]
                if model.mating
                else np.vdot(cohort.numbers, weights)
            )
            joining = like.recruits.times(year == 0)
            recruits += joining.total
            cohort = joining + step.survivors
        if not cohort.total > 1e-9 * recruits:
            break
    return float(output / recruits) if recruits else np.nan
