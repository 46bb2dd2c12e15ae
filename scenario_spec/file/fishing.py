"""The [harvest] table: the gear, the size limits, and the size at which animals are caught."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from scenario_spec.file import value_types
from scenario_spec.file.sizes import Sizes
from scenario_spec.file.values import Trees
from scenario_spec.model.processes import Harvest
from scenario_spec.model.rates import AMOUNT, FINITE, OWN, PROBABILITY, Bounds, Rate

METHODS = ("rate", "quota", "quota_kg", "encounters")
#: The shares of the step at which `harvest.size` is taken: the middles of its quarters.
_ELAPSED = (0.125, 0.375, 0.625, 0.875)
_TINY = 1e-30


class _Part(NamedTuple):
    """A part of the step, for an animal of a given size at its start.

    Attributes:
        size: Its size by then.
        events: The rates of its "captures", "harvest", "releases" and "dead_discards".
    """

    size: Trees
    events: dict[str, Trees]


class Fishing(Sizes):
    """Resolves the harvest into rates that read the size at the census.

    The engines know fixed size limits. Limits that vary, or that apply to `harvest.size`, become
    part of the chance that a capture is kept.
    """

    def harvest(self) -> Harvest | None:
        written = self._written
        if written is None or written.amount.always(0):
            return None
        harvest, limits_vary = written, None in (*written.min_size, *written.max_size)
        if written.method != "quota" and written.gear:
            amount = self.each_sex("*", written.amount, written.gear)
            harvest = replace(harvest, amount=self._like(written.amount, amount), gear=None)
        if limits_vary or self._sizes:
            harvest = self._over_the_step(harvest)
        releases = not (harvest.keep.always(1) and harvest.illegal.always(0))
        releases |= not harvest.release_mortality.always(0) or harvest.when == "with_survival"
        if harvest.method == "quota" and (harvest.gear or harvest.weight or releases):
            one = self.rate("harvest.selectivity", 1, AMOUNT)
            harvest = replace(harvest, gear=harvest.gear or one, weight=harvest.weight or one)
        return harvest if harvest is written else replace(harvest, _written=written)

    def at_capture(self, rate: Rate, over: str) -> Rate:
        """A rate's mean over the sizes at which an animal is caught, in a total `over` these."""
        if not (self._sizes and "size" in rate.reads):
            return rate
        terms = (
            self.each_sex("*", share, self._at(rate, part.size))
            for part, share in zip(self._parts, self._shares(over), strict=True)
        )
        return self._like(rate, self.added(terms))

    @cached_property
    def _written(self) -> Harvest | None:
        """The harvest key by key, with None for a limit that varies."""
        table = self.file.harvest
        if table is None:
            return None
        given = [key for key in METHODS if getattr(table, key) is not None]
        if len(given) > 1:  # so that a quota can be set in a file whose `f` is 0
            amounts = {k: self.trees(f"harvest.{k}", getattr(table, k), default=0) for k in given}
            given = [k for k in given if not all(x.equals(0) for x in amounts[k])] or given[-1:]
        if len(given) != 1:
            problem = "give one of `rate`, `quota`, `quota_kg` and `encounters`, or make the rest 0"
            raise self.error("harvest", problem)
        key, value = given[0], getattr(table, given[0])
        method = key.removesuffix("_kg")
        if method != "quota" and (method == "encounters") != (table.when == "with_survival"):
            problem = "`with_survival` and `encounters` go together; a quota may come at any time"
            raise self.error("harvest.when", problem)
        for name in ("min_size", "max_size", "protect", "size"):
            if getattr(table, name) is not None:
                self.check_reads(f"harvest.{name}", frozenset({"size"}), OWN)
        low, high = (
            tuple(tree.value if tree.op == "number" else None for tree in limit)
            for limit in self._limits
        )
        if any(None not in ends and ends[0] > ends[1] for ends in zip(low, high, strict=True)):  # type: ignore[operator]
            raise self.error("harvest.max_size", "is below harvest.min_size")
        weight = gear = None
        if key == "quota_kg":
            if not (self.file.size and self.file.size.weight_kg is not None):
                raise self.error("harvest.quota_kg", "needs `size.weight_kg`")
            weight = self.rate("size.weight_kg", "weight_kg", AMOUNT)
        if table.selectivity is not None:
            gear = self.rate("harvest.selectivity", table.selectivity, AMOUNT, default=1)
        return Harvest(
            self.classes(),
            table.when,
            method,
            amount=self.rate(
                f"harvest.{key}",
                value,
                PROBABILITY if method == "rate" else AMOUNT,
                traits=() if method == "quota" else OWN,
                default=0,
            ),
            shared_quota=method == "quota" and not self.names.differs_by_sex(value),
            min_size=low,  # type: ignore[arg-type]
            max_size=high,  # type: ignore[arg-type]
            protect=self._protected(table.protect),
            keep=self.rate("harvest.keep", table.keep, PROBABILITY, default=1),
            release_mortality=self.rate(
                "harvest.release_mortality", table.release_mortality, PROBABILITY, default=0
            ),
            illegal=self.rate("harvest.illegal", table.illegal, PROBABILITY, default=0),
            gear=gear,
            weight=weight,
        )

    @cached_property
    def _limits(self) -> tuple[Trees, Trees]:
        table = self.file.harvest
        assert table
        return (
            self._limit("harvest.min_size", table.min_size, -math.inf),
            self._limit("harvest.max_size", table.max_size, math.inf),
        )

    def _limit(self, key: str, value: value_types.Rate | None, default: float) -> Trees:
        trees = self.trees(key, value, traits=(), default=default)
        if any(tree.op == "number" and math.isnan(tree.value) for tree in trees):
            raise self.error(key, "is NaN")
        return trees

    def _protected(self, ends: Sequence[value_types.Formula] | None) -> tuple[float, float] | None:
        if ends is None:
            return None
        start, end = (self.constant("harvest.protect", size, None) for size in ends)
        if start > end:
            raise self.error("harvest.protect", "must be [low, high]")
        return start, end

    @cached_property
    def _sizes(self) -> list[Trees]:
        """`harvest.size` in each part of the step, or once if it is the same in all."""
        table = self.file.harvest
        if table is None or table.size is None:
            return []
        sizes = []
        for elapsed in _ELAPSED:
            with self.names.knowing("elapsed", elapsed):
                sizes.append(self.trees("harvest.size", table.size))
        return list(dict.fromkeys(sizes))

    def _at(self, rate: Rate | Trees, size: Trees) -> Trees:
        trees = rate.by_sex if isinstance(rate, Rate) else rate
        return tuple(self.names.put(t, {"size": s}) for t, s in zip(trees, size, strict=True))

    def _like(self, rate: Rate, trees: Trees, bounds: Bounds | None = None) -> Rate:
        return self.derived(rate.key, trees, bounds or rate.bounds)

    def _share(self, part: Trees, whole: Trees) -> Trees:
        """A share above 1 is cut back only if that is rounding, so that a mistake is reported."""
        each = self.each_sex
        share = each("/", part, each("max", whole, _TINY))
        return each("where", each("<", share, 1.001), each("min", share, 1), share)

    @cached_property
    def _kept(self) -> Trees:
        """The chance that a capture is kept, size limits included. A limit's NaN makes it NaN."""
        harvest, each, size = self._written, self.each_sex, self.trees("size", "size")
        assert harvest
        legal = each("+", 1, 0)
        if harvest.protect:
            legal = each("max", *map(each, "<>", (size, size), harvest.protect))
        kept = each("where", legal, harvest.keep, harvest.illegal)
        for sign, limit in zip((">=", "<="), self._limits, strict=True):
            if any(tree.reads or math.isfinite(tree.value) for tree in limit):
                kept = each("where", each(sign, size, limit), kept, harvest.illegal)
                kept = each("where", each("==", limit, limit), kept, math.nan)
        return kept

    @cached_property
    def _parts(self) -> list[_Part]:
        harvest, each = self._written, self.each_sex
        assert harvest
        captures = each("*", 1 if harvest.method == "quota" else harvest.amount, harvest.gear or 1)
        released = each("*", captures, each("-", 1, self._kept))
        events = {
            "captures": captures,
            "harvest": each("*", captures, self._kept),
            "dead_discards": each("*", released, harvest.release_mortality),
            "releases": released,
        }
        return [
            _Part(size, {name: self._at(rate, size) for name, rate in events.items()})
            for size in self._sizes
        ]

    def _shares(self, over: str) -> list[Trees]:
        """Each part's share of some events. Under encounters, fewer are alive in the later ones."""
        each, count, weights = self.each_sex, len(self._parts), []
        competes = self._written and self._written.method == "encounters" and self.file.survival
        alive = each("+", 1, 0)
        for part in self._parts:
            if competes:
                natural = self.trees("survival.probability", competes.probability)
                killed = each("+", part.events["harvest"], part.events["dead_discards"])
                log_survival = each("-", each("log", each("max", natural, _TINY)), killed)
                half = each("exp", each("*", log_survival, 0.5 / count))
                alive = each("*", alive, half)
            weights.append(each("*", alive, part.events[over]))
            alive = each("*", alive, half) if competes else alive
        return [self._share(weight, self.added(weights)) for weight in weights]

    def _over_the_step(self, harvest: Harvest) -> Harvest:
        """The harvest with no limits of its own, and with its rates averaged over the parts."""
        sexes, each = len(self.sexes), self.each_sex
        harvest = replace(
            harvest,
            min_size=(-math.inf,) * sexes,
            max_size=(math.inf,) * sexes,
            protect=None,
            keep=self._like(harvest.keep, self._kept),
            illegal=self._like(harvest.illegal, each("+", 0, 0)),
        )
        if not self._sizes:
            return harvest
        captures, kept, dying, released = (
            self.added(part.events[name] for part in self._parts)
            for name in ("captures", "harvest", "dead_discards", "releases")
        )
        mean, mortality = each("/", captures, len(self._parts)), harvest.release_mortality
        if "size" in mortality.reads:
            mortality = self._like(mortality, self._share(dying, released))
        is_quota, size = harvest.method == "quota", self.rate("harvest.size", 0, FINITE)
        return replace(
            harvest,
            amount=harvest.amount if is_quota else self._like(harvest.amount, mean),
            gear=self.derived("harvest.selectivity", mean, AMOUNT) if is_quota else None,
            weight=harvest.weight and self.at_capture(harvest.weight, "harvest"),
            keep=self._like(harvest.keep, self._share(kept, captures)),
            release_mortality=mortality,
            sizes=tuple(
                (self._like(size, part.size), self._like(size, share))
                for part, share in zip(self._parts, self._shares("harvest"), strict=True)
            ),
        )
