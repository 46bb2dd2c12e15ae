"""A model's schedule of processes, translated into the passes that the kernel runs."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from abm import layout
from abm.compiler.assembler import Assembler
from abm.processes import distributions
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import TIE, Node, number
from scenario_spec.model import processes
from scenario_spec.model.processes import Class, Grow, Harvest, Mature, Move, Reproduce, Survive
from scenario_spec.model.rates import FEMALE, MALE, Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array


def past_ties(limits: float | tuple[float, ...], direction: int | tuple[int, int]) -> Array:
    """Limits moved up (1) or down (−1), so that a size which ties with one counts as on it."""
    return np.multiply(limits, 1 + TIE * np.sign(limits) * direction)


class Schedule:
    """Writes a program into the assembler's rules for each process and each class that it names.

    Attributes:
        phases: The numbers of the programs that each phase runs, from COUNT_FOUNDERS on.
    """

    def __init__(self, assembler: Assembler) -> None:
        self.assembler, self.model, self.rules = assembler, assembler.model, assembler.rules
        self.phases: list[list[int]] = [[] for _ in range(layout.LIVE + 1)]
        self._written = Counter[tuple[int, int]]()
        model, founding = self.model, self.phases[layout.ADD_FOUNDERS]
        self._sized = [each for each in model.classes if each.stage is None]
        #: One class from each table that discrete stages share.
        self._unsized = [each for each in model.classes if each.stage in model.stages[:1]]
        for process in model.schedule:
            if type(process) not in _TRANSLATIONS:
                raise self._refusal(f"the process {type(process).__name__}")
            if not isinstance(process, Survive | Move) and not {*process.of} <= {*self._sized}:
                raise self._refusal(f"{type(process).__name__} in a discrete stage")
            _TRANSLATIONS[type(process)](self, process)
        founding += [self._write(layout.FOUND, each, splits=True) for each in self._sized]
        if self.rules["founders_mature_anew"]:
            founding += self._maturing(self._sized)
        self.phases[layout.CENSUS] += self._census()

    def _refusal(self, what: str) -> InputError:
        return InputError(f"{self.model.origin}: individuals cannot run {what}")

    def _write(
        self, kind: int, of: Class, results: Sequence[Rate | Node | None] = (), **settings: Any
    ) -> int:
        """Write a program that works out `results` (0 for None), and return its number."""
        place, member = self._written.total(), self.model.classes.index(of)
        if place == layout.MAX_PROGRAMS:
            raise self._refusal(f"more than {place:,} passes in a step")
        # Streams go by kind and not by place, so that two scenarios share their random numbers.
        purpose = kind + layout.KINDS * self._written[kind, of.sex]
        self._written[kind, of.sex] += 1
        settings |= {"kind": kind, "sex": of.sex, "stream": 2 * purpose + of.sex}
        settings |= {name: self.rules[f"{name}_of"][member] for name in ("table", "stage")}
        for name, value in settings.items():
            if name in ("to", "others"):
                self.rules["programs"][name][place, : len(value)] = value
                self.rules["programs"]["count"][place] = len(value)
            else:
                self.rules["programs"][name][place] = value
        self.assembler.add(place, [self.assembler.checked(each, of.sex) for each in results])
        return place

    def _write_sizes(
        self, kind: int, of: Class, size: SizeDistribution | None, which: int, **settings: Any
    ) -> int:
        """The same with a draw from `size`, which is number `which` of `size_distributions`."""
        if size is None:
            return self._write(kind, of, **settings)
        parameters = [self.assembler.checked(rate, of.sex) for rate in size.parameters]
        results, own = distributions.translate(self.model, size, parameters, kind == layout.GROW)
        limits = size.min[of.sex], size.max[of.sex]
        return self._write(kind, of, results, distribution=which, limits=limits, **own, **settings)

    def _census(self) -> list[int]:
        model = self.model
        programs = [self._write(layout.COUNT, each, splits=True) for each in self._sized]
        sums = {total.name: total for total in model.totals[1:] if total.over == "census"}
        for total in sums.values():
            stages = [model.stages[stage] for stage in total.stages] or [None]
            settings = {
                "total": model.totals.index(total),
                "splits": not total.each.reads & {*sums},
            }
            for each in (each for each in model.classes if each.stage in stages):
                programs.append(self._write(layout.SUM_TOTAL, each, [total.each], **settings))
        return programs

    def _maturing(self, newcomers: Iterable[Class]) -> list[int]:
        chance = self.model.maturity_probability
        return [
            self._write(layout.MATURE_NEWCOMERS, each, [chance], splits=True) for each in newcomers
        ]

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
            raise self._refusal("births in more than one pool or pathway")
        if mating := process.mating:
            for each in process.of:
                last = self._young_per_egg(process) if each.sex == FEMALE else [mating.sire_weight]
                results = [mating.breeds, mating.batches[each.sex], *last]
                self.phases[-1].append(self._write(layout.BREED, each, results, splits=True))

    def survive(self, process: Survive) -> None:
        if process.competing:
            self.harvest(process.competing, process.chance)
        else:
            self.phases[-1] += [
                self._write(layout.SURVIVE, each, [process.chance], splits=True)
                for each in process.of
            ]

    def harvest(self, process: Harvest, survival: Rate | None = None) -> None:
        model = self.model
        largest: Array = past_ties(process.max_size, 1).astype(layout.real_type(self.rules))
        if model.size and model.size_axis == "mesh" and not self.rules["double"]:
            # A continuous size that rounds to the limit itself is filed in the cell above it.
            inside = largest < np.float32(model.size.max)
            largest[inside] = np.nextafter(largest[inside], np.float32(-np.inf))
        legal = np.transpose([past_ties(process.min_size, -1), largest])
        results = [process.amount, process.keep, process.release_mortality, process.illegal]
        counted = [total.each for total in model.totals if total.over != "census"]
        settings = {
            "method": layout.HARVEST_METHODS.index(process.method),
            "protected": past_ties(process.protect or (np.inf, np.inf), (-1, 1)),
            "splits": process.method in ("rate", "encounters"),
        }
        programs = [
            self._write(
                layout.HARVEST,
                each,
                [*results, survival, *counted],
                limits=legal[each.sex],
                **settings,
            )
            for each in process.of
        ]
        if process.method == "quota":
            settings = {"others": programs, "shared": process.shared_quota}
            self.phases[-1].append(self._write(layout.SET_QUOTAS, process.of[0], **settings))
        self.phases[-1] += programs

    def grow(self, process: Grow) -> None:
        """Every table ages, so those who wait for `join` do too."""
        for each in self._sized + self._unsized:
            size = process.size if each in process.of else None
            self.phases[-1].append(self._write_sizes(layout.GROW, each, size, 0, splits=True))

    def mature(self, process: Mature) -> None:
        self.phases[-1] += [
            self._write(layout.MATURATION, each, [process.chance], splits=True)
            for each in process.of
        ]

    def _write_routes(self, of: Class, place: int, routes: processes.Routes) -> int:
        """The routes from a process's class number `place`, with the sizes that they give."""
        ways = [way for way in routes.ways if of.stage is None or not way.chance.always(0)]
        which = 2 + self.model.stages.index(of.stage) if of.stage else 0
        sizes = [self._write_sizes(layout.DRAW_SIZES, of, way.size, which) for way in ways]
        to = [self.model.classes.index(way.to[place]) for way in ways]
        results = [*(way.chance for way in ways), routes.together]
        return self._write(layout.CHOOSE_ROUTES, of, results, to=to, others=sizes)

    def _transfer(self, of: Sequence[Class], then: list[int], waits: bool = False) -> None:
        """Count the movers, so that room can be made between the phases, and then move them."""
        self.phases[-1] += [self._write(layout.COUNT_MOVERS, each, waits=waits) for each in of]
        self.phases += [[self._write(layout.TRANSFER, each, waits=waits) for each in of] + then, []]

    def move(self, process: Move) -> None:
        """Those who wait do so in the tables of the discrete stages."""
        sized = [each for each in process.of if each.stage is None]
        if not (self._unsized if process.waits else len(sized) == len(process.of)):
            raise self._refusal(f"a move of these classes at the moment `{process.when}`")
        self.phases.append(
            [self._write_routes(each, i, process.routes) for i, each in enumerate(process.of)]
        )
        if sized:  # a mover's size at maturity may be that of a new sex
            by_size = not (process.waits or self.model.maturity_probability)
            self._transfer(sized, self._maturing(self._sized if by_size else ()), process.waits)

    def join(self, process: processes.Join) -> None:
        if self._unsized:
            self._transfer(self._unsized, self._maturing(process.of))
        births, recruits = self.model.processes(Reproduce)[0], []
        supply = [] if births.mating else [births.offspring.number, *self._young_per_egg(births)]
        for place, each in enumerate(process.of):
            routes = [self._write_routes(each, place, process.young)] if process.young else []
            settings = {"others": routes, "splits": not self.rules["draws_parents"]}
            recruits.append(
                self._write_sizes(layout.RECRUIT, each, births.offspring.size, 1, **settings)
            )
        if self.model.maturity_probability:  # maturity by size is set as each block is added
            recruits += self._maturing(process.of)
        self.phases += [[self._write(layout.SPAWN, births.of[0], supply)], recruits, []]


_TRANSLATIONS: dict[type[processes.Process], Callable[[Schedule, Any], None]] = {
    Reproduce: Schedule.reproduce,
    Survive: Schedule.survive,
    Harvest: Schedule.harvest,
    Grow: Schedule.grow,
    Mature: Schedule.mature,
    Move: Schedule.move,
    processes.Join: Schedule.join,
}
