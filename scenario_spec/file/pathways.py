"""The further pathways of a life cycle: `classes`, [[moves]] and [[births]]."""

import re
from collections.abc import Iterator
from dataclasses import replace

from scenario_spec.errors import suggestion
from scenario_spec.file import schema
from scenario_spec.file.life_cycle import LifeCycle
from scenario_spec.formulas.language import NAME
from scenario_spec.model.population import Total, class_total
from scenario_spec.model.processes import (
    MAX_BIRTHS,
    MAX_MOVES,
    MAX_NAMED_CLASSES,
    Birth,
    Move,
    Offspring,
    Route,
)
from scenario_spec.model.rates import (
    AMOUNT,
    CLASS,
    FATHERS,
    FINITE,
    LASTING,
    MOTHERS,
    OWN,
    PROBABILITY,
    SEXES,
    Rate,
)
from scenario_spec.model.sizes import SizeDistribution, SizeRange

MAX_AGE = 2000


class Pathways(LifeCycle):
    """Resolves those keys of one file."""

    def class_names(self) -> tuple[str, ...]:
        names = self.file.classes
        if len(names) > MAX_NAMED_CLASSES:
            raise self.error("classes", f"there are more than the limit of {MAX_NAMED_CLASSES}")
        for place, name in enumerate(names):
            if not name.strip() or not name.isprintable() or {*name} & {*"'\""}:
                raise self.error(
                    "classes", f"{name!r} is blank, or has a quotation mark or a break"
                )
            if name in (*SEXES, *self.file.stages, *names[:place]):
                raise self.error("classes", f"`{name}` is already a sex, a stage or a class")
        return tuple(names)

    def class_totals(self) -> Iterator[Total]:
        """Each sex's members of each class; and where classes mate apart, their batches."""
        apart = self.file.mating is not None and self.file.mating.pool == "class"
        for over in ("census", "batches")[: 1 + apart]:
            for name in self.file.classes:
                for sex in self.sexes:
                    key = class_total(name, sex, over)
                    counted = self._only(name, self._only(SEXES[sex], self.rate(key, 1, FINITE)))
                    yield Total(key, counted, over)

    def _only(self, origin: str, rate: Rate) -> Rate:
        """The rate for those of one sex or class, and 0 for the rest."""
        tests = tuple(
            self.names.fold("==", sex, SEXES.index(origin))
            if origin in SEXES
            else self.names.is_in_class(origin)
            for sex in self.sexes
        )
        return replace(rate, by_sex=self.each_sex("where", tests, rate, 0))

    def moves(self) -> Iterator[Move]:
        """The changes of sex, and then of class."""
        if len(self.file.moves) > MAX_MOVES:
            raise self.error("moves", f"there are more than the limit of {MAX_MOVES}")
        classes, sexes = self.file.classes, SEXES[: self.file.sexes]
        of_sex: dict[str, Route] = {}
        of_class: dict[str, Route] = {}
        for table in self.file.moves:
            name, key = f"{table.origin} to {table.to}", f"moves.{table.origin}_to_{table.to}"
            for end in (table.origin, table.to):
                if end in self.file.stages:
                    raise self.error(key, f"`{end}` is a stage; use its `enter` and `emerge`")
                if end not in (*sexes, *classes):
                    hint = " (sexes = 1)" if end in SEXES else suggestion(end, [*sexes, *classes])
                    raise self.error(key, f"`{end}` is no sex or class of this scenario{hint}")
            if table.origin == table.to or (table.origin in sexes) != (table.to in sexes):
                raise self.error(key, "must lead from one sex to the other, or between two classes")
            routes = of_sex if table.to in sexes else of_class
            if name in routes:
                raise self.error(key, "is given twice")
            only = SEXES.index(table.origin) if table.origin in sexes else None
            chance = self.rate(key, table.probability, PROBABILITY, default=0, only=only)
            to = (
                self.classes()[::-1]
                if table.to in sexes
                else self.classes(label=classes.index(table.to))
            )
            routes[name] = Route(to, self._only(table.origin, chance), name=name)
        for kind, routes in (("sex", of_sex), ("class", of_class)):
            if routes:
                together = self.exclusive(f"moves from one {kind}", tuple(routes.values()))
                yield Move(self.classes(), "moving", together)

    def births(self, size: SizeRange | None, offspring: Offspring) -> Iterator[Birth]:
        names = [table.name for table in self.file.births]
        if len(names) > MAX_BIRTHS:
            raise self.error("births", f"there are more than the limit of {MAX_BIRTHS}")
        for table in self.file.births:
            key = f"births.{table.name}"
            if not re.fullmatch(NAME, table.name) or [*names, "mating"].count(table.name) > 1:
                raise self.error(key, "needs a name of its own, of letters, digits and `_`")
            if (table.mean is None) == (table.number is None):
                raise self.error(key, "give one of `mean` and `number`")
            known = [*self.file.classes, *self.file.stages]
            for end, given in (("from", table.origin), ("to", table.to)):
                if given is not None and given not in known:
                    hint = suggestion(given, known)
                    raise self.error(f"{key}.{end}", f"`{given}` is no class or stage{hint}")
            birth = self._supply(key, table) if table.mean is None else self._birth(key, table)
            yield replace(birth, size=self._size_at_birth(key, birth, table, size, offspring))

    def _birth(self, key: str, table: schema.Birth) -> Birth:
        if table.age is not None:
            raise self.error(f"{key}.age", "goes with `number`; a parent's young have `age.first`")
        stage = table.origin if table.origin in self.file.stages else None
        traits = OWN - {"size", "mature"} if stage else OWN
        mean = self.rate(f"{key}.mean", table.mean, AMOUNT, traits=traits, default=0)
        if table.origin and not stage:
            mean = self._only(table.origin, mean)
        late = "in_place_of_growth" if stage else "after_survival"
        when = late if table.parent == "must_survive" else "at_census"
        return self._pathway(key, table, mean, "female", traits, stage, when)

    def _supply(self, key: str, table: schema.Birth) -> Birth:
        if {"origin", "parent"} & table.model_fields_set:
            raise self.error(key, "a `number` has no parents, so takes no `from` or `parent`")
        if len(self.file.classes) > 1 and table.to not in self.file.classes:
            raise self.error(f"{key}.to", "must name a class, as a `number` has no parents")
        number = self.rate(f"{key}.number", table.number, AMOUNT, traits=(), by_sex=False)
        if self.names.differs_by_sex(table.female_share or 0):
            raise self.error(f"{key}.female_share", "cannot differ by sex, as there are no parents")
        return self._pathway(
            key, table, number, 1 / self.file.sexes, frozenset(), None, "at_census"
        )

    def _pathway(
        self,
        key: str,
        table: schema.Birth,
        mean: Rate,
        usual_share: str | float,
        traits: frozenset[str],
        stage: str | None,
        when: str,
    ) -> Birth:
        file = self.file
        share = usual_share if table.female_share is None else table.female_share
        first = self.whole("age.first", file.age.first, 0, MAX_AGE)
        dies = file.age.at_max == "die" and file.age.max is not None
        oldest = self.whole("age.max", file.age.max or 0, first, MAX_AGE) if dies else MAX_AGE
        return Birth(
            of=self.classes(stage),
            when=when,
            name=table.name,
            mean=mean,
            is_supply=table.mean is None,
            to=self.classes(
                table.to if table.to in file.stages else None,
                file.classes.index(table.to) if table.to in file.classes else None,
            ),
            size=None,
            female_share=self.rate(f"{key}.female_share", share, PROBABILITY, traits=traits),
            age=first if table.age is None else self.whole(f"{key}.age", table.age, first, oldest),
        )

    def _size_at_birth(
        self,
        key: str,
        birth: Birth,
        table: schema.Birth,
        size: SizeRange | None,
        offspring: Offspring,
    ) -> SizeDistribution | None:
        key = f"{key}.size"
        if birth.to[0].stage:
            if table.size is not None:
                raise self.error(key, f"those in the stage `{table.to}` have no size")
            return None
        traits = {CLASS, *LASTING} | (set() if birth.is_supply else MOTHERS)
        traits -= {"mother_size"} if birth.of[0].stage else set()
        own = self.distribution(key, table.size, size, traits)
        if own or size is None:
            return own
        if offspring.size is None:
            raise self.error(key, "is missing, and so is offspring.size")
        if unknown := (offspring.size.reads & (MOTHERS | FATHERS)) - traits:
            problem = f"is missing; offspring.size cannot stand in, as it reads `{min(unknown)}`"
            raise self.error(key, problem)
        return offspring.size
