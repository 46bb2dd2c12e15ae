"""The ways in which individuals can depart from the IPM's assumptions, and where each applies."""

from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Harvest, Join, Mature, Move, Reproduce, Survive
from scenario_spec.model.rates import AMOUNT, Bounds

_SHARE = Bounds(0, 0.99, "from 0 to 0.99")
_SPREAD = Bounds(0, 10, "from 0 to 10")
BOUNDS = {
    "growth_repeatability": _SHARE,
    "frailty_sd": Bounds(0, 2, "from 0 to 2"),
    "growth_heritability": _SHARE,
    "senescence_rate": Bounds(0, 2, "from 0 to 2"),
    "maturation_cv": Bounds(0, 0.5, "from 0 to 0.5"),
    "skipped_spawning": _SHARE,
    "spawning_group_size": AMOUNT,
    "sweepstakes_cv": _SPREAD,
    "recruitment_sd": _SPREAD,
    "fertilisation_softness": _SPREAD,
    "assortative_mating": Bounds(-0.99, 0.99, "a correlation, from -0.99 to 0.99"),
    "sex_change_rate": _SHARE,
}
#: These need no rate matched to the IPM's stable population, so they can go with discrete stages.
_UNMATCHED = (
    "growth_repeatability",
    "growth_heritability",
    "skipped_spawning",
    "spawning_group_size",
    "sweepstakes_cv",
    "recruitment_sd",
    "assortative_mating",
)


def unmet_need(model: Model, name: str) -> str | None:
    """What a departure needs that the model lacks, if anything."""
    mating, growth = model.mating, model.growth
    continuous = model.size_axis == "mesh" and growth and growth.family in ("normal", "lognormal")
    ageless = not ("age" in model.reads or model.dies_at_max_age or model.size_axis == "cohorts")
    breeders_live = not (mating and mating.parent == "dies")
    needs = {
        "growth_repeatability": (continuous, "normal or lognormal growth in continuous size"),
        "frailty_sd": (
            model.size_axis != "cohorts" and breeders_live,
            "no cohorts of fixed size, and breeders that live on",
        ),
        "growth_heritability": (continuous and mating, "normal or lognormal growth, and mating"),
        "senescence_rate": (
            ageless and breeders_live,
            "a model without ages, and breeders that live on",
        ),
        "maturation_cv": (
            model.maturity_size and min(model.maturity_size) > 0,
            "a positive size at maturity",
        ),
        "skipped_spawning": (mating and breeders_live, "mating, and breeders that live on"),
        "spawning_group_size": (
            model.has_gamete_pool and mating and not mating.sire_weight,
            "a gamete pool with sires by milt",
        ),
        "sweepstakes_cv": (mating, "mating"),
        "recruitment_sd": (True, ""),
        "fertilisation_softness": (model.has_gamete_pool, "a gamete pool"),
        "assortative_mating": (
            mating and model.sexes == 2 and model.size,
            "mating, two sexes and sizes",
        ),
        "sex_change_rate": (
            model.sexes == 2 and model.size_axis != "cohorts",
            "two sexes, and no cohorts of fixed size",
        ),
    }
    met, need = needs[name]
    if met and not model.has_one_pathway:
        return "a model without `classes`, [[moves]], [[births]] or [matrix]"
    moves = [Move] * (name in _UNMATCHED)
    if met and not model.has_only(Reproduce, Harvest, Survive, Grow, Mature, Join, *moves):
        if model.stages and not moves:
            return "a model without discrete stages"
        return "a life cycle of only breeding, harvest, survival, growth and maturing"
    return None if met else need
