"""The life cycle: classes of individuals, and the processes that act on them in a step."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from scenario_spec.model.rates import Rate
from scenario_spec.model.sizes import SizeDistribution

MAX_STAGES, MAX_NAMED_CLASSES, MAX_MOVES, MAX_BIRTHS = 20, 12, 100, 20

#: The moments of a step, in order, from just after one census to just before the next.
MOMENTS = (
    "at_census",
    "before_survival",
    "with_survival",
    "after_survival",
    "before_growth",
    "in_place_of_growth",
    "growth",
    "maturing",
    "after_growth",
    "moving",
    "joining",
)


class Class(NamedTuple):
    """Individuals that share their formulas: one sex, on the size axis or in one discrete stage.

    Attributes:
        sex: Which of a rate's formulas is theirs.
        stage: Their discrete stage, such as a seed bank, whose members have no size.
        label: For those whom a route or a birth leads to: their place in `Model.class_names`.
            With None, each keeps its own, or its parent's.
    """

    sex: int
    stage: str | None = None
    label: int | None = None


Classes = tuple[Class, ...]


@dataclass(frozen=True)
class Process:
    """One part of a step.

    Attributes:
        of: The classes that it acts on, one for each sex concerned.
        when: One of MOMENTS.
    """

    of: Classes
    when: str

    @property
    def is_proportional(self) -> bool:
        """Whether twice the animals give twice the result, at given rates. Each kind must say."""
        return False


@dataclass(frozen=True)
class Route:
    """One way of going to another class.

    Attributes:
        to: The new class of each of the process's own.
        size: The size on arrival, for those who had none.
        name: For one of the file's [[moves]], as "female to male".
    """

    to: Classes
    chance: Rate
    size: SizeDistribution | None = None
    name: str = ""


@dataclass(frozen=True)
class Routes:
    """Ways that exclude each other, and the sum of their chances. The rest take none."""

    ways: tuple[Route, ...]
    together: Rate


@dataclass(frozen=True)
class Mating:
    """Every rule in one form: breeders make batches, and a brood is batches of one egg.

    Attributes:
        batches: Egg batches for females, milt batches for males (0 if the file gives none).
        constants: The rule's own numbers, such as `harem_size`.
        sire_weight: None where sires are drawn by their milt batches.
        needs_sire: Whether there are no young without a sire.
        poisson: Whether batches are Poisson, or negative binomial, and not rounded at random.
        dispersion: k in their variance m + m²/k, which is infinite for the Poisson.
        pools_by_class: Whether each named class mates apart from the others.
        is_idle: Whether it makes no young, and only stands in for a file that has just [[births]].
    """

    rule: str
    breeds: Rate
    batches: tuple[Rate, Rate]
    has_milt: bool
    poisson: bool
    batch_size: int
    fertilisation: Rate
    constants: Mapping[str, float] = field(hash=False)
    parent: str
    sire_weight: Rate | None
    needs_sire: bool
    dispersion: float = math.inf
    pools_by_class: bool = False
    is_idle: bool = False

    @property
    def counts_adults(self) -> bool:
        """Whether an egg's chance of finding a male depends on how many adults there are."""
        return self.rule not in ("gamete_pool", "female")


@dataclass(frozen=True)
class Offspring:
    """The young. `survival` is by their own sex, and reads their mother's size, age and class.

    Attributes:
        size: It reads the young's own class.
        classes: The share in each named class, and then their sum. These are by the young's
            own sex, and may read the mother's class. With none, the young take her class.
    """

    survival: Rate
    female_share: Rate
    number: Rate | None
    size: SizeDistribution | None
    classes: tuple[Rate, ...] = ()


@dataclass(frozen=True)
class Reproduce(Process):
    """Breeding, or with no `mating` a supply of young. The young wait for `Join`."""

    mating: Mating | None
    offspring: Offspring

    @property
    def is_proportional(self) -> bool:
        return self.offspring.number is None


@dataclass(frozen=True)
class Birth(Process):
    """A pathway by which young are made without mating. They are Poisson, and wait for `Join`.

    Attributes:
        mean: A parent's young, which is 0 outside the named class that they come from.
        is_supply: Whether `mean` is for the whole population, as in stocking, and has no parents.
        to: The class of the young of each sex.
        size: It reads the parent's size as `mother_size`, and the young's own sex and class.
        female_share: By the parent's sex. With one sex, only that share is kept.
        age: At their first census.
    """

    name: str
    mean: Rate
    is_supply: bool
    to: Classes
    size: SizeDistribution | None
    female_share: Rate
    age: int

    @property
    def is_proportional(self) -> bool:
        return not self.is_supply or self.mean.always(0)


@dataclass(frozen=True)
class Harvest(Process):
    """The harvest. `amount` is the rate, quota or encounters, as `method` says.

    Attributes:
        gear: For a quota that is more than a random pick of the legal: the selectivity. An animal's
            chance of capture is min(1, effort·gear), at the effort that fills the quota.
        weight: With `gear`, what each kept animal counts towards the quota.
        sizes: The sizes that an animal may have when kept, each with its chance, if not its own.
    """

    method: str
    amount: Rate
    shared_quota: bool
    min_size: tuple[float, ...]
    max_size: tuple[float, ...]
    protect: tuple[float, float] | None
    keep: Rate
    release_mortality: Rate
    illegal: Rate
    gear: Rate | None = None
    weight: Rate | None = None
    sizes: tuple[tuple[Rate, Rate], ...] = ()
    _written: "Harvest | None" = field(default=None, compare=False)

    @property
    def as_written(self) -> "Harvest":
        """For describing it: each key as the file has it, with None for a limit that varies."""
        return self._written or self

    @property
    def is_proportional(self) -> bool:
        return self.method != "quota"


@dataclass(frozen=True)
class Survive(Process):
    """Natural survival. A harvest `with_survival` is a `competing` risk in the same interval."""

    chance: Rate
    competing: Harvest | None = None

    @property
    def is_proportional(self) -> bool:
        return self.competing is None or self.competing.is_proportional


@dataclass(frozen=True)
class Grow(Process):
    """Those with a size draw their next one. At the year's end, everyone becomes a year older."""

    size: SizeDistribution | None

    is_proportional = True


@dataclass(frozen=True)
class Mature(Process):
    """Maturing by chance: for life, or under an ogive drawn `afresh` for everyone."""

    chance: Rate
    afresh: bool = False

    is_proportional = True


@dataclass(frozen=True)
class Move(Process):
    """Changes of class: into a discrete stage, out of one, of sex, or of named class.

    Those who move before growth wait for `Join`, and meanwhile only age. Later moves are made at
    once. Everyone chooses from where they were when the move began.
    """

    routes: Routes

    is_proportional = True

    @property
    def waits(self) -> bool:
        return MOMENTS.index(self.when) < MOMENTS.index("growth")


@dataclass(frozen=True)
class Join(Process):
    """The young and the waiting join their classes. Those who gain a size may mature at once.

    Attributes:
        young: The ways in which the young begin in a discrete stage, and not with a size.
    """

    young: Routes | None

    is_proportional = True


def in_order(processes: Iterable[Process | None]) -> tuple[Process, ...]:
    """A schedule. Processes of one moment keep the order in which they are given."""
    return tuple(sorted(filter(None, processes), key=lambda process: MOMENTS.index(process.when)))
