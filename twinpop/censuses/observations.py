"""Field data as arrays, with an entry for each individual at the start of each interval."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scenario_spec.data.columns import Columns
from scenario_spec.errors import InputError
from scenario_spec.records import Array
from twinpop.censuses import wide
from twinpop.censuses.following import follow
from twinpop.censuses.formulas import can_resolve, headings_in, resolve
from twinpop.censuses.reading import ROLES, UNSEEN, Reading, as_name, flag
from twinpop.censuses.records import Records, read_records
from twinpop.censuses.sources import open_table

MAX_YEARS, MAX_LEVELS = 200, 30
#: A year with fewer rows than this is taken as an average one.
FEWEST_IN_A_YEAR = 5
#: What a further file may hold in place of the first.
_RATES = ("size_next", "survived", "breeds", "brood", "milt")


@dataclass(frozen=True, eq=False)
class Observations:
    """The census records. A value is NaN where missing, and infinite where it cannot be read.

    Attributes:
        files: What they were read from. `file` is each row's place among these.
        lines: Where the user will find each row.
        headings: The column of each role: an argument of `fit`, such as `size` or `survived`.
        values: By role or covariate. `sex` is 1 for males; `year` is a place in `years`, and
            `class_` in `classes`. `newcomer` and `unfollowed` come of following individuals.
        cells: By role, the text of the cells that are not valid.
        animal: Numbered from 0. A row with no id is an animal of its own.
        levels: For a covariate of words, the names of its indicators in `values`.
    """

    reading: Reading
    files: list[Records]
    file: Array
    lines: Array
    headings: dict[str, str]
    values: dict[str, Array]
    cells: dict[str, Array]
    years: list[str]
    classes: list[str]
    animal: Array
    levels: dict[str, list[str]]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, role: str) -> Array:
        return self.values[role] if role in self.values else np.full(len(self), np.nan)

    @property
    def origin(self) -> str:
        return self.files[0].origin

    def known(self, role: str) -> Array:
        return np.isfinite(self[role])

    def has_column(self, role: str) -> Array:
        """Whether each row's file has that role or covariate."""
        name = next((name for name, own in self.levels.items() if role in own), role)
        keys = {role, f"covariate {name}"}
        return np.array([not keys.isdisjoint(file.headings) for file in self.files])[self.file]

    @property
    def females(self) -> Array:
        """The rows of females with a size. With one sex, all count as females."""
        return self.known("size") & ((self["sex"] == 0) | (self.sexes == 1))

    @property
    def sexes(self) -> int:
        return 2 if (self["sex"] == 0).any() and (self["sex"] == 1).any() else 1

    @property
    def whole_years(self) -> list[int]:
        """The places of the years that are followed to their end, in enough rows."""
        rows = self.known("year") & self.known("size") & ~(self["unfollowed"] > 0)
        counts = np.bincount(self["year"][rows].astype(int))
        return np.flatnonzero(counts >= FEWEST_IN_A_YEAR).tolist()

    @property
    def sizes(self) -> Array:
        """Every size of a living individual."""
        awake = (self["survived"] != 0) & (self["dormant_next"] != 1)
        sizes = np.r_[self["size"][self["dormant"] != 1], self["size_next"][awake]]
        return sizes[np.isfinite(sizes)]

    @property
    def covariates(self) -> list[str]:
        """Their names in `values`, without the first indicator of each that is of words."""
        each = (self.levels.get(name, [name, name])[1:] for name in self.reading.covariates)
        return [name for names in each for name in names]

    def by_year(self, name: str) -> Array:
        """A covariate's mean in each year."""
        known = self.known(name) & self.known("year")
        means = pd.Series(self[name][known]).groupby(self["year"][known].astype(int)).mean()
        return means.reindex(range(len(self.years))).to_numpy()

    def is_yearly(self, name: str) -> bool:
        """Whether it is a covariate that has one value in each year, as weather has."""
        if name not in self.covariates or len(self.years) < 2:
            return False
        known = self.known(name) & self.known("year")
        return np.allclose(self[name][known], self.by_year(name)[self["year"][known].astype(int)])

    def last_measured(self) -> Array:
        """For each row, the last year in which its individual was measured, alive."""
        alive_next = self.known("size_next") & (self["survived"] != 0)
        year = np.where(self.known("size") | alive_next, self["year"] + alive_next, np.nan)
        return pd.Series(year).groupby(self.animal).transform("max").to_numpy()


def observe(data: Any, reading: Reading) -> Observations:
    """Read the named columns, and raise if one of them cannot be what it is said to be."""
    files = [_first_file(data, reading), *(_further_file(x, reading) for x in reading.also)]
    if lacking := [r for r in reading.columns if not any(r in file.headings for file in files)]:
        problem = f"none of the files has the columns of `{reading.columns[lacking[0]]}`"
        raise InputError(f"{flag(lacking[0])}: {problem}")
    if reading.recruits is not None:
        files.append(_recruits_file(reading))
    seen = _joined(files, reading)
    _check_sense(seen)
    if "dormant_next" in seen.headings and "dormant" not in seen.headings and seen.years:
        _recall_dormancy(seen)
    if reading.revive and reading.layout == "pairs":
        back = (seen["survived"] == 0) & (seen.last_measured() > seen["year"])
        seen.values["survived"] = np.where(back, 1.0, seen["survived"])
    return seen


def _texts(reading: Reading, *more: str | None) -> list[str]:
    """Every column option."""
    named = [*reading.columns.values(), *reading.ids, *reading.covariates.values()]
    return [*filter(None, more), *named, *reading.where]


def _names(reading: Reading, *more: str | None) -> list[str]:
    return [name for text in _texts(reading, *more) for name in headings_in(text)]


def _table(source: Any, reading: Reading, *more: str | None, is_wide: bool = False) -> Columns:
    names = _names(reading, *more)
    table = open_table(source, wide.by_year(names) if is_wide else names)
    table.take_as_missing(reading.missing, ", or give it as --missing")
    return table


def _stacked(table: Columns, reading: Reading) -> tuple[Columns, list[str]]:
    long, notes = wide.stacked(table, _names(reading), headings_in(reading.columns["size"]))
    for text in _texts(reading):  # a mistake is best explained by the file's own headings
        if text != UNSEEN and not can_resolve(long, text) and not reading.also:
            resolve(table, next((x for x in headings_in(text) if not long.has(x)), text), text)
    return long, notes


def _first_file(source: Any, reading: Reading) -> Records:
    is_wide = reading.layout == "wide"
    table = _table(source, reading, is_wide=is_wide)
    table, notes = _stacked(table, reading) if is_wide else (table, [])
    columns = {
        role: text
        for role, text in reading.columns.items()
        if not (reading.also and role in _RATES and not can_resolve(table, text))
        and (role, text) != ("dormant", UNSEEN)
    }
    ids = reading.ids or [wide.ROW] * is_wide
    columns |= {"year": wide.YEAR} if is_wide else {}
    records = read_records(table, columns, ids, reading.covariates, reading.where)
    records.notes += notes
    if is_wide:
        records.headings["year"] = "year"
    if reading.layout != "pairs":
        follow(records, reading)
    if not records.frame["kept"].any():
        raise InputError(f"{table.origin}: --where {' and '.join(reading.where)} keeps no row")
    return records


def _further_file(source: Any, reading: Reading) -> Records:
    table = _table(source, reading, reading.also_size)
    columns = {role: text for role, text in reading.columns.items() if can_resolve(table, text)}
    if reading.layout != "pairs":  # there these tell of a row's own census, and not of its fate
        columns = {role: x for role, x in columns.items() if role not in ("survived", "dormant")}
    if not set(columns) & set(_RATES):
        raise InputError(
            f"{table.origin}: has none of the columns of {', '.join(map(flag, _RATES))}"
        )
    size = reading.also_size or reading.columns["size"]
    if not (reading.also_size or can_resolve(table, size)):
        raise InputError(f"{table.origin}: has not the columns of `{size}`; give --also-size")
    return _as_far_as_it_has(table, columns | {"size": size}, reading)


def _recruits_file(reading: Reading) -> Records:
    table, given = _table(reading.recruits, reading, reading.recruit_size), reading.columns
    usual = [given[role] for role in ("size_next", "size") if role in given]
    sizes = [reading.recruit_size] if reading.recruit_size else usual
    found = [text for text in sizes if reading.recruit_size or can_resolve(table, text)]
    if len(found) != 1:
        raise InputError(
            f"{table.origin}: has {'both' if found else 'none'} of the sizes "
            f"{' and '.join(f'`{text}`' for text in usual)}; name the recruits' with --recruit-size"
        )
    roles: list[str] = [role for role in ("sex", "year", "class_") if role in given]
    columns = {role: given[role] for role in roles if can_resolve(table, given[role])}
    records = _as_far_as_it_has(table, {"size": found[0], **columns}, reading)
    # They are new at the end of an interval, as in a table of pairs.
    renamed = {"size": "size_next", "cell size": "cell size_next"}
    records.frame = records.frame.rename(columns=renamed).assign(recruit=1.0)
    records.headings["recruit_size"] = records.headings.pop("size")
    return records


def _as_far_as_it_has(table: Columns, columns: dict[str, str], reading: Reading) -> Records:
    """A further file's records, with such of the ids, covariates and tests as it has."""
    ids = reading.ids if all(can_resolve(table, text) for text in reading.ids) else []
    covariates = {name: x for name, x in reading.covariates.items() if can_resolve(table, x)}
    where = [text for text in reading.where if can_resolve(table, text)]
    records = read_records(table, columns, ids * ("size_next" in columns), covariates, where)
    records.notes += [
        f"--where {text} does not apply to {table.origin}, which lacks its columns."
        for text in reading.where
        if text not in where
    ]
    return records


def _joined(files: list[Records], reading: Reading) -> Observations:
    frames, animals = [], 0
    for place, file in enumerate(files):
        own = file.frame[file.frame["kept"]]
        named = own["animal"].to_numpy()
        animal = pd.factorize(np.where(named < 0, -1 - np.arange(len(own)), named))[0]
        frames.append(own.assign(file=place, animal=animal + animals))
        animals += int(animal.max(initial=-1)) + 1
        file.frame = own[:0]
    frame = pd.concat(frames, ignore_index=True)
    headings = {role: text for file in reversed(files) for role, text in file.headings.items()}
    headings = {role: headings[role] for role in (*ROLES, *headings) if role in headings}
    roles = [*(role for role in ROLES if role not in ("year", "class_")), "newcomer", "unfollowed"]
    values = {role: frame[role].to_numpy(float) for role in roles if role in frame}
    labels: dict[str, list[str]] = {"year": [], "class_": []}
    for role in labels.keys() & set(frame):
        values[role], labels[role] = _places(frame[role])
    if len(labels["year"]) > MAX_YEARS:
        raise InputError(
            f"{files[0].origin}: `{headings['year']}` (--year) has {len(labels['year']):,} "
            f"different values, over the limit of {MAX_YEARS}; give years, not dates"
        )
    levels = {}
    for name, text in reading.covariates.items():
        column = frame[f"covariate {name}"]
        if column.dtype.kind == "f":
            found = {name: column.to_numpy()}
        else:
            found = _indicators(name, column)
            levels[name] = list(found)
        values |= found
        headings |= dict.fromkeys(found, text)
        del headings[f"covariate {name}"]
    cells = {key[5:]: frame[key].fillna("").to_numpy() for key in frame if key.startswith("cell ")}
    file, lines, animal = (frame[key].to_numpy() for key in ("file", "line", "animal"))
    years, classes = labels.values()
    return Observations(
        reading, files, file, lines, headings, values, cells, years, classes, animal, levels
    )


def _places(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's place among the labels that are in use, in the order of their numbers."""
    codes, found = pd.factorize(column)
    labels = list(map(str, found))
    ordered = sorted(labels, key=lambda text: (list(map(int, re.findall(r"\d{1,9}", text))), text))
    place = {label: place for place, label in enumerate(ordered)}
    return np.array([*map(place.get, labels), np.nan])[codes], ordered


def _indicators(name: str, column: pd.Series) -> dict[str, Array]:
    places, labels = _places(column)
    if len(labels) > MAX_LEVELS:
        raise InputError(
            f"--covariate {name}: has {len(labels):,} different words, over the limit of "
            f"{MAX_LEVELS}"
        )
    found = {
        f"{name}_is_{as_name(label)}": np.where(np.isnan(places), np.nan, places == place)
        for place, label in enumerate(labels)
    }
    if len({key.casefold() for key in found}) < len(labels):
        raise InputError(
            f"--covariate {name}: some of its words differ only in case or punctuation: "
            f"{', '.join(labels)}; respell them"
        )
    return found


def _recall_dormancy(seen: Observations) -> None:
    """An individual is dormant if its row of the year before ended so."""
    key = seen.animal * (len(seen.years) + 1) + seen["year"]
    slept = np.isin(key - 1, key[(seen["dormant_next"] == 1) & (seen["survived"] != 0)])
    seen.values["dormant"] = 1.0 * slept


def _check_sense(seen: Observations) -> None:
    origin, headings = seen.origin, seen.headings
    sizes = seen["size"][seen.known("size")]
    if len(sizes) > 1 and np.ptp(sizes) == 0:
        raise InputError(
            f"{origin}: `{headings['size']}` is {sizes[0]:g} in every row, so no rate can be "
            "fitted to size"
        )
    measured = seen.known("size_next") & (seen["size_next"] != 0)
    dead, alive = measured[seen["survived"] == 0], measured[seen["survived"] == 1]
    if dead.size and alive.size and dead.mean() > 0.5 > alive.mean():
        raise InputError(
            f"{origin}: most rows with a `{headings['size_next']}` have `{headings['survived']}` "
            "0, and most with 1 have none; does that column mark deaths? It must be 1 for survivors"
        )
