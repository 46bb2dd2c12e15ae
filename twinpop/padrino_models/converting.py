"""Every model of a download as scenario files. One that cannot convert stops no other."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from scenario_spec.errors import InputError
from scenario_spec.file.loading import load_draft
from twinpop.padrino_models.conversion import Caution, Conversion
from twinpop.padrino_models.equations import Equations, Levels, label, parameter_sets
from twinpop.padrino_models.tables import Entry
from twinpop.padrino_models.writing import scenario_text

_YEARS = "years"


@dataclass(frozen=True)
class Converted:
    """One parameter set of a model, or its years resampled, as a scenario's `text` or a `problem`.

    Attributes:
        parameter_set: Its levels joined by `_`. Resampled years are "years" there.
        levels: None for resampled years, and where the sets could not be read.
    """

    entry: Entry
    parameter_set: str
    levels: Levels | None
    text: str = ""
    problem: str = ""
    cautions: list[Caution] = field(default_factory=list)

    @property
    def resamples(self) -> bool:
        return self.levels is None and bool(self.parameter_set)

    @property
    def file(self) -> str:
        is_plain = not self.parameter_set or (self.resamples and self.parameter_set == _YEARS)
        stem = self.entry.id if is_plain else f"{self.entry.id}-{self.parameter_set}"
        return re.sub(r"^\.|[^\w.-]", "_", stem) + ".toml"


def convert(entry: Entry) -> Iterator[Converted]:
    """Each of the model's parameter sets, and then its years resampled if it has any."""
    try:
        sets = parameter_sets(entry)
    except InputError as problem:
        yield Converted(entry, "", None, problem=str(problem))
        return
    for levels in sets:
        yield _converted(entry, label(levels), [levels])
    indices = entry.rows["ParSetIndices"]
    years = {row["vr_expr_name"] for row in indices if _YEARS[:-1] in row["env_variable"].lower()}
    together = defaultdict(list)
    for levels in sets:
        together[label({k: _YEARS if k in years else x for k, x in levels.items()})].append(levels)
    for name, each_year in together.items():
        if len(each_year) > 1:
            yield _converted(entry, name, each_year)


def _converted(entry: Entry, name: str, sets: list[Levels]) -> Converted:
    levels = sets[0] if len(sets) == 1 else None
    shared = [f"{index} {level}" for index, level in sets[0].items() if sets[-1][index] == level]
    which = [entry.id, *[f"{len(sets)} years resampled"] * (len(sets) > 1), *shared]
    title = f"{entry.species} ({entry.paper}; PADRINO {', '.join(which)})"
    try:
        conversion = Conversion([Equations(entry, each) for each in sets])
        text = scenario_text(conversion, title)
        load_draft(text, "its scenario")
    except InputError as problem:
        return Converted(entry, name, levels, problem=str(problem))
    except RecursionError:
        return Converted(entry, name, levels, problem="its formulas nest too deeply")
    return Converted(entry, name, levels, text, cautions=conversion.cautions)
