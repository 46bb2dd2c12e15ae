"""A model's schedule of processes, translated into the passes that the kernel runs."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from abm import layout
from abm.compiler.assembler import Assembler
from abm.processes import distributions, gear_quota
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import TIE, Node, number
from scenario_spec.model import processes
from scenario_spec.model.population import Total
from scenario_spec.model.processes import (
    Birth,
    Class,
    Grow,
    Harvest,
    Mature,
    Move,
    Reproduce,
    Survive,
)
from scenario_spec.model.rates import FEMALE, MALE, MOTHERS, Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

#: What a program works out for each animal. None stands for 0.
Results = Sequence[Rate | Node | None]


def past_ties(limits: float | tuple[float, ...], direction: int | tuple[int, int]) -> Array:
    """Limits moved up (1) or down (−1), so that a size which ties with one counts as on it."""
    return np.multiply(limits, 1 + TIE * np.sign(limits) * direction)


class Schedule:
    """Writes a program into the assembler's rules for each process and each class that it names.

    Attributes:
        phases: The numbers of the programs that each phase runs, as `layout` numbers the phases.
        tables: The numbers of each size distribution, in the order of `Books.tables`.
    """

    def __init__(self, assembler: Assembler) -> None:
        self.assembler, self.model, self.rules = assembler, assembler.model, assembler.rules
        self.phases: list[list[int]] = [[]]
        self.tables: dict[SizeDistribution, Array] = {}
        #: For each birth pathway whose young need their parents, its list in `Population.litters`.
        self._litters: dict[int, int] = {}
        self._written = Counter[tuple[int, int]]()
        model = self.model
        self._sized = [each for each in model.classes if each.stage is None]
        #: One class from each table that discrete stages share.
        self._unsized = [each for each in model.classes if each.stage in model.stages[:1]]
        self._open(layout.ADD_FOUNDERS)
        self._add(layout.FOUND, self._sized, splits=True)
        self._add(layout.TRANSFER, self._sized if model.stages else ())
        self._mature_newcomers(self._sized if model.departures.maturation_cv else ())
        self._census()
        self._open(layout.LIVE)
        for process in model.schedule:
            if type(process) not in _TRANSLATIONS:
                raise self._refusal(f"the process {type(process).__name__}")
            if not isinstance(process, Survive | Move | Birth) and not {*process.of} <= {
                *self._sized
            }:
                raise self._refusal(f"{type(process).__name__} in a discrete stage")
            _TRANSLATIONS[type(process)](self, process)

    def _refusal(self, what: str) -> InputError:
        return InputError(f"{self.model.origin}: individuals cannot run {what}")

    def _open(self, phase: int) -> None:
        self.phases += [[] for _ in range(len(self.phases), phase + 1)]

    def _write(self, kind: int, of: Class, results: Results = (), **settings: Any) -> int:
        """Write a program with these `results` and fields of `layout.PROGRAM`; give its number."""
        parts = settings.pop("parts", ())
        place, member = self._written.total(), self.model.classes.index(of._replace(label=None))
        if place == layout.MAX_PROGRAMS:
            raise self._refusal(f"more than {place:,} passes in a step")
        # Streams go by kind and not by place, so that two scenarios share their random numbers.
        purpose = kind + layout.KINDS * self._written[kind, of.sex]
        self._written[kind, of.sex] += 1
        settings |= {"kind": kind, "of": member, "sex": of.sex, "stream": 2 * purpose + of.sex}
        settings |= {name: self.rules[f"{name}_of"][member] for name in ("table", "stage")}
        settings |= {"parts": len(parts), "first_part": place + 1}
        program = self.rules["programs"][place]
        for name, value in (dict.fromkeys(layout.OPTIONAL, -1) | settings).items():
            if name in ("to", "labels", "others"):
                program[name][: np.size(value)], program["count"] = value, np.size(value)
            else:
                program[name] = value
        # A mixture works out its parts' results too, and their programs point to its registers.
        start, results = len(results), [*results, *(r for part in parts for r in part["results"])]
        self.assembler.add(program, [self.assembler.checked(each, of.sex) for each in results])
        reads = frozenset().union(*(getattr(each, "reads", ()) for each in results))
        program["reads_age"] = bool(reads & {"age", "true age"})
        program["reads_mature"] = "mature" in reads
        for count, part in enumerate(parts):
            own = self._write(layout.DRAW_SIZES, of, **part | {"results": (), "part": count})
            registers = program["results"][start : start + len(part["results"])]
            self.rules["programs"][own]["results"][: len(registers)] = registers
            start += len(registers)
        return place

    def _add(self, kind: int, of: Sequence[Class], results: Results = (), **settings: Any) -> None:
        """Add a pass over each class to the last phase."""
        self.phases[-1] += [self._write(kind, each, results, **settings) for each in of]

    def _drawing(self, size: SizeDistribution | None, sex: int, which: int) -> dict[str, Any]:
        """A program's settings for drawing from `size`, which is `size_distributions[which]`."""
        if size is None:
            return {}
        parameters = [self.assembler.checked(rate, sex) for rate in size.parameters]
        pages = self.model.pages
        settings = {"distribution": which, "shape_page": pages.shape(which)}
        if not size.parts:
            return settings | self._from_family(size, sex, parameters)
        mean, sd, *weights = parameters[: 3 + len(size.parts)]
        parts = zip(size.parts, size.places, strict=True)
        return settings | {
            "results": [mean, sd, mean, *weights],
            "parameters": len(weights),
            "part_page": pages.part(which, 0),
            "parts": [self._from_family(part, sex, parameters[own]) for part, (_, own) in parts],
        }

    def _from_family(self, size: SizeDistribution, sex: int, nodes: list[Node]) -> dict[str, Any]:
        settings = distributions.translate(self.model, self.rules, size, nodes)
        length = len(self.tables.setdefault(size, settings.pop("numbers")))
        start = sum(map(len, list(self.tables.values())[: list(self.tables).index(size)]))
        return settings | {
            "limits": (size.min[sex], size.max[sex]),
            "span": (start, start + length),
        }

    def _routes(self, of: Class, place: int, routes: processes.Routes) -> dict[str, Any]:
        """A program's settings for choosing a route from `of`, the process's class at `place`."""
        ways = [way for way in routes.ways if of.stage is None or not way.chance.always(0)]
        which = 2 + self.model.stages.index(of.stage) if of.stage else 0
        sizes = [self._drawing(way.size, of.sex, which) for way in ways]
        return {
            "results": [*(way.chance for way in ways), routes.together],
            "to": [self.model.classes.index(way.to[place]) for way in ways],
            "others": [self._write(layout.DRAW_SIZES, of, **size) for size in sizes],
        }

    def _census(self) -> None:
        model = self.model
        self._open(layout.CENSUS)
        self._add(layout.COUNT, self._sized, splits=True)
        sums = {total.name: total for total in model.totals[1:] if total.over == "census"}
        # Those that read no other share a pass, and so the parts that their formulas share.
        alone = [total for total in sums.values() if not total.each.reads & {*sums}]
        for group in (alone, *([total] for total in sums.values() if total not in alone)):
            for each in model.classes:
                if own := [total for total in group if self._counts_in(total, each)]:
                    rates, places = (
                        [total.each for total in own],
                        list(map(model.totals.index, own)),
                    )
                    self._add(layout.SUM_TOTAL, [each], rates, to=places, splits=group is alone)

    def _counts_in(self, total: Total, each: Class) -> bool:
        if total.stages:
            return each.stage in [self.model.stages[stage] for stage in total.stages]
        return each.stage is None and not total.each.by_sex[each.sex].equals(0)

    def _mature_newcomers(self, of: Sequence[Class]) -> None:
        self._add(layout.MATURE_NEWCOMERS, of, [self.model.maturity_probability], splits=True)

    def _young_per_egg(self, process: Reproduce) -> list[Node]:
        """The chances that a spawned egg becomes a daughter, and a son."""
        mating, offspring, checked = process.mating, process.offspring, self.assembler.checked
        daughters = checked(offspring.female_share, FEMALE)
        shares = [daughters, Node("-", (number(1), daughters))]
        fertilised = checked(mating.fertilisation if mating else number(1), FEMALE)
        chances = [
            Node("*", (Node("*", (fertilised, share)), checked(offspring.survival, sex)))
            for sex, share in enumerate(shares[: self.model.sexes])
        ]
        return [*chances, number(0)][: MALE + 1]

    def reproduce(self, process: Reproduce) -> None:
        """Make gametes. They are spawned at `join`, when those of every chunk have been summed."""
        if len(self.model.processes(Reproduce)) > 1 or len(process.of) != self.model.sexes:
            raise self._refusal("more than one way of mating")
        if (mating := process.mating) and not mating.is_idle:
            for each in process.of:
                last = self._young_per_egg(process) if each.sex == FEMALE else [mating.sire_weight]
                results = [mating.breeds, mating.batches[each.sex], *last]
                self._add(layout.BREED, [each], results, splits=not mating.pools_by_class)
            if mating.parent == "dies":
                self._add(layout.REMOVE_SPENT, process.of, splits=True)

    def bear(self, process: Birth) -> None:
        """Count each parent's young, which get their rows at `join`."""
        model, checked = self.model, self.assembler.checked
        pathway = model.births.index(process)
        inherits = any(trait.inherited for trait in model.traits) or (
            len(model.class_names) > 1 and process.to[0].label is None
        )
        by_parent = process.size and process.size.reads & MOTHERS
        if not process.is_supply and (self.rules["tracked"] or inherits or by_parent):
            self._litters[pathway] = len(self._litters)
            self.rules["litters"] = len(self._litters)
        settings = {"pathway": pathway, "litters": self._litters.get(pathway, -1)}
        for each in process.of[:1] if process.is_supply else process.of:
            mean, share = checked(process.mean, each.sex), checked(process.female_share, each.sex)
            sons = Node("*", (mean, Node("-", (number(1), share)))) if model.sexes == 2 else None
            results, page = [Node("*", (mean, share)), sons], model.pages.parents(pathway)
            kind = layout.SUPPLY if process.is_supply else layout.BEAR
            self._add(kind, [each], results, page=page, **settings)

    def survive(self, process: Survive) -> None:
        if process.competing:
            self.harvest(process.competing, process.chance)
        else:
            self._add(layout.SURVIVE, process.of, [process.chance], splits=True)

    def harvest(self, process: Harvest, survival: Rate | None = None) -> None:
        model = self.model
        largest: Array = past_ties(process.max_size, 1).astype(layout.real_type(self.rules))
        if model.size and model.size_axis == "mesh" and not self.rules["double"]:
            # A continuous size that rounds to the limit itself is filed in the cell above it.
            inside = largest < np.float32(model.size.max)
            largest[inside] = np.nextafter(largest[inside], np.float32(-np.inf))
        legal = np.transpose([past_ties(process.min_size, -1), largest])
        fishing = [process.amount, process.keep, process.release_mortality, process.illegal]
        counted = [total.each for total in model.totals if total.over in layout.HARVESTED]
        results = [*fishing, survival, *counted]
        further = [process.weight, process.gear, *(rate for pair in process.sizes for rate in pair)]
        shared: dict[str, Any] = {
            "results": results + further * any(further),
            "parameters": len(results),
            "count": len(process.sizes),
            "method": layout.HARVEST_METHODS.index(
                "gear quota" if process.gear else process.method
            ),
            "shared": process.shared_quota,
            "competes": survival is not None,
            "protected": past_ties(process.protect or (np.inf, np.inf), (-1, 1)),
            "splits": process.method in ("rate", "encounters"),
        }
        passes = [self._write(layout.HARVEST, c, limits=legal[c.sex], **shared) for c in process.of]
        quotas: dict[str, Any] = {"others": passes, "shared": process.shared_quota}
        if process.gear:
            self._add(layout.AIM, process.of[:1], **quotas)
            for search in range(1, gear_quota.ROUNDS + 1):
                for each, taking in zip(process.of, passes, strict=True):
                    self._add(layout.WEIGH, [each], limits=legal[each.sex], round=search, **shared)
                    streams = self.rules["programs"]["stream"]
                    streams[self.phases[-1][-1]] = streams[taking]
                self._add(layout.AIM, process.of[:1], round=search, **quotas)
        elif process.method == "quota":
            self._add(layout.SET_QUOTAS, process.of[:1], **quotas)
        self.phases[-1] += passes

    def grow(self, process: Grow) -> None:
        """Growth and ageing. Classes that do not grow still age, as do movers awaiting `join`."""
        for each in self._sized + self._unsized:
            size = self._drawing(process.size if each in process.of else None, each.sex, 0)
            self._add(layout.GROW, [each], splits=True, **size)

    def mature(self, process: Mature) -> None:
        self._add(layout.MATURATION, process.of, [process.chance], splits=True)

    def move(self, process: Move) -> None:
        """Choose routes in one phase and move in the next, so that room can be made between."""
        sized = [each for each in process.of if each.stage is None]
        if not (self._unsized if process.waits else len(sized) == len(process.of)):
            raise self._refusal(f"a move of these classes at the moment `{process.when}`")
        self.phases.append([])
        if process.waits:
            for place, each in enumerate(process.of):
                routes = self._routes(each, place, process.routes)
                self._add(layout.CHOOSE_ROUTES, [each], waits=each in sized, **routes)
        else:
            sized = [each for place, each in enumerate(sized) if self._change(process, place)]
        self.phases.append([])
        self._add(layout.TRANSFER, sized, waits=process.waits)
        self.phases.append([])

    def _change(self, process: Move, place: int) -> bool:
        """Add one class's changes of sex or named class. Return whether any go to another table."""
        of, ways, model = process.of[place], process.routes.ways, self.model
        if all(way.chance.by_sex[of.sex].equals(0) for way in ways):
            return False
        to = [way.to[place] for way in ways]
        stay = all(each.label is not None for each in to)
        self._add(
            layout.CHANGE,
            [of],
            [*(way.chance for way in ways), process.routes.together],
            to=[model.classes.index(each._replace(label=None)) for each in to],
            labels=[-1 if each.label is None else each.label for each in to],
            page=model.pages.route(model.routes.index(ways[0].name)) if ways[0].name else -1,
            splits=stay,
        )
        return not stay

    def join(self, process: processes.Join) -> None:
        """Those who waited take their places, and then the young of mating and of each birth."""
        if self._unsized:
            self.phases.append([])
            self._add(layout.TRANSFER, self._unsized)
            self._mature_newcomers(self._sized)
        if not (self.model.mating and self.model.mating.is_idle):
            self._add_recruits(process)
        if self.model.births:
            self.phases += [[self._write(layout.GATHER_YOUNG, process.of[0])], []]
            for pathway, birth in enumerate(self.model.births):
                self._add_young(pathway, birth)
            self._mature_recruits()
        self.phases.append([])

    def _mature_recruits(self) -> None:
        if self.model.maturity_probability:  # maturity by size is set as each block is added
            self._mature_newcomers(self._sized)

    def _add_recruits(self, process: processes.Join) -> None:
        model, by_mother = self.model, bool(self.rules["draws_parents"])
        births = model.processes(Reproduce)[0]
        supply = [] if births.mating else [births.offspring.number, *self._young_per_egg(births)]
        self.phases += [[self._write(layout.SPAWN, births.of[0], supply)], []]
        for place, each in enumerate(process.of):
            settings = self._drawing(births.offspring.size, each.sex, 1)
            settings |= {"age": model.first_age, "page": records.JOINING, "has_parents": by_mother}
            if process.young:
                routes = self._routes(each, place, process.young)
                settings["others"] = [self._write(layout.CHOOSE_ROUTES, each, **routes)]
            if shares := births.offspring.classes:
                last = max(
                    n for n, rate in enumerate(shares[:-1]) if not rate.by_sex[each.sex].equals(0)
                )
                page = model.pages.recruit_classes
                settings["settling"] = self._write(
                    layout.SETTLE, each, shares, label=last, page=page
                )
            elif len(model.class_names) == 1:
                settings["label"] = 0
            self._add(layout.RECRUIT, [each], splits=not by_mother, **settings)
        self._mature_recruits()

    def _add_young(self, pathway: int, birth: Birth) -> None:
        model = self.model
        for to in birth.to:
            label = 0 if len(model.class_names) == 1 else to.label
            self._add(
                layout.RECRUIT,
                [to],
                pathway=pathway,
                litters=self._litters.get(pathway, -1),
                has_parents=pathway in self._litters,
                label=-1 if label is None else label,
                age=birth.age,
                page=model.pages.arrivals(pathway),
                **self._drawing(birth.size, to.sex, 2 + len(model.stages) + pathway),
            )


_TRANSLATIONS: dict[type[processes.Process], Callable[[Schedule, Any], None]] = {
    Reproduce: Schedule.reproduce,
    Birth: Schedule.bear,
    Survive: Schedule.survive,
    Harvest: Schedule.harvest,
    Grow: Schedule.grow,
    Mature: Schedule.mature,
    Move: Schedule.move,
    processes.Join: Schedule.join,
}
