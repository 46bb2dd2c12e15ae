"""The rows used to fit each rate, and the reason for each row that is dropped."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scenario_spec.records import Array
from twinpop.fitting.choices import NEEDS
from twinpop.fitting.observations import Observations

_MOST_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Dropped:
    """Rows left out of one rate for one reason. `role` is the column at fault, if one is."""

    rate: str
    reason: str
    rows: Array
    role: str | None = None


class Selection:
    """Picks the rows for each rate, and records in `dropped` those that it leaves out."""

    def __init__(self, seen: Observations, has_ids: bool) -> None:
        self.seen = seen
        self.dropped: list[Dropped] = []
        self._copies = np.zeros(len(seen), bool)
        #: Rows that give an animal a second, different record in one year.
        self.clashes = 0
        self._unsized = np.isnan(seen["size"])
        self._new = self._unsized & seen.known("size_next") & np.isnan(seen["survived"])
        self._new &= ~(seen["age"] > 1)
        if has_ids and seen.years:
            frame = pd.DataFrame({"animal": seen.animal, **seen.values})
            repeats = frame.duplicated(["animal", "year"]).to_numpy() & seen.known("year")
            if repeats.any():
                self._copies = repeats & frame.duplicated().to_numpy()
                self.clashes = int((repeats & ~self._copies).sum())
            first_year = frame["year"].groupby(seen.animal).transform("min").to_numpy()
            self._new &= ~(seen["year"] > first_year)  # a known animal that was missed
        self._new &= ~self._copies

    def survival(self, terms: list[str]) -> Array:
        return self._pick("survival", np.ones(len(self.seen), bool), "survived", terms)

    def growth(self, terms: list[str]) -> Array:
        seen = self.seen
        dead = seen["survived"] == 0
        measured = seen.known("size_next") & (seen["size_next"] != 0)  # 0 often stands for none
        reason = "is dead but has a next size; it counts as a death"
        self._drop("growth", dead & measured, reason)
        return self._pick("growth", ~dead, "size_next", terms)

    def still_growing(self, rows: Array, basis: Array) -> Array:
        """Of growth's rows, those whose fitted next size is above their size.

        An increment's mean is held at 0 for the others, whatever the coefficients. So least
        squares on that mean is the regression without them, repeated until they stay the same.
        """
        size, size_next = self.seen["size"][rows], self.seen["size_next"][rows]
        growing = np.ones(len(rows), bool)
        for _ in range(_MOST_ROUNDS):
            part = basis[growing]
            point = np.linalg.lstsq(part.T @ part, size_next[growing] @ part, rcond=None)[0]
            before, growing = growing, basis @ point > size
            if (before == growing).all():
                break
        stopped = np.zeros(len(self.seen), bool)
        stopped[rows[~growing]] = True
        self._drop("growth", stopped, "is past the size at which fitted growth stops")
        return rows[growing]

    def breeding(self, terms: list[str], both_sexes: bool) -> Array:
        among = np.ones(len(self.seen), bool) if both_sexes else self._of_sex("breeding", 0)
        return self._pick("breeding", among, "breeds", terms)

    def brood(self, rate: str, terms: list[str], breeders_only: bool) -> Array:
        """The females' rows for the rate `brood`, or the males' for `milt`."""
        seen, among = self.seen, self._of_sex(rate, int(rate == "milt"))
        if breeders_only:
            idle = among & (seen["breeds"] == 0)
            self._drop(rate, idle & (seen[rate] > 0), f"has {rate} above 0 but did not breed")
            return self._pick(rate, among & ~idle, rate, terms, "breeds")
        return self._pick(rate, among, rate, terms)

    def recruits(self) -> tuple[Array, str]:
        """The recruits' rows, and the column (`size` or `size_next`) that holds their size.

        Recruits have a next size but no first; or, if that finds more, the first age (0 or 1).
        """
        seen = self.seen
        sized = seen.known("size") & seen.known("age") & ~self._copies
        youngest = sized & (seen["age"] <= seen["age"][sized].min(initial=1))
        if youngest.sum() > self._new.sum():
            return np.flatnonzero(youngest), "size"
        return np.flatnonzero(self._new), "size_next"

    def _of_sex(self, rate: str, sex: int) -> Array:
        if self.seen.sexes == 1:
            return np.ones(len(self.seen), bool)
        self._need(rate, ~self._new, "sex")
        return self.seen["sex"] == sex

    def _pick(self, rate: str, among: Array, response: str, terms: list[str], *more: str) -> Array:
        among = among & ~self._drop(rate, among & self._copies, "repeats an earlier row")
        among &= ~self._drop(rate, among & self._new, "is a new recruit, with no first size")
        for role in ("size", *more, response, *(NEEDS[term] for term in terms if term in NEEDS)):
            among = self._need(rate, among, role)
        if "log_size" in terms:
            among &= ~self._drop(rate, among & (self.seen["size"] <= 0), "has a size with no log")
        return np.flatnonzero(among)

    def _need(self, rate: str, among: Array, role: str) -> Array:
        values, heading = self.seen[role], self.seen.headings[role]
        self._drop(rate, among & np.isnan(values), f"has no `{heading}`")
        self._drop(rate, among & np.isinf(values), f"has a `{heading}` that is not valid", role)
        return among & np.isfinite(values)

    def _drop(self, rate: str, rows: Array, reason: str, role: str | None = None) -> Array:
        if rows.any():
            self.dropped.append(Dropped(rate, reason, np.flatnonzero(rows), role))
        return rows


def dropped_table(seen: Observations, dropped: list[Dropped]) -> pd.DataFrame:
    """A row for each row of the data and reason, with the rates that it was left out of."""
    parts = [pd.DataFrame({"row": np.zeros(0, int), "rates": "", "reason": "", "cell": ""})]
    for reason in dict.fromkeys(drop.reason for drop in dropped):
        drops = [drop for drop in dropped if drop.reason == reason]
        # Each row's rates as bits, so that each combination is worded once.
        bits = np.zeros(len(seen), int)
        for place, drop in enumerate(drops):
            bits[drop.rows] |= 1 << place
        wordings = [
            ", ".join(drop.rate for place, drop in enumerate(drops) if code >> place & 1)
            for code in range(bits.max() + 1)
        ]
        rows = np.flatnonzero(bits)
        rates = np.array(wordings, object)[bits[rows]]
        part = pd.DataFrame({"row": seen.table.lines[rows], "rates": rates, "reason": reason})
        part["cell"] = ""
        if drops[0].role:
            texts = seen.table.texts(seen.headings[drops[0].role])
            part["cell"] = [texts[row] for row in rows]
        parts.append(part)
    return pd.concat(parts).sort_values("row", kind="stable", ignore_index=True)
