"""Reading a download of PADRINO's tables, and gathering the rows of each model."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from scenario_spec.data import cells
from scenario_spec.data.tables import Sheet
from scenario_spec.errors import InputError

Row = dict[str, str]

#: The columns that each table must have, after `ipm_id`.
_COLUMNS = {
    "Metadata": ("species_accepted", "evict_type"),
    "StateVectors": ("expression", "n_bins"),
    "ContinuousDomains": ("state_variable", "lower", "upper"),
    "IntegrationRules": ("integration_rule",),
    "IpmKernels": ("kernel_id", "formula", "domain_start", "domain_end"),
    "VitalRateExpr": ("demographic_parameter", "formula"),
    "ParameterValues": ("parameter_name", "parameter_value"),
    "ParSetIndices": ("env_variable", "vr_expr_name", "range", "kernel_id", "drop_levels"),
    "EnvironmentalVariables": ("vr_expr_name", "env_range", "env_function"),
    "TestTargets": ("target_name", "target_value"),
}
#: Columns of `Metadata` that are read where they are there.
_DESCRIPTIONS = (
    *("authors", "pub_year", "doi", "apa_citation", "remark", "periodicity"),
    *("evict_kernels", "has_time_lag", "has_age"),
)
_NUMBERS = {"n_bins", "lower", "upper", "parameter_value", "target_value"}
#: A part of the database may have no use for these tables.
_OPTIONAL = ("ParSetIndices", "EnvironmentalVariables", "TestTargets")
_SUFFIXES = (".txt", ".tsv", ".csv")


class UnconvertibleError(InputError):
    """Why one model cannot become a scenario. It stops no other."""


@dataclass(frozen=True)
class Entry:
    """One model's rows, by table. A missing value is empty, and numbers are as `float` reads."""

    id: str
    rows: dict[str, list[Row]]

    def about(self, column: str) -> str:
        return next((row.get(column, "") for row in self.rows["Metadata"]), "")

    @property
    def species(self) -> str:
        return self.about("species_accepted").replace("_", " ")

    @property
    def paper(self) -> str:
        """Its first author and year."""
        return f"{self.about('authors').partition(';')[0]} {self.about('pub_year')}".strip()

    def published_lambda(self, parameter_set: str) -> float:
        name = f"lambda_{parameter_set}" if parameter_set else "lambda"
        found = [row for row in self.rows["TestTargets"] if row["target_name"] == name]
        return float(found[0]["target_value"]) if found else math.nan


def read_database(folder: Path) -> dict[str, Entry]:
    """Every model by its id, in the order of `Metadata`; and then any id that it lacks."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    by_table = {table: _read_table(folder, table) for table in _COLUMNS}
    return {
        model: Entry(model, {table: rows.get(model, []) for table, rows in by_table.items()})
        for model in dict.fromkeys(model for rows in by_table.values() for model in rows)
    }


def _read_table(folder: Path, table: str) -> dict[str, list[Row]]:
    found = [path for suffix in _SUFFIXES if (path := folder / f"{table}{suffix}").exists()]
    if len(found) > 1:
        raise InputError(f"{folder}: has both {found[0].name} and {found[1].name}; remove one")
    if not found and table in _OPTIONAL:
        return {}
    if not found:
        raise InputError(f"{folder}: has no {table}.txt; give the folder of PADRINO's clean tables")
    sheet = Sheet(found[0], "ipm_id", *_COLUMNS[table], may_be_empty=table in _OPTIONAL)
    names = [*_COLUMNS[table], *filter(sheet.has, _DESCRIPTIONS if table == "Metadata" else ())]
    columns = [
        map(repr, sheet.numbers_with_gaps(name).tolist())
        if name in _NUMBERS
        else map(_text, sheet.texts(name))
        for name in names
    ]
    rows = defaultdict(list)
    for place, (model, *row) in enumerate(zip(sheet.texts("ipm_id"), *columns, strict=True)):
        if not _text(model):
            raise sheet.fault(["ipm_id"], place, ", but must name a model")
        rows[_text(model)].append(dict(zip(names, row, strict=True)))
    return rows


def _text(cell: str) -> str:
    return cells.tidy(cell) if cells.word(cell) else ""
