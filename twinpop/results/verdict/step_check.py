"""The step check's tests, for reading."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from scenario_spec.model.population import Model
from twinpop.labels import opened
from twinpop.reports.content import Section, Table
from twinpop.wording import percent

if TYPE_CHECKING:
    from comparisons.step_check.judging import StepTest
    from comparisons.verdict.comparison import Comparison

_TITLE = "Do the individuals follow the IPM's rates?"
#: A test is of a sum over individuals, and these would be misread as the mean's or variance's own.
_SUMS = {"mean": "sum of the draws", "variance": "sum of squared deviations"}


def sections(comparison: "Comparison") -> list[Section]:
    """It is folded away unless a test failed."""
    model, tests = comparison.run.solution.model, comparison.tests
    counts, resolved = Counter(test.result for test in tests), comparison.reference.refined.resolved
    line = (
        f"The step check has {len(tests):,} tests: {counts['pass']} passed and {counts['fail']} "
        "failed."
    )
    if counts["skipped"]:
        more = "" if resolved else ", or of a finer mesh"
        line += f" The other {counts['skipped']} were skipped for want of individuals{more}."
    if excluded := [test.excludes for test in tests if np.isfinite(test.excludes)]:
        line += (
            f" A pass rules out an error larger than {percent(min(excluded))} in the sharpest "
            f"test, and {percent(max(excluded))} in the bluntest."
        )
    failed = [test for test in tests if test.result == "fail"]
    tables = [_table("The tests that failed", model, failed)]
    return [
        Section(
            _TITLE, [line], (), tables, lambda: [_table("Every test", model, tests)], not failed
        )
    ]


def _table(title: str, model: Model, tests: "list[StepTest]") -> Table:
    broods = not (model.mating and model.mating.has_milt)
    rows = []
    for test in tests:
        process, statistic = (
            test.process.replace("_", " "),
            _SUMS.get(test.statistic, test.statistic),
        )
        if broods and process == "gametes":
            process, statistic = "broods", statistic.replace("batches", "young")
        who = [f"{test.sex}s"] * (model.sexes == 2) + [test.band] * (test.band != "all")
        numbers = test.observed, test.expected, test.difference, test.limit
        excludes = percent(test.excludes) if np.isfinite(test.excludes) else None
        what = f"{opened(process)}: {statistic}"
        rows.append([what, ", ".join(who) or "all", *numbers, excludes, test.result])
    headings = [
        "What is counted",
        "Among",
        "Individuals",
        "IPM",
        "Difference",
        "Largest that passes",
    ]
    headings += ["Error ruled out", "Result"]
    return Table(title, headings, rows, "the test did not pass, or has nothing to measure against")
