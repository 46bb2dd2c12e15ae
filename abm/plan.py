"""A model translated for the compiled engine."""

from collections.abc import Mapping

import numpy as np

from abm import layout
from abm.compiler.assembler import Assembler
from abm.layout import Work
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import TIE, Node, number
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Harvest, Join, Move, Reproduce, Routes, Survive
from scenario_spec.model.rates import FATHERS, FEMALE, MALE, Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array


def _past_ties(limits: float | tuple[float, ...], direction: int | tuple[int, int]) -> Array:
    """Limits moved up (1) or down (−1), so that a size which ties with one counts as on it."""
    return np.multiply(limits, 1 + TIE * np.sign(limits) * direction)


def _family(distribution: SizeDistribution) -> str:
    return "fixed" if distribution.is_fixed else distribution.family


class Plan:
    """The rules and programs of one model, which all threads read.

    Args:
        model: The scenario.
        baselines: The value of each `baseline(name)` that it reads.
        tracked: Whether every animal gets an id, its own batches and its parents.
        double: Whether sizes and formulas are in double precision.
    """

    def __init__(
        self, model: Model, baselines: Mapping[str, float], tracked: bool, double: bool = False
    ) -> None:
        if len(model.totals) > layout.MAX_TOTALS:
            limit = layout.MAX_TOTALS - 1
            raise InputError(f"{model.origin}: totals: there are more than the limit of {limit}")
        self.model, departures = model, model.departures
        names = {
            Reproduce: "breeding",
            Survive: "survival",
            Harvest: "harvest",
            Move: "entry",
            Grow: "growth",
        }
        order = [
            names[type(p)] for p in model.schedule if type(p) in names and p.of[0].stage is None
        ]
        self.rules = np.zeros(1, layout.RULES)[0]
        self.assembler = Assembler(model, self.rules, baselines)
        self._set(
            double=double,
            sexes=model.sexes,
            steps_per_year=model.steps_per_year,
            scale=model.scale,
            stage_count=len(order),
            first_age=model.first_age,
            dying_age=model.max_age if model.dies_at_max_age else np.iinfo(np.int64).max,
            loads_age=bool(model.reads & {"age", "true age", "mature"}),
            matures_by_chance=model.maturity_probability is not None,
            maturity_size=np.resize(_past_ties(model.maturity_size or -np.inf, -1), 2),
            total_count=len(model.totals),
            discrete=len(model.stages),
            tracked=tracked,
            traits=len(model.traits),
            repeatability=departures.growth_repeatability,
            group_size=departures.spawning_group_size,
            sweepstakes=departures.sweepstakes_cv,
            recruitment_sd=departures.recruitment_sd,
            softness=departures.fertilisation_softness,
            assortment=departures.assortative_mating,
            sex_change=departures.sex_change_rate,
            young_factor=model.young_factor,
            founders_mature_anew=departures.maturation_cv > 0,
        )
        self.rules["stages"][: len(order)] = [layout.STAGES.index(s) for s in order]
        for slot, trait in enumerate(model.traits):
            self.rules["trait_sd"][slot], self.rules["inherited"][slot] = trait.sd, trait.inherited
        self._set_sizes()
        self._set_mating(tracked)
        self._set_harvest()
        self._set_splits()
        for sex in range(model.sexes):
            self._add_programs(sex)
            self._add_stage_programs(sex)

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            self.rules[name] = value

    def _set_sizes(self) -> None:
        model, size = self.model, self.model.size
        if size is None or model.growth is None or model.offspring.size is None:
            return
        self._set(
            has_size=True,
            size_min=size.min,
            size_max=size.max,
            decimal_scale=10.0**size.decimals,
            size_bounds=_past_ties((size.min, size.max), (-1, 1)),
            outside=layout.OUTSIDE_RULES.index(size.outside),
            class_width=size.class_width or 0,
            classes=size.classes,
            grows_by_increment=model.growth.of_increment,
            trials=model.growth.trials,
        )
        for which, distribution in enumerate(model.size_distributions):
            if distribution is None:
                continue
            self.rules["family"][which] = layout.FAMILIES.index(_family(distribution))
            ranges = np.transpose([distribution.min, distribution.max])
            self.rules["draw_range"][which, : model.sexes] = ranges

    def _set_mating(self, tracked: bool) -> None:
        model, mating = self.model, self.model.mating
        if mating is None:
            return
        departures = model.departures
        inherits = any(trait.inherited for trait in model.traits)
        both = tracked or inherits or departures.assortative_mating != 0
        by_mother = (
            departures.spawning_group_size or departures.sweepstakes_cv or model.parent_sizes
        )
        self._set(
            mating=layout.MATING_RULES.index(mating.rule),
            poisson_batches=mating.poisson,
            batch_size=mating.batch_size,
            harem_size=mating.constants.get("harem_size", 1),
            breeders_die=mating.parent == "dies",
            sires_by_milt=mating.sire_weight is None,
            needs_sire=mating.needs_sire,
            draws_parents=both or model.mother_matters or bool(by_mother),
            draws_fathers=model.sexes == 2 and (both or bool(FATHERS & model.parent_sizes)),
        )

    def _set_harvest(self) -> None:
        model, harvest = self.model, self.model.harvest
        outcomes = ("census", *layout.HARVEST_OUTCOMES)
        for place, total in enumerate(model.totals):
            self.rules["total_outcome"][place] = outcomes.index(total.over) - 1
            self.rules["stage_total"][place] = total.stages[0] if place and total.stages else -1
        if harvest is None:
            return
        largest: Array = _past_ties(harvest.max_size, 1).astype(layout.real_type(self.rules))
        if model.size and model.size_axis == "mesh" and not self.rules["double"]:
            # A continuous size that rounds to the limit itself is filed in the cell above it.
            inside = largest < np.float32(model.size.max)
            largest[inside] = np.nextafter(largest[inside], np.float32(-np.inf))
        self.rules["legal"][: model.sexes] = np.transpose(
            [_past_ties(harvest.min_size, -1), largest]
        )
        self._set(
            harvest=layout.HARVEST_METHODS.index(harvest.method),
            shared_quota=harvest.shared_quota,
            protected=_past_ties(harvest.protect or (np.inf, np.inf), (-1, 1)),
        )

    def _set_splits(self) -> None:
        """Say which phases treat each animal without regard to those before it."""
        rules = self.rules
        rules["chunk"] = layout.CHUNK
        if not rules["discrete"]:
            sums = [total for total in self.model.totals[1:] if total.over == "census"]
            names = {total.name for total in sums}
            rules["splits"][layout.ADD_FOUNDERS] = True
            rules["splits"][layout.CENSUS] = not any(names & total.each.reads for total in sums)
            rules["splits"][layout.LIVE] = rules["harvest"] != layout.BY_QUOTA
            rules["splits"][layout.ADD_RECRUITS] = not rules["draws_parents"]

    def _add_programs(self, sex: int) -> None:
        model, add = self.model, self.assembler.add

        def checked(*rates: Rate | None) -> list[Node]:
            return [self.assembler.checked(rate, sex) if rate else number(0) for rate in rates]

        if mating := model.mating:
            last = self._young_per_egg() if sex == FEMALE else checked(mating.sire_weight)
            add(layout.BREED, sex, checked(mating.breeds, mating.batches[sex]) + last)
        elif sex == FEMALE:
            add(layout.NUMBER, sex, checked(model.offspring.number) + self._young_per_egg())
        survival = checked(model.survival)
        if harvest := model.harvest:
            counted = [total.each for total in model.totals if total.over != "census"]
            fishing = checked(
                harvest.amount, harvest.keep, harvest.release_mortality, harvest.illegal
            )
            competing = survival if harvest.method == "encounters" else [number(1)]
            add(layout.FISH, sex, fishing + competing + checked(*counted))
        add(layout.SURVIVE, sex, survival)
        if model.growth and model.offspring.size:
            add(
                layout.GROW,
                sex,
                [*self._draw_parameters(model.growth, sex), model.vigour or number(0)],
            )
            add(layout.RECRUIT, sex, self._draw_parameters(model.offspring.size, sex))
        if model.maturity_probability:
            add(layout.MATURATION, sex, checked(model.maturity_probability))
        for place, total in enumerate(model.totals):
            if total.over == "census":
                add(layout.FIRST_TOTAL_PROGRAM + place, sex, checked(total.each))

    def _add_stage_programs(self, sex: int) -> None:
        model, add = self.model, self.assembler.add
        if (young := model.processes(Join)[0].young) is None:
            return

        def checked(routes: Routes, *others: Rate) -> list[Node]:
            rates = (*(way.chance for way in routes.ways), *others, routes.together)
            return [self.assembler.checked(rate, sex) for rate in rates]

        add(layout.ROUTE_YOUNG, sex, checked(young))
        for move in model.processes(Move):
            if (stage := move.of[0].stage) is None:
                add(layout.ROUTE_SIZED, sex, checked(move.routes))
                continue
            place, size = model.stages.index(stage), move.routes.ways[-1].size
            survival = model.processes(Survive)[1 + place].chance
            add(layout.FIRST_LEAVING + place, sex, checked(move.routes, survival))
            if size:
                add(layout.FIRST_EMERGING + place, sex, self._draw_parameters(size, sex))

    def _young_per_egg(self) -> list[Node]:
        """The chances that a served egg becomes a daughter, and a son."""
        model, checked = self.model, self.assembler.checked
        daughters = checked(model.offspring.female_share, FEMALE)
        shares = [daughters, Node("-", (number(1), daughters))]
        fertilised = checked(model.mating.fertilisation, FEMALE) if model.mating else number(1)
        chances = [
            Node("*", (Node("*", (fertilised, share)), checked(model.offspring.survival, sex)))
            for sex, share in enumerate(shares[: model.sexes])
        ]
        return [*chances, number(0)][: MALE + 1]

    def _draw_parameters(self, distribution: SizeDistribution, sex: int) -> list[Node]:
        """What to draw with (for a lognormal, on the log scale); then the ledger's mean and sd."""
        mean = self.assembler.checked(distribution.mean, sex)
        spread = self.assembler.checked(distribution.spread, sex)
        if _family(distribution) == "beta_binomial":  # in classes, for want of an sd
            return [mean, spread, mean, number(self.rules["class_width"])]
        if _family(distribution) != "lognormal":
            return [mean, spread, mean, spread]
        # A mean of 0 gives a log-mean of −∞ and so a draw of 0, as long as the cv stays finite.
        least = 1e-100 if self.rules["double"] else 1e-15
        cv = Node("/", (spread, Node("max", (mean, number(least)))))
        variance = Node("log1p", (Node("*", (cv, cv)),))
        centre = Node("-", (Node("log", (mean,)), Node("*", (variance, number(0.5)))))
        return [centre, Node("sqrt", (variance,)), mean, spread]

    def new_work(self) -> Work:
        """Scratch space for one thread, aligned for the widest vectors."""
        record = layout.DOUBLE_WORK if self.rules["double"] else layout.WORK
        memory = np.zeros(record.itemsize + 64, np.uint8)
        start = -memory.ctypes.data % 64
        work = memory[start : start + record.itemsize].view(record)[0]
        work["scalars"][: len(self.assembler.scalars)] = self.assembler.scalars
        work["fault_rate"] = -1
        return work

    def fault(self, work: Work) -> InputError:
        """The error for the rate that `work` found out of bounds."""
        rate, sex = self.assembler.rates[work["fault_rate"]]
        place = {name: work["scalars"][slot] for name, slot in self.assembler.slots.items()}
        place.update(zip(layout.TRAIT_NAMES, work["fault_traits"], strict=True))
        place["true age"] = place["age"]
        return rate.fault(work["fault_value"], sex, place)
