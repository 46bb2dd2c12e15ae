"""The result of `padrino`."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import BLUE, GREY, ORANGE, VERMILION, Chart, Panel, Series
from comparisons.runs.options import Options
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.reports.methods import INDIVIDUALS
from twinpop.results.base import Result
from twinpop.wording import counted, listed

if TYPE_CHECKING:
    from twinpop.padrino_models.converting import Converted

#: A change in λ that is worth a word; and the gap from a paper's value that PADRINO allows.
_NOTABLE, _ALLOWED = 0.005, 0.03
_NOTABLE_EVICTION = 0.01
_VERDICTS = {"agree": BLUE, "inconclusive": ORANGE, "differ": VERMILION}
_MOST_NAMED = 8
_HEADINGS = {
    "model": "Model",
    "species": "Species",
    "published_lambda": "Published λ",
    "lambda": "λ on the paper's mesh",
    "converged_lambda": "λ on a fine mesh",
    "verdict": "Verdict",
    "cause": "Cause of the gap",
    "step_check": "Step check",
}
_WHY_NONE = "PADRINO has no published value, the model did not run, or there is no gap to explain"
_DIGITISING = (
    "A fault may lie in the digitising and not in the paper. Read the paper before you quote any "
    "of this against it."
)


class PadrinoResult(Result):
    """PADRINO's models as scenarios, and with `check` what both engines make of them.

    Attributes:
        scenarios: The text of each scenario, by the name of its file.
    """

    command = "padrino"
    _TABLES = ("models",)
    _FIGURES = ("lambdas",)

    def __init__(
        self,
        options: Options,
        converted: "list[Converted]",
        checks: dict[str, dict],
        **arguments: Any,
    ) -> None:
        super().__init__(None, options, **arguments)
        self.options = {name: self.options[name] for name in (*arguments, "seed", "workers")}
        self.title = "Published IPMs from PADRINO"
        self._converted, self._checks = converted, checks
        self.scenarios = {each.file: each.text for each in converted if each.text}

    @classmethod
    def _is_saved(cls, arguments: Mapping[str, Any]) -> bool:
        return bool(arguments["check"])

    @cached_property
    def models(self) -> "pd.DataFrame":
        """A row for each scenario, or with `check` for each that was checked."""
        rows = []
        for each in self._converted:
            if self._checks and each.file not in self._checks:
                continue
            row: dict[str, Any] = {
                "ipm_id": each.entry.id,
                "parameter_set": each.parameter_set,
                "species": each.entry.species,
                "paper": each.entry.paper,
                "file": each.file if each.text else "",
                "published_lambda": each.entry.published_lambda(each.parameter_set),
            }
            row |= self._checks[each.file] if self._checks else {"problem": each.problem}
            rows.append(row | {"cautions": " ".join(map(str, each.cautions))})
        return pd.DataFrame(rows).rename(columns={"mesh_lambda": "lambda"})

    @cached_property
    def _counts(self) -> dict[str, int]:
        ids = {each.entry.id for each in self._converted}
        failed = {each.entry.id for each in self._converted if each.problem and not each.resamples}
        counts = {"models": len(ids), "converted": len(ids - failed), "files": len(self.scenarios)}
        if not self._checks:
            return counts
        table = self.models
        verdicts, steps = Counter(table["verdict"]), Counter(table["step_check"])
        gaps = (table["lambda"] - table["published_lambda"]).abs().dropna()
        return counts | {
            "checked": len(table) - verdicts[""],
            **{verdict: verdicts[verdict] for verdict in _VERDICTS},
            **{f"step_check_{word}": steps[word] for word in ("pass", "fail", "inconclusive")},
            "moved_by_mesh": len(self._moved),
            "evicting": int((table["evicted"] > _NOTABLE_EVICTION).sum()),
            "published": len(gaps),
            "near_published": int((gaps <= _NOTABLE).sum()),
            "far_from_published": int((gaps > _ALLOWED).sum()),
        }

    @property
    def _moved(self) -> "pd.DataFrame":
        table = self.models
        return table[(table["converged_lambda"] - table["lambda"]).abs() > _NOTABLE]

    @property
    def headline(self) -> str:
        counts = self._counts
        text = (
            f"{counts['converted']:,} of {counted(counts['models'], 'model')} converted, to "
            f"{counted(counts['files'], 'scenario')}."
        )
        if not counts.get("checked"):
            return text
        found = [
            f"adequate for {counts['agree']:,}",
            *[f"not for {counts['differ']:,}"] * bool(counts["differ"]),
        ]
        unsure = f"; for {counts['inconclusive']:,} the run was too small to tell" * bool(
            counts["inconclusive"]
        )
        failed = f", and in {counts['step_check_fail']:,} they do not" * bool(
            counts["step_check_fail"]
        )
        return (
            f"{text} Of {counts['checked']:,} run as individuals, the published IPM is "
            f"{listed(found)}{unsure}. In {counts['step_check_pass']:,} the individuals follow its "
            f"rates step by step{failed}."
        )

    def _sections(self) -> list[Section]:
        table = self.models.assign(
            model=(self.models["ipm_id"] + " " + self.models["parameter_set"]).str.strip()
        )
        headings = {"model": "Model", "problem": "Why"}
        problems = Table.of("", table[table["problem"] != ""], headings)
        sections = [Section("Models that could not be converted or run", tables=[problems])]
        if not self._checks:
            return sections
        table = table.assign(cause=table["cause"].str.replace("_", " "))
        is_far = (table["lambda"] - table["published_lambda"]).abs() > _ALLOWED
        notable = (table["verdict"] == "differ") | (table["step_check"] == "fail") | is_far
        notable |= table.index.isin(self._moved.index) | (len(table) <= _MOST_NAMED)
        title = "The models" + " that stand out" * (not notable.all())
        shown = Table.of(title, table[notable], _HEADINGS, why_none=_WHY_NONE)
        more = {"model": "Model", "paper": "Paper", "evicted": "Share evicted"}

        def every() -> list[Table]:
            if notable.all():
                return [Table.of("Their papers", table, more, why_none=_WHY_NONE)]
            return [Table.of("Every model", table, _HEADINGS | more, why_none=_WHY_NONE)]

        return [
            Section("What the check found", self._lines(), ["lambdas"], [shown], every),
            *sections,
        ]

    def _lines(self) -> list[str]:
        counts = self._counts
        if not counts.get("checked"):
            return []
        causes = Counter(self.models["cause"][self.models["verdict"] == "differ"])
        why = listed([f"{name.replace('_', ' ')} in {count:,}" for name, count in causes.items()])
        published = (
            f"Of {counted(counts['published'], 'published lambda')}, ours on the same mesh is "
            f"within {_NOTABLE} for {counts['near_published']:,}, and more than {_ALLOWED} away "
            f"for {counts['far_from_published'] or 'none'}."
        )
        return [
            *[f"Where the IPM is not adequate, the cause is: {why}."] * bool(causes),
            f"A mesh that is fine enough moves lambda by over {_NOTABLE} in "
            f"{counted(counts['moved_by_mesh'], 'model')}.",
            f"In {counts['evicting']:,}, over {_NOTABLE_EVICTION:.0%} of new sizes are evicted, "
            "before any correction that the paper makes.",
            *[published] * bool(counts["published"]),
        ]

    def _method(self) -> str:
        return (
            f"We converted {counted(self._counts['converted'], 'integral projection model')} from "
            "the PADRINO database (Levin et al. 2022), and solved each on its paper's mesh and on "
            f"a converged one. We ran each as {INDIVIDUALS} with random seed {self._options.seed}, "
            "tested each process against the IPM's expectation, and compared the mean of the "
            "replicates with the IPM by simultaneous 95% intervals and set tolerances."
        )

    @property
    def notes(self) -> list[str]:
        ids = defaultdict(list)
        for each in self._converted:
            for caution in each.cautions:
                ids[caution.gist].append(each.entry.id)
        notes = [f"{_some_of(list(dict.fromkeys(found)))}: {gist}" for gist, found in ids.items()]
        return notes + [_DIGITISING] * bool(notes or self._checks or self.models["problem"].any())

    def _numbers(self) -> dict[str, Any]:
        return {"counts": self._counts, "models": self.models.to_dict("records")}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        if not self._counts.get("checked"):
            return {}
        table = self.models
        moved = (table["converged_lambda"] - table["lambda"]).abs()
        gap = table["individuals_growth"] - table["ipm_growth"]
        panels = [
            self._panel("What a converged mesh changes", "Change in lambda, either way", moved),
            self._panel(
                "Individuals against the IPM", "Gap in yearly growth, either way", gap.abs()
            ),
        ]
        if table["published_lambda"][table["verdict"] != ""].notna().any():
            off = (table["lambda"] - table["published_lambda"]).abs()
            panels.append(self._panel("Ours against the paper's", "Gap in lambda, either way", off))
        caption = (
            f"A point for each model, coloured by its verdict. The dotted line is at {_NOTABLE}, "
            "and a smaller gap than 0.0000001 is drawn at that. The individuals' gaps include "
            "chance."
        )
        return {"lambdas": Chart(caption, panels)}

    def _panel(self, title: str, label: str, gaps: "pd.Series") -> Panel:
        table, series = self.models, []
        for verdict, colour in _VERDICTS.items():
            if (rows := (table["verdict"] == verdict) & gaps.notna()).any():
                points = table["lambda"][rows].to_numpy(), gaps[rows].clip(lower=1e-7).to_numpy()
                label = verdict.replace("inconclusive", "cannot tell")
                series.append(Series(label, *points, "rings", colour))
        drawn = table["lambda"][gaps.notna() & (table["verdict"] != "")]
        ends = np.array([drawn.min() / 1.1, drawn.max() * 1.1])
        series.append(Series("", ends, [_NOTABLE] * 2, "dotted", GREY))
        return Panel(title, "Lambda on the paper's mesh", label, series, log_x=True, log_y=True)


def _some_of(ids: list[str]) -> str:
    more = [f"{len(ids) - _MOST_NAMED + 1:,} more"] if len(ids) > _MOST_NAMED else []
    return listed(ids[: _MOST_NAMED - len(more)] + more)
