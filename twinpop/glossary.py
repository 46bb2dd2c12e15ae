"""The one glossary, from which reports, the app, the practical and the manual define terms."""

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """A term and its meaning. `pattern`, or else its name, finds it in a text in either case."""

    name: str
    meaning: str
    pattern: str = ""

    def place_in(self, text: str) -> int | None:
        found = re.search(rf"\b(?:{self.pattern or self.name})", text, re.IGNORECASE)
        return found.start() if found else None


#: The ways in which individuals can depart from the IPM's assumptions, by key of [individuals].
DEPARTURES = {
    "growth_repeatability": Term("Lasting growth differences", "Fast growers stay fast for life"),
    "frailty_sd": Term("Frailty", "Some are likelier to die than others, for life", r"frailty\b"),
    "growth_heritability": Term("Inherited growth", "The young grow like their parents"),
    "senescence_rate": Term("Senescence", "The risk of death rises with age", r"senescence\b"),
    "maturation_cv": Term("Varied size at maturity", "Each matures at a size of its own"),
    "skipped_spawning": Term("Skipped breeding", "An adult may skip a year, by chance"),
    "spawning_group_size": Term(
        "Spawning in groups", "Adults spawn in groups of a given size, which share no sperm"
    ),
    "sweepstakes_cv": Term(
        "Sweepstakes", "Each year, a few lucky mothers have most of the young", r"sweepstakes\b"
    ),
    "recruitment_sd": Term("Good and bad years", "The survival of the young varies by year"),
    "fertilisation_softness": Term(
        "Gradual milt shortage", "Some eggs go unfertilised even before the sperm is used up"
    ),
    "assortative_mating": Term("Like mates with like", "Large females mate with large males"),
    "sex_change_rate": Term("Females turning male", "A mature female may turn male in any year"),
}

_MODELS = (
    Term(
        "IPM",
        "Integral projection model. It carries the expected number of each kind and size from one "
        "year to the next, with no luck in it",
        r"IPMs?\b",
    ),
    Term(
        "Individuals",
        "The individual-based model. It has the same rates as the IPM, but each individual lives, "
        "grows and breeds by its own luck",
        r"(?:the|as|among) individuals\b(?! of)|individual-based",
    ),
    Term("Replicate", "One simulated population. Each has other luck, so they differ"),
    Term("Scenario", "The file that describes a species and its harvest", r"scenarios?\b(?! \d)"),
    Term("Founders", "Those alive in year 0, of all ages", "founder"),
    Term("Census", "The count of the population at the start of a year, or of a season"),
    Term("Recruit", "A young one at the first count after its birth", r"recruits?\b"),
    Term("Brood", "The eggs, seeds or young that one mother has in a season", r"broods?\b"),
    Term("Vital rate", "A rate of survival, growth or breeding"),
    Term("Random seed", "A number that fixes the luck, so that a run can be repeated", r"seed \d"),
    Term(
        "Mesh",
        "The narrow bands of size, or cells, in which the IPM counts. Wide cells make it inexact",
    ),
    Term(
        "Density dependence",
        "Survival, growth or breeding that changes with how crowded the population is",
        "density.dependen",
    ),
    Term("Eviction", "A predicted size that lies outside the model's range of sizes", "evict"),
    Term(
        "Kernel",
        "The IPM's table of what one individual of each size this year leaves of each size next "
        "year: P by surviving, and F by breeding",
    ),
    Term(
        "PADRINO",
        "A public database of IPMs from published papers",
    ),
)
_COMPARING = (
    Term(
        "Verdict",
        "Whether the IPM predicts the mean of the simulated populations closely enough",
    ),
    Term("Tolerance", "The largest gap that still counts as agreement"),
    Term(
        "Step check",
        "Tests that the simulated individuals survive, grow and breed at the IPM's own rates. "
        "They can pass although the two totals drift apart",
    ),
    Term(
        "Nonlinear averaging",
        "Good luck and bad luck have unequal effects, so the mean of many populations departs from "
        "the path of one average population",
    ),
    Term("Departure", "Something that real individuals may do, and that the IPM leaves out"),
    Term("Pilot", "A quick first search, with few simulated populations"),
)
_GROWTH = (
    Term(
        "Lambda (λ)",
        "The factor by which a population changes in a year. At 1.05 it grows by 5% a year, and "
        "below 1 it shrinks",
        r"lambdas?\b|λ",
    ),
    Term(
        "Stochastic lambda",
        "The typical yearly factor of change where some years are better than others",
        "stochastic (?:lambda|growth)",
    ),
    Term("Long run", "What the IPM settles into once its start no longer matters", "long.run"),
    Term("Equilibrium", "The level at which crowding holds a population steady", "equilibri"),
    Term(
        "Mean environment",
        "A world in which every year is the average year",
        "mean (?:environment|year\\b)",
    ),
    Term("Stable structure", "The mix of sizes and ages that a population settles into"),
    Term(
        "R0",
        "The factor by which a population changes in one generation; in effect, the daughters "
        "that replace each female",
        r"R0\b",
    ),
    Term(
        "Generation time",
        "The years that a population takes to change by the factor R0",
        "generation (?:time|of)",
    ),
    Term("Cohort", "All those born in one year"),
    Term(
        "Life table",
        "The share of the young that live to each age, and what they leave then",
        "life table(?! response)",
    ),
    Term("Reproductive value", "What one individual is worth to the future population"),
    Term(
        "Elasticity",
        "The percentage change in a result when one input rises by 1%",
        "elasticit",
    ),
    Term("Sensitivity", "The change in a result for each unit of change in an input", "sensitivit"),
    Term(
        "Life table response experiment",
        "A split of the gap between two scenarios among the things in which they differ",
    ),
    Term("Damping ratio", "The factor by which an unusual mix of sizes or ages fades in a year"),
    Term(
        "Amplification",
        "How many times larger a population gets, for a while or for good, if it starts with only "
        "its most productive kind. After one year this is called reactivity, and in the end "
        "inertia",
    ),
    Term("Demographic variance", "How much one individual's luck adds to the variance of growth"),
    Term("Environmental variance", "How much good and bad years add to the variance of growth"),
    Term(
        "Diffusion estimate",
        "A formula for the chance of dying out, from the mean and variance of growth",
    ),
    Term(
        "Quasi-extinction",
        "Falling below a set number of adults, at any time in the run",
        "quasi.extinct",
    ),
    Term(
        "Effective population size",
        "The size of an ideal population that would lose genetic variation as fast",
    ),
    Term(
        "Growth repeatability",
        "The share of the variation in growth that stays with an individual for life",
        "growth repeatability",
    ),
)
_FISHING = (
    Term(
        "Gamete pool",
        "All the eggs and sperm that the adults shed in a season. The scarcer sets how many young "
        "there are",
    ),
    Term(
        "Operational sex ratio",
        "The sex ratio among those ready to breed, as against the whole population",
    ),
    Term("Fmax", "The fishing mortality that gives the greatest yield per recruit", r"Fmax\b"),
    Term("Milt", "Sperm", r"milt\b"),
    Term("Batch", "A unit of eggs, or the milt that is just enough for it", r"batch(?:es)?\b"),
    Term(
        "Limiting sex",
        "The sex that runs short, and so sets the number of young. Males limit when there is too "
        "little sperm for the eggs",
        r"males (?:are )?limit|limiting",
    ),
    Term(
        "Spawning potential ratio (SPR)",
        "The eggs that a recruit lays in its life, as a share of what it would with no harvest",
        r"spawning potential|spr\b",
    ),
    Term("Spawning biomass", "The total weight of the mature females"),
    Term("Yield per recruit", "The weight caught from each recruit, over its life"),
    Term(
        "Maximum sustainable yield (MSY)",
        "The largest catch that can be taken every year",
        r"MSY\b",
    ),
    Term("Selectivity", "How likely the gear is to catch each size"),
    Term(
        "Fishing mortality",
        "An instantaneous rate: at 0.3, fishing alone would take 1 − exp(−0.3), or 26%, in a year",
    ),
)
_STATISTICS = (
    Term(
        "95% interval",
        "The range that holds the true value 19 times in 20. More data, or more simulation, "
        "narrows it",
    ),
    Term("Standard error", "The typical error of an estimate. Twice it is about a 95% interval"),
    Term("CV", "Coefficient of variation: the standard deviation divided by the mean", r"CV\b"),
    Term(
        "Draw of the parameters",
        "One plausible set of values for the inputs that are uncertain",
        "draws? of the parameters",
    ),
    Term(
        "Bootstrap",
        "Finding an estimate's error by working it out again on many resamples of its data",
        "bootstrap|resamples",
    ),
    Term(
        "AIC",
        "Akaike's information criterion, a score for a fitted curve that allows for its "
        "complexity. Lower is better",
        r"AIC\b",
    ),
    Term("sd", "Standard deviation: the typical distance of a value from its mean", r"sd\b"),
    Term("Poisson", "Counts that vary by chance alone, so that their variance equals their mean"),
    Term("Negative binomial", "Counts that vary more than a Poisson's", "negative.binomial"),
    Term(
        "Johnson's SU",
        "A distribution that can be lopsided, and have more extreme values than a normal one",
        r"johnson(?:_|'s )su\b",
    ),
    Term("p-value", "The chance of data this unusual, if the model were true"),
    Term("Skew", "Lopsidedness. It is negative if large losses are commoner than large gains"),
    Term("Kurtosis", "How common extreme values are. Its excess is 0 in a normal distribution"),
)
#: By topic, for the manual.
TOPICS = {
    "The two models": _MODELS,
    "Comparing them": _COMPARING,
    "Growth and risk": _GROWTH,
    "Spawning and fishing": _FISHING,
    "Statistics": _STATISTICS,
    "Departures from the IPM's assumptions": tuple(DEPARTURES.values()),
}
TERMS = tuple(term for terms in TOPICS.values() for term in terms)


def terms_in(texts: Iterable[str], defined: Iterable[Term] = ()) -> list[Term]:
    """The terms that these texts use, in order, but for those that are `defined` already."""
    text, known = re.sub("`[^`]*`", "", "\n".join(texts)), set(defined)
    places = {term: term.place_in(text) for term in TERMS if term not in known}
    found = {term: place for term, place in places.items() if place is not None}
    return sorted(found, key=found.__getitem__)
