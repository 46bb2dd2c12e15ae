"""Scenarios and statistics that the tests share."""

import numpy as np
import pytest

from comparisons.runs.individuals import Extras, run_individuals
from comparisons.runs.options import Options, silent
from ipm_reference.solve.refining import refine
from scenario_spec.file.loading import load_model


def limit(min_size=40, max_size=np.inf, female=0.0, male=0.0):
    rate = {"female": female, "male": male}
    return {"harvest": {"min_size": min_size, "max_size": max_size, "rate": rate}}


THRESHOLD = limit(female=0.12, male=0.28)
PAPER_MESH = {"mesh.rule": "points", "mesh.bins": 300}

# A small, long-lived species in which every individual matters, to vary one part at a time.
TOY = """
format = 1
name = "Toy"
size = { min = 0, max = 20, unit = "cm" }
maturity = { size = { female = 8, male = 7 } }
survival = { probability = "logistic(-0.5 + 0.15*size - 0.2*male)" }
growth = { distribution = "normal", mean = "4 + 0.7*size", sd = "1 + 0.03*size" }
harvest = { rate = { female = 0.1, male = 0.2 }, min_size = 10 }
offspring = { survival = 0.3, size = { distribution = "normal", mean = 4, sd = 1 } }

[mating]
rule = "gamete_pool"
egg_batches = "0.3*size"
milt_batches = "0.5*size"
batch_size = 2
"""
BROOD = {"rule": "female", "brood": "0.6*size"}
_PATCHES = {
    "classes": ["open", "safe"],
    "harvest.rate": "0.3*(class == 'open')",
    "moves": [
        {"from": "open", "to": "safe", "probability": "0.01*size"},
        {"from": "safe", "to": "open", "probability": 0.2},
    ],
}
VARIANTS = {
    "plain": {},
    "milt limits": {"mating.milt_batches": "0.25*size", "mating.breeds": 0.8},
    "female-based": {"mating": BROOD},
    "one sex": {"sexes": 1, "mating": BROOD},
    "harmonic": {"mating": {"rule": "harmonic", "brood": "size", "harem_size": 2}},
    "fixed broods": {"mating": {**BROOD, "brood_distribution": "fixed", "breeds": 0.9}},
    "must survive": {"mating.parent": "must_survive", "harvest.when": "before_survival"},
    "breeders die": {"mating.parent": "dies", "mating.breeds": "0.03*size", "mating.batch_size": 8},
    "before growth": {"harvest.when": "before_growth", "harvest.max_size": 13.3},
    "releases": {
        "harvest.protect": [11, 12.5],
        "harvest.keep": 0.7,
        "harvest.release_mortality": 0.2,
    },
    "poaching": {"harvest.illegal": 0.3, "harvest.release_mortality": 0.1},
    "quota": {"harvest": {"quota": "0.03*total", "min_size": 10}},
    "quota by sex": {"harvest": {"quota": {"female": 2.5, "male": "0.02*total"}}},
    "encounters": {
        "harvest": {
            "when": "with_survival",
            "encounters": "0.08*size",
            "min_size": 12,
            "release_mortality": 0.1,
        },
    },
    "gear": {"harvest.selectivity": "ogive(size, 11, 13)", "harvest.release_mortality": 0.2},
    "quota by weight": {
        "size.weight_kg": "1e-3*size^3",
        "harvest": {
            "quota_kg": "0.06*total",
            "selectivity": "ogive(size, 9, 13)",
            "min_size": 10,
            "release_mortality": 0.3,
        },
    },
    "quota halfway": {
        "harvest": {
            "when": "with_survival",
            "quota": {"female": "0.01*total", "male": "0.03*total"},
            "selectivity": "size/10",
            "keep": 0.7,
        },
    },
    "growing while fished": {
        "harvest": {
            "when": "with_survival",
            "encounters": "0.04*size",
            "size": "size + elapsed*(4 - 0.3*size)",
            "min_size": 11,
        },
    },
    "moving limit": {"harvest.min_size": "where(year < 2, 8, 12)", "harvest.illegal": 0.1},
    "last year": {
        "totals": {"landed": {"sum": 1, "over": "harvest"}},
        "harvest.rate": "0.1 + 0.4*logistic(20*previous(landed)/max(previous(total), 1e-9) - 2)",
    },
    "ogive": {
        "maturity": {"ogive": "0.8*ogive(size, 8, 11)"},
        "growth.mean": "4 + 0.7*size - mature",
    },
    "clamp": {"size.max": 13, "size.outside": "clamp"},
    "die": {"size.min": 3, "size.max": 14, "size.outside": "die"},
    "redraw": {"size.min": 4, "size.max": 13},
    "no shrinking": {
        "growth": {
            "distribution": "normal",
            "of": "increment",
            "mean": "4 - 0.3*size",
            "sd": 1,
            "min": 0,
        }
    },
    "born on a limit": {"offspring.size": {"distribution": "fixed", "mean": 4}, "maturity.size": 4},
    "clamped to a limit": {"size.max": 11, "size.outside": "clamp", "maturity.size": 11},
    "gamma": {
        "growth": {"distribution": "gamma", "of": "increment", "mean": "3 - 0.14*size", "sd": 0.6}
    },
    "lognormal": {"growth.distribution": "lognormal", "growth.max": 15, "offspring.size.min": 3.5},
    "classes": {"size.class_width": 0.5, "offspring.size.distribution": "gamma"},
    "jumps": {
        "size.class_width": 1,
        "growth": {
            "distribution": "beta_binomial",
            "of": "increment",
            "mean": 2,
            "trials": 6,
            "beta": 3,
        },
    },
    "cohorts": {
        "growth": {"distribution": "fixed", "mean": "4 + 0.7*size"},
        "offspring.size": {"distribution": "fixed", "mean": 4},
    },
    "ages": {
        "age": {"first": 0, "max": 5, "at_max": "die"},
        "growth.mean": "4 + 0.7*size - 0.2*age",
    },
    "plus group": {"age.max": 3, "survival.probability": "0.5 + 0.1*age"},
    "maturing": {
        "maturity": {"probability": "logistic(size - 8)"},
        "growth.mean": "4 + 0.7*size - mature",
    },
    "mothers": {
        "offspring.survival": {"female": "0.025*mother_size", "male": 0.3},
        "offspring.female_share": "0.3 + 0.02*size",
        "offspring.size.mean": "2 + 0.2*mother_size",
    },
    "fathers": {
        "mating.sire_weight": "size^3",
        "offspring.size.mean": "0.15*(mother_size + father_size) + (father_size > 12)",
    },
    "crowding": {"totals.mass": "size^2", "offspring.survival": "0.6/(1 + mass/1e6)"},
    "seasons": {"steps_per_year": 2, "mating.breeds": "season == 1", "mating.batch_size": 4},
    "environment": {
        "environment.warmth": {"mean": 0, "sd": 0.3},
        "offspring.survival": "logistic(warmth - 0.8)",
    },
    "stocked": {"mating": None, "offspring.number": "20*(1 + (year > 1))", "individuals.scale": 20},
    "both ways of sex": {
        "moves": [
            {"from": "female", "to": "male", "probability": "mature*0.02*size"},
            {"from": "male", "to": "female", "probability": 0.1},
        ],
        "mating.brood_distribution": "negative_binomial",
        "mating.brood_dispersion": 0.8,
    },
    "patches": _PATCHES
    | {
        "mating.pool": "class",
        "mating.milt_batches": "0.35*size",
        "offspring.classes": {
            "open": "0.4 + 0.3*(class == 'open')",
            "safe": "0.6 - 0.3*(class == 'open')",
        },
    },
    "clones": _PATCHES
    | {
        "births": [
            {
                "name": "runners",
                "parent": "must_survive",
                "mean": "0.03*size",
                "size": {"distribution": "normal", "mean": "2 + 0.3*mother_size", "sd": 1},
            },
            {"name": "drift", "from": "safe", "to": "open", "mean": 0.3, "female_share": 0.8},
        ]
    },
    "immigrants": {
        "age.max": 4,
        "survival.probability": "0.3 + 0.1*age",
        "births": [{"name": "arrivals", "number": "8 + 0.02*total", "age": 3}],
    },
    "t and uniform": {
        "growth.distribution": "t",
        "growth.df": 4,
        "offspring.size": {"distribution": "uniform", "low": 2, "high": "4 + 0.2*mother_size"},
    },
    "mixture and histogram": {
        "growth": {
            "distribution": "mixture",
            "parts": [
                {"weight": "0.02*size", "distribution": "fixed", "mean": "size"},
                {"weight": "1 - 0.02*size", "distribution": "johnson_su", "skew": -1, "tail": 1.5}
                | {"mean": "4 + 0.7*size", "sd": 1.5},
            ],
        },
        "offspring.size": {
            "distribution": "histogram",
            "edges": [2, 3, 5, 6],
            "weights": [1, 5, 3],
        },
    },
    "runs of years": {
        "environment.warmth": {"mean": 0, "sd": 0.3, "autocorrelation": 0.7},
        "environment.food": {"values": [-0.3, 0, 0.4], "order": "resample"},
        "environment.nets": {"values": [0.3, 0.1], "order": "hold"},
        "offspring.survival": "logistic(warmth + food - 0.8)",
        "harvest.rate": "nets",
    },
}
_SEED_BANK = {"stages.bank": {"survival": 0.8, "young": 0.6, "emerge": 0.5}}
_DORMANCY = {
    "size": {"min": 3, "max": 14, "outside": "die"},
    "age": {"max": 6, "at_max": "die"},
    "maturity": {"probability": "logistic(size - 8)"},
    "stages.shallow": {
        "survival": "0.9 - 0.03*age",
        "young": {"female": 0.3, "male": 0.1},
        "enter": "0.02*size",
        "emerge": 0.4,
        "moves": {"deep": 0.3},
        "size": {"distribution": "normal", "mean": 12, "sd": 2},
    },
    "stages.deep": {"survival": 0.95, "enter": 0.05, "emerge": 0.1, "moves": {"shallow": 0.5}},
}
STAGED = {
    "seed bank": _SEED_BANK,
    "dormancy": _DORMANCY,
    "crowded bank": _SEED_BANK | {"stages.bank.emerge": "0.9/(1 + (total - bank)/1e4)"},
    "seasonal bank": _SEED_BANK | {"steps_per_year": 2, "stages.bank.emerge": "0.5*(season == 2)"},
    "births to and from a bank": _SEED_BANK
    | {
        "births": [
            {"name": "buried", "mean": "0.05*size", "to": "bank"},
            {"name": "sprouts", "mean": 0.2, "from": "bank", "parent": "must_survive"},
        ]
    },
    "no sizes": {
        **_SEED_BANK,
        **dict.fromkeys(["size", "growth", "offspring.size", "maturity", "harvest"]),
        "survival.probability": 0.6,
        "mating": {"rule": "female", "brood": 3},
    },
}


def slow_but(names, *quick):
    """Test cases, of which only the `quick` are in the default run."""
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


def run(scenario, settings=None, *, tracked=False, **options):
    options = Options(**options)
    solution = refine(load_model(scenario, settings), options.start).solution
    return run_individuals(solution, options, options.replicates, Extras(tracked), silent)


def z_between(first, second):
    """The difference of two samples' means, along the first axis, in standard errors."""
    variance = sum(np.var(sample, axis=0, ddof=1) / len(sample) for sample in (first, second))
    gap = np.mean(first, axis=0) - np.mean(second, axis=0)
    return gap / np.sqrt(np.maximum(variance, 1e-20))


def worst_z(first, second):
    """The largest difference in means or variances, in standard errors."""
    squares = [(sample - np.mean(sample, axis=0)) ** 2 for sample in (first, second)]
    worst = np.abs([z_between(first, second), z_between(*squares)]).max()
    assert np.isfinite(worst), "a NaN would pass for a wrong model's alarm"
    return worst


def printed(result):
    """A result's summary, on one line."""
    return " ".join(str(result).split())


def shown_table(result, start):
    """The table in a result's report whose title starts so."""
    import pandas as pd

    tables = (table for section in result._sections() for table in section.tables)
    table = next(table for table in tables if table.title.startswith(start))
    return pd.DataFrame(table.rows, columns=table.headings)
