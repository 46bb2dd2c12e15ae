"""A wide table, with columns by year, stacked as a long one."""

import re
from collections.abc import Sequence

import numpy as np

from scenario_spec.data import cells
from scenario_spec.data.columns import Columns, no_column
from scenario_spec.errors import InputError
from scenario_spec.records import Array
from twinpop.wording import listed

#: The headings of the stacked table's own columns, which no file has.
YEAR, ROW = "\0year", "\0row"
_YEARS = [*map(str, range(100)), *(f"0{n}" for n in range(10)), *map(str, range(1800, 2200))]


def by_year(stems: Sequence[str]) -> list[str]:
    """Every heading that these stems could have, by which to find the row of headings."""
    forms = ("{0}{1}", "{0} {1}", "{1}{0}", "{1} {0}")
    named = [form.format(stem, year) for stem in stems for year in _YEARS for form in forms]
    return [*stems, *named, *_YEARS[110:]]


def stacked(
    table: Columns, stems: Sequence[str], of_size: Sequence[str]
) -> tuple[Columns, list[str]]:
    """A row for each row and year, under the stems; and notes. A column with no year repeats.

    Args:
        table: It has such headings as `size88`, `size_1988` or `1988 size`.
        stems: The headings wanted, without their years.
        of_size: Those that give the size, whose years are the censuses.
    """
    found = {stem: _columns(table, stem) for stem in dict.fromkeys(stems)}
    if not any(found[stem] for stem in of_size):
        bare = {h: place for place, h in enumerate(table.headings) if h in _YEARS[110:]}
        if not bare or table.has(of_size[0]):
            unknown = no_column(table.origin, f"{of_size[0]}YEAR", table.headings)
            raise InputError(
                f"{unknown}\nWith --layout wide, give a heading without its year, as `size` for "
                "size2001 and size2002"
            )
        found[of_size[0]] = bare
    full = _full_years({year for columns in found.values() for year in columns})
    places = {stem: {full[y]: p for y, p in columns.items()} for stem, columns in found.items()}
    for stem, columns in found.items():
        if len(places[stem]) < len(columns):
            raise InputError(f"{table.origin}: has two columns `{stem}` for one year; rename one")
    years = sorted({year for stem in of_size for year in places[stem]})
    long: dict[str, str | Array] = {
        YEAR: np.repeat(years, len(table)) * 1.0,
        ROW: np.tile(table.lines * 1.0, len(years)),
    }
    for stem in places:
        if places[stem]:
            long[stem] = table.end_to_end([places[stem].get(year) for year in years])
        elif table.has(stem):
            long[stem] = table.end_to_end([table.place(stem)] * len(years))
    notes = [
        f"`{stem}` has no column for {listed(lacking)}, so is taken as blank there."
        for stem, own in places.items()
        if own and (lacking := [str(year) for year in years if year not in own])
    ]
    return table.like(long, np.tile(table.lines, len(years))), notes


def _columns(table: Columns, stem: str) -> dict[str, int]:
    """The place of each of a stem's columns, by its year as written."""
    name, found = re.escape(cells.plain(stem)), {}
    for place, heading in enumerate(table.headings):
        if dated := re.fullmatch(rf"{name} ?(\d{{1,4}})|(\d{{1,4}}) ?{name}", cells.plain(heading)):
            year = dated[1] or dated[2]
            if year in found:
                raise InputError(
                    f"{table.origin}: has more than one column `{heading}`; rename one"
                )
            found[year] = place
    return found


def _full_years(written: set[str]) -> dict[str, int]:
    """Each year as a number, so that 88 is 1988 where that is there too, and 00 follows 99."""
    long = {int(year) % 100: int(year) for year in written if len(year) == 4}
    short = [int(year) for year in written if len(year) == 2]
    if not long and not (short and min(short) < 30 and max(short) > 70 and len(short) < 60):
        return {year: int(year) for year in written}
    middle = int(np.median(list(long.values()))) if long else 2000
    return {
        year: middle - 50 + (int(year) - middle + 50) % 100 if len(year) == 2 else int(year)
        for year in written
    }
