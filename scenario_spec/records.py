"""The shape of what the engines take and give: founders, records of a run, and the ledger."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# Last axis of Records.census. The first three are counted at the start of the step; the others
# happen during it. RECRUITS are those born, before any die of a size outside the range.
# STAGED are those of the COUNT who are in discrete stages, and so have no size.
COUNT, MATURE, SIZE_SUM, GAMETES, CATCH, RECRUITS, STAGED = range(7)
CENSUS_FIELDS = 7

# First axis of a ledger [page, sex, age, mature, cell, field].
AT_CENSUS, BREEDING, PARENTAGE, SURVIVAL, GROWTH, MATURING, HARVEST, JOINING = range(8)
# A page of shapes has in its first state the draws that fell below each of the QUANTILES.
GROWTH_SHAPE, RECRUIT_SHAPE = range(8, 10)
# Each discrete stage adds four pages, of which only ENTERING uses more than its first cell.
IN_STAGE, ENTERING, EMERGING, EMERGING_SHAPE = range(10, 14)
PAGES_PER_STAGE = 4
# Its last axis: the animals that entered a process, their summed sizes, and up to three outcomes.
PRESENT, SIZES = 0, 1
BRED = 2  # BREEDING
SPAWNED, DAUGHTERS, SONS = 2, 3, 4  # PARENTAGE
SURVIVED = 2  # SURVIVAL
GROWN, INCREMENTS, SQUARED_INCREMENTS = 2, 3, 4  # GROWTH
MATURED = 2  # MATURING
KEPT, DISCARDED, CAPTURES = 2, 3, 4  # HARVEST
SQUARED_SIZES = 2  # JOINING; measured from the smallest size
EMERGED, MOVED_IN = 3, 4  # IN_STAGE, after SURVIVED
ENTERED = 2  # ENTERING
BORN_INTO = 3  # EMERGING, which is otherwise like JOINING
LEDGER_FIELDS = 5
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

#: Bins of the individuals' final size distribution, where sizes are not classes already.
SIZE_BINS = 512


def ledger_pages(stages: int) -> int:
    return IN_STAGE + PAGES_PER_STAGE * stages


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


@dataclass(frozen=True)
class LedgerAxes:
    """Where a ledger files an animal. Ages past the last are filed in the last.

    Attributes:
        quantiles: [distribution, quantile], in standard deviations from each animal's own mean.
            The distributions are those of `Model.size_distributions`.
    """

    ages: int
    maturities: int
    edges: Array
    quantiles: Array
