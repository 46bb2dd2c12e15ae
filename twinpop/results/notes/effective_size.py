"""Effective population size and lifetime offspring, in words."""

import math
from typing import TYPE_CHECKING

from twinpop.wording import amount, counted, listed, percent

if TYPE_CHECKING:
    from comparisons.analysis.effective_size import Success


def success_lines(success: "Success") -> list[str]:
    found, table = success.numbers, success.by_replicate
    spreads = [
        f"{each['mean']:.3g} for a {sex} (variance {each['variance']:.3g}; "
        f"{percent(each['share_with_none'])} have none)"
        for sex, each in found["lifetime_offspring"].items()
    ]
    lines = [f"The recruits that one leaves in its life average {listed(spreads)}."] * bool(spreads)
    if success.why_not:
        return [*lines, f"There is no effective population size: {success.why_not}."]
    se, lost = found["effective_size_se"], int(table["effective_size"].isna().sum())
    return [
        *lines,
        f"The effective population size is {amount(found['effective_size'])}"
        + f" (standard error {amount(se)})" * math.isfinite(se)
        + f", against {amount(table['adults'].mean())} adults: an ideal population of that size "
        f"would lose genetic variation as fast. It rests on the first "
        f"{counted(table['cohorts'].iloc[0], 'cohort')}, and takes their numbers as steady."
        + f" It leaves out {counted(lost, 'replicate')} in which they left no young."
        * bool(lost),
    ]
