"""A scenario as the engines read it: plain numbers, and formulas with the parameters put in."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Literal

from scenario_spec.errors import InputError
from scenario_spec.formulas.language import Node

SEXES = ("female", "male")
FEMALE, MALE = 0, 1
MAX_STAGES = 20
#: The names under which resolved formulas read lasting traits, after one of WHOSE.
LASTING = tuple(f"trait {slot}" for slot in range(1, 9))
WHOSE = ("", "mother_", "father_")
OWN = frozenset({"size", "age", "true age", "mature", *LASTING})
MOTHERS, FATHERS = (frozenset(whose + name for name in ("size", *LASTING)) for whose in WHOSE[1:])
#: Names that differ from one animal to the next. All others hold for the whole population.
TRAITS = OWN | MOTHERS | FATHERS


@dataclass(frozen=True)
class Bounds:
    """The values that a rate may take, which are always finite."""

    low: float
    high: float
    wording: str


PROBABILITY = Bounds(0, 1, "a probability, from 0 to 1")
AMOUNT = Bounds(0, math.inf, "a finite number, 0 or more")
POSITIVE = Bounds(1e-30, math.inf, "a finite number above 0")
FINITE = Bounds(-math.inf, math.inf, "a finite number")


@dataclass(frozen=True)
class Rate:
    """One key of the file, as a formula for each sex."""

    origin: str
    key: str
    by_sex: tuple[Node, ...]
    bounds: Bounds

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(tree.reads for tree in self.by_sex))

    def always(self, value: float) -> bool:
        return all(tree.equals(value) for tree in self.by_sex)

    def fault(self, value: float, sex: int, where: Mapping[str, float]) -> InputError:
        """The error for a value out of bounds, given the values of the names at that place."""
        place = [f"{name} {where[name]:.6g}" for name in sorted(self.by_sex[sex].reads)]
        at = f" at {', '.join(place)}" if place else ""
        who = f" for {SEXES[sex]}s" if len(set(self.by_sex)) > 1 else ""
        shown = "NaN" if math.isnan(value) else f"{value:.6g}"
        return InputError(
            f"{self.origin}: {self.key}: is {shown}{who}{at}, but must be {self.bounds.wording}"
        )


@dataclass(frozen=True)
class SizeRange:
    """The sizes that animals can have."""

    min: float
    max: float
    unit: str
    outside: str
    class_width: float | None
    has_weight: bool

    @property
    def decimals(self) -> int:
        """A size from fixed growth that is within rounding of a number with so many is that number.

        So −0.9 + 0.3 + 0.3 + 0.3 is 0, and no error builds up from step to step.
        """
        return 8 - math.floor(math.log10(max(abs(self.min), abs(self.max))))

    @property
    def classes(self) -> int:
        return round((self.max - self.min) / self.class_width) if self.class_width else 0


@dataclass(frozen=True)
class SizeDistribution:
    """Next step's size, or a recruit's. `spread` is the sd, or a beta-binomial's `beta`."""

    family: str
    of_increment: bool
    mean: Rate
    spread: Rate
    trials: int
    min: tuple[float, ...]
    max: tuple[float, ...]

    @cached_property
    def reads(self) -> frozenset[str]:
        return self.mean.reads | self.spread.reads

    @property
    def is_fixed(self) -> bool:
        """Whether a draw is always its mean, as in any family with an sd of 0."""
        return self.spread.always(0)


@dataclass(frozen=True)
class Mating:
    """Every rule in one form: breeders make batches, and a brood is batches of one egg.

    Attributes:
        batches: Egg batches for females, milt batches for males (0 if the file gives none).
        sire_weight: None where sires are drawn by their milt batches.
        needs_sire: Whether there are no young without a sire.
    """

    rule: str
    breeds: Rate
    batches: tuple[Rate, Rate]
    has_milt: bool
    poisson: bool
    batch_size: int
    fertilisation: Rate
    harem_size: float
    parent: str
    sire_weight: Rate | None
    needs_sire: bool

    @property
    def counts_adults(self) -> bool:
        """Whether an egg's chance of finding a male depends on how many adults there are."""
        return self.rule not in ("gamete_pool", "female")


@dataclass(frozen=True)
class Harvest:
    """The harvest. `amount` is the rate, quota or encounters, as `method` says."""

    method: str
    amount: Rate
    shared_quota: bool
    when: str
    min_size: tuple[float, ...]
    max_size: tuple[float, ...]
    protect: tuple[float, float] | None
    keep: Rate
    release_mortality: Rate
    illegal: Rate


@dataclass(frozen=True)
class Offspring:
    """The young. `survival` is by their own sex, and reads their mother's size and age."""

    survival: Rate
    female_share: Rate
    number: Rate | None
    size: SizeDistribution | None


@dataclass(frozen=True)
class Routes:
    """The chances of taking each of several ways, and their sum. The rest take none."""

    chances: tuple[Rate, ...]
    together: Rate


@dataclass(frozen=True)
class Stage:
    """A discrete stage.

    Attributes:
        leaving: A survivor's chance of moving to each stage, and last to the size axis.
        size: The size at which it emerges there.
    """

    name: str
    survival: Rate
    leaving: Routes
    size: SizeDistribution | None


@dataclass(frozen=True)
class Discrete:
    """The stages beside the size axis, and the ways into each: at birth, and in place of growth."""

    stages: tuple[Stage, ...]
    young: Routes
    enter: Routes

    @property
    def names(self) -> list[str]:
        return [stage.name for stage in self.stages]


@dataclass(frozen=True)
class Total:
    """A named sum over the census, the harvest, the captures or the dead discards.

    Of those in discrete stages it counts the `stages`, and with `each` it sums over all others.
    """

    name: str
    each: Rate
    over: str
    stages: tuple[int, ...] = ()


@dataclass(frozen=True)
class YearlyValue:
    """One name under [environment]: a series that repeats, plus normal noise."""

    name: str
    series: tuple[float, ...]
    sd: float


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
class Model:
    """Everything that the two engines share.

    Attributes:
        origin: The file or built-in name, for messages.
        totals: Each comes after those that it reads; `total` is first.
        unharvested: The model whose long-run state starts every run; None in that model itself.
        traits: In the order of LASTING. The IPM's model has none, and reads each as 0.
        vigour: For individuals: the lasting part of the normal deviate behind their growth.
        young_factor: For individuals: a factor on the survival of the young.
        with_traits: The individuals' model, if they have any.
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
    maturity_probability: Rate | None
    mating: Mating | None
    survival: Rate
    growth: SizeDistribution | None
    harvest: Harvest | None
    offspring: Offspring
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
    discrete: Discrete | None = None
    mesh_spacing: str = "even"

    @property
    def for_individuals(self) -> "Model":
        return self.with_traits or self

    @cached_property
    def vital_rates(self) -> tuple[Rate, ...]:
        """The rates that act on animals, as against those that only add up totals."""
        parts = (self.maturity_probability, self.mating, self.survival, self.growth)
        return tuple(_rates_in((*parts, self.harvest, self.offspring, self.discrete)))

    @cached_property
    def vital_reads(self) -> frozenset[str]:
        return frozenset().union(*(rate.reads for rate in self.vital_rates))

    @cached_property
    def reads(self) -> frozenset[str]:
        """Every name that a rate, total or output reads."""
        others = [total.each.reads for total in self.totals]
        return self.vital_reads.union(*others, *(tree.reads for tree in self.outputs.values()))

    @cached_property
    def baselines(self) -> tuple[str, ...]:
        """The totals whose baseline is read."""
        return tuple(t.name for t in self.totals if baseline_name(t.name) in self.reads)

    @cached_property
    def density_dependent(self) -> bool:
        return any(total.name in self.vital_reads for total in self.totals)

    @cached_property
    def scale_free(self) -> bool:
        """Whether twice the animals simply give twice the next census."""
        quota = self.harvest is not None and self.harvest.method == "quota"
        return not (self.density_dependent or quota or self.offspring.number)

    def is_steady(self, part: object) -> bool:
        """Whether the rates in a part of the model are the same in every step of every run."""
        fixed = TRAITS | {baseline_name(name) for name in self.baselines}
        return all(rate.reads <= fixed for rate in _rates_in(part))

    @property
    def random_environment(self) -> bool:
        return any(value.sd > 0 for value in self.environment)

    @property
    def size_distributions(self) -> tuple[SizeDistribution | None, ...]:
        """Of growth, of recruits' sizes, and then of those who emerge from each stage."""
        stages = self.discrete.stages if self.discrete else ()
        return self.growth, self.offspring.size, *(stage.size for stage in stages)

    @property
    def parent_sizes(self) -> frozenset[str]:
        """What of its parents a recruit's size depends on."""
        return (
            self.offspring.size.reads & (MOTHERS | FATHERS) if self.offspring.size else frozenset()
        )

    @property
    def mother_matters(self) -> bool:
        """Whether an egg's chance of becoming a daughter or a son depends on whose it is."""
        reads = self.offspring.survival.reads | self.offspring.female_share.reads
        return self.mating is not None and bool((reads | self.mating.fertilisation.reads) & TRAITS)

    @cached_property
    def size_axis(self) -> Literal["none", "cohorts", "classes", "mesh"]:
        if self.size is None or self.growth is None or self.offspring.size is None:
            return "none"
        if self.size.class_width:
            return "classes"
        fixed = self.growth.family == self.offspring.size.family == "fixed"
        # Cohorts split if they are born over several seasons, wait in stages, or grow by a chance
        # maturity.
        by_maturity = self.maturity_probability is not None and "mature" in self.growth.reads
        split = self.steps_per_year > 1 or self.discrete or by_maturity
        return "cohorts" if fixed and not split and not self.parent_sizes else "mesh"

    @cached_property
    def stages(self) -> tuple[str, ...]:
        """The order of events between the census and the joining of recruits."""
        order = ["survival", "growth"]
        if self.harvest is not None and self.harvest.when != "with_survival":
            places = {"before_survival": 0, "before_growth": 1, "after_growth": 2}
            order.insert(places[self.harvest.when], "harvest")
        if self.discrete and not self.discrete.enter.together.always(0):
            order.insert(order.index("growth"), "entry")
        late = self.mating is not None and self.mating.parent == "must_survive"
        order.insert(order.index("survival") + 1 if late else 0, "breeding")
        return tuple(order)


def baseline_name(total: str) -> str:
    """The name under which resolved formulas read a total's baseline."""
    return f"baseline({total})"


def _rates_in(part: object) -> Iterator[Rate]:
    if isinstance(part, Rate):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            yield from _rates_in(item)
    elif is_dataclass(part):
        yield from _rates_in(tuple(getattr(part, each.name) for each in fields(part)))
