"""The whole model: its classes, its schedule, and the totals and years that its rates read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from scenario_spec.formulas.language import Node
from scenario_spec.model.processes import (
    Birth,
    Classes,
    Grow,
    Harvest,
    Mating,
    Mature,
    Move,
    Offspring,
    Process,
    Reproduce,
    Survive,
    in_order,
)
from scenario_spec.model.rates import FATHERS, MOTHERS, SEXES, TRAITS, Rate, baseline_name, rates_in
from scenario_spec.model.sizes import SizeDistribution, SizeRange
from scenario_spec.records import Pages

P = TypeVar("P", bound=Process)


@dataclass(frozen=True)
class Total:
    """A named sum over the census, the harvest, the captures, dead discards or gamete batches.

    Of those in discrete stages it counts the `stages`, and with `each` it sums over all others.
    One that is `over` "previous" is no sum, but last year's value of the total that it `recalls`.
    """

    name: str
    each: Rate
    over: str
    stages: tuple[int, ...] = ()
    recalls: str = ""


def class_total(name: str, sex: int, over: str = "census") -> str:
    """The name of a hidden total: one sex's members of a named class, or their "batches"."""
    return f"{over} {SEXES[sex]} {name}"


@dataclass(frozen=True)
class YearlyValue:
    """One name under [environment]: a series, plus normal noise.

    Attributes:
        autocorrelation: Of the noise, which is a stationary AR(1) process.
        order: What follows the series' last year: "repeat" or "hold". Under "resample", each
            year is one of the series at random, and series of one length share the draw.
    """

    name: str
    series: tuple[float, ...]
    sd: float
    autocorrelation: float = 0.0
    order: str = "repeat"

    @property
    def is_random(self) -> bool:
        return self.sd > 0 or self.order == "resample"

    def expected(self, year: Any) -> Any:
        """Its mean in a year, or in each of an array of years."""
        if self.order == "resample":
            return np.full(np.shape(year), np.mean(self.series))
        return np.take(self.series, year, mode="clip" if self.order == "hold" else "wrap")


@dataclass(frozen=True)
class Trait:
    """A normal deviate that an individual keeps for life.

    An inherited one is the parents' mean, plus a deviate of half the variance.
    """

    name: str
    sd: float
    inherited: bool


@dataclass(frozen=True)
class Departures:
    """The [individuals] keys that relax the IPM's assumptions. Each is off at 0."""

    growth_repeatability: float = 0
    frailty_sd: float = 0
    growth_heritability: float = 0
    senescence_rate: float = 0
    maturation_cv: float = 0
    skipped_spawning: float = 0
    spawning_group_size: float = 0
    sweepstakes_cv: float = 0
    recruitment_sd: float = 0
    fertilisation_softness: float = 0
    assortative_mating: float = 0
    sex_change_rate: float = 0

    def in_force(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value}


@dataclass(frozen=True)
class Uncertain:
    """What is known of a parameter. `numbers` is (low, high), (mean, sd), or the joint "draws"."""

    value: float
    distribution: str
    numbers: tuple[float, ...]


@dataclass(frozen=True)
class Label:
    """A name in words, with its unit; and for a parameter, the values that are worth trying."""

    words: str
    unit: str = ""
    range: tuple[float, ...] = ()


@dataclass(frozen=True)
class Model:
    """Everything that the two engines share.

    Attributes:
        origin: The file or built-in name, for messages.
        classes: Each sex on the size axis, and then each sex in each discrete stage.
        schedule: The processes of one step, in order.
        totals: Each comes after those that it reads; `total` is first.
        unharvested: The model whose long-run state starts every run; None in that model itself.
        traits: In the order of LASTING. The IPM's model has none, and reads each as 0.
        vigour: For individuals: the lasting part of the normal deviate behind their growth.
        young_factor: For individuals: a factor on the survival of the young.
        with_traits: The individuals' model, if they have any.
        class_names: The file's `classes`. Everyone is in one, and keeps it in a discrete stage.
        states: For a [matrix], the name of each state, which is a size class.
        no_individuals: Why the model has no reading as individuals, if it has none.
        noun: What pages call the individuals, in the plural.
    """

    origin: str
    name: str
    source: str
    sexes: int
    steps_per_year: int
    size: SizeRange | None
    first_age: int
    max_age: int | None
    dies_at_max_age: bool
    mesh_rule: str
    mesh_bins: int | None
    maturity_size: tuple[float, ...] | None
    classes: Classes
    schedule: tuple[Process, ...]
    totals: tuple[Total, ...]
    environment: tuple[YearlyValue, ...]
    outputs: Mapping[str, Node] = field(hash=False)
    scale: float
    departures: Departures
    uncertainty: Mapping[str, Uncertain] = field(hash=False)
    traits: tuple[Trait, ...]
    unharvested: "Model | None"
    with_traits: "Model | None"
    vigour: Node | None = None
    young_factor: float = 1.0
    mesh_spacing: str = "even"
    class_names: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    no_individuals: str = ""
    noun: str = "individuals"
    labels: Mapping[str, Label] = field(default_factory=dict, hash=False)

    @property
    def for_individuals(self) -> "Model":
        return self.with_traits or self

    def processes(self, kind: type[P]) -> list[P]:
        """The schedule's processes of one kind."""
        return [process for process in self.schedule if isinstance(process, kind)]

    def has_only(self, *kinds: type[Process]) -> bool:
        """Whether every process is of these kinds. A shortcut lists those that it knows."""
        return all(type(process) in kinds for process in self.schedule)

    def with_process(self, process: Process) -> "Model":
        """The model with one more process, after any others of its moment."""
        return replace(self, schedule=in_order([*self.schedule, process]))

    def with_changed(self, kind: type[Process], **changes: Any) -> "Model":
        """The model with changes to the first process of a kind."""
        old = self.processes(kind)[0]
        new = replace(old, **changes)
        return replace(self, schedule=tuple(new if p is old else p for p in self.schedule))

    def with_harvest(self, harvest: Harvest | None) -> "Model":
        """The model with another harvest, or with none."""
        competing = harvest if harvest and harvest.when == "with_survival" else None
        others = self.with_changed(Survive, competing=competing).schedule
        kept = [process for process in others if not isinstance(process, Harvest)]
        return replace(self, schedule=in_order([*kept, None if competing else harvest]))

    def left_alone(self) -> "Model":
        """The model with no harvest, and no stocking or immigration."""
        unstocked = (p for p in self.schedule if not (isinstance(p, Birth) and p.is_supply))
        return replace(self, schedule=tuple(unstocked)).with_harvest(None)

    @cached_property
    def stages(self) -> tuple[str, ...]:
        """The names of the discrete stages."""
        return tuple(dict.fromkeys(each.stage for each in self.classes if each.stage is not None))

    # The processes of those on the size axis, under the names of the file's tables.

    @cached_property
    def survival(self) -> Rate:
        return self.processes(Survive)[0].chance

    @cached_property
    def growth(self) -> SizeDistribution | None:
        return self.processes(Grow)[0].size

    @cached_property
    def maturity_probability(self) -> Rate | None:
        return next((process.chance for process in self.processes(Mature)), None)

    @cached_property
    def mating(self) -> Mating | None:
        return self.processes(Reproduce)[0].mating

    @cached_property
    def offspring(self) -> Offspring:
        return self.processes(Reproduce)[0].offspring

    @cached_property
    def births(self) -> tuple[Birth, ...]:
        return tuple(self.processes(Birth))

    @cached_property
    def moves(self) -> tuple[Move, ...]:
        """The file's [[moves]]: of sex, and then of named class."""
        return tuple(move for move in self.processes(Move) if move.when == "moving")

    @cached_property
    def routes(self) -> tuple[str, ...]:
        """The names of the file's [[moves]], in the order of the schedule."""
        return tuple(way.name for move in self.moves for way in move.routes.ways if way.name)

    @cached_property
    def pages(self) -> Pages:
        """The layout of its ledger."""
        parts = tuple(len(each.parts) if each else 0 for each in self.size_distributions)
        return Pages(
            len(self.stages), len(self.births), len(self.routes), parts, bool(self.class_names)
        )

    @cached_property
    def harvest(self) -> Harvest | None:
        return next(iter(self.processes(Harvest)), self.processes(Survive)[0].competing)

    @cached_property
    def vital_rates(self) -> tuple[Rate, ...]:
        """The rates that act on animals, as against those that only add up totals."""
        tables = (self.maturity_probability, self.mating, self.survival, self.growth, self.harvest)
        return tuple(dict.fromkeys(rates_in((*tables, self.offspring, *self.schedule))))

    @property
    def rates(self) -> tuple[Rate, ...]:
        """The vital rates, and then what each animal adds to each total."""
        return *self.vital_rates, *(total.each for total in self.totals)

    @cached_property
    def vital_reads(self) -> frozenset[str]:
        return frozenset().union(*(rate.reads for rate in self.vital_rates))

    @cached_property
    def reads(self) -> frozenset[str]:
        """Every name that a rate, total or output reads."""
        by_outputs = (tree.reads for tree in self.outputs.values())
        return frozenset().union(*(rate.reads for rate in self.rates), *by_outputs)

    @cached_property
    def baselines(self) -> tuple[str, ...]:
        """The totals whose baseline is read."""
        return tuple(t.name for t in self.totals if baseline_name(t.name) in self.reads)

    @cached_property
    def recalled(self) -> tuple[tuple[int, int | None], ...]:
        """The places in `totals` of each previous(x), and of x unless the model lacks it."""
        places = {total.name: place for place, total in enumerate(self.totals)}
        return tuple((places[t.name], places.get(t.recalls)) for t in self.totals if t.recalls)

    @cached_property
    def density_dependent(self) -> bool:
        return any(total.name in self.vital_reads for total in self.totals)

    @cached_property
    def scale_free(self) -> bool:
        """Whether twice the animals simply give twice the next census."""
        return not self.density_dependent and all(p.is_proportional for p in self.schedule)

    @property
    def has_gamete_pool(self) -> bool:
        """Whether the lesser of the egg batches and the milt batches is spawned."""
        return self.mating is not None and self.mating.rule == "gamete_pool"

    @property
    def is_supplied(self) -> bool:
        """Whether individuals come from outside, as by stocking or immigration."""
        return any(birth.is_supply and not birth.mean.always(0) for birth in self.births)

    @property
    def changes_sex(self) -> bool:
        moves = self.processes(Move)
        return any(way.to[0].sex != move.of[0].sex for move in moves for way in move.routes.ways)

    @property
    def has_one_pathway(self) -> bool:
        """Whether it is free of named classes, [[moves]] and [[births]], as shortcuts may need."""
        return not (self.class_names or self.moves or self.births)

    def is_steady(self, part: object) -> bool:
        """Whether the rates in a part of the model are the same in every step of every run."""
        fixed = TRAITS | {baseline_name(name) for name in self.baselines}
        return all(rate.reads <= fixed for rate in rates_in(part))

    @property
    def random_environment(self) -> bool:
        return any(value.is_random for value in self.environment)

    @property
    def size_distributions(self) -> tuple[SizeDistribution | None, ...]:
        """Of growth, of recruits' sizes, of those who emerge from each stage, and of each birth."""
        leaving = [move for move in self.processes(Move) if move.of[0].stage is not None]
        emerging = (move.routes.ways[-1].size for move in leaving)
        return self.growth, self.offspring.size, *emerging, *(birth.size for birth in self.births)

    @property
    def parent_sizes(self) -> frozenset[str]:
        """What of its parents a recruit's size depends on."""
        return (
            self.offspring.size.reads & (MOTHERS | FATHERS) if self.offspring.size else frozenset()
        )

    @property
    def mother_matters(self) -> bool:
        """Whether an egg's chance of becoming a daughter or a son, or its class, follows hers."""
        if self.mating is None:
            return False
        young = self.offspring
        rates = (young.survival, young.female_share, self.mating.fertilisation, *young.classes)
        inherits_class = len(self.class_names) > 1 and not young.classes
        return inherits_class or any(rate.reads & TRAITS for rate in rates)

    @cached_property
    def size_axis(self) -> Literal["none", "cohorts", "classes", "mesh"]:
        if self.size is None or self.growth is None or self.offspring.size is None:
            return "none"
        if self.size.class_width:
            return "classes"
        fixed = self.growth.family == self.offspring.size.family == "fixed"
        # Cohorts split if they are born over several seasons, wait in stages, grow by a chance
        # maturity, or follow more than one pathway.
        by_maturity = self.maturity_probability is not None and "mature" in self.growth.reads
        split = self.steps_per_year > 1 or self.stages or by_maturity or not self.has_one_pathway
        return "cohorts" if fixed and not split and not self.parent_sizes else "mesh"
