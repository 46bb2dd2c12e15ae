"""The tables and keys of a scenario file, format 1. The manual's reference is made from this."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag
from pydantic import model_validator as validator

from scenario_spec.file.value_types import Formula, Number, Rate, Table, key, shape_of
from scenario_spec.model.rates import POSITIVE, Bounds

FORMAT = 1
#: In place of a parameter's value, where that is not known yet.
UNSET = "unset"


class Choice(Table):
    """A parameter that is one of several words."""

    value: str
    choices: list[str]

    @validator(mode="after")
    def _among_choices(self) -> "Choice":
        if self.value not in self.choices:
            raise ValueError(f"`{self.value}` is not one of {', '.join(self.choices)}")
        return self


Parameter = Annotated[
    Annotated[Number, Tag("<value>")]
    | Annotated[Choice, Tag("<table>")]
    | Annotated[Literal["unset"], Tag("<unset>")],
    Discriminator(lambda value: "<unset>" if value == UNSET else shape_of(value)),
]


class Size(Table):
    """Leave it out, with `[growth]` and `[offspring.size]`, for a model of counts."""

    min: Formula = key("The smallest size")
    max: Formula = key("The largest size")
    unit: str = key("For labels", "")
    outside: Literal["redraw", "clamp", "die"] = key(
        "What becomes of a size drawn outside the range, in both engines", "redraw"
    )
    class_width: Formula | None = key(
        "Makes sizes class midpoints. A continuous distribution is then its density at those "
        "midpoints, scaled to 1",
        None,
    )
    weight_kg: Rate | None = key(
        "An animal's weight, which formulas can read. It adds the outputs `biomass_kg`, "
        "`spawning_kg` (mature females) and `yield_kg`; and in the long run `spr`, a recruit's "
        "lifetime eggs over those unharvested",
        None,
    )


class Age(Table):
    """Ages in years."""

    first: Formula = key("Age at the first census", 1)
    max: Formula | None = key("Needed if a formula reads `age`, and the most that it sees", None)
    at_max: Literal["stay", "die"] = key("What those of that age do", "stay")


class Mesh(Table):
    """How the IPM divides the size range. Individuals ignore it."""

    rule: Literal["cell", "midpoint", "points"] = key(
        "`cell`: probabilities from the CDF, and a cell that holds a size limit is split there. "
        "`midpoint`: density × width, as ipmr. `points`: densities at even points, ends included. "
        "Under the last two with `redraw`, each column is scaled to 1 and an empty one goes to "
        "the top cell",
        "cell",
    )
    bins: Formula | None = key(
        "Without it, cells are halved until λ is good to 2e-5 and each output to 2e-5 of itself, "
        "up to 4,096 bins or 400 MB",
        None,
    )
    spacing: Literal["even", "log"] = key(
        "`log`, under the `cell` rule, makes each cell's width proportional to its size. Use it "
        "where sizes span several powers of ten, as from seedling to tree",
        "even",
    )


class Maturity(Table):
    """Give one of the two keys. Without this table, all are mature."""

    size: Rate | None = key("Mature while at least this size", None)
    probability: Rate | None = key("The chance, each step, of maturing for life", None)


_EGGS, _MILT = "A breeding female's mean batches", "A breeding male's mean batches"
_BROOD, _BATCH = "A breeding female's mean young", "Eggs in a batch"
_FERTILISATION = "The chance that a spawned egg is fertilised"


class _Mating(Table):
    #: The rule's own numbers, which reach the engines as `Mating.constants`.
    constants: ClassVar[dict[str, Bounds]] = {}

    breeds: Rate = key("A mature animal's chance of breeding", 1)
    brood_distribution: Literal["poisson", "fixed"] = key("`fixed` rounds at random", "poisson")
    parent: Literal["at_census", "must_survive", "dies"] = key(
        "`must_survive`: breeding comes after survival, and after any harvest before or with it. "
        "`dies`: breeders die",
        "at_census",
    )
    sire_weight: Rate | None = key(
        "A mature male's relative chance of fathering each young. There are no young if all are "
        "0. By default, his milt batches, or else equal",
        None,
    )


class GametePool(_Mating):
    """One milt batch serves one egg batch, so the lesser total is spawned."""

    rule: Literal["gamete_pool"]
    egg_batches: Rate = key(_EGGS)
    milt_batches: Rate = key(_MILT)
    batch_size: Formula = key(_BATCH, 1)
    fertilisation: Rate = key(_FERTILISATION, 1)


class FemaleBased(_Mating):
    """Males never limit. Give `brood`, or keep a pool's keys for its female-based variant."""

    rule: Literal["female"]
    brood: Rate | None = key(_BROOD, None)
    egg_batches: Rate | None = key(_EGGS, None)
    milt_batches: Rate | None = key(_MILT, None)
    batch_size: Formula = key(_BATCH, 1)
    fertilisation: Rate = key(_FERTILISATION, 1)


class Harmonic(_Mating):
    """Broods are multiplied by M/(M + F/`harem_size`), over mature males and females."""

    constants = {"harem_size": POSITIVE}  # noqa: RUF012

    rule: Literal["harmonic"]
    brood: Rate = key(_BROOD)
    harem_size: Formula = key("Females to a male at which broods are halved", 1)


Mating = Annotated[GametePool | FemaleBased | Harmonic, Field(discriminator="rule")]


class Survival(Table):
    """Natural mortality."""

    probability: Rate = key("Of surviving one step")


class _Distribution(Table):
    #: The family's keys beyond a mean and a spread, which become `SizeDistribution.shape`.
    shape: ClassVar[dict[str, Bounds]] = {}
    #: The families whose draws are never negative.
    positive: ClassVar[tuple[str, ...]] = ("lognormal", "gamma")

    of: Literal["size", "increment"] = key("For growth: what the draw is", "size")
    mean: Rate = key("The arithmetic mean, in size")
    min: Rate | None = key("Truncates the draw, before `size.outside` applies", None)
    max: Rate | None = key("Likewise", None)


class Continuous(_Distribution):
    """Given by its arithmetic mean and standard deviation."""

    distribution: Literal["normal", "lognormal", "gamma"]
    sd: Rate = key("The standard deviation, in size")


class Fixed(_Distribution):
    """Exactly the mean."""

    distribution: Literal["fixed"]


class BetaBinomial(_Distribution):
    """For an increment of growth in classes: a jump of 0 to `trials` of them."""

    distribution: Literal["beta_binomial"]
    trials: Formula = key("The longest jump")
    beta: Rate = key("The second shape parameter")


Distribution = Annotated[Continuous | Fixed | BetaBinomial, Field(discriminator="distribution")]


class Harvest(Table):
    """Give one of the first three keys."""

    rate: Rate | None = key("The chance of capture in a step", None)
    quota: Rate | None = key(
        "A number taken at random, or all there are. One value is shared between the sexes; write "
        "it by sex for one each",
        None,
    )
    encounters: Rate | None = key(
        "Captures per animal per step, competing with natural death. Needs `with_survival`",
        None,
    )
    when: Literal["after_growth", "before_growth", "before_survival", "with_survival"] = key(
        "Its place in the step", "after_growth"
    )
    min_size: Rate | None = key("The least size that is *taken*. Other captures are released", None)
    max_size: Rate | None = key("The greatest", None)
    protect: Annotated[list[Formula], Field(min_length=2, max_length=2)] | None = key(
        "`[low, high]`: a range inside those that is released", None
    )
    keep: Rate = key("The chance that a legal capture is kept", 1)
    release_mortality: Rate = key("The chance that a release kills", 0)
    illegal: Rate = key("The chance that a capture outside the limits is kept anyway", 0)


class Offspring(Table):
    """The young, from birth to their first census."""

    survival: Rate = key(
        "Here `male` and `female` are the young's, and `size` and `age` the mother's", 1
    )
    female_share: Formula = key("May read the mother's `size` and `age`", 0.5)
    number: Formula | None = key(
        "In place of `[mating]`: young per step for the whole population; Poisson for individuals",
        None,
    )
    size: Distribution | None = key(
        "A distribution as for `[growth]`, which may read `mother_size` and `father_size`",
        None,
    )


class Stage(Table):
    """A state without a size, such as a seed bank, whose members neither breed nor are caught."""

    survival: Rate = key("A member's chance of surviving a step")
    young: Rate = key("The share of recruits who begin here", 0)
    enter: Rate = key(
        "The chance that a survivor on the size axis comes here, in place of growing", 0
    )
    emerge: Rate = key("The chance that a surviving member goes to the size axis", 0)
    moves: dict[str, Rate] = key(
        "The chance that it goes to another stage, by that one's name", dict
    )
    size: Distribution | None = key(
        "The distribution of its size on emerging. By default `[offspring.size]`", None
    )


class Sum(Table):
    """A total over the census, or over what the harvest touched."""

    sum: Rate
    over: Literal["census", "harvest", "captures", "dead_discards"] = "census"


class RandomYears(Table):
    """Independent normal values, one a year."""

    mean: Formula
    sd: Formula


class LastingTrait(Table):
    """A normal deviate, of mean 0, that each individual keeps for life."""

    sd: Formula
    inherited: bool = False


class Individuals(Table):
    """What the IPM ignores. Those after `traits` are [departures](departures.md), off at 0."""

    scale: Formula = key(
        "Individuals per unit of abundance. Totals, `number`, `quota` and results stay in the "
        "scenario's units; `--n0` and `--adults` count individuals",
        1,
    )
    traits: Annotated[dict[str, LastingTrait], Field(max_length=4)] = key(
        "Up to four, as `traits.g = { sd = 0.1, inherited = true }`: a normal deviate kept for "
        "life. Formulas read `g`, and a recruit's also `mother_g` and `father_g`; the IPM reads "
        "them as 0. An inherited one is the parents' mean plus a deviate of variance sd²/2",
        dict,
    )
    growth_repeatability: Formula = key("The share of growth's variance that lasts for life", 0)
    frailty_sd: Formula = key("Lasting differences in survival, on the probit scale", 0)
    growth_heritability: Formula = key("The share of growth's variance that is inherited", 0)
    senescence_rate: Formula = key("The yearly rise in the hazard of the old", 0)
    maturation_cv: Formula = key("Variation in the size at maturity", 0)
    skipped_spawning: Formula = key("An adult's chance of skipping a year", 0)
    spawning_group_size: Formula = key("The mean size of separate gamete pools", 0)
    sweepstakes_cv: Formula = key("Yearly variation in each mother's success", 0)
    recruitment_sd: Formula = key("Yearly variation in all young's survival, on the log scale", 0)
    fertilisation_softness: Formula = key("How far the pool's minimum is rounded off", 0)
    assortative_mating: Formula = key("The correlation of mates' sizes", 0)
    sex_change_rate: Formula = key("A mature female's yearly chance of turning male", 0)


class Prior(Table):
    """A parameter's distribution, by its range or by its mean and sd; or its joint draws."""

    distribution: Literal["uniform", "loguniform", "normal", "lognormal"] | None = None
    low: Formula | None = None
    high: Formula | None = None
    mean: Formula | None = None
    sd: Formula | None = None
    draws: Annotated[list[Number], Field(min_length=2)] | None = None


def _range_as_table(value: Any) -> Any:
    is_range = isinstance(value, list) and len(value) == 2
    return dict(zip(("low", "high"), value, strict=True)) if is_range else value


def _total_shape(value: Any) -> str:
    is_sum = isinstance(value, Sum) or (isinstance(value, dict) and {"sum", "over"} & set(value))
    return "<sum>" if is_sum else "<rate>"


Total = Annotated[
    Annotated[Rate, Tag("<rate>")] | Annotated[Sum, Tag("<sum>")], Discriminator(_total_shape)
]
Yearly = Annotated[
    Annotated[list[Number], Field(min_length=1), Tag("<value>")]
    | Annotated[RandomYears, Tag("<table>")],
    Discriminator(shape_of),
]


class ScenarioFile(Table):
    """A whole file, after `extends`, settings and data files have been merged in."""

    format: Literal[1] = key("The version of the file format")
    name: str = key("A title")
    source: str = key("A citation", "")
    sexes: Literal[1, 2] = key("With 1, only daughters are kept", 2)
    steps_per_year: Formula = key("Rates are per step. Ages and results stay yearly", 1)
    parameters: dict[str, Parameter] = key(
        "Numbers; booleans; `{ value, choices }`, which is tested as `name == 'choice'`; or "
        '`"unset"`, which `--set` or `calibrate` must fill',
        dict,
    )
    define: dict[str, Rate] = key("Named rates, for other formulas to use", dict)
    baseline: dict[str, Rate] = key(
        "`baseline(name)` is a total at the unharvested deterministic equilibrium. Entries here "
        "replace those under `[define]` in that run, which cannot itself use `baseline()`",
        dict,
    )
    size: Size | None = None
    age: Age = Field(default_factory=Age)
    mesh: Mesh = Field(default_factory=Mesh)
    maturity: Maturity | None = None
    mating: Mating | None = None
    survival: Survival
    growth: Distribution | None = None
    harvest: Harvest | None = None
    offspring: Offspring = Field(default_factory=Offspring)
    stages: dict[str, Stage] = Field(default_factory=dict)
    totals: dict[str, Total] = key(
        'Sums over the census, as `biomass = "size^3"`. A rate that reads one is density '
        "dependent. `{ sum, over }` sums over `harvest`, `captures` or `dead_discards`, which only "
        "outputs may read",
        dict,
    )
    environment: dict[str, Yearly] = key(
        "Yearly values: a list, which repeats if the run is longer; `{ file, column }` for a "
        "column of a [data file](files.md); or `{ mean, sd }` for independent normal years. Both "
        "engines get each replicate's years",
        dict,
    )
    outputs: dict[str, Formula] = key(
        "Formulas of totals. In a year, census totals are averaged and harvest totals summed. "
        "Replicates are pooled before the formula applies",
        dict,
    )
    uncertainty: dict[str, Annotated[Prior, BeforeValidator(_range_as_table)]] = key(
        "For `--draws`, by parameter: `[low, high]`; a `distribution` (`uniform` or `loguniform` "
        "with `low` and `high`, `normal` or `lognormal` with `mean` and `sd`); or joint `draws`, "
        'which `file = "draws.csv"` gives as columns. Under `extends`, it is replaced whole',
        dict,
    )
    individuals: Individuals = Field(default_factory=Individuals)
