"""A model translated for the compiled engine."""

import math
from collections.abc import Mapping

import numpy as np

from abm import layout
from abm.compiler.assembler import Assembler
from abm.layout import Work
from abm.processes.mating import set_rule
from abm.schedule import Schedule, past_ties
from scenario_spec.errors import InputError
from scenario_spec.model.population import Model, class_total
from scenario_spec.model.processes import Mature, Move
from scenario_spec.model.rates import FATHERS

_ADDING = {layout.FOUND, layout.RECRUIT, layout.TRANSFER}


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
        self.model = model
        self.rules = np.zeros(1, layout.RULES)[0]
        self.assembler = Assembler(model, self.rules, baselines)
        self._set(
            double=double,
            sexes=model.sexes,
            steps_per_year=model.steps_per_year,
            scale=model.scale,
            first_age=model.first_age,
            dying_age=model.max_age if model.dies_at_max_age else np.iinfo(np.int64).max,
            matures_by_chance=model.maturity_probability is not None,
            maturity_lasts=0 if any(each.afresh for each in model.processes(Mature)) else 0xFF,
            maturity_size=np.resize(past_ties(model.maturity_size or -np.inf, -1), 2),
            total_count=len(model.totals),
            tracked=tracked,
            labels=len(model.class_names),
            births=len(model.births),
            traits=len(model.traits),
            young_factor=model.young_factor,
            **vars(model.departures),
        )
        for slot, trait in enumerate(model.traits):
            self.rules["trait_sd"][slot], self.rules["inherited"][slot] = trait.sd, trait.inherited
        for place, total in enumerate(model.totals):
            harvested = total.over in layout.HARVESTED
            self.rules["total_outcome"][place] = (
                layout.HARVESTED.index(total.over) if harvested else -1
            )
        self.rules["total_recalls"] = -1
        for place, source in model.recalled:
            self.rules["total_recalls"][place] = -1 if source is None else source
        self._set_tables()
        self._set_sizes()
        self._set_mating(tracked)
        # Spent breeders, and those on their way to a stage, are marked in the `mature` column.
        self.rules["loads_age"] = bool(model.stages) or self.rules["breeders_die"]
        schedule = Schedule(self.assembler)
        #: For `Books.tables`.
        self.tables = np.concatenate([np.empty(0), *schedule.tables.values()])
        self._set_splits(schedule.phases)

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            self.rules[name] = value

    def _set_tables(self) -> None:
        model, rules = self.model, self.rules
        sized = [each for each in model.classes if each.stage is None]
        tables = len(sized) + model.sexes * bool(model.stages)
        if tables > layout.MAX_TABLES or len(model.classes) > layout.MAX_CLASSES:
            raise InputError(f"{model.origin}: there are too many classes for individuals")
        self._set(tables=tables, sized_tables=len(sized), moves=bool(model.processes(Move)))
        for place, each in enumerate(model.classes):
            rules["table_of"][place] = len(sized) + each.sex if each.stage else sized.index(each)
            rules["stage_of"][place] = model.stages.index(each.stage) if each.stage else -1

    def _set_sizes(self) -> None:
        if (size := self.model.size) is None:
            return
        self._set(
            has_size=True,
            size_min=size.min,
            size_max=size.max,
            decimal_scale=10.0**size.decimals,
            size_bounds=past_ties((size.min, size.max), (-1, 1)),
            outside=layout.OUTSIDE_RULES.index(size.outside),
            class_width=size.class_width or 0,
            size_classes=size.classes,
            catch_bins=(size.catch_edges[0], np.diff(size.catch_edges).mean()),
        )

    def _set_mating(self, tracked: bool) -> None:
        model, mating = self.model, self.model.mating
        if mating is None or mating.is_idle:
            self._set(mating=-1)
            return
        set_rule(self.rules, mating, model.origin)
        departures = model.departures
        inherits = any(trait.inherited for trait in model.traits)
        both = tracked or inherits or departures.assortative_mating != 0
        pools = model.class_names if mating.pools_by_class else ()
        by_mother = departures.spawning_group_size or departures.sweepstakes_cv or pools
        draws_parents = bool(both or by_mother or model.mother_matters or model.parent_sizes)
        draws_fathers = model.sexes == 2 and (both or bool(FATHERS & model.parent_sizes))
        # Otherwise a mother's young depend on the other breeders, or the whole list is read.
        apart = mating.rule == "female" and not (by_mother or departures.assortative_mating)
        self._set(
            young_at_once=draws_parents and apart and (draws_fathers or not model.traits),
            own_batches=draws_parents or not mating.poisson or math.isfinite(mating.dispersion),
            dispersion=mating.dispersion if math.isfinite(mating.dispersion) else 0,
            pools=len(pools),
            poisson_batches=mating.poisson,
            batch_size=mating.batch_size,
            breeders_die=mating.parent == "dies",
            sires_by_milt=mating.sire_weight is None,
            needs_sire=mating.needs_sire,
            draws_parents=draws_parents,
            draws_fathers=draws_fathers,
        )
        names = [total.name for total in model.totals]
        for pool, sex in np.ndindex(len(pools), model.sexes):
            self.rules["pool_totals"][pool, sex] = names.index(
                class_total(pools[pool], sex, "batches")
            )

    def _set_splits(self, phases: list[list[int]]) -> None:
        """Lay out the phases. One is split into chunks only if each of its programs allows it."""
        rules = self.rules
        self._set(chunk=layout.CHUNK, last_phase=len(phases) - 1)
        for phase, numbers in enumerate(phases):
            start, programs = rules["phase_starts"][phase], rules["programs"][numbers]
            rules["schedule"][start : start + len(numbers)] = numbers
            rules["phase_starts"][phase + 1] = start + len(numbers)
            rules["adds_rows"][phase] = bool(_ADDING & {*programs["kind"]})
            if numbers and not self.model.stages:  # a chunk's rows must stay in its own table
                rules["splits"][phase] = programs["splits"].all()

    def new_work(self) -> Work:
        """Scratch space for one thread, aligned for the widest vectors."""
        record = layout.DOUBLE_WORK if self.rules["double"] else layout.WORK
        memory = np.zeros(record.itemsize + 64, np.uint8)
        start = -memory.ctypes.data % 64
        work = memory[start : start + record.itemsize].view(record)[0]
        work["scalars"][: len(self.assembler.scalars)] = self.assembler.scalars
        with np.errstate(over="ignore"):
            for number, register in self.assembler.constants.items():
                work["registers"][register] = float.fromhex(number)
        work["fault_rate"] = -1
        return work

    def fault(self, work: Work) -> InputError:
        """The error for the rate that `work` found out of bounds."""
        rate, sex = self.assembler.rates[work["fault_rate"]]
        place = {name: work["scalars"][slot] for name, slot in self.assembler.slots.items()}
        place.update(zip(layout.TRAIT_NAMES, work["fault_traits"], strict=True))
        place["true age"] = place["age"]
        return rate.fault(work["fault_value"], sex, place)
