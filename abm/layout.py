"""The data that the compiled passes share, and the codes that they use.

`rules`, `work` and each `program` are NumPy records, so that each travels as a single pointer.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from scenario_spec.model.population import Departures
from scenario_spec.model.processes import MAX_BIRTHS, MAX_NAMED_CLASSES, MAX_STAGES
from scenario_spec.model.rates import CLASS, LASTING, SEXES, WHOSE
from scenario_spec.records import QUANTILES, Array

Rules: TypeAlias = Any
Work: TypeAlias = Any
Program: TypeAlias = Any

#: Animals worked on at a time; their registers stay in the first-level cache.
BLOCK = 512
#: The most rows that one thread takes at a time. A population is split once it has more than twice
#: as many, since handing out the chunks of a step takes about a millisecond.
CHUNK = 2**20
#: A register has room for a block, and for the rest of its last vector.
REGISTER_LENGTH = BLOCK + 16
#: Those that programs share, and after them those that hold a constant for the whole run.
MAX_REGISTERS, CONSTANT_REGISTERS = 2048, 512
MAX_INSTRUCTIONS = 20_000
MAX_SCALARS = 50_000
MAX_TOTALS = 100
MAX_SIZE_CLASSES = 8000
MAX_TABLES, MAX_PROGRAMS = 16, 1024
#: As many as a byte of `Population.mature` can name, for `abm.processes.moves`.
MAX_CLASSES = 126
#: Of a family of size distributions, or of a mating rule.
MAX_PARAMETERS = 100

# Registers: one value for each animal of the block. Formulas use the rest.
TRAIT_NAMES: tuple[str, ...] = ("size", "age", "mature", CLASS, "mother_size", "father_size")
TRAIT_NAMES += tuple(whose + name for whose in WHOSE for name in LASTING)
SIZE, AGE, MATURE, LABEL, MOTHER_SIZE, FATHER_SIZE, TRAITS = range(7)
MOTHER_TRAITS, FATHER_TRAITS = TRAITS + len(LASTING), TRAITS + 2 * len(LASTING)
DRAW, NEXT_SIZE, FATE, OUTCOMES = range(len(TRAIT_NAMES), len(TRAIT_NAMES) + 4)
# For a mixture: each animal's part, and the size and fate that it gave.
PART, PART_SIZE, PART_FATE = range(OUTCOMES + 3, OUTCOMES + 6)
#: The first of six that any function may use between its own calls to others that do.
SCRATCH = PART_FATE + 1
FIRST_FREE_REGISTER = SCRATCH + 6
# Scalars: double-precision values for the whole population. Then totals, then the environment.
YEAR, SEASON, FIRST_TOTAL = range(3)

# The phases of a replicate. A step runs from OPEN_CENSUS, and the schedule's phases from LIVE.
COUNT_FOUNDERS, ADD_FOUNDERS, END_FOUNDING, OPEN_CENSUS, CENSUS, CLOSE_CENSUS, LIVE = range(7)
# The kinds of program. They key the random streams, so renumbering them changes a seed's draws.
BREED, SURVIVE, GROW, MATURATION, HARVEST, RECRUIT, CHOOSE_ROUTES, TRANSFER, FOUND = range(9)
SPAWN, SET_QUOTAS, MATURE_NEWCOMERS, YEARS_LUCK, COUNT, SUM_TOTAL, REMOVE_SPENT = range(9, 16)
DRAW_SIZES, CHANGE, BEAR, SUPPLY, GATHER_YOUNG, SETTLE, AIM, WEIGH = range(16, 24)
KINDS = 64
# What the FATE register can hold.
ALIVE, DIED, CAUGHT, DISCARDED, SPENT, TOO_OLD, EVICTED = range(7)
MOVED = -1  # to another table
FATES = ("alive", "died", "caught", "discarded", "died breeding", "too old", "outside size range")

OUTSIDE_RULES = ("redraw", "clamp", "die")
REDRAW, CLAMP, DIE = range(3)
HARVEST_METHODS = ("none", "rate", "quota", "encounters", "gear quota")
NO_HARVEST, BY_RATE, BY_QUOTA, BY_ENCOUNTERS, BY_GEAR_QUOTA = range(5)
# The results of a HARVEST program. The harvest's totals follow them. Then, from its `parameters`
# on, come its weight and selectivity in a quota, and `count` sizes at capture with their chances.
AMOUNT, KEEP, RELEASE_MORTALITY, ILLEGAL, SURVIVAL, FIRST_HARVEST_TOTAL = range(6)
WEIGHT, SELECTIVITY, FIRST_CAPTURE_SIZE = range(3)
#: The outcomes of harvest that a total can sum over, in the ledger's order.
HARVESTED = ("harvest", "dead_discards", "captures")

# Columns of Population.parents. The young's columns hold chances until spawning makes them numbers.
PARENT_SIZE, PARENT_WEIGHT, PARENT_ID, PARENT_STATE, PARENT_GROUP, PARENT_RANK = range(6)
PARENT_YOUNG, GROUP_COLUMNS, PARENT_LABEL, PARENT_GUIDE, PARENT_TRAITS = 6, 8, 11, 12, 13
# Columns of Population.litters.
LITTER_SIZE, LITTER_LABEL, LITTER_ID, LITTER_SEX, LITTER_YOUNG, LITTER_TRAITS = 0, 1, 2, 3, 4, 6
# Columns of Population.lives.
SEX, BORN, MOTHER, FATHER, BATCHES, LAST_STEP, LAST_SIZE, LAST_FATE, PATHWAY = range(9)
LIFE_COLUMNS = 9

#: The settings of a program that are −1 where they do not apply.
OPTIONAL = (
    "page",  # of the ledger, for its own outcomes or its first route's
    "shape_page",
    "part_page",  # for the first part of a mixture
    "part",  # which part of a mixture it is
    "pathway",  # its place in `Model.births`
    "litters",  # its list in `Population.litters`
    "label",  # the named class of all its young
    "settling",  # the program that draws their named classes
)
#: What one pass does to one class: its formulas, and the settings of its kind.
PROGRAM = np.dtype(
    [
        *((name, "i8") for name in ("kind", "stream")),
        *((name, "i8") for name in ("of", "sex", "table", "stage")),  # the class, and where it is
        ("reads_age", "?"),
        ("reads_mature", "?"),
        ("splits", "?"),  # whether it treats each animal without regard to those before it
        ("lines", "i8", (3,)),  # of `code`: its start, the start for each block, and its end
        ("results", "u2", (MAX_TOTALS + 15,)),  # the registers that it leaves them in
        ("fused", "u8"),  # the address of that last part as one compiled loop, or 0
        ("limits", "f8", (2,)),  # the least and greatest legal size, or draw of a size
        ("protected", "f8", (2,)),
        ("method", "i8"),  # of harvest
        ("shared", "?"),  # whether there is one quota for all classes
        ("competes", "?"),  # whether natural deaths are drawn with the harvest
        ("round", "i8"),  # of the search for the effort that fills a quota
        # For a draw of a size, as `distributions.translate` gives them. With none, all are 0.
        *((name, "i8") for name in ("distribution", "family", "parameters", "trials")),
        *((name, "?") for name in ("singly", "by_increment", "is_positive")),
        ("span", "i8", (2,)),  # of its numbers in `Books.tables`
        *((name, "i8") for name in ("parts", "first_part")),  # a mixture's, as programs
        *((name, "i8") for name in OPTIONAL),
        ("age", "i8"),  # of the young that it adds
        ("has_parents", "?"),  # whether each of them is given its own
        ("count", "i8"),  # the entries in use in `to`, `labels` and `others`
        ("to", "i2", (MAX_CLASSES,)),  # the class that each route leads to; or its totals
        ("labels", "i2", (MAX_CLASSES,)),  # and the named class, or −1 to keep one's own
        ("others", "i2", (MAX_CLASSES,)),  # programs of routes' sizes, young's routes, or harvests
        ("waits", "?"),  # whether its movers go to the table of the stages, until the joining
    ],
    align=True,
)
#: The model, as every thread reads it.
RULES = np.dtype(
    [
        ("seed", "u8"),
        ("double", "?"),  # the precision of sizes, traits and registers
        ("sexes", "i8"),
        ("steps", "i8"),
        ("steps_per_year", "i8"),
        ("scale", "f8"),
        ("tables", "i8"),
        ("sized_tables", "i8"),
        ("table_of", "i8", (MAX_CLASSES,)),
        ("stage_of", "i8", (MAX_CLASSES,)),  # the number of a class's discrete stage, or −1
        ("moves", "?"),  # whether anyone changes class
        ("labels", "i8"),  # how many named classes there are
        ("births", "i8"),  # likewise, birth pathways
        ("litters", "i8"),  # and those of them that list their parents
        ("programs", PROGRAM, (MAX_PROGRAMS,)),
        ("schedule", "i8", (MAX_PROGRAMS,)),  # the programs that the phases run, in order
        ("phase_starts", "i8", (MAX_PROGRAMS,)),  # in the schedule
        ("adds_rows", "u1", (MAX_PROGRAMS,)),  # by phase: whether it adds rows
        ("splits", "u1", (MAX_PROGRAMS,)),  # by phase: whether it can run in chunks
        ("last_phase", "i8"),
        ("chunk", "i8"),
        ("has_size", "?"),
        ("size_min", "f8"),
        ("size_max", "f8"),
        ("size_bounds", "f8", (2,)),  # the same, with room for a tie
        ("decimal_scale", "f8"),  # 10 to the power of `SizeRange.decimals`
        ("outside", "i8"),
        ("class_width", "f8"),
        ("size_classes", "i8"),
        ("first_age", "i8"),
        ("dying_age", "i8"),  # an animal of this age does not see another year
        ("loads_age", "?"),  # whether all blocks need age and maturity, whatever formulas read
        ("matures_by_chance", "?"),
        ("maturity_lasts", "u1"),
        ("catch_bins", "f8", (2,)),  # their lowest edge, and their width
        ("maturity_size", "f8", (len(SEXES),)),
        ("mating", "i8"),  # the rule, or −1
        ("mating_constants", "f8", (MAX_PARAMETERS,)),
        ("milt_limits", "?"),
        ("poisson_batches", "?"),
        ("dispersion", "f8"),  # of negative binomial batches, or 0
        ("pools", "i8"),  # how many named classes mate apart, or 0
        ("pool_totals", "i8", (MAX_NAMED_CLASSES, len(SEXES))),  # those of their batches
        ("own_batches", "?"),  # whether each breeder draws its own, or the sum is one Poisson draw
        ("batch_size", "f8"),
        ("breeders_die", "?"),
        ("sires_by_milt", "?"),
        ("needs_sire", "?"),
        ("draws_parents", "?"),
        ("draws_fathers", "?"),
        ("young_at_once", "?"),  # whether a mother's young are drawn as she breeds, and not later
        *((name, "f8") for name in vars(Departures())),
        ("young_factor", "f8"),
        ("total_count", "i8"),
        ("total_outcome", "i8", (MAX_TOTALS,)),  # its place in HARVESTED, or −1
        ("total_recalls", "i8", (MAX_TOTALS,)),  # the total whose last year it is, or −1
        ("last_harvest", "f8", (MAX_TOTALS,)),  # and if that is of the harvest, year 0's value
        ("tracked", "?"),
        ("traits", "i8"),
        ("trait_sd", "f8", (len(LASTING),)),
        ("inherited", "u1", (len(LASTING),)),
        ("ledger_ages", "i8"),  # 0 for no ledger
        ("ledger_maturities", "i8"),
        ("ledger_census", "?"),
        ("quantiles", "f8", (2 + MAX_STAGES + MAX_BIRTHS, len(QUANTILES))),  # as in LedgerAxes
        ("code", "i4", (MAX_INSTRUCTIONS, 5)),  # operation, target, three operands
    ],
    align=True,
)
_WORK_FIELDS: list[Any] = [
    ("scalars", "f8", (MAX_SCALARS,)),
    ("first", "i8"),  # the first row of the block
    ("rows", "u8", (BLOCK + 1,)),  # the block's rows, where they are not consecutive
    ("living", "u4", (BLOCK + 16,)),  # the survivors' places in the block
    ("gaps", "u4", (BLOCK + 16,)),  # and those of the dead
    ("states", "u4", (BLOCK,)),  # each animal's state in the ledger
    ("weights", "f8", (MAX_SIZE_CLASSES,)),  # the running sum over size classes; or a quota's bins
    ("parameters", "f8", (MAX_PARAMETERS,)),  # of one animal's draw of a size
    ("groups", "i8"),  # in which this step's breeders spawn
    ("stream", "u8"),
    ("first_replicate", "i8"),
    ("replicate", "i8"),  # counted within the batch
    ("step", "i8"),
    ("phase", "i8"),
    ("is_chunk", "?"),
    ("start", "i8", (MAX_TABLES,)),  # passes take the rows from here (0, unless in a chunk)
    ("count", "i8", (MAX_TABLES,)),  # to here
    ("settled", "i8", (MAX_TABLES,)),  # the count when the phase began
    ("moving", "i8", (MAX_TABLES,)),  # those about to come from other tables
    ("arriving", "f8", (len(SEXES), 2)),  # founders or recruits [sex, mature] who need rows
    ("earlier", "i8"),  # animals or arrivals in the chunks before, for keying random streams
    ("adults", "i8", (MAX_TABLES,)),  # at breeding
    ("parent_count", "i8", (MAX_TABLES,)),
    ("parent_weight", "f8", (MAX_TABLES,)),
    ("pool_adults", "i8", (MAX_NAMED_CLASSES, len(SEXES))),
    ("pool_batches", "f8", (MAX_NAMED_CLASSES, len(SEXES))),
    ("pool_luck", "f8", (MAX_NAMED_CLASSES,)),  # an egg's chance of finding a male
    ("young", "f8", (MAX_BIRTHS, len(SEXES))),  # each birth pathway's, until they join
    ("litter_count", "i8", (MAX_BIRTHS,)),
    ("young_per_egg", "f8", (len(SEXES),)),
    ("quota_wanted", "f8", (MAX_TABLES,)),
    ("quota_legal", "f8", (MAX_TABLES,)),
    ("log_effort", "f8", (MAX_TABLES,)),
    ("luck", "f8"),  # this year's factor on the survival of the young
    ("next_id", "i8"),
    ("budget", "i8"),  # animal-steps before the next pause
    ("individual_steps", "i8"),
    ("fault_rate", "i8"),  # −1, or which rate was out of bounds
    ("fault_value", "f8"),
    ("fault_traits", "f8", (len(TRAIT_NAMES),)),
]
#: One thread's scratch space. Numba compiles the engine once for each precision.
WORK, DOUBLE_WORK = (
    np.dtype(
        [("registers", real, (MAX_REGISTERS + CONSTANT_REGISTERS, REGISTER_LENGTH)), *_WORK_FIELDS],
        align=True,
    )
    for real in ("f4", "f8")
)


def real_type(rules: Rules) -> type:
    return np.float64 if rules["double"] else np.float32


class Population(NamedTuple):
    """Tables with a row for each animal, as columns [table, row].

    Each class with a size has a table. After those, each sex's discrete stages share one, whose
    `size` column holds the number of the stage. A table's sex is its number modulo the sexes.
    Columns that a run does not need have no rows.

    Attributes:
        label: The number of its named class.
        traits: [table, row, trait], for those that last a lifetime.
        parents: [table, column, breeder] for this step's breeders.
        litters: [list, parent, column] for those who bore young by a birth pathway in this step.
        lives: [id, column] for everyone who has lived in a tracked replicate.
    """

    size: Array
    age: Array
    mature: Array
    label: Array
    traits: Array
    id: Array
    parents: Array
    litters: Array
    lives: Array


class Books(NamedTuple):
    """The output arrays of a batch of replicates, and the inputs needed to fill them.

    Attributes:
        census: [replicate, step, sex, field], in individuals.
        totals: [replicate, step, total], in the scenario's units.
        environment: [replicate, year, name].
        ledger: [page, sex, state, field]: for the step check, who entered each process and with
            what outcome. `scenario_spec.records` lays it out.
        edges: The ledger's cell edges, the last being infinite.
        cell_guide: For evenly spaced sizes, a cell at or below each.
        tables: The numbers of tabulated distributions, end to end.
        cuts: Size thresholds for the final census.
        below: [replicate, cut]: the animals smaller than each of those.
        final_sizes: [sex, bin]; the final census over even bins of the size range.
        catch_sizes: [sex, bin]; the last year's catch, over `SizeRange.catch_edges`.
    """

    census: Array
    totals: Array
    environment: Array
    ledger: Array
    edges: Array
    cell_guide: Array
    tables: Array
    cuts: Array
    below: Array
    final_sizes: Array
    catch_sizes: Array
