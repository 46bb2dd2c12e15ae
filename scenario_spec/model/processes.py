"""The life cycle: classes of individuals, and the processes that act on them in a step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from scenario_spec.model.rates import Rate
from scenario_spec.model.sizes import SizeDistribution

MAX_STAGES = 20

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
    "joining",
)


class Class(NamedTuple):
    """Individuals that share their formulas: one sex, on the size axis or in one discrete stage.

    Attributes:
        sex: Which of a rate's formulas is theirs.
        stage: Their discrete stage, such as a seed bank, whose members have no size.
    """

    sex: int
    stage: str | None = None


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
    """

    to: Classes
    chance: Rate
    size: SizeDistribution | None = None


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

    @property
    def counts_adults(self) -> bool:
        """Whether an egg's chance of finding a male depends on how many adults there are."""
        return self.rule not in ("gamete_pool", "female")


@dataclass(frozen=True)
class Offspring:
    """The young. `survival` is by their own sex, and reads their mother's size and age."""

    survival: Rate
    female_share: Rate
    number: Rate | None
    size: SizeDistribution | None


@dataclass(frozen=True)
class Reproduce(Process):
    """Breeding, or with no `mating` a supply of young. The young wait for `Join`."""

    mating: Mating | None
    offspring: Offspring

    @property
    def is_proportional(self) -> bool:
        return self.offspring.number is None


@dataclass(frozen=True)
class Harvest(Process):
    """The harvest. `amount` is the rate, quota or encounters, as `method` says."""

    method: str
    amount: Rate
    shared_quota: bool
    min_size: tuple[float, ...]
    max_size: tuple[float, ...]
    protect: tuple[float, float] | None
    keep: Rate
    release_mortality: Rate
    illegal: Rate

    @property
    def is_proportional(self) -> bool:
        return self.method != "quota"


@dataclass(frozen=True)
class Survive(Process):
    """Natural survival. A harvest by encounters is a `competing` risk in the same interval."""

    chance: Rate
    competing: Harvest | None = None

    is_proportional = True


@dataclass(frozen=True)
class Grow(Process):
    """Those with a size draw their next one. At the year's end, everyone becomes a year older."""

    size: SizeDistribution | None

    is_proportional = True


@dataclass(frozen=True)
class Mature(Process):
    """The immature mature, where that is a chance and not a size."""

    chance: Rate

    is_proportional = True


@dataclass(frozen=True)
class Move(Process):
    """Changes of class: into a discrete stage, out of one, or of sex.

    Those who move before growth wait for `Join`, and meanwhile only age. Later moves are made at
    once.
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
