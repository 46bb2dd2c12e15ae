"""The rows that serve each rate, and the reason for each row that is dropped."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from scenario_spec.records import Array
from twinpop.censuses.following import UNFOLLOWED
from twinpop.censuses.observations import Observations

FEWEST_RECRUITS = 3
#: Newcomers marked as survivors are recruits, unless this many more have no survival at all.
_FEW_UNMARKED = 0.1
_FEWEST_DEAD, _FEW_BLANK = 5, 0.05


@dataclass(frozen=True, eq=False)
class Dropped:
    """Rows left out of one rate for one reason. `role` is the column at fault, if one is."""

    rate: str
    reason: str
    rows: Array
    role: str | None = None


@dataclass(frozen=True, eq=False)
class Recruits:
    """Their rows and sizes, and how they are known: as "given", "newcomers" or the "youngest"."""

    rows: Array
    sizes: Array
    known_as: str


class Selection:
    """Picks the rows for each rate, and records in `dropped` those that it leaves out.

    A method's `needs` are the further roles and covariates that the rate reads.
    """

    def __init__(self, seen: Observations) -> None:
        self.seen = seen
        self.dropped: list[Dropped] = []
        self._copies = np.zeros(len(seen), bool)
        #: Rows that give an animal a second, different record in one year.
        self.clashes = 0
        #: Rows that would be recruits', but whose id was seen in an earlier year.
        self.returning = 0
        self._asleep = seen["dormant"] == 1
        new = np.isnan(seen["size"]) & seen.known("size_next") & ~self._asleep & ~(seen["age"] > 1)
        if seen.reading.ids and seen.years and seen.reading.layout == "pairs":
            frame = pd.DataFrame({"animal": seen.animal, **seen.values})
            repeats = frame.duplicated(["animal", "year"]).to_numpy() & seen.known("year")
            if repeats.any():
                self._copies = repeats & frame.duplicated().to_numpy()
                self.clashes = int((repeats & ~self._copies).sum()) * (seen.reading.interval >= 1)
            first_year = frame["year"].groupby(seen.animal).transform("min").to_numpy()
            self.returning = int((new & (seen["year"] > first_year)).sum())
            new &= ~(seen["year"] > first_year)
        new &= ~self._copies & (seen.reading.layout == "pairs")
        self._new = new & np.isnan(seen["survived"])
        marked = new & (seen["survived"] == 1)
        if self._new.sum() < max(FEWEST_RECRUITS, _FEW_UNMARKED * marked.sum()):
            self._new |= marked
        self._given = "recruit" in seen.headings or "recruit_size" in seen.headings
        if self._given:
            self._new = (seen["recruit"] == 1) & np.isnan(seen["size"]) & seen.known("size_next")

    def survival(self, needs: Iterable[str]) -> Array:
        return self._pick("survival", self._followed("survival"), "survived", needs)

    def growth(self, needs: Iterable[str]) -> Array:
        seen = self.seen
        dead = seen["survived"] == 0
        measured = seen.known("size_next") & (seen["size_next"] != 0)  # 0 often stands for none
        self.drop("growth", dead & measured, "is dead but has a next size; it counts as a death")
        among = self._followed("growth") & ~dead & (seen["dormant_next"] != 1)
        return self._pick("growth", among, "size_next", needs)

    def dormancy(self, needs: Iterable[str]) -> Array:
        """Survivors that had a size, and so could fall dormant."""
        return self._pick("dormancy", self.survivors, "dormant_next", needs)

    @property
    def survivors(self) -> Array:
        """The rows known to end alive. Only in these does a blank for dormancy mean "no"."""
        seen = self.seen
        alive = (seen["survived"] == 1) | seen.known("size_next") | (seen["dormant_next"] == 1)
        return alive & (seen["survived"] != 0)

    def dormant(self, response: str, among: Array | bool = True) -> Array:
        """The rows of the dormant that have this value."""
        return np.flatnonzero(self._asleep & ~self._copies & self.seen.known(response) & among)

    def breeding(self, needs: Iterable[str], both_sexes: bool, survivors: bool) -> Array:
        among = self._parents("breeding", None if both_sexes else 0, survivors)
        return self._pick("breeding", among, "breeds", needs)

    def brood(self, rate: str, needs: Iterable[str], breeders_only: bool, survivors: bool) -> Array:
        """The females' rows for the rate `brood`, or the males' for `milt`."""
        seen, among = self.seen, self._parents(rate, int(rate == "milt"), survivors)
        if not breeders_only:
            return self._pick(rate, among, rate, needs)
        idle = among & (seen["breeds"] == 0)
        self.drop(rate, idle & (seen[rate] > 0), f"has {rate} above 0 but did not breed")
        return self._pick(rate, among & ~idle, rate, needs, "breeds")

    @cached_property
    def only_survivors_have_broods(self) -> bool:
        """Whether the blanks in the record of breeding are just the dead."""
        seen = self.seen
        role = "breeds" if "breeds" in seen.headings else "brood"
        blank, own = np.isnan(seen[role]), seen.females & seen.has_column(role)
        dead, alive = blank[own & (seen["survived"] == 0)], blank[own & (seen["survived"] == 1)]
        enough = len(dead) >= _FEWEST_DEAD and len(alive) > 0
        return bool(enough and dead.all() and alive.mean() < _FEW_BLANK)

    @cached_property
    def recruits(self) -> Recruits:
        """Those given; or else newcomers or those of age 0 or 1, whichever are more."""
        seen, sized = self.seen, self.seen.known("size") & ~self._copies & ~self._asleep
        if self._given:
            flagged = (seen["recruit"] == 1) & ~self._copies
            chosen, known_as = (flagged & sized) | (self._new & flagged), "given"
            self.drop("offspring_size", flagged & ~chosen, "is a recruit with no valid size")
        else:
            aged = sized & seen.known("age")
            youngest = aged & (seen["age"] <= seen["age"][aged].min(initial=1))
            chosen = self._new | ((seen["newcomer"] == 1) & sized & ~(seen["age"] > 1))
            known_as = "newcomers"
            if youngest.sum() > chosen.sum():
                chosen, known_as = youngest, "youngest"
        sizes = np.where(sized, seen["size"], seen["size_next"])
        return Recruits(np.flatnonzero(chosen), sizes[chosen], known_as)

    def drop(self, rate: str, rows: Array, reason: str, role: str | None = None) -> Array:
        if rows.any():
            self.dropped.append(Dropped(rate, reason, np.flatnonzero(rows), role))
        return rows

    def _followed(self, rate: str) -> Array:
        for code, reason in UNFOLLOWED.items():
            self.drop(rate, self.seen["unfollowed"] == code, reason)
        return ~(self.seen["unfollowed"] > 0)

    def _parents(self, rate: str, sex: int | None, survivors: bool) -> Array:
        seen = self.seen
        among = seen.has_column("breeds" if rate == "breeding" else rate)
        if survivors:
            among = among & ~self.drop(rate, among & (seen["survived"] == 0), "did not survive")
        if sex is None or seen.sexes == 1:
            return among
        sexed = seen.has_column("sex")  # a file of broods need not say that they are females'
        self._need(rate, among & sexed & ~self._new, "sex")
        return among & ((seen["sex"] == sex) | ~sexed)

    def _pick(
        self, rate: str, among: Array, response: str, needs: Iterable[str], *optional: str
    ) -> Array:
        """`optional` roles are needed only in the files that have them."""
        seen = self.seen
        if response not in seen.headings:
            return np.zeros(0, int)
        among = among & seen.has_column(response) & ~self._asleep
        among &= ~self.drop(rate, among & self._copies, "repeats an earlier row")
        among &= ~self.drop(rate, among & self._new, "is a new recruit, with no first size")
        among = self._need(rate, among, "size")
        for role in optional:
            has = seen.has_column(role)
            among = (among & ~has) | self._need(rate, among & has, role)
        for role in (response, *needs):
            if role == "log_size":
                among &= ~self.drop(rate, among & (seen["size"] <= 0), "has a size with no log")
            else:
                among = self._need(rate, among, role)
        return np.flatnonzero(among)

    def _need(self, rate: str, among: Array, role: str) -> Array:
        values, heading = self.seen[role], self.seen.headings[role]
        self.drop(rate, among & np.isnan(values), f"has no `{heading}`")
        self.drop(rate, among & np.isinf(values), f"has a `{heading}` that is not valid", role)
        return among & np.isfinite(values)

    def table(self) -> pd.DataFrame:
        """A row for each row of the data and reason, with the rates that it was left out of."""
        seen = self.seen
        empty = {"row": np.zeros(0, int), "rates": "", "reason": "", "cell": "", "file": 0}
        parts = [pd.DataFrame(empty)]
        for reason in dict.fromkeys(drop.reason for drop in self.dropped):
            drops = [drop for drop in self.dropped if drop.reason == reason]
            names = list(dict.fromkeys(drop.rate for drop in drops))
            # Each row's rates as bits, so that each combination is worded once.
            bits = np.zeros(len(seen), int)
            for drop in drops:
                bits[drop.rows] |= 1 << names.index(drop.rate)
            wordings = [
                ", ".join(name for place, name in enumerate(names) if code >> place & 1)
                for code in range(bits.max() + 1)
            ]
            rows = np.flatnonzero(bits)
            rates = np.array(wordings, object)[bits[rows]]
            cell = seen.cells[drops[0].role][rows] if drops[0].role in seen.cells else ""
            columns = (seen.lines[rows], rates, reason, cell, seen.file[rows])
            parts.append(pd.DataFrame(dict(zip(empty, columns, strict=True))))
        table = pd.concat(parts).sort_values(["file", "row"], kind="stable", ignore_index=True)
        if len(seen.files) == 1:
            return table.drop(columns="file")
        return table.assign(file=np.array([x.origin for x in seen.files], object)[table["file"]])
