"""The tables and keys of a scenario file, format 1. `docs/scenarios.md` gives their meaning."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag
from pydantic import model_validator as validator

from scenario_spec.errors import suggestion

FORMAT = 1
#: In place of a parameter's value, where that is not known yet.
UNSET = "unset"


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be a number or a formula in quotes, not {value!r}")
    if isinstance(value, int) and abs(value) > 2**63:
        raise ValueError("is too large a number")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("is NaN")
    return value


def _plain_number(value: Any) -> Any:
    if not isinstance(value, int | float) or not abs(value) < 1e308:
        raise ValueError(f"must be a finite number, true or false, not {value!r}")
    return value


def _shape(value: Any) -> str:
    return "<table>" if isinstance(value, dict | BaseModel) else "<value>"


class Table(BaseModel):
    """A frozen table that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields:
                    hint = suggestion(key, cls.model_fields)
                    keys = f"; the keys here are {', '.join(cls.model_fields)}"
                    raise ValueError(f"unknown key `{key}`{hint or keys}")
        return table


Formula = Annotated[int | float | str, BeforeValidator(_number_or_text)]
Number = Annotated[bool | int | float, BeforeValidator(_plain_number)]


class BySex(Table):
    """A value for each sex. A sex that is left out takes the key's default."""

    female: Formula | None = None
    male: Formula | None = None


Rate = Annotated[
    Annotated[Formula, Tag("<value>")] | Annotated[BySex, Tag("<table>")], Discriminator(_shape)
]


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
    Discriminator(lambda value: "<unset>" if value == UNSET else _shape(value)),
]


class Size(Table):
    """The range of sizes, and what happens at its ends."""

    min: Formula
    max: Formula
    unit: str = ""
    outside: Literal["redraw", "clamp", "die"] = "redraw"
    class_width: Formula | None = None
    weight_kg: Rate | None = None


class Age(Table):
    """Ages in years."""

    first: Formula = 1
    max: Formula | None = None
    at_max: Literal["stay", "die"] = "stay"


class Mesh(Table):
    """How the IPM divides the size range."""

    rule: Literal["cell", "midpoint", "points"] = "cell"
    bins: Formula | None = None


class Maturity(Table):
    """A size from which animals are mature, or a chance of maturing for life."""

    size: Rate | None = None
    probability: Rate | None = None


class _Mating(Table):
    breeds: Rate = 1
    brood_distribution: Literal["poisson", "fixed"] = "poisson"
    parent: Literal["at_census", "must_survive", "dies"] = "at_census"
    sire_weight: Rate | None = None


class GametePool(_Mating):
    """One milt batch serves one egg batch."""

    rule: Literal["gamete_pool"]
    egg_batches: Rate
    milt_batches: Rate
    batch_size: Formula = 1
    fertilisation: Rate = 1


class FemaleBased(_Mating):
    """Males never limit."""

    rule: Literal["female"]
    brood: Rate | None = None
    egg_batches: Rate | None = None
    milt_batches: Rate | None = None
    batch_size: Formula = 1
    fertilisation: Rate = 1


class Harmonic(_Mating):
    """Broods shrink as mature males become scarce."""

    rule: Literal["harmonic"]
    brood: Rate
    harem_size: Formula = 1


Mating = Annotated[GametePool | FemaleBased | Harmonic, Field(discriminator="rule")]


class Survival(Table):
    """Natural survival over one step."""

    probability: Rate


class _Distribution(Table):
    of: Literal["size", "increment"] = "size"
    mean: Rate
    min: Rate | None = None
    max: Rate | None = None


class Continuous(_Distribution):
    """A distribution given by its arithmetic mean and standard deviation."""

    distribution: Literal["normal", "lognormal", "gamma"]
    sd: Rate


class Fixed(_Distribution):
    """Exactly the mean."""

    distribution: Literal["fixed"]


class BetaBinomial(_Distribution):
    """A jump of 0 to `trials` size classes."""

    distribution: Literal["beta_binomial"]
    trials: Formula
    beta: Rate


Distribution = Annotated[Continuous | Fixed | BetaBinomial, Field(discriminator="distribution")]


class Harvest(Table):
    """Who is taken, how many, and when."""

    rate: Rate | None = None
    quota: Rate | None = None
    encounters: Rate | None = None
    when: Literal["after_growth", "before_growth", "before_survival", "with_survival"] = (
        "after_growth"
    )
    min_size: Rate | None = None
    max_size: Rate | None = None
    protect: Annotated[list[Formula], Field(min_length=2, max_length=2)] | None = None
    keep: Rate = 1
    release_mortality: Rate = 0
    illegal: Rate = 0


class Offspring(Table):
    """The young, from birth to their first census."""

    survival: Rate = 1
    female_share: Formula = 0.5
    number: Formula | None = None
    size: Distribution | None = None


class Stage(Table):
    """A state without a size, such as a seed bank, whose members neither breed nor are caught."""

    survival: Rate
    young: Rate = 0
    enter: Rate = 0
    emerge: Rate = 0
    moves: dict[str, Rate] = {}
    size: Distribution | None = None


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
    """What only individuals can have."""

    scale: Formula = 1
    traits: Annotated[dict[str, LastingTrait], Field(max_length=4)] = {}
    growth_repeatability: Formula = 0
    frailty_sd: Formula = 0
    growth_heritability: Formula = 0
    senescence_rate: Formula = 0
    maturation_cv: Formula = 0
    skipped_spawning: Formula = 0
    spawning_group_size: Formula = 0
    sweepstakes_cv: Formula = 0
    recruitment_sd: Formula = 0
    fertilisation_softness: Formula = 0
    assortative_mating: Formula = 0
    sex_change_rate: Formula = 0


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
    Discriminator(_shape),
]


class ScenarioFile(Table):
    """A whole file, after `extends`, settings and data files have been merged in."""

    format: Literal[1]
    name: str
    source: str = ""
    sexes: Literal[1, 2] = 2
    steps_per_year: Formula = 1
    parameters: dict[str, Parameter] = {}
    define: dict[str, Rate] = {}
    baseline: dict[str, Rate] = {}
    size: Size | None = None
    age: Age = Field(default_factory=Age)
    mesh: Mesh = Field(default_factory=Mesh)
    maturity: Maturity | None = None
    mating: Mating | None = None
    survival: Survival
    growth: Distribution | None = None
    harvest: Harvest | None = None
    offspring: Offspring = Field(default_factory=Offspring)
    stages: dict[str, Stage] = {}
    totals: dict[str, Total] = {}
    environment: dict[str, Yearly] = {}
    outputs: dict[str, Formula] = {}
    uncertainty: dict[str, Annotated[Prior, BeforeValidator(_range_as_table)]] = {}
    individuals: Individuals = Field(default_factory=Individuals)
