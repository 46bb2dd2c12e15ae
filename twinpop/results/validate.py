"""The result of `validate`."""

import math
from dataclasses import asdict, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from comparisons.charts import Chart
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from twinpop.labels import opened, size_unit
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.text import printable
from twinpop.results.base import Result
from twinpop.results.notes.dropped_rows import dropped_section
from twinpop.wording import amount, counted, listed, percent, within

if TYPE_CHECKING:
    from twinpop.validation.checks import Finding, Findings, Measured
    from twinpop.validation.effects import Effect, Effects
    from twinpop.validation.samples import Samples

_GROWTH = ("growth_mean", "growth_sd", "growth_skew", "growth_tails", "growth_memory")
_MEASURED = ("measure", "rows", "observed", "simulated", "low", "high")


class ValidationResult(Result):
    """Whether a scenario describes real individuals, and what each misfit does to its answers.

    Attributes:
        failed: The names of the checks that failed.
        skipped: For each check that the data cannot serve, the reason.
    """

    command = "validate"
    scenario: Scenario
    _TABLES = ("checks", "along_size", "effects", "dropped")
    _FIGURES = ("survival", *_GROWTH, "brood_mean", "brood_dispersion", "recruit_size")

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        samples: "Samples",
        findings: "Findings",
        mended: "Effects | None",
        **arguments: Any,
    ) -> None:
        super().__init__(scenario, options, **arguments)
        self._samples, self._findings, self._mended = samples, findings, mended
        self.failed = [finding.name for finding in findings.failed]
        self.skipped = {name: printable(reason) for name, reason in findings.skipped.items()}

    @cached_property
    def checks(self) -> "pd.DataFrame":
        """Each check's `status` and p-value, and its measure in the data and in simulations."""
        blank = {"name": "", "status": "", "p": math.nan, **dict.fromkeys(_MEASURED, math.nan)}
        blank |= {"measure": "", "rows": 0, "finding": "", "advice": "", "reason": ""}
        return pd.DataFrame([blank | self._row(name) for name in self._FIGURES])

    def _row(self, name: str) -> dict[str, Any]:
        if name in self.skipped:
            return {"name": name, "status": "skipped", "reason": self.skipped[name]}
        finding = self._findings.ran[name]
        row = {"name": name, "status": "fail" if finding.failed else "pass", "p": finding.p}
        row |= {key: getattr(finding.overall, key) for key in _MEASURED}
        return row | {"finding": _in_words(finding), "advice": finding.advice}

    @cached_property
    def along_size(self) -> "pd.DataFrame":
        """The points and bands of the figures: each check's measure in bins of size."""
        ran = self._findings.ran.values()
        rows = [{"check": x.name, **asdict(each)} for x in ran for each in x.along_size]
        return pd.DataFrame(rows).drop(columns="distance")

    @cached_property
    def effects(self) -> "pd.DataFrame":
        """λ, the risk and any equilibrium abundance, before and after each failure is mended."""
        from twinpop.validation.effects import Effect

        found = self._mended.found if self._mended else {}
        rows = [{"check": name, **asdict(x)} for name, x in found.items() if isinstance(x, Effect)]
        return pd.DataFrame(rows, columns=["check", *(each.name for each in fields(Effect))])

    @cached_property
    def dropped(self) -> "pd.DataFrame":
        """Every row that was left out, the rates that it was left out of, and why."""
        return self._samples.selection.table()

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        from twinpop.fitting.charts import size_words
        from twinpop.validation.charts import chart

        label = opened(size_words(self._samples.seen, unit := size_unit(self._model)))
        return {name: chart(finding, label, unit) for name, finding in self._findings.ran.items()}

    @property
    def headline(self) -> str:
        ran = counted(len(self._findings.ran), "check")
        skipped = f" The data cannot serve {len(self.skipped)} more." * bool(self.skipped)
        if not self.failed:
            return f"No misfit was found: the data pass {ran} of the scenario.{skipped}"
        subjects = listed(list(map(_subject, self.failed)))
        return (
            f"The scenario does not describe these individuals in {subjects}: "
            f"{len(self.failed)} of {ran} failed.{skipped}"
        )

    def _misfits(self) -> list[str]:
        from twinpop.validation.effects import ALL

        found = self._mended.found if self._mended else {}
        said: dict[str, str] = {}
        lines = []
        for finding in self._findings.failed:
            remedy = finding.advice + _moved(found.get(finding.name), "With that mended")
            if (first := said.setdefault(remedy, finding.name)) != finding.name:
                remedy = f"The change for {_subject(first)} mends this too."
            lines.append(f"{_in_words(finding)} {remedy}")
        if self._mended and ALL in found:
            together = self._mended.together
            which = "all" if together == self.failed else listed(list(map(_subject, together)))
            lines.append(_moved(found[ALL], f"With {which} mended together").strip())
        if self._mended and self._mended.obstacle:
            reason = printable(self._mended.obstacle)
            lines.append(f"How far these move lambda and the risk is not known: {reason}.")
        if self._mended and len(self.effects):
            lines.append(self._about_effects(self._mended))
        return lines

    def _sections(self) -> list[Section]:
        lines = [
            f"The census was simulated {self._samples.simulations} times, from the observed sizes. "
            f"A check fails if its p-value is {self._findings.limit:.2g} or less. It looks along "
            "size, so can fail although the overall value fits. A pass in few rows is weak "
            "evidence."
        ]
        reasons: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            reasons.setdefault(reason, []).append(_subject(name))
        lines += [f"Skipped {listed(names)}: {reason}." for reason, names in reasons.items()]
        rows = [
            [
                opened(row.measure),
                row.status,
                row.p,
                row.rows,
                row.observed,
                within(row.simulated, row.low, row.high),
            ]
            for row in self.checks[self.checks["status"] != "skipped"].itertuples()
        ]
        headings = ["Check", "Result", "p-value", "Rows", "In the data", "Simulated (middle 95%)"]
        passed = [name for name in self._findings.ran if name not in self.failed]
        misfits = [
            Section("What does not fit, and whether it matters", self._misfits(), self.failed)
        ]
        return [
            *misfits * bool(self.failed),
            Section("Every check", lines, tables=[Table("", headings, rows)]),
            Section("The checks that passed, along size", figures=passed, folded=bool(self.failed)),
            dropped_section(self.dropped),
        ]

    def _method(self) -> str:
        text = (
            f"We checked it against {counted(len(self._samples.seen), 'record')}, by simulating "
            f"their census {self._samples.simulations} times from the observed sizes (random seed "
            f"{self._options.seed}). Each of {counted(len(self._findings.ran), 'check')} had a "
            f"Monte Carlo p-value, and failed at {self._findings.limit:.2g} or less."
        )
        return text + (
            " For each misfit we changed that rate to match the data, and found the effect on "
            "population growth and on the risk of quasi-extinction."
        ) * bool(len(self.effects))

    def _about_effects(self, mended: "Effects") -> str:
        options = self._options
        steady = "".join(
            f" {name} is unset, and was given {value:.3g}, at which lambda in an average year is 1."
            for name, value in mended.steady.items()
        )
        return (
            "The risk is the chance that "
            f"{options.adults:,} adults fall below {options.quasi_extinction:,} within "
            f"{counted(options.years, 'year')}, in {mended.replicates:,} runs.{steady}"
        )

    @cached_property
    def notes(self) -> list[str]:
        from twinpop.censuses.cautions import census_notes

        samples = self._samples
        notes = [*census_notes(samples.selection), *map(printable, samples.conditions.notes)]
        beyond = self.dropped["reason"].str.contains("the scenario")
        for reason, rows in self.dropped[beyond].groupby("reason")["row"]:
            notes.append(f"Left out {counted(len(rows), 'row')}, each of which {reason}.")
        if (memory := self._findings.ran.get("growth_memory")) and memory.overall.distance < -3:
            notes.append(
                "Fast growth is followed by slow (the correlation between an individual's years is "
                f"{memory.overall.observed:.2f}). Errors in measuring size do that, and so does a "
                "size to which each individual returns. Either overstates the spread of growth."
            )
        return notes + (self._mended.notes if self._mended else [])

    def _numbers(self) -> dict[str, Any]:
        mended = self._mended
        effects = {row.pop("check"): row for row in self.effects.to_dict("records")}
        checks = self.checks.to_dict("records")
        for row in checks:
            found = mended and (mended.obstacle or mended.found.get(row["name"]))
            why_not = found if isinstance(found, str) and row["status"] == "fail" else None
            row |= {"effect": effects.get(row["name"]), "no_effect_because": why_not}
        return {
            "rows": len(self._samples.seen),
            "simulations": self._samples.simulations,
            "p_limit": self._findings.limit,
            "checks": checks,
            "failed": self.failed,
            "skipped": self.skipped,
            "effect_of_all": effects.get("all"),
            "steady_values": mended.steady if mended else {},
            "replicates": mended.replicates if mended and effects else 0,
        }


def _subject(name: str) -> str:
    from twinpop.validation.checks import CHECKS

    return CHECKS[name].subject


def _against(each: "Measured") -> str:
    return (
        f"{amount(each.observed)} in the data, and {amount(each.low)} to {amount(each.high)} in "
        "simulations"
    )


def _in_words(finding: "Finding") -> str:
    whole, worst = finding.overall, finding.worst
    text = f"The {whole.measure} is {_against(whole)}."
    if (
        finding.failed
        and abs(worst.distance) > abs(whole.distance)
        and worst.measure == whole.measure
    ):
        who = f"{worst.sex}s" if worst.sex else "those"
        sizes = f"{amount(worst.smallest)} to {amount(worst.largest)}"
        text += f" For {who} of size {sizes} it is {_against(worst)}."
    return text


def _moved(effect: "Effect | str | None", opening: str) -> str:
    if not effect:
        return ""
    if isinstance(effect, str):
        return f" {opening}, lambda and the risk are not known: {printable(effect)}."
    moves = []
    if math.isfinite(effect.abundance_before) and math.isfinite(effect.abundance_after):
        ends = f"{amount(effect.abundance_before)} to {amount(effect.abundance_after)}"
        moves.append(f"lambda stays 1, the equilibrium goes from {ends} individuals")
    elif abs(effect.lambda_after - effect.lambda_before) < 5e-5:
        moves.append(f"lambda stays {effect.lambda_before:.4f}")
    elif math.isfinite(effect.lambda_after):
        error = f" (± {2 * effect.lambda_se:.4f})" * bool(effect.lambda_se)
        moves.append(
            f"lambda goes from {effect.lambda_before:.4f} to {effect.lambda_after:.4f}{error}"
        )
    if math.isfinite(effect.risk_after):
        is_clear = abs(effect.risk_after - effect.risk_before) > 2 * effect.risk_se
        moves.append(
            f"the risk goes from {percent(effect.risk_before)} to {percent(effect.risk_after)}"
            + ", which is within chance" * (not is_clear)
        )
    return f" {opening}, {', and '.join(moves)}." * bool(moves)
