"""The numbers that students read off the explorer, worded once for it and for the answer key."""

import math
import re
from typing import Any

from twinpop.reports.content import NONE
from twinpop.wording import amount

Run = dict[str, Any]
SHARE = "Mean ÷ IPM"
_REACH, _FROM, _TO = f"{SHARE}, two standard errors", ", 95% interval from", ", 95% interval to"
_FORMS = {
    "λ": ".3f",
    SHARE: ".2f",
    "CV of final total": "#.3g",
    "Males in the catch": ".0%",
    "Milt ÷ eggs": ".2f",
}


def final(run: Run, line: str) -> float:
    return run["total"][line][-1]


def numbers(run: Run) -> dict[str, float | None]:
    """Each reading that applies, unrounded, by its label; and the ends of their intervals."""
    ipm, mean = final(run, "ipm"), final(run, "mean")
    comparable = ipm > 0 and mean > 0

    def risk(label: str, name: str) -> dict[str, float | None]:
        low, high = run[f"{name}_interval"]
        return {label: run[name], f"{label}{_FROM}": low, f"{label}{_TO}": high}

    found = {"λ": run["lambda"]}
    if run["matures"]:
        found["Founding adults"] = run["founding_adults"]
    found |= {
        "IPM's final total": ipm,
        "Mean final total": mean,
        SHARE: mean / ipm if comparable else None,
        _REACH: 2 * run["sd"] / math.sqrt(run["replicates"]) / ipm if comparable else None,
        "CV of final total": run["sd"] / mean if mean else None,
        **risk("Died out", "extinct"),
        "Yearly catch": run["catch"],
    }
    if run["sexes"] == 2:
        found["Males in the catch"] = run["male_catch"]
    if "ratio" in run:
        found["Milt ÷ eggs"] = run["long_run_ratio"]
        found |= risk("Spawnings short of milt", "males_limit")
    return found


def readings(run: Run) -> dict[str, str]:
    """The readings as they are shown."""
    found, shown = numbers(run), {}
    for label, value in found.items():
        if label.endswith((_FROM, _TO, _REACH)):
            continue
        if value is None:
            shown[label] = NONE
        elif f"{label}{_FROM}" in found:
            low, high = (100 * (found[f"{label}{end}"] or 0) for end in (_FROM, _TO))
            shown[label] = f"{value:.0%} ({math.floor(low)}–{math.ceil(high)}%)"
        else:
            shown[label] = format(value, _FORMS[label]) if label in _FORMS else amount(value)
    shown["λ"] = "≈ " * (not run["settled"]) + shown["λ"]
    if found[SHARE]:
        shown[SHARE] += f" ± {found[_REACH]:.2f}"
    return shown


def on_screen(run: Run, label: str, place: int = 0) -> float:
    """A number in a reading, as a student would copy it: 12 for "12%". NaN if there is none."""
    found = re.findall(r"\d[\d,.]*(?:e[-+]\d+)?", readings(run)[label])
    return float(found[place].replace(",", "")) if found else math.nan
