"""The numbers that students read off the explorer, worded once for it and for the answer key."""

import math
from typing import Any

from twinpop.wording import amount

Run = dict[str, Any]


def final(run: Run, line: str) -> float:
    return run["total"][line][-1]


def share_of_ipm(run: Run) -> tuple[float, float]:
    """The replicates' mean final total over the IPM's, and two standard errors of that."""
    if not final(run, "ipm") > 0:
        return math.nan, math.nan
    error = run["sd"] / math.sqrt(run["replicates"])
    return final(run, "mean") / final(run, "ipm"), 2 * error / final(run, "ipm")


def variation(run: Run) -> float:
    """The coefficient of variation of the final total."""
    return run["sd"] / final(run, "mean") if final(run, "mean") else math.nan


def _as(value: float | None, form: str) -> str:
    return "–" if value is None or math.isnan(value) else format(value, form)


def _risk(run: Run, name: str) -> str:
    """A simulated share with its 95% interval, as "12% (6–20%)"."""
    if run[name] is None:
        return "–"
    low, high = run[f"{name}_interval"]
    return f"{run[name]:.0%} ({math.floor(100 * low)}–{math.ceil(100 * high)}%)"


def readings(run: Run) -> dict[str, str]:
    """Each reading that applies, by its label."""
    share, reach = share_of_ipm(run)
    shown = {
        "λ": "≈ " * (not run["settled"]) + _as(run["lambda"], ".3f"),
        "Founding adults": amount(run["founding_adults"]),
        "IPM's final total": amount(final(run, "ipm")),
        "Mean final total": amount(final(run, "mean")),
        "Mean ÷ IPM": f"{share:.2f} ± {reach:.2f}" if final(run, "mean") and share >= 0 else "–",
        "CV of final total": _as(variation(run), ".2f"),
        "Died out": _risk(run, "extinct"),
        "Yearly catch": amount(run["catch"]),
    }
    if run["sexes"] == 2:
        shown["Males in the catch"] = _as(run["male_catch"], ".0%")
    if "ratio" in run:
        shown["Milt ÷ eggs"] = _as(run["long_run_ratio"], ".2f")
        shown["Spawnings short of milt"] = _risk(run, "males_limit")
    return shown
