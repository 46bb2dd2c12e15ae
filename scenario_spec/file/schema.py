"""The tables and keys of a scenario file, format 1. The manual's reference is made from this."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag
from pydantic import model_validator as validator

from scenario_spec.file.distribution_keys import Distribution
from scenario_spec.file.value_types import Formula, Number, Rate, Table, key, shape_of
from scenario_spec.model.rates import POSITIVE, Bounds

FORMAT = 1
#: In place of a parameter's value, where that is not known yet.
UNSET = "unset"
#: The keys that only describe a scenario, and hold no formula.
DESCRIPTIONS = ("name", "source", "noun", "labels")
#: The tables whose entries can have a label.
LABELLED = ("parameters", "define", "totals", "environment", "outputs")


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
    observed: Annotated[list[Formula], Field(min_length=2, max_length=2)] | None = key(
        "`[smallest, largest]` in the data behind the rates. It changes no result, but `ipm`, "
        "`analyse` and `compare` then say how much rests on larger individuals",
        None,
    )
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
        "lifetime eggs over those unharvested, and the other [per-recruit outputs](fisheries.md)",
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
    """Give one of these keys. Without this table, all are mature."""

    size: Rate | None = key("Mature while at least this size", None)
    probability: Rate | None = key("The chance, each step, of maturing for life", None)
    ogive: Rate | None = key(
        "The share mature at a size or age, as a survey gives it. It is drawn afresh each step",
        None,
    )


_EGGS, _MILT = "A breeding female's mean batches", "A breeding male's mean batches"
_BROOD, _BATCH = "A breeding female's mean young", "Eggs in a batch"
_FERTILISATION = "The chance that a spawned egg is fertilised"


class _Mating(Table):
    #: The rule's own numbers, which reach the engines as `Mating.constants`.
    constants: ClassVar[dict[str, Bounds]] = {}

    breeds: Rate = key("A mature animal's chance of breeding", 1)
    brood_distribution: Literal["poisson", "fixed", "negative_binomial"] = key(
        "Of a brood, or of a breeder's batches. `fixed` rounds at random", "poisson"
    )
    brood_dispersion: Formula | None = key(
        "k of the negative binomial, whose variance is m + m²/k for a mean of m", None
    )
    pool: Literal["all", "class"] = key("With `class`, each of `classes` mates apart", "all")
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


class Harvest(Table):
    """Give one of the first four keys."""

    rate: Rate | None = key("The chance of capture in a step", None)
    quota: Rate | None = key(
        "A number kept in a step, or all there are. One value is shared between the sexes; write "
        "it by sex for one each",
        None,
    )
    quota_kg: Rate | None = key("Likewise a weight, by `size.weight_kg`", None)
    encounters: Rate | None = key(
        "Captures per animal per step, competing with natural death. Needs `with_survival`",
        None,
    )
    when: Literal["after_growth", "before_growth", "before_survival", "with_survival"] = key(
        "Its place in the step. A quota `with_survival` is taken when half of the natural "
        "mortality has acted",
        "after_growth",
    )
    selectivity: Rate | None = key(
        "The gear's relative chance of capture. It multiplies a rate or encounters. Under a quota, "
        "the chance is this times the effort that fills the quota, and at most 1",
        None,
    )
    size: Rate | None = key(
        "The size at capture, for animals that grow while they are fished. It may read `elapsed`, "
        "the share of the step that has passed. The rest of this table, and totals of the catch, "
        "read it as `size`, at the middle of each quarter of the step",
        None,
    )
    min_size: Rate | None = key(
        "The least size that is *taken*. Other captures are released. It may vary by year", None
    )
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
    classes: dict[str, Rate] | None = key(
        "The share of the young in each of `classes`, by name. They sum to 1, and may read the "
        "mother's `class`. By default, the young take hers",
        None,
    )


class Move(Table):
    """A change of sex or of class, after growth and harvest. Repeat the table for each."""

    origin: str = Field(alias="from", description="A sex, or one of `classes`")
    to: str = key("The other sex, or another class")
    probability: Rate = key("In a step. It reads the new size, age and maturity")


class Birth(Table):
    """A way to make young that needs no male, with `mean` or `number`. Repeat it for each."""

    name: str = key("For results, as in `births.NAME.mean`")
    mean: Rate | None = key("A parent's Poisson young that reach the next census", None)
    number: Formula | None = key(
        "Young per step for the whole population, as in stocking or immigration. It is left out "
        "of the starting state and of `baseline()`",
        None,
    )
    age: Formula | None = key("With `number`: their age. By default `age.first`", None)
    parent: Literal["at_census", "must_survive"] = key("As under `[mating]`", "at_census")
    origin: str | None = Field(
        None, alias="from", description="The parents' class or stage. By default, all with a size"
    )
    to: str | None = key("The young's class or stage. By default, their parent's class", None)
    size: Distribution | None = key(
        "Its formulas read the parent's size as `mother_size`. By default `[offspring.size]`", None
    )
    female_share: Rate | None = key(
        "By default the young have their parent's sex, and half of a `number` are female (with one "
        "sex, all)",
        None,
    )


class Packed(Table):
    """A large matrix as twinpop saves it: little-endian doubles, by zlib and then base 64."""

    packed: str


Chances = Annotated[
    Annotated[list[list[Formula]], Tag("<value>")] | Annotated[Packed, Tag("<table>")],
    Discriminator(shape_of),
]


class Matrix(Table):
    """A whole one-sex model, in place of sizes, survival, growth and breeding."""

    P: Chances = key(
        'Survival and transitions, as rows [to, from] or as `{ file = "P.csv" }`. A column is '
        "one state's chances, and the rest of it is death. Entries may be formulas of parameters"
    )
    F: Chances = key("The mean numbers of young, which are Poisson, likewise")
    states: list[str] | list[Number] | None = key(
        "A name or a size for each state. Formulas read evenly spaced sizes as `size`. With names, "
        "`size` is the state's number, from 1",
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
    """Normal values, one a year."""

    mean: Formula
    sd: Formula
    autocorrelation: Formula = 0


class ListedYears(Table):
    """Values, and the order in which they come."""

    values: Annotated[list[Number], Field(min_length=1)]
    order: Literal["repeat", "hold", "resample"] = "repeat"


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


class Label(Table):
    """What pages call a parameter or an output. It changes no result."""

    label: Annotated[str, Field(min_length=1, max_length=200)]
    unit: Annotated[str, Field(max_length=100)] = ""
    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None

    @validator(mode="after")
    def _rises(self) -> "Label":
        if self.range and not 1e-100 < self.range[1] - self.range[0] < 1e15:
            raise ValueError("write `range` as [low, high], with low below high by under 1e15")
        return self


def _range_as_table(value: Any) -> Any:
    is_range = isinstance(value, list) and len(value) == 2
    return dict(zip(("low", "high"), value, strict=True)) if is_range else value


def _total_shape(value: Any) -> str:
    is_sum = isinstance(value, Sum) or (isinstance(value, dict) and {"sum", "over"} & set(value))
    return "<sum>" if is_sum else "<rate>"


def _yearly_shape(value: Any) -> str:
    named = isinstance(value, dict) and {"values", "order"} & set(value)
    return "<listed>" if named or isinstance(value, ListedYears) else shape_of(value)


Total = Annotated[
    Annotated[Rate, Tag("<rate>")] | Annotated[Sum, Tag("<sum>")], Discriminator(_total_shape)
]
Yearly = Annotated[
    Annotated[list[Number], Field(min_length=1), Tag("<value>")]
    | Annotated[RandomYears, Tag("<table>")]
    | Annotated[ListedYears, Tag("<listed>")],
    Discriminator(_yearly_shape),
]


class ScenarioFile(Table):
    """A whole file, after `extends`, settings and data files have been merged in."""

    format: Literal[1] = key("The version of the file format")
    name: str = key("A title")
    source: str = key("A citation", "")
    noun: Annotated[str, Field(min_length=1, max_length=40)] = key(
        'What pages call the individuals, in the plural, such as `"ewes"`', "individuals"
    )
    sexes: Literal[1, 2] = key("With 1, only daughters are kept", 2)
    classes: list[str] = key(
        "Names, such as patches. Each individual is in one, tested as `class == 'name'`", list
    )
    steps_per_year: Formula = key("Rates are per step. Ages and results stay yearly", 1)
    parameters: dict[str, Parameter] = key(
        "Numbers; booleans; `{ value, choices }`, which is tested as `name == 'choice'`; or "
        '`"unset"`, which `--set` or `calibrate` must fill',
        dict,
    )
    labels: dict[str, Label] = key(
        "Words for reports and sliders, by the name of a parameter, definition, total, yearly "
        "value or output: `{ label, unit, range }`. Only `label` is needed. A parameter's "
        "`range = [low, high]` gives its slider's ends, and is no limit on its value",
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
    survival: Survival | None = None
    growth: Distribution | None = None
    harvest: Harvest | None = None
    offspring: Offspring = Field(default_factory=Offspring)
    stages: dict[str, Stage] = Field(default_factory=dict)
    moves: list[Move] = Field(default_factory=list)
    births: list[Birth] = Field(default_factory=list)
    matrix: Matrix | None = None
    totals: dict[str, Total] = key(
        'Sums over the census, as `biomass = "size^3"`. A rate that reads one is density '
        "dependent. `{ sum, over }` sums over `harvest`, `captures` or `dead_discards`, which only "
        "outputs may read. Any formula may read last year's total as `previous(name)`",
        dict,
    )
    environment: dict[str, Yearly] = key(
        "Yearly values: a list; `{ values, order }`; `{ file, column, order }` for a column of a "
        "[data file](files.md); or `{ mean, sd, autocorrelation }` for normal years, which are "
        "independent by default. `order` is `repeat` (the default), `hold` (the last value stays) "
        "or `resample` (a year at random, the same for lists of one length). Both engines get "
        "each replicate's years",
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
