"""The data that the compiled passes share, and the codes that they use.

`rules` and `work` are NumPy records, so that each travels as a single pointer. Codes that are
passed as arguments are NumPy integers: Numba compiles a function anew for every plain one.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from scenario_spec.model.processes import MAX_STAGES
from scenario_spec.model.rates import LASTING, WHOSE
from scenario_spec.records import QUANTILES, Array

Rules: TypeAlias = Any
Work: TypeAlias = Any


def codes(count: int, first: int = 0) -> list[Any]:
    return list(np.arange(first, first + count, dtype=np.int64))


#: Animals worked on at a time; their registers stay in the first-level cache.
BLOCK = 512
#: The most rows that one thread takes at a time. A population is split once it has more than twice
#: as many, since handing out the chunks of a step takes about a millisecond.
CHUNK = 2**20
MAX_REGISTERS = 2048
MAX_INSTRUCTIONS = 20_000
MAX_SCALARS = 20_000
MAX_TOTALS = 100
MAX_CLASSES = 8000
GUIDE_STEPS = 4096

# Registers: one value for each animal of the block. Formulas use the rest.
TRAIT_NAMES: tuple[str, ...] = ("size", "age", "mature", "mother_size", "father_size")
TRAIT_NAMES += tuple(whose + name for whose in WHOSE for name in LASTING)
SIZE, AGE, MATURE, MOTHER_SIZE, FATHER_SIZE, TRAITS = codes(6)
MOTHER_TRAITS, FATHER_TRAITS = TRAITS + len(LASTING), TRAITS + 2 * len(LASTING)
DRAW, NEXT_SIZE, FATE, OUTCOMES = codes(4, first=len(TRAIT_NAMES))
FIRST_FREE_REGISTER = int(OUTCOMES) + 3
# Scalars: double-precision values for the whole population. Then totals, then the environment.
YEAR, SEASON, FIRST_TOTAL = range(3)

# The phases of a replicate. After the first three, the rest repeat for each step.
COUNT_FOUNDERS, ADD_FOUNDERS, END_FOUNDING, OPEN_CENSUS, CENSUS, CLOSE_CENSUS = range(6)
LIVE, SPAWNING, CHANGE_SEXES, ADD_RECRUITS, END_STEP = range(6, 11)

# Programs, one for each sex. Census totals follow them.
BREED, SURVIVE, GROW, MATURATION, FISH, RECRUIT, NUMBER, FIRST_TOTAL_PROGRAM = codes(8)
# After the totals come the programs of discrete stages, the last two with one for each stage.
ROUTE_YOUNG, ROUTE_SIZED, FIRST_LEAVING = codes(3, first=int(FIRST_TOTAL_PROGRAM) + MAX_TOTALS)
FIRST_EMERGING = FIRST_LEAVING + MAX_STAGES
# Purposes of random streams, beside those of the programs.
FOUND, SPAWN, SHARE_QUOTA, MATURE_ON_JOINING, YEARS_LUCK, CHANGE_SEX = codes(6, first=8)
MATURE_ON_EMERGING = CHANGE_SEX + 1
# What the FATE register can hold.
ALIVE, DIED, CAUGHT, DISCARDED, SPENT, TOO_OLD, EVICTED = range(7)
MOVED = -1  # to another table
FATES = ("alive", "died", "caught", "discarded", "died breeding", "too old", "outside size range")

FAMILIES = ("normal", "lognormal", "gamma", "fixed", "beta_binomial")
NORMAL, LOGNORMAL, GAMMA, FIXED, BETA_BINOMIAL = range(5)
OUTSIDE_RULES = ("redraw", "clamp", "die")
REDRAW, CLAMP, DIE = range(3)
MATING_RULES = ("none", "gamete_pool", "female", "harmonic")
NO_MATING, GAMETE_POOL, FEMALE_BASED, HARMONIC = range(4)
HARVEST_METHODS = ("none", "rate", "quota", "encounters")
NO_HARVEST, BY_RATE, BY_QUOTA, BY_ENCOUNTERS = range(4)
STAGES = ("breeding", "survival", "growth", "harvest", "entry")
BREEDING_STAGE, SURVIVAL_STAGE, GROWTH_STAGE, HARVEST_STAGE, ENTRY_STAGE = range(5)
#: The outcome that a harvest total counts, in the ledger's order.
HARVEST_OUTCOMES = ("harvest", "dead_discards", "captures")

# Columns of Fish.parents. The young's columns hold chances until spawning makes them numbers.
PARENT_SIZE, PARENT_WEIGHT, PARENT_ID, PARENT_STATE, PARENT_GROUP, PARENT_RANK = range(6)
PARENT_YOUNG, GROUP_COLUMNS, PARENT_TRAITS = 6, 8, 11
# Columns of Fish.lives.
SEX, BORN, MOTHER, FATHER, BATCHES, LAST_STEP, LAST_SIZE, LAST_FATE = range(8)
LIFE_COLUMNS = 8

_PROGRAMS = int(FIRST_EMERGING) + MAX_STAGES
RULES = np.dtype(
    [
        ("seed", "u8"),
        ("double", "?"),  # the precision of sizes, traits and registers
        ("sexes", "i8"),
        ("steps", "i8"),
        ("steps_per_year", "i8"),
        ("scale", "f8"),
        ("stages", "i8", (len(STAGES),)),
        ("stage_count", "i8"),
        ("chunk", "i8"),
        ("splits", "u1", (END_STEP + 1,)),  # whether a phase can be done chunk by chunk
        ("has_size", "?"),
        ("size_min", "f8"),
        ("size_max", "f8"),
        ("size_bounds", "f8", (2,)),  # the same, with room for a tie
        ("decimal_scale", "f8"),  # 10 to the power of `SizeRange.decimals`
        ("outside", "i8"),
        ("class_width", "f8"),
        ("classes", "i8"),
        ("first_age", "i8"),
        ("dying_age", "i8"),  # an animal of this age does not see another year
        ("loads_age", "?"),  # whether blocks need age and maturity beside size
        ("matures_by_chance", "?"),
        ("maturity_size", "f8", (2,)),
        ("mating", "i8"),
        ("poisson_batches", "?"),
        ("batch_size", "f8"),
        ("harem_size", "f8"),
        ("breeders_die", "?"),
        ("sires_by_milt", "?"),
        ("needs_sire", "?"),
        ("draws_parents", "?"),
        ("draws_fathers", "?"),
        ("group_size", "f8"),
        ("sweepstakes", "f8"),
        ("recruitment_sd", "f8"),
        ("softness", "f8"),
        ("assortment", "f8"),
        ("sex_change", "f8"),
        ("young_factor", "f8"),
        ("founders_mature_anew", "?"),
        ("harvest", "i8"),
        ("shared_quota", "?"),
        ("legal", "f8", (2, 2)),  # [sex, smallest or largest]
        ("protected", "f8", (2,)),
        ("total_count", "i8"),
        ("total_outcome", "i8", (MAX_TOTALS,)),  # −1 for a census total
        ("discrete", "i8"),  # how many such stages there are
        ("stage_total", "i8", (MAX_TOTALS,)),  # the discrete stage that a total counts, or −1
        ("tracked", "?"),
        ("traits", "i8"),
        ("trait_sd", "f8", (len(LASTING),)),
        ("inherited", "u1", (len(LASTING),)),
        ("ledger_ages", "i8"),  # 0 for no ledger
        ("ledger_maturities", "i8"),
        ("ledger_census", "?"),
        ("family", "i8", (2 + MAX_STAGES,)),  # of growth, recruits' sizes, then on emerging
        ("draw_range", "f8", (2 + MAX_STAGES, 2, 2)),  # [the same, sex, least or most]
        ("quantiles", "f8", (2 + MAX_STAGES, len(QUANTILES))),  # as in LedgerAxes
        ("grows_by_increment", "?"),
        ("trials", "i8"),
        ("repeatability", "f8"),
        # Where a program's code starts, where its part for every block starts, and where it stops.
        ("programs", "i8", (_PROGRAMS, 2, 3)),
        ("results", "i8", (_PROGRAMS, 2, MAX_TOTALS + 5)),  # the registers that it leaves them in
        ("code", "i4", (MAX_INSTRUCTIONS, 5)),  # operation, target, three operands
    ],
    align=True,
)
WORK = np.dtype(
    [
        ("registers", "f4", (MAX_REGISTERS, BLOCK + 16)),
        ("scalars", "f8", (MAX_SCALARS,)),
        ("rows", "u8", (BLOCK + 1,)),  # the table rows that the block came from
        ("living", "u4", (BLOCK + 16,)),  # the places in it of those who stay
        ("states", "u4", (BLOCK,)),  # where the ledger files them
        ("table", "f8", (MAX_CLASSES,)),
        ("father_guide", "i8", (GUIDE_STEPS + 1,)),  # fathers at even steps of summed weight
        ("stream", "u8"),
        ("first_replicate", "i8"),
        ("replicate", "i8"),  # counted within the batch
        ("step", "i8"),
        ("phase", "i8"),
        ("is_chunk", "?"),
        ("start", "i8", (2,)),  # passes take the rows from here, which is 0 unless in a chunk,
        ("count", "i8", (2,)),  # to here
        ("earlier", "i8"),  # animals or arrivals in the chunks before, for keying random streams
        ("staged", "i8", (2,)),  # in discrete stages, beside the `count`
        ("staged_at_census", "i8", (2,)),
        ("routes", "i8", (BLOCK,)),  # the way that each of the block takes, or −1
        ("adults", "i8", (2,)),  # at breeding
        ("parent_count", "i8", (2,)),
        ("parent_weight", "f8", (2,)),
        ("young_per_egg", "f8", (2,)),
        ("arriving", "f8", (2, 2)),  # founders or recruits [sex, mature] who need rows
        ("quota_wanted", "f8", (2,)),
        ("quota_legal", "f8", (2,)),
        ("luck", "f8"),  # this year's factor on the survival of the young
        ("next_id", "i8"),
        ("individual_steps", "i8"),
        ("fault_rate", "i8"),  # −1, or which rate was out of bounds
        ("fault_value", "f8"),
        ("fault_traits", "f8", (len(TRAIT_NAMES),)),
    ],
    align=True,
)
#: The same in double precision, for which Numba compiles the engine a second time.
DOUBLE_WORK = np.dtype(
    [
        (name, "f8", WORK[name].shape) if name == "registers" else (name, WORK[name])
        for name in WORK.names or ()
    ],
    align=True,
)


def real_type(rules: Rules) -> type:
    return np.float64 if rules["double"] else np.float32


class Fish(NamedTuple):
    """The population: a table for each sex with a row for each animal, as columns [sex, row].

    Columns that a run does not need have no rows. With discrete stages there is a second table for
    each sex, at `sexes + sex`, whose `size` column holds the number of the stage.

    Attributes:
        traits: [sex, row, trait], for those that last a lifetime.
        parents: [sex, breeder, column] for this step's breeders.
        lives: [id, column] for everyone who has lived in a tracked replicate.
    """

    size: Array
    age: Array
    mature: Array
    traits: Array
    id: Array
    parents: Array
    lives: Array


class Books(NamedTuple):
    """What a batch of replicates is given, and what it records.

    Attributes:
        census: [replicate, step, sex, field], in individuals.
        totals: [replicate, step, total], in the scenario's units.
        environment: [replicate, year, name].
        ledger: [stage, sex, state, field].
        edges: The ledger's cell edges, the last being infinite.
        cell_guide: For evenly spaced sizes, a cell at or below each.
        cuts: Sizes below which the final census is counted,
        below: into this, [replicate, cut].
        final_sizes: [sex, bin]; the final census over even bins of the size range.
    """

    census: Array
    totals: Array
    environment: Array
    ledger: Array
    edges: Array
    cell_guide: Array
    cuts: Array
    below: Array
    final_sizes: Array
