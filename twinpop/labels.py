"""What pages call a scenario's keys and a run's measures: words with units, in place of names."""

import re
from dataclasses import dataclass

from scenario_spec.file.schema import LABELLED
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import has_named_states
from twinpop.glossary import DEPARTURES

#: In these tables a unit follows "|". {size}, {count} and {step} are the scenario's own.
_KEYS = {
    "size.min": "smallest size|{size}",
    "size.max": "largest size|{size}",
    "size.class_width": "width of a size class|{size}",
    "size.weight_kg": "weight|kg",
    "age.first": "age of a recruit|years",
    "age.max": "last age|years",
    "mesh.bins": "cells in the mesh",
    "maturity.size": "size at maturity|{size}",
    "maturity.probability": "chance of maturing|{step}",
    "maturity.ogive": "share that is mature",
    "survival.probability": "chance of surviving|{step}",
    "mating.breeds": "chance that an adult breeds|{step}",
    "mating.brood": "brood of a breeding female|{step}",
    "mating.brood_dispersion": "dispersion of broods, k",
    "mating.egg_batches": "egg batches of a breeding female|{step}",
    "mating.milt_batches": "milt batches of a breeding male|{step}",
    "mating.batch_size": "eggs in a batch",
    "mating.fertilisation": "chance that an egg is fertilised",
    "mating.sire_weight": "a male's relative chance of fathering",
    "mating.harem_size": "harem size",
    "offspring.survival": "survival of the young to their first census",
    "offspring.female_share": "female share of the young",
    "offspring.number": "number of recruits|{step}",
    r"offspring.classes.(\w+)": "share of the young that settles in {0}",
    "harvest.rate": "harvest rate|{step}",
    "harvest.quota": "quota|{count} {step}",
    "harvest.quota_kg": "quota|kg {step}",
    "harvest.encounters": "rate of capture|{step}",
    "harvest.selectivity": "selectivity of the gear",
    "harvest.size": "size at capture|{size}",
    "harvest.min_size": "smallest size taken|{size}",
    "harvest.max_size": "largest size taken|{size}",
    "harvest.protect": "sizes that are released|{size}",
    "harvest.keep": "chance that a legal capture is kept",
    "harvest.release_mortality": "chance that a release kills",
    "harvest.illegal": "chance that an illegal capture is kept",
    r"moves.(\w+)_to_(\w+).probability": "chance of going from {0} to {1}|{step}",
    r"births.(\w+).mean": "young of one parent, as {0}|{step}",
    r"births.(\w+).number": "young added, as {0}|{step}",
    r"births.(\w+).age": "age of the young, as {0}|years",
    r"births.(\w+).female_share": "female share of the young, as {0}",
    r"stages.(\w+).survival": "chance of surviving in {0}|{step}",
    r"stages.(\w+).young": "share of recruits that begins in {0}",
    r"stages.(\w+).enter": "chance of entering {0}|{step}",
    r"stages.(\w+).emerge": "chance of emerging from {0}|{step}",
    r"stages.(\w+).moves.(\w+)": "chance of going from {0} to {1}|{step}",
    "matrix.P": "survival and transitions, P",
    "matrix.F": "young, F",
    "individuals.scale": "individuals in one unit",
}
#: The sizes that are drawn from a distribution, and the keys of one.
_DRAWN = {
    "growth": "{growth}",
    "offspring.size": "recruits' size",
    r"births.(\w+).size": "the size of {0}",
    r"stages.(\w+).size": "size on emerging from {0}",
}
_OF_A_DRAW = {
    "distribution": "distribution",
    "mean": "mean|{size}",
    "sd": "standard deviation|{size}",
    "df": "degrees of freedom",
    "skew": "skew",
    "tail": "tail parameter",
    "beta": "shape parameter",
    "trials": "longest jump|classes",
    "weight": "weight",
    "edges": "edges of the bars|{size}",
    "weights": "heights of the bars",
    **dict.fromkeys(("min", "low"), "lower limit|{size}"),
    **dict.fromkeys(("max", "high"), "upper limit|{size}"),
}
_MEASURES = {
    "lambda": "yearly growth rate λ",
    "stochastic_lambda": "stochastic lambda",
    "stochastic_lambda_se": "standard error of stochastic lambda",
    "lambda_of_mean": "yearly growth rate of the mean of all futures",
    "breeders_lambda": "yearly growth rate of the breeders",
    "lambda_final": "growth rate in the last year",
    "growth": "growth rate in the later years",
    "total": "population|{count}",
    "final_total": "population at the end|{count}",
    "adults": "number of adults|{count}",
    "catch": "catch|{count} per year",
    "female_share": "female share",
    "mean_size": "mean size|{size}",
    r"share_below_(\d+)": "share as small as the IPM's smallest {0}%",
    r"share_in_(?:stage|class)_(.+)": "share in {0}",
    "gamete_ratio": "milt batches to an egg batch",
    "lowest_gamete_ratio": "milt batches to an egg batch, where they are fewest",
    "male_share_of_catch": "male share of the catch",
    "extinct": "share of replicates that died out",
    "quasi_extinct": "share of replicates quasi-extinct",
    "males_limit": "share of years in which males limit",
    "biomass_kg": "biomass|kg",
    "spawning_kg": "spawning biomass|kg",
    "yield_kg": "yield|kg per year",
    "yield_per_recruit": "yield per recruit|kg",
    "spr": "spawning potential ratio",
    "spr_male": "spawning potential ratio for milt",
    "spr_fertilised": "spawning potential ratio for fertilised eggs",
    "r0": "R0",
    "r0_by_pathway_(.+)": "part of R0 that comes by {0}",
    "generation_time": "generation time|years",
    "cohort_generation_time": "generation time of a cohort|years",
    "mean_age_of_mothers": "mean age of mothers|years from their first census",
    "life_expectancy": "life expectancy of a recruit|years",
    "share_maturing": "share of recruits that mature",
    "age_at_maturity": "mean age at maturity|years",
    "lifetime_offspring(?:_mean)?": "a female's recruits in her life, mean",
    "lifetime_offspring_variance": "a female's recruits in her life, variance",
    "kernel_elasticities_P": "elasticity of λ to all survival and growth",
    "kernel_elasticities_F": "elasticity of λ to all breeding",
    "reactivity": "amplification after one year",
    "inertia": "amplification in the end",
    "greatest_amplification_year": "year of the greatest amplification",
    "extinct_from_(\\d+)": "chance of dying out from {0} founders",
}
_UNITS_IN_NAMES = ("ml", "mm", "cm", "g", "kg")


@dataclass(frozen=True)
class Name:
    """A key in words, as they stand within a sentence. Its `str` is those words."""

    key: str
    words: str
    unit: str = ""
    #: Whether the words are only a user's symbol, such as `qm`, whose case must be kept.
    is_symbol: bool = False

    def __str__(self) -> str:
        return self.words

    @property
    def title(self) -> str:
        return self.words if self.is_symbol else opened(self.words)

    @property
    def heading(self) -> str:
        """For an axis or a column, as "Male harvest rate (per year)"."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def with_key(self) -> str:
        """For a reader who may want to set it, as "fishing mortality (`f`)"."""
        is_plain = set(re.split(r"[\W_]+", self.key)) <= set(re.split(r"[\W_]+", self.words))
        return self.words if is_plain else f"{self.words} (`{self.key}`)"

    def of(self, value: object) -> str:
        """A value with its unit."""
        return f"{value} {self.unit}".rstrip()

    def at(self, value: object) -> str:
        return f"{self.with_key} = {self.of(value)}"


def opened(text: str) -> str:
    """The text with a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text


def continued(text: str) -> str:
    """The text for the middle of a sentence. An abbreviation keeps its capitals."""
    return text[:1].lower() + text[1:] if re.match("[A-Z][a-z ]", text) else text


def count_unit(model: Model) -> str:
    return model.noun if model.scale == 1 else f"units of {model.scale:,g} {model.noun}"


def size_unit(model: Model) -> str:
    return model.size.unit if model.size and not has_named_states(model) else ""


def key_name(model: Model, key: str) -> Name:
    """A parameter, or a dotted key of the scenario."""
    table, _, own = key.rpartition(".")
    if table in ("", *LABELLED):
        return _own_name(model, own)
    if table == "individuals" and own in DEPARTURES:
        return Name(key, continued(DEPARTURES[own].name))
    if own in SEXES:
        both = key_name(model, table)
        first = table in ("harvest.rate", "harvest.quota", "harvest.quota_kg")
        return Name(key, f"{own} {both}" if first else f"{both}, {own}s", both.unit)
    drawn, _, part = table.partition(".parts.")
    if own in _OF_A_DRAW and (size := _look_up(model, drawn, _DRAWN)):
        of_size = _filled(model, key, _OF_A_DRAW[own])
        return Name(key, f"{of_size} of {size}" + f", part {part}" * bool(part), of_size.unit)
    return _look_up(model, key, _KEYS) or Name(key, re.sub("[._]", " ", key))


def measure_name(model: Model, key: str) -> Name:
    """An output of the scenario, or one of twinpop's own measures."""
    if key in model.outputs and (key in model.labels or not key.endswith(("_kg", "_per_recruit"))):
        if key in model.stages and key not in model.labels:
            return Name(key, f"number in {key.replace('_', ' ')}", count_unit(model))
        return _own_name(model, key)
    if found := _look_up(model, key, _MEASURES):
        return found
    stem, _, sex = key.rpartition("_")
    if sex in SEXES:
        both = measure_name(model, stem)
        return Name(key, f"{both}" + f", {sex}s" * (model.sexes == 2), both.unit)
    return Name(key, key.replace("_", " "))


def _own_name(model: Model, name: str) -> Name:
    """By its label; or else `ejaculate_ml` is "ejaculate" in ml, and a symbol stays as it is."""
    if label := model.labels.get(name):
        return Name(name, continued(label.words), label.unit)
    *words, last = name.split("_")
    if not name.islower() or (len(name) < 9 and max(map(len, [*words, last])) < 6):
        return Name(name, name, is_symbol=True)
    if last in _UNITS_IN_NAMES and words and words[-1] != "per":
        return Name(name, " ".join(words), last)
    return Name(name, " ".join([*words, last]))


def _look_up(model: Model, key: str, table: dict[str, str]) -> Name | None:
    for pattern, text in table.items():
        if found := re.fullmatch(pattern, key):
            return _filled(model, key, text, *(x.replace("_", " ") for x in found.groups()))
    return None


def _filled(model: Model, key: str, text: str, *parts: str) -> Name:
    own = {
        "size": size_unit(model),
        "count": count_unit(model),
        "step": "per year" if model.steps_per_year == 1 else "per step",
        "growth": "growth" if model.growth and model.growth.of_increment else "next size",
    }
    words, _, unit = (each.format(*parts, **own) for each in text.partition("|"))
    return Name(key, words, unit)
