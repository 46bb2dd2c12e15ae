"""The tables that say what happens to an individual: sizes, the young, mating, harvest, stages."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from scenario_spec.errors import suggestion
from scenario_spec.file import schema
from scenario_spec.file.values import Values
from scenario_spec.model.processes import (
    MAX_STAGES,
    Harvest,
    Join,
    Mating,
    Move,
    Offspring,
    Process,
    Survive,
)
from scenario_spec.model.rates import (
    AMOUNT,
    FATHERS,
    FINITE,
    LASTING,
    MOTHERS,
    OWN,
    POSITIVE,
    PROBABILITY,
    Bounds,
)
from scenario_spec.model.sizes import SizeDistribution, SizeRange

MAX_BINS = 8000


class LifeCycle(Values):
    """Resolves those tables of one file, a method for each."""

    def size(self) -> SizeRange | None:
        file, table = self.file, self.file.size
        trio = {"size": table, "growth": file.growth, "offspring.size": file.offspring.size}
        missing = [key for key, part in trio.items() if part is None]
        if 0 < len(missing) < len(trio):
            problem = "is missing; give [size], [growth] and [offspring.size], or none of them"
            raise self.error(missing[0], problem)
        if table is None:
            return None
        low, high = self.constant("size.min", table.min), self.constant("size.max", table.max)
        if low >= high:
            raise self.error("size.max", f"is {high:g}, but must be above size.min, {low:g}")
        width = None
        if table.class_width is not None:
            width = self.constant("size.class_width", table.class_width, POSITIVE)
            classes = (high - low) / width
            if not 1 <= classes <= MAX_BINS or abs(classes - round(classes)) > 1e-6:
                problem = f"must divide the size range into 1 to {MAX_BINS:,} whole classes"
                raise self.error("size.class_width", problem)
        return SizeRange(low, high, table.unit, table.outside, width, table.weight_kg is not None)

    def distribution(
        self,
        key: str,
        table: schema.Distribution | None,
        size: SizeRange | None,
        traits: Collection[str],
    ) -> SizeDistribution | None:
        if table is None or size is None:
            return None
        if table.of == "increment" and key != "growth":
            raise self.error(f"{key}.of", "only growth can be of an increment")
        positive = table.distribution in table.positive
        bounds = AMOUNT if positive else FINITE
        trials = 0
        if isinstance(table, schema.BetaBinomial):
            if not size.class_width or table.of != "increment":
                raise self.error(key, '`beta_binomial` needs of = "increment" and size.class_width')
            if table.min is not None or table.max is not None:
                raise self.error(key, "`beta_binomial` takes no `min` or `max`; use `trials`")
            trials = self.whole(f"{key}.trials", table.trials, 1, MAX_BINS)
            longest = trials * size.class_width
            bounds = Bounds(0, longest * (1 - 1e-5), f"0 or more, and below {longest:g} (`trials`)")
            spread = self.rate(f"{key}.beta", table.beta, POSITIVE, traits=traits)
        else:
            sd = 0 if isinstance(table, schema.Fixed) else table.sd
            spread = self.rate(f"{key}.sd", sd, AMOUNT, traits=traits)
        low = self.limits(f"{key}.min", table.min, -math.inf)
        high = self.limits(f"{key}.max", table.max, math.inf)
        if any(a >= b for a, b in zip(low, high, strict=True)):
            raise self.error(f"{key}.max", f"must be above {key}.min")
        mean = self.rate(f"{key}.mean", table.mean, bounds, traits=traits)
        shape = tuple(
            self.rate(f"{key}.{name}", getattr(table, name), allowed, traits=traits)
            for name, allowed in table.shape.items()
        )
        return SizeDistribution(
            table.distribution,
            table.of == "increment",
            mean,
            spread,
            shape,
            positive,
            trials,
            low,
            high,
        )

    def offspring(self, size: SizeRange | None) -> Offspring:
        table = self.file.offspring
        if (table.number is None) == (self.file.mating is None):
            raise self.error("mating", "give one of [mating] and `offspring.number`")
        mother: frozenset[str] = frozenset()
        parents: frozenset[str] = frozenset()
        number = None
        if table.number is None:
            mother = MOTHERS | OWN
            parents = MOTHERS | FATHERS if self.file.sexes == 2 else MOTHERS
        else:
            number = self.rate("offspring.number", table.number, AMOUNT, traits=(), by_sex=False)
        return Offspring(
            self.rate("offspring.survival", table.survival, PROBABILITY, traits=mother, default=1),
            self.rate(
                "offspring.female_share",
                table.female_share,
                PROBABILITY,
                traits=mother,
                by_sex=False,
            ),
            number,
            self.distribution("offspring.size", table.size, size, parents | set(LASTING)),
        )

    def mating(self, offspring: Offspring) -> Mating | None:
        table = self.file.mating
        if table is None:
            return None
        if self.file.sexes == 1 and (table.rule != "female" or table.sire_weight is not None):
            raise self.error("mating", 'with sexes = 1 give rule = "female", and no `sire_weight`')
        given = [key for key in ("brood", "egg_batches") if getattr(table, key, None) is not None]
        if len(given) != 1:
            raise self.error("mating", "give one of `brood` and `egg_batches`")
        milt = getattr(table, "milt_batches", None) if self.file.sexes == 2 else None
        reads_father = offspring.size is not None and bool(FATHERS & offspring.size.reads)
        sire_weight = None
        if table.sire_weight is not None or milt is None:
            sire_weight = self.rate(
                "mating.sire_weight", table.sire_weight, AMOUNT, default=1, only=1
            )
        # A male's chance of breeding matters only if it costs him his milt or his life.
        mothers_only = 0 if milt is None and table.parent != "dies" else None
        return Mating(
            rule=table.rule,
            breeds=self.rate(
                "mating.breeds", table.breeds, PROBABILITY, default=1, only=mothers_only
            ),
            batches=(
                self.rate(f"mating.{given[0]}", getattr(table, given[0]), AMOUNT, only=0),
                self.rate("mating.milt_batches", milt or 0, AMOUNT, only=1),
            ),
            has_milt=milt is not None,
            poisson=table.brood_distribution == "poisson",
            batch_size=self.whole("mating.batch_size", getattr(table, "batch_size", 1), 1, 10**9),
            fertilisation=self.rate(
                "mating.fertilisation", getattr(table, "fertilisation", 1), PROBABILITY, only=0
            ),
            constants={
                name: self.constant(f"mating.{name}", getattr(table, name), bounds)
                for name, bounds in table.constants.items()
            },
            parent=table.parent,
            sire_weight=sire_weight,
            needs_sire=table.sire_weight is not None or reads_father,
        )

    def harvest(self) -> Harvest | None:
        table = self.file.harvest
        if table is None:
            return None
        given = [key for key in ("rate", "quota", "encounters") if getattr(table, key) is not None]
        if len(given) != 1:
            raise self.error("harvest", "give one of `rate`, `quota` and `encounters`")
        method, value = given[0], getattr(table, given[0])
        if (method == "encounters") != (table.when == "with_survival"):
            raise self.error("harvest.when", "`with_survival` and `encounters` go together")
        for key in ("min_size", "max_size", "protect"):
            if getattr(table, key) is not None:
                self.check_reads(f"harvest.{key}", frozenset({"size"}), OWN)
        low = self.limits("harvest.min_size", table.min_size, -math.inf)
        high = self.limits("harvest.max_size", table.max_size, math.inf)
        if any(a > b for a, b in zip(low, high, strict=True)):
            raise self.error("harvest.max_size", "is below harvest.min_size")
        protect = None
        if table.protect is not None:
            start, end = (self.constant("harvest.protect", size, None) for size in table.protect)
            if start > end:
                raise self.error("harvest.protect", "must be [low, high]")
            protect = (start, end)
        keep = self.rate("harvest.keep", table.keep, PROBABILITY, default=1)
        mortality = self.rate(
            "harvest.release_mortality", table.release_mortality, PROBABILITY, default=0
        )
        illegal = self.rate("harvest.illegal", table.illegal, PROBABILITY, default=0)
        if method == "quota" and not (keep.always(1) and mortality.always(0) and illegal.always(0)):
            raise self.error("harvest.quota", "takes no `keep`, `release_mortality` or `illegal`")
        amount = self.rate(
            f"harvest.{method}",
            value,
            PROBABILITY if method == "rate" else AMOUNT,
            traits=() if method == "quota" else OWN,
            default=0,
        )
        if amount.always(0):
            return None
        shared = method == "quota" and not self.names.differs_by_sex(value)
        limits = low, high, protect
        return Harvest(
            self.classes(), table.when, method, amount, shared, *limits, keep, mortality, illegal
        )

    def stages(self, size: SizeRange | None, offspring: Offspring) -> Iterator[Process]:
        """The ways into the discrete stages, life in each, and the joining that ends any step."""
        tables, young = self.file.stages, None
        if len(tables) > MAX_STAGES:
            raise self.error("stages", f"there are more than the limit of {MAX_STAGES}")
        if tables:
            young, enter = (
                self.routes(
                    f"stages.*.{key}",
                    {name: (f"stages.{name}.{key}", getattr(tables[name], key)) for name in tables},
                    traits,
                )
                for key, traits in (("young", frozenset[str]()), ("enter", OWN))
            )
            if not enter.together.always(0):
                yield Move(self.classes(), "in_place_of_growth", enter)
        for name in tables:
            yield from self.stage(name, size, offspring)
        yield Join(self.classes(), "joining", young)

    def stage(self, name: str, size: SizeRange | None, offspring: Offspring) -> Iterator[Process]:
        tables, key, unsized = self.file.stages, f"stages.{name}", OWN - {"size", "mature"}
        table, others = tables[name], [other for other in tables if other != name]
        for target in table.moves:
            if target not in others:
                raise self.error(
                    f"{key}.moves.{target}", f"is no other stage{suggestion(target, others)}"
                )
        ways = {to: (f"{key}.moves.{to}", table.moves.get(to, 0)) for to in tables}
        leaving = self.routes(
            f"{key}.emerge and moves", ways | {None: (f"{key}.emerge", table.emerge)}, unsized
        )
        *moves, emerge = leaving.ways
        if table.size is not None and size is None:
            raise self.error(f"{key}.size", "needs a [size] table")
        emerging = self.distribution(f"{key}.size", table.size, size, LASTING)
        if emerging is None and offspring.size and not emerge.chance.always(0):
            if offspring.size.reads & (MOTHERS | FATHERS):
                problem = "is missing; offspring.size cannot stand in, as it reads the parents"
                raise self.error(f"{key}.size", problem)
            emerging = offspring.size
        survival = self.rate(f"{key}.survival", table.survival, PROBABILITY, traits=unsized)
        leaving = replace(leaving, ways=(*moves, replace(emerge, size=emerging)))
        yield Survive(self.classes(name), "in_place_of_growth", survival)
        yield Move(self.classes(name), "in_place_of_growth", leaving)
