"""The tables that say what happens to an individual: the young, mating, stages."""

import math
from collections.abc import Iterator
from dataclasses import replace

from scenario_spec.errors import suggestion
from scenario_spec.file import schema
from scenario_spec.file.fishing import Fishing
from scenario_spec.model.processes import (
    MAX_STAGES,
    Join,
    Mating,
    Move,
    Offspring,
    Process,
    Survive,
)
from scenario_spec.model.rates import (
    AMOUNT,
    CLASS,
    FATHERS,
    LASTING,
    MOTHERS,
    OWN,
    POSITIVE,
    PROBABILITY,
    WHOLE,
    Rate,
)
from scenario_spec.model.sizes import SizeRange


class LifeCycle(Fishing):
    """Resolves those tables of one file, a method for each."""

    def offspring(self, size: SizeRange | None) -> Offspring:
        table = self.file.offspring
        if (table.number is None) == (self.file.mating is None):
            bears = self.file.matrix or any(each.mean is not None for each in self.file.births)
            if table.number is not None or not bears:
                problem = "give one of [mating] and `offspring.number`, or [[births]] with a `mean`"
                raise self.error("mating", problem)
            if unused := sorted(table.model_fields_set - {"size", "classes"}):
                raise self.error(
                    f"offspring.{unused[0]}", "needs [mating]; [[births]] do not use it"
                )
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
            self.distribution("offspring.size", table.size, size, parents | {CLASS, *LASTING}),
            self.young_classes(),
        )

    def young_classes(self) -> tuple[Rate, ...]:
        shares, names = self.file.offspring.classes, self.file.classes
        has_mothers = self.file.offspring.number is None
        if shares is None:
            if names and not has_mothers:
                raise self.error("offspring.classes", "is missing; these young have no mothers")
            return ()
        for name in shares:
            if name not in names:
                hint = suggestion(name, names)
                raise self.error(f"offspring.classes.{name}", f"is not one of `classes`{hint}")
        traits = {CLASS} if has_mothers else set()
        rates = [
            self.rate(key, shares.get(name, 0), PROBABILITY, traits=traits, default=0)
            for name in names
            for key in [f"offspring.classes.{name}"]
        ]
        return *rates, self.derived("offspring.classes", self.added(rates), WHOLE)

    def mating(self, offspring: Offspring) -> Mating | None:
        table = self.file.mating
        if table is None:
            if offspring.number:
                return None
            table = schema.FemaleBased(rule="female", brood=0)
        if table.pool == "class" and not self.file.classes:
            raise self.error("mating.pool", "`class` needs a list of `classes`")
        if (table.brood_distribution == "negative_binomial") == (table.brood_dispersion is None):
            problem = 'goes with brood_distribution = "negative_binomial"; give both or neither'
            raise self.error("mating.brood_dispersion", problem)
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
            poisson=table.brood_distribution != "fixed",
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
            dispersion=math.inf
            if table.brood_dispersion is None
            else self.constant("mating.brood_dispersion", table.brood_dispersion, POSITIVE),
            pools_by_class=table.pool == "class",
            is_idle=self.file.mating is None,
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
            if not (young.together.always(0) or self.file.mating or offspring.number):
                raise self.error("stages.*.young", "needs [mating]; give [[births]] a `to`")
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
        emerging = self.distribution(f"{key}.size", table.size, size, {CLASS, *LASTING})
        if emerging is None and size and not emerge.chance.always(0):
            if offspring.size is None:
                raise self.error(f"{key}.size", "is missing, and so is offspring.size")
            if offspring.size.reads & (MOTHERS | FATHERS):
                problem = "is missing; offspring.size cannot stand in, as it reads the parents"
                raise self.error(f"{key}.size", problem)
            emerging = offspring.size
        survival = self.rate(f"{key}.survival", table.survival, PROBABILITY, traits=unsized)
        leaving = replace(leaving, ways=(*moves, replace(emerge, size=emerging)))
        yield Survive(self.classes(name), "in_place_of_growth", survival)
        yield Move(self.classes(name), "in_place_of_growth", leaving)
