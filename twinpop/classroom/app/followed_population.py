"""The followed population in one year: its animals, its pyramid, and one animal's life."""

from typing import Any

import numpy as np
import pandas as pd

from scenario_spec.model.rates import SEXES
from scenario_spec.records import Array
from twinpop.classroom import series
from twinpop.classroom.app.outlook import Outlook
from twinpop.results.census.yearly import IN_SCARCEST_POOL
from twinpop.wording import amount, counted, listed

#: The most adults that are drawn, and the most young.
MOST_DRAWN = 400
#: The most changes of sex, or of class, that a story lists.
_MOST_CHANGES = 3
_FATES = {
    "died": "Died naturally",
    "caught": "Caught",
    "discarded": "Died after release",
    "died breeding": "Died breeding",
    "too old": "Died of old age",
    "outside size range": "Lost from the size range",
}


class Followed:
    """Reads an outlook's tracked population."""

    def __init__(self, outlook: Outlook) -> None:
        self._outlook = outlook
        self._census = outlook.censuses["followed"][0]
        table = outlook.histories  # sorted by animal, then year
        self._id, self._year, self._age, self._size, self._mature = (
            table[name].to_numpy() for name in ("id", "year", "age", "size", "mature")
        )
        self._sex = table["sex"].cat.codes.to_numpy()
        self._young = table["offspring"].to_numpy(float, na_value=0)
        self._class = table["class"].array if "class" in table else None
        self._run = outlook.summary | {"followed": self.over_the_years()}
        self._last: tuple[Any, dict[str, Any]] = None, {}

    def redraw(self, summary: dict[str, Any]) -> None:
        """Show it against these parts of a better run."""
        self._run, self._last = self._run | summary, (None, {})

    def picture(self, year: int, chosen: int | None) -> dict[str, Any]:
        """All that the charts draw. The last is kept, as most views repeat it."""
        if self._last[0] != (year, chosen):
            picture = {"run": self._run, "year": year, "frame": self.frame(year, chosen)}
            self._last = (year, chosen), picture
        return self._last[1]

    def over_the_years(self) -> dict[str, Any]:
        """Its lines for the charts of the whole run, and the usual range of ages."""
        census, ages = self._census, self._age if len(self._age) else np.zeros(1)
        lines = {"total": series.totals(census), "ages": [ages.min(), np.quantile(ages, 0.999)]}
        if "ratio" in self._outlook.summary:
            lines["ratio"] = series.milt_per_egg(census)
            lines["gametes"] = census[..., IN_SCARCEST_POOL]
        return {name: series.plain(values) for name, values in lines.items()}

    def frame(self, year: int, chosen: int | None) -> dict[str, Any]:
        """What the page shows of one census. `chosen` is the animal whose story is told."""
        rows, edges = np.flatnonzero(self._year == year), self._outlook.edges
        if edges is None:
            bars = series.by_maturity(self._census[year])
        else:
            sizes, sexes = np.clip(self._size[rows], edges[0], edges[-1]), self._sex[rows]
            known = [sizes[(sexes == s) & np.isfinite(sizes)] for s in range(self._census.shape[1])]
            bars = np.array([np.histogram(each, edges)[0] for each in known])
        adults, young = rows[self._mature[rows]], rows[~self._mature[rows]]
        drawn = np.r_[self._sample(young), self._sample(adults), rows[self._id[rows] == chosen]]
        columns = self._id, self._sex, self._age, self._size, self._mature.astype(np.int8)
        return {
            "pyramid": {
                "edges": None if edges is None else series.plain(edges, 8),
                "ipm": series.plain(self._outlook.pyramids[year], 4),
                "bars": series.plain(bars),
            },
            "animals": [series.plain(column[drawn], 4) for column in columns],
            "counts": {"adults": len(adults), "young": len(young), "most_drawn": MOST_DRAWN},
            "classes": self._by_class(rows),
            "life": None if chosen is None else self._life(chosen),
        }

    def _by_class(self, rows: Array) -> str:
        if self._class is None:
            return ""
        counts = self._class[rows].value_counts().items()
        return f"{listed([f'{count:,} in {name}' for name, count in counts])}."

    def _sample(self, rows: Array) -> Array:
        """A sample that changes little from year to year: the first by a hash of their ids."""
        return rows[np.argsort(self._id[rows] * 0.6180339887498949 % 1)[:MOST_DRAWN]]

    def knows(self, animal: Any) -> bool:
        return type(animal) is int and bool((self._id == animal).any())

    def pick(self, how: str, year: int, turn: int = 0) -> int | None:
        """The "largest", most "fertile" or "longest" seen of the living, or a "random" one."""
        rows = np.flatnonzero(self._year == year)
        if not len(rows):
            return None
        ids = self._id[rows]
        if how == "random":
            return int(np.random.default_rng(turn).choice(ids))
        if how == "largest":
            return int(ids[np.argmax(np.nan_to_num(self._size[rows], nan=-np.inf))])
        young = np.bincount(self._id, self._young)[ids]
        order = (young,) if how == "fertile" else (young, np.bincount(self._id)[ids])
        return int(ids[np.lexsort(order)[-1]])

    def _life(self, animal: int) -> dict[str, Any]:
        rows = slice(*np.searchsorted(self._id, [animal, animal + 1]))
        years, sizes, young = self._year[rows], self._size[rows], self._young[rows]
        return {
            "id": animal,
            "sex": int(self._sex[rows][0]),
            "sexes": self._sex[rows].tolist(),
            "years": years.tolist(),
            "ages": self._age[rows].tolist(),
            "sizes": series.plain(sizes, 4),
            "mature": self._mature[rows].tolist(),
            "young": series.plain(young),
            "dies": self._outlook.pedigree["fate"].iloc[animal] != "alive",
            "story": " ".join(self._story(animal, rows)),
        }

    def _story(self, animal: int, rows: slice) -> list[str]:
        record, unit = self._outlook.pedigree.iloc[animal], self._outlook.summary["unit"]
        years, ages, mature, sexes = (
            column[rows] for column in (self._year, self._age, self._mature, self._sex)
        )
        founder = f"founding {SEXES[sexes[0]]}" if self._census.shape[1] == 2 else "founder"
        if pd.isna(record["birth_year"]):
            story = [f"A {founder}, aged {ages[0]} in year 0."]
        else:
            parents = [record[name] for name in ("mother", "father") if pd.notna(record[name])]
            to = f" to no. {parents[0]}" if parents else ""
            by = "" if record.get("pathway", "mating") == "mating" else f" ({record['pathway']})"
            story = [f"Born{to} in year {record['birth_year']}{by}."]
        if mature.any() and not mature[0]:
            story.append(f"Matured at age {ages[mature][0]}.")
        story += _changes("Turned", np.array(SEXES)[sexes], years)
        if self._class is not None:
            classes = np.array(self._class[rows])
            story += [f"First in {classes[0]}.", *_changes("Moved to", classes, years)]
        if self._outlook.summary["mates"]:
            young = self._young[rows]
            when = (
                f", from {counted(int((young > 0).sum()), 'year')} of breeding"
                if young.any()
                else ""
            )
            story.append(f"Left {amount(young.sum()) if young.any() else 'no'} young{when}.")
        if record["fate"] == "alive":
            return [*story, "Still alive at the end."]
        size = record["death_size"]
        at = f", at {size:.3g} {unit}".rstrip() if np.isfinite(size) else ""
        if "state" in self._outlook.histories:
            at = f", last seen as {self._outlook.histories['state'].iloc[rows.stop - 1]}"
        fate = _FATES.get(record["fate"], "Died")
        return [*story, f"{fate} in year {record['death_year']}{at}."]


def _changes(verb: str, names: Array, years: Array) -> list[str]:
    """A sentence on the censuses at which an animal's sex or class was a new one."""
    changed = np.flatnonzero(names[1:] != names[:-1]) + 1
    told = [f"{names[at]} by year {years[at]}" for at in changed[:_MOST_CHANGES]]
    told += ["so on"] * (len(changed) > _MOST_CHANGES)
    return [f"{verb} {listed(told)}."] * bool(told)
