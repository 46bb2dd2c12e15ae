"""Following individuals from census to census, in a table with a row for each sighting."""

import re

import numpy as np
import pandas as pd

from scenario_spec.errors import InputError
from scenario_spec.records import Array
from twinpop.censuses.reading import UNSEEN, Reading
from twinpop.censuses.records import Records
from twinpop.wording import counted, listed

#: With more of them than this, individuals that clash mean that the ids are incomplete.
_MOST_CLASHING = 0.05
#: So many that vanish together from a site have seldom all died.
_A_WHOLE_SITE = 10
#: Why a row says nothing of survival or growth, by its code under `unfollowed`.
UNFOLLOWED = {
    1: "is at the last census",
    2: "comes before a gap of another length between censuses",
    3: "has no id or no year",
    4: "is of an individual with two different rows for one census",
}


def follow(records: Records, reading: Reading) -> None:
    """Give each row its individual's fate and next size, and leave out the rows of the absent."""
    frame = records.frame
    frame["census"], even = _censuses(records, reading)
    frame = frame[frame["kept"].groupby(frame["animal"]).transform("any")]
    for role in ("survived", "dormant", "recruit"):
        if role not in frame:
            frame = frame.assign(**{role: np.nan if role == "survived" else 0.0})
    frame = frame.assign(unfollowed=np.where((frame["animal"] < 0) | (frame["census"] < 0), 3, 0))
    frame = _without_repeats(frame, records)
    aside = frame[(frame["unfollowed"] > 0) & (frame["survived"] != 0) & frame["size"].notna()]
    followed = frame[frame["unfollowed"] == 0].sort_values(["animal", "census"], kind="stable")
    _check_survived(followed, records)
    living, last = _living(followed, records), len(even) - 1
    if reading.columns.get("dormant") == UNSEEN:
        living = _with_dormant_gaps(living, frame)
    paired = _paired(living, even)
    _note_sites(paired, followed, last, records)
    records.frame = pd.concat([paired, aside.assign(survived=np.nan)], ignore_index=True)
    size = records.headings["size"]
    records.headings |= {"size_next": f"next {size}"}
    records.headings.setdefault("survived", "seen again")
    if "dormant" in reading.columns:
        records.headings |= {"dormant": reading.columns["dormant"], "dormant_next": "dormant next"}


def time_of(label: str) -> float:
    """A census's number; or the year in such text as `June 2004`; or else NaN."""
    if re.fullmatch(r"-?\d+([.,]\d+)?", label):
        return float(label.replace(",", "."))
    year = re.search(r"(?<!\d)[12]\d{3}(?!\d)", label)
    return float(year[0]) if year else np.nan


def _censuses(records: Records, reading: Reading) -> tuple[Array, Array]:
    """Each row's census, from 0; and for each census, whether the next is the usual time later."""
    year, origin = records.frame["year"].cat, records.origin
    labels = list(year.categories)
    times = np.array([time_of(label) for label in labels])
    if np.isnan(times).any():
        raise InputError(
            f"{origin}: `{records.headings['year']}` is `{labels[np.isnan(times).argmax()]}`, but "
            "must be a year or a census's number, to put the censuses in order"
        )
    censuses, place = np.unique(times, return_inverse=True)
    if len(censuses) < 2:
        raise InputError(f"{origin}: holds one census, and --layout {reading.layout} needs two")
    gaps = np.diff(censuses)
    lengths, counts = np.unique(gaps.round(2), return_counts=True)
    usual = lengths[counts.argmax()]
    if 1800 <= censuses[0] <= censuses[-1] < 2200:
        if (
            not np.isclose(gaps, reading.interval, rtol=0.15).any()
            or usual > 1.5 * reading.interval
        ):
            raise InputError(
                f"{origin}: its censuses are mostly {usual:g} years apart, but --interval is "
                f"{reading.interval:g}; give --interval {usual:g}"
            )
        usual = reading.interval
    even = np.r_[np.isclose(gaps, usual, rtol=0.15), False]
    if uneven := [f"{time:g}" for time in censuses[:-1][~even[:-1]]]:
        records.notes.append(
            f"After {listed(uneven)} the next census is not the usual time later, so those rows "
            "do not count for survival or growth."
        )
    names = [f"{time:g}" for time in censuses]
    census = np.r_[place, -1][year.codes]
    records.frame["year"] = pd.Categorical.from_codes(census, names)
    return census, even


def _without_repeats(frame: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Drop exact copies, and set aside individuals that have different rows for one census."""
    named = frame["unfollowed"] == 0
    if not (frame.duplicated(["animal", "census"]) & named).any():
        return frame
    copies = frame.drop(columns="line").duplicated() & named
    if copies.any():
        records.notes.append(f"Left out {counted(copies.sum(), 'row')} that repeated another.")
    frame, named = frame[~copies], named[~copies]
    twice = frame[frame.duplicated(["animal", "census"], keep=False) & named]
    if twice.empty:
        return frame
    lines = twice.sort_values(["animal", "census"], kind="stable")["line"].iloc[:2].tolist()
    clash = (
        f"{counted(twice['animal'].nunique(), 'id')} had different rows for one census, as in "
        f"rows {lines[0]} and {lines[1]}"
    )
    if twice["animal"].nunique() > _MOST_CLASHING * frame["animal"].nunique():
        raise InputError(
            f"{records.origin}: {clash}. If ids restart in each plot, add its column as another "
            "--id. If there are several censuses a year, give their number as --year"
        )
    records.notes.append(f"{clash}. They do not count for survival or growth.")
    clashing = frame["animal"].isin(twice["animal"])
    return frame.assign(unfollowed=frame["unfollowed"].mask(clashing & named, 4))


def _check_survived(frame: pd.DataFrame, records: Records) -> None:
    """Raise if the column tells of the next census, or marks deaths."""
    dead = frame[frame["survived"] == 0]
    sized = np.isfinite(dead["size"]) & (dead["size"] != 0)
    if len(dead) and sized.mean() > 0.5:
        raise InputError(
            f"{records.origin}: most rows in which `{records.headings['survived']}` is 0 have a "
            "size. In this layout --survived means alive at that row's census. If the column means "
            "anything else, leave --survived out: absence afterwards is death"
        )


def _living(frame: pd.DataFrame, records: Records) -> pd.DataFrame:
    """The rows of the living. One with no size counts only if it comes before any death."""
    dead, animal = frame["survived"] == 0, frame["animal"]
    measured = np.isfinite(frame["size"]) & ~dead
    if "survived" not in records.headings and (zeros := _last_sizes_are_zero(frame)):
        raise InputError(
            f"{records.origin}: {counted(zeros, 'individual')} end with a size of 0. If that marks "
            "death, add --missing 0; if it is a real size, add --survived 1"
        )
    seen = measured | (frame["recruit"] == 1) | ((frame["dormant"] == 1) & ~dead)
    died = dead.groupby(animal).cummax()
    if returned := animal[died & measured & seen.groupby(animal).cumsum().gt(1)].nunique():
        records.notes.append(
            f"The dead come back: {counted(returned, 'individual')} marked dead were measured "
            "later, and count as alive in between. If tags were reused, survival is overstated."
        )
    said_alive = (frame["survived"] == 1) | (np.isinf(frame["size"]) & ~dead)
    return frame[seen | (said_alive & ~died & seen.groupby(animal).cummax())]


def _last_sizes_are_zero(frame: pd.DataFrame) -> int:
    """How many individuals shrink to a size of 0, or its log, for good; 0 if hardly any do."""
    sized = frame[frame["size"].notna() & (frame["dormant"] != 1)]
    zero = np.isinf(sized["size"]) | ((sized["size"] == 0) & (sized["size"].min() >= 0))
    if "cell size" in sized:
        zero &= sized["cell size"] == ""
    after_zero = zero.groupby(sized["animal"]).shift(fill_value=False)
    shrunk = zero & ~after_zero & sized["animal"].duplicated()
    recovered = (~zero & shrunk.groupby(sized["animal"]).cummax() & after_zero).sum()
    return int(shrunk.sum()) if shrunk.sum() >= 5 and recovered < 0.1 * shrunk.sum() else 0


def _with_dormant_gaps(living: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """A dormant row for each census that an individual missed between two sightings."""
    sighted = living[np.isfinite(living["size"])]
    wait = (-sighted.groupby("animal")["census"].diff(-1)).fillna(1).astype(int)
    rows = sighted.loc[sighted.index.repeat(wait)]
    later = rows.groupby(level=0).cumcount().to_numpy()
    rows = rows.reset_index(drop=True).assign(dormant=(later > 0) * 1.0)
    rows["census"] += later
    rows["year"] = pd.Categorical.from_codes(rows["census"], frame["year"].cat.categories)
    rows.loc[later > 0, rows.columns.intersection(["size", "breeds", "brood", "milt"])] = np.nan
    rows.loc[later > 0, "recruit"] = 0.0
    return rows


def _paired(living: pd.DataFrame, even: Array) -> pd.DataFrame:
    census = living["census"].to_numpy()
    following = living[["animal", "census", "size", "dormant"]].shift(-1)
    seen_again = following["animal"] == living["animal"]
    at_next = seen_again & (following["census"] == census + 1)
    known = even[census]
    first = ~living["animal"].duplicated()
    return living.assign(
        survived=np.where(known, seen_again, np.nan),
        size_next=following["size"].where(at_next & known),
        dormant_next=following["dormant"].where(at_next & known),
        newcomer=1.0 * (first & (census > living.groupby("site")["census"].transform("min"))),
        unfollowed=np.where(known, 0, np.where(census == len(even) - 1, 1, 2)),
    )


def _note_sites(paired: pd.DataFrame, frame: pd.DataFrame, last: int, records: Records) -> None:
    """Where a site has no row at all at the next census, it may not have been visited."""
    visits = frame[frame["size"].notna() | frame["survived"].notna()]
    visited = pd.MultiIndex.from_frame(visits[["site", "census"]].drop_duplicates())
    deaths = paired[(paired["survived"] == 0) & paired["kept"] & (paired["census"] < last)]
    lost = deaths[~pd.MultiIndex.from_arrays([deaths["site"], deaths["census"] + 1]).isin(visited)]
    lost = lost[lost.groupby(["site", "census"])["line"].transform("size") >= _A_WHOLE_SITE]
    if len(lost):
        records.notes.append(
            f"{len(lost):,} of the {len(deaths):,} deaths are at sites with no row at the next "
            f"census, as after row {lost['line'].iloc[0]}. If those were not visited, survival is "
            "understated: leave their last year out with --where."
        )
