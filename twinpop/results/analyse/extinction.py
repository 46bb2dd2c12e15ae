"""An analysis's chance of extinction, as a table and in words."""

import numpy as np

from comparisons.analysis.long_run import Analysis
from comparisons.analysis.varying_years import over_own_years
from comparisons.runs.options import Options
from ipm_reference.varying_years.diffusion_terms import changes_in_time
from ipm_reference.varying_years.sampling import REACH
from scenario_spec.model.population import Model
from twinpop.lazy import pd
from twinpop.wording import counted, listed, percent

_LEAST_SHOWN = 1e-4


def extinction_table(analysis: Analysis, options: Options) -> "pd.DataFrame":
    """By founders: the chance, its Monte Carlo error and 95% interval. Empty if not scale-free."""
    founders = np.unique(np.r_[10.0 ** np.arange(1, 5), analysis.solution.founders].round())
    chances = errors = np.full(len(founders), np.nan)
    if analysis.model.scale_free and np.isfinite(analysis.diffusion.demographic):
        diffusion = over_own_years(analysis)
        chances, errors = diffusion.extinct_and_error(founders, options.years, options.seed)
    table = pd.DataFrame(
        {
            "founders": founders.astype(int),
            "years": options.years,
            "chance": chances,
            "se": errors,
            "low": np.clip(chances - REACH * errors, 0, 1),
            "high": np.clip(chances + REACH * errors, 0, 1),
        }
    )
    return table if np.isfinite(chances).all() else table.iloc[:0]


def extinction_lines(table: "pd.DataFrame", model: Model) -> list[str]:
    if table.empty:
        return []
    shown = table.iloc[: (table["chance"] > _LEAST_SHOWN).sum() + 1]
    odds = []
    for row in shown.itertuples():
        chance = percent(row.chance) if row.chance > _LEAST_SHOWN else "under 0.01%"
        if row.se and row.chance > _LEAST_SHOWN:
            points = 100 * REACH * row.se
            chance += f" (± {np.format_float_positional(points, 1, fractional=False, trim='-')})"
        odds.append(f"{chance} from {row.founders:,}")
    own = ", each at its own rates," * changes_in_time(model)
    error = " Each ± is the 95% Monte Carlo error, in percentage points." * shown["se"].any().item()
    return [
        f"By the diffusion estimate, the chance of extinction within "
        f"{counted(int(table['years'].iloc[0]), 'year')}{own} is {listed(odds)} founders.{error} "
        "The estimate can be far too low for few founders; `twinpop simulate` counts extinctions."
    ]
