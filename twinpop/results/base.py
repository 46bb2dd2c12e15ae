"""What every result can do."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from comparisons.charts import Chart
from comparisons.runs.options import Options
from scenario_spec.file.loading import Scenario
from scenario_spec.model.population import Model
from twinpop.lazy import pd
from twinpop.reports.content import Report, Section
from twinpop.reports.text import as_text
from twinpop.results.uncertainty import Uncertainty
from twinpop.saved_runs import saving
from twinpop.saved_runs.arguments import input_files, plain

if TYPE_CHECKING:
    from twinpop.saved_runs.checkpoints import Checkpoint

#: Saving longer tables would keep Ctrl-C waiting.
_MOST_ROWS_IN_HASTE = 50_000


class Result(ABC):
    """A command's numbers, tables and figures. Printing it gives the summary in words."""

    command: ClassVar[str]
    #: The names of its usual tables and figures, for checking `--out` before the run.
    _TABLES: ClassVar[tuple[str, ...]] = ()
    _FIGURES: ClassVar[tuple[str, ...]] = ()
    #: After Ctrl-C, a sentence on how much of the run this is.
    _interruption = ""
    _remarks: Sequence[str] = ()

    def __init__(self, scenario: Scenario | None, options: Options, **arguments: Any) -> None:
        #: What was run; None if that was several scenarios.
        self.scenario = scenario
        self.title = scenario.name if scenario else ""
        #: With `draws`, what the uncertain parameters do to the result.
        self.uncertainty: Uncertainty | None = None
        self._options = options
        #: Notes on how the run was made, which come before its own.
        self._remarks = [
            f"The scenario reads {path}, which is outside its folder. Its contents are copied "
            "into any saved run."
            for path in (scenario._outside if scenario else ())
        ]
        shared = {name: value for name, value in vars(options).items() if name != "origin"}
        self._asked = plain(shared | arguments, infinite=True)
        self._inputs = input_files(self._asked)
        #: The arguments, with defaults settled, that repeat this result of `scenario`.
        self.options = dict(self._asked)

    @property
    def interrupted(self) -> bool:
        """Whether this is only what had finished at Ctrl-C."""
        return bool(self._interruption)

    @property
    def _model(self) -> Model:
        assert self.scenario
        return self.scenario._model

    @property
    def _own_charts(self) -> dict[str, Chart]:
        """The figures by name, apart from that of the uncertainty."""
        return {}

    @property
    @abstractmethod
    def headline(self) -> str:
        """The finding in a sentence or two."""

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        return {name: getattr(self, name) for name in self._TABLES}

    @property
    def _charts(self) -> dict[str, Chart]:
        drawn = {"uncertainty": self.uncertainty._chart(self._model)} if self.uncertainty else {}
        return self._own_charts | drawn

    def _chart(self, name: str) -> Chart:
        return self._charts[name]

    @property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Every table, by the name of its CSV file."""
        return self._own_tables() | (self.uncertainty._tables() if self.uncertainty else {})

    @property
    def figures(self) -> list[str]:
        """The names of the figures that `twinpop.plot` can draw of this."""
        return list(self._charts)

    @property
    def notes(self) -> list[str]:
        """Cautions that belong with the numbers."""
        return []

    @abstractmethod
    def _numbers(self) -> dict[str, Any]:
        """Its own keys of `to_dict`."""

    def _sections(self) -> list[Section]:
        """The evidence for the headline, the most telling first."""
        return []

    def _method(self) -> str:
        """What was done, in sentences for a paper."""
        return ""

    def _report(self) -> Report:
        drawn = self.uncertainty._sections(self._model) if self.uncertainty else []
        first, *rest = self._sections() or [Section("")]
        sections, notes = [first, *drawn, *rest], [*self._remarks, *self.notes]
        return Report(self.title, self.headline, sections, notes)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. Numbers that are not finite are None."""
        about = {"scenario": self.title, "headline": self.headline}
        drawn = {"uncertainty": self.uncertainty._numbers()} if self.uncertainty else {}
        stopped = {"interrupted": True} if self.interrupted else {}
        notes = [*[self._interruption] * self.interrupted, *self._remarks, *self.notes]
        return plain({**about, **stopped, **self._numbers(), **drawn, "notes": notes})

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the tables, figures, scenario and report, and return the report's path.

        Raises:
            InputError: The folder holds another run's files, and `overwrite` is not set; or it
                cannot be written.
        """
        return saving.save(self._to_save(), Path(folder), overwrite)

    def _to_save(self, in_haste: bool = False) -> saving.Run:
        """`in_haste` leaves out the figures, the report and long tables."""
        tables, report = self.tables, None
        if in_haste:
            tables = {name: x for name, x in tables.items() if len(x) <= _MOST_ROWS_IN_HASTE}
        else:
            drawn = [self.uncertainty._method()] if self.uncertainty else []
            method = " ".join([self._method(), *drawn])
            report = replace(self._report(), method=method, charts=self._charts)
        arguments = self._asked, self.options, self._inputs
        return saving.Run(
            self.command, self.scenario, *arguments, self.to_dict(), str(self), tables, report
        )

    @classmethod
    def _is_saved(cls, arguments: Mapping[str, Any]) -> bool:
        """Whether `out` is to hold a saved run, given a long job's arguments."""
        return True

    @classmethod
    def _check_folder(
        cls,
        folder: Path,
        scenario: Scenario | None,
        options: Mapping[str, Any],
        overwrite: bool,
        job: "Checkpoint | None" = None,
    ) -> None:
        """Before a run, raise if its result could not be saved there."""
        files = saving.file_names(cls._TABLES, cls._FIGURES)
        saving.check_folder(folder, cls.command, files, scenario, options, overwrite, job)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.title!r}: {self.headline}>"

    def __str__(self) -> str:
        return f"{self._interruption}\n\n" * bool(self._interruption) + as_text(self._report())
