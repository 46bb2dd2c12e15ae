"""The shape of what the engines take and give: founders, records of a run, and the ledger."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# Last axis of Records.census. The first three are counted at the start of the step; the others
# happen during it. RECRUITS are all those born, before any die of a size outside the range.
# STAGED are those of the COUNT who are in discrete stages, and so have no size.
COUNT, MATURE, SIZE_SUM, GAMETES, CATCH, RECRUITS, STAGED = range(7)
CENSUS_FIELDS = 7

# First axis of a ledger [page, sex, age, class·maturities + mature, cell, field]. Those without a
# size are in the first cell. JOINING and BORN_INTO leave out the young of birth pathways.
AT_CENSUS, BREEDING, PARENTAGE, SURVIVAL, GROWTH, MATURING, HARVEST, JOINING = range(8)
# A page of shapes has in its first state the draws that fell below each of the QUANTILES.
GROWTH_SHAPE, RECRUIT_SHAPE = range(8, 10)
# Each discrete stage adds four pages, of which only ENTERING uses more than its first cell.
IN_STAGE, ENTERING, EMERGING, EMERGING_SHAPE = range(10, 14)
PAGES_PER_STAGE = 4
# `Pages` numbers the rest.
# Its last axis: the animals that entered a process, their summed sizes, and up to three outcomes.
PRESENT, SIZES = 0, 1
BRED, BATCHES, SQUARED_BATCHES = 2, 3, 4  # BREEDING; batches only if negative binomial
SPAWNED, DAUGHTERS, SONS = 2, 3, 4  # PARENTAGE, and the last two on `Pages.parents`
SURVIVED = 2  # SURVIVAL
GROWN, INCREMENTS, SQUARED_INCREMENTS = 2, 3, 4  # GROWTH
MATURED = 2  # MATURING
KEPT, DISCARDED, CAPTURES = 2, 3, 4  # HARVEST
SQUARED_SIZES = 2  # JOINING; measured from the smallest size
EMERGED, MOVED_IN = 3, 4  # IN_STAGE, after SURVIVED
ENTERED = 2  # ENTERING, and `Pages.route`
BORN_INTO = 3  # EMERGING, which is otherwise like JOINING
LEDGER_FIELDS = 5
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

#: Bins of the individuals' final size distribution, where sizes are not classes already.
SIZE_BINS = 512


@dataclass(frozen=True)
class Pages:
    """The numbers of the ledger's pages that only some models have.

    Attributes:
        stages: The number of discrete stages.
        births: The number of birth pathways.
        routes: The number of the file's [[moves]].
        parts: For each of `Model.size_distributions`, its parts if it is a mixture, or else 0.
        has_classes: Whether there are named classes.
    """

    stages: int
    births: int
    routes: int
    parts: tuple[int, ...]
    has_classes: bool

    def of_stages(self, page: int) -> slice:
        """Each discrete stage's copy of a page."""
        return slice(page, self.parents(0), PAGES_PER_STAGE)

    def parents(self, birth: int) -> int:
        """A pathway's possible parents, with their DAUGHTERS and SONS.

        Young that have no parents are in the females' first state.
        """
        return IN_STAGE + PAGES_PER_STAGE * self.stages + 3 * birth

    def arrivals(self, birth: int) -> int:
        """Like JOINING: a pathway's young, but for any that died of a size outside the range."""
        return self.parents(birth) + 1

    def shape(self, distribution: int) -> int:
        """The page of shapes for one of `Model.size_distributions`."""
        if distribution < 2:
            return GROWTH_SHAPE + distribution
        if distribution < 2 + self.stages:
            return EMERGING_SHAPE + PAGES_PER_STAGE * (distribution - 2)
        return self.parents(distribution - 2 - self.stages) + 2

    def route(self, route: int) -> int:
        """All whom the route's move saw, as they were before it, and those who ENTERED the route.

        Routes are numbered through the moves, in the order of the schedule.
        """
        return self.parents(self.births) + route

    def part(self, distribution: int, part: int) -> int:
        """PRESENT in the first state: the draws that took a part of a mixture, evicted or not."""
        return self.route(self.routes) + sum(self.parts[:distribution]) + part

    @property
    def recruit_classes(self) -> int:
        """PRESENT by class: the young of `Reproduce`, before any die or go to a discrete stage."""
        return self.part(len(self.parts), 0)

    @property
    def count(self) -> int:
        return self.recruit_classes + self.has_classes


@dataclass(frozen=True)
class Records:
    """What either engine saw in each step, in the scenario's units of abundance.

    The last step is the final census alone.

    Attributes:
        census: [replicate, step, sex, field].
        totals: [replicate, step, total], in the order of `Model.totals`.
        environment: [replicate, year, name].
    """

    census: Array
    totals: Array
    environment: Array

    @property
    def counts(self) -> Array:
        """Everyone at each census, [replicate, step]."""
        return self.census[..., COUNT].sum(axis=2)

    @property
    def finals(self) -> Array:
        """Everyone at the last census, by replicate."""
        return self.census[:, -1, :, COUNT].sum(axis=1)


@dataclass(frozen=True)
class Founders:
    """A table to draw founders from, with a row for each kind. Sizes are uniform in a row.

    Attributes:
        number: Individuals to draw, rounded at random.
        adults: Exactly how many of them are mature; None leaves that to chance.
        exact: Whether to take each row just its share of times, with no chance.
        selected: A lasting trait that selection has shaped, with its mean and sd in each row.
        stage: Each row's discrete stage, or −1. Those in one never count as `adults`.
        label: The number of each row's named class, if there are any.
        last_harvest: For each of `Model.recalled`, its value in year 0 if it is of the harvest.
    """

    sex: Array
    age: Array
    mature: Array
    smallest: Array
    largest: Array
    share: Array
    number: float
    adults: int | None
    exact: bool = False
    selected: tuple[int, Array, Array] | None = None
    stage: Array | None = None
    last_harvest: tuple[float, ...] = ()
    label: Array | None = None


@dataclass(frozen=True)
class LedgerAxes:
    """Where a ledger files an animal. Ages past the last are filed in the last.

    Attributes:
        quantiles: [distribution, quantile], in standard deviations from each animal's own mean.
            The distributions are those of `Model.size_distributions`.
        classes: The named classes, or 1. Each has `maturities` places on the same axis.
    """

    ages: int
    maturities: int
    edges: Array
    quantiles: Array
    classes: int = 1
