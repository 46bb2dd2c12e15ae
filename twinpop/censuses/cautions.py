"""What a reader should know of the census itself."""

from collections.abc import Iterator

import numpy as np

from scenario_spec.data.cells import plain
from scenario_spec.records import Array
from twinpop.censuses.observations import Observations
from twinpop.censuses.rows import Selection
from twinpop.reports.text import printable
from twinpop.wording import counted, percent

#: Guessed recruits are suspect if more than this share are as large as a typical survivor.
_MANY_LARGE = 0.1
_MANY_MISSED = 0.05


def census_notes(selection: Selection) -> list[str]:
    seen = selection.seen
    notes = [note for file in seen.files for note in file.notes]
    notes += [*_of_columns(selection), *_of_recruits(selection), *_of_the_missed(seen)]
    return list(map(printable, notes))


def some_rows(lines: Array, most: int = 8) -> str:
    more = f" and {len(lines) - most:,} more" if len(lines) > most else ""
    return ", ".join(map(str, lines[:most])) + more


def _of_columns(selection: Selection) -> Iterator[str]:
    seen = selection.seen
    unused = [x for x in seen.files[0].unused if plain(x) in ("sex", "gender")]
    if "sex" not in seen.headings and unused and not seen.reading.where:
        yield (
            f"The column `{unused[0]}` is not used, so every row counts as a female's. "
            "If some are males, add --sex."
        )
    if selection.clashes:
        yield (
            f"In {counted(selection.clashes, 'row')} an individual has a second record for one "
            "year. If ids are reused between sites or replicates, add that column as another --id."
        )
    sizes = np.sort(seen["size"][seen.known("size")])
    if len(sizes) >= 10 and sizes[-1] - sizes[-2] > 3 * (sizes[-2] - sizes[0]):
        line = seen.lines[seen["size"] == sizes[-1]][0]
        yield f"The size in row {line}, {sizes[-1]:g}, is far above all others; is it mistyped?"
    undefined = np.isinf(seen["size"]) & (seen["dormant"] != 1)
    if undefined.any() and "size" not in seen.cells:
        yield (
            f"`{seen.headings['size']}` is undefined, as the log of 0 is, in "
            f"{counted(undefined.sum(), 'row')} ({some_rows(seen.lines[undefined], 3)}). They are "
            "left out, which biases the rates if they are the smallest individuals."
        )


def _of_recruits(selection: Selection) -> Iterator[str]:
    seen, recruits = selection.seen, selection.recruits
    if recruits.known_as != "newcomers" or not len(recruits.rows):
        return
    guess = (
        f"Recruits were guessed: they are the {len(recruits.rows):,} individuals first measured "
        "after the start."
    )
    if selection.returning:
        guess += (
            f" Another {selection.returning:,} with no first size have an id from an earlier year, "
            "and are taken to have been missed."
        )
    survivors = seen["size_next"][seen.known("size") & seen.known("size_next")]
    if not len(survivors):
        survivors = seen["size"][seen.known("size")]
    middle = np.median(survivors)
    if (large := (recruits.sizes > middle).mean()) > _MANY_LARGE:
        yield (
            f"{guess} The recruits look like adults: {percent(large)} are larger than the median "
            f"survivor ({middle:.3g}). Adult-sized newcomers, from a new plot or missed before, "
            "overstate lambda. Mark the true ones with --recruit COLUMN, or give --recruits FILE."
        )
    else:
        yield f"{guess} If that is wrong, mark the true ones with --recruit COLUMN."


def _of_the_missed(seen: Observations) -> Iterator[str]:
    """The dead who come back, and the chance of being found (Manly and Parr 1968)."""
    if not (seen.years and "survived" in seen.headings):
        return
    followed = seen.known("size") & seen.known("survived") & seen.known("year")
    later, dead = seen.last_measured() - seen["year"], followed & (seen["survived"] == 0)
    back = dead & (later > 0)
    found = (seen.known("size_next") | (seen["dormant_next"] == 1)) & ~dead
    surely_there = followed & (later > 1)
    detection = found[surely_there].mean() if surely_there.any() else 1.0
    allowing = ""
    if 0 < detection < 1 - _MANY_MISSED and "size_next" in seen.headings:
        allowing = (
            f" Of those known to be alive at a census, {percent(detection)} were measured at it. "
            "If the rest were missed at random, survival is about "
            f"{min(found[followed].mean() / detection, 1):.2f}. A recapture model would say more."
        )
    apparent = 1 - dead.sum() / max(followed.sum(), 1)
    if back.any():
        yield (
            f"The dead come back: {back.sum():,} of the {dead.sum():,} recorded as dead are "
            f"measured later (row {some_rows(seen.lines[back], 3)}). Unless ids were reused, "
            f"survival is understated: it is {apparent:.2f} as recorded, and "
            f"{apparent + back.sum() / followed.sum():.2f} with --revive, which counts those as "
            f"alive.{allowing}"
        )
    elif allowing and (seen.reading.revive or seen.reading.layout != "pairs"):
        yield (
            f"Individuals go unseen and return, so some that count as dead may be alive, and "
            f"survival of {apparent:.2f} too low.{allowing}"
            + " If they were dormant, add --dormant unseen."
            * (seen.reading.layout != "pairs" and "dormant" not in seen.headings)
        )
