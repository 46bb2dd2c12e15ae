"""From a file's tables to a Model, with every check that involves more than one key."""

import math
from collections.abc import Collection
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from scenario_spec import schema, shapes
from scenario_spec.departures import BOUNDS, unmet_need
from scenario_spec.errors import suggestion
from scenario_spec.formula import Node
from scenario_spec.model import (
    AMOUNT,
    FATHERS,
    FINITE,
    LASTING,
    MAX_STAGES,
    MOTHERS,
    OWN,
    PROBABILITY,
    Bounds,
    Departures,
    Discrete,
    Harvest,
    Mating,
    Model,
    Offspring,
    SizeDistribution,
    SizeRange,
    Stage,
    Total,
    Trait,
    Uncertain,
    YearlyValue,
    baseline_name,
)
from scenario_spec.names import Names
from scenario_spec.values import Values, filled

MAX_BINS = 8000
MAX_AGE = 2000
_POSITIVE = Bounds(1e-30, math.inf, "a finite number above 0")


def resolve(file: schema.ScenarioFile, origin: str) -> Model:
    """Build the model that the engines run, or raise InputError."""
    file = _with_weights(file)
    names = Names(file, origin, file.define)
    model = _Resolver(names).model()
    for name in model.departures.in_force():
        if need := unmet_need(model, name):
            raise names.error(f"individuals.{name}", f"needs {need}")
    for name in file.baseline:
        if name not in file.define:
            hint = suggestion(name, file.define)
            raise names.error(f"baseline.{name}", f"replaces nothing under [define]{hint}")
    unharvested = model
    if file.baseline:
        unharvested = _Resolver(Names(file, origin, file.define | file.baseline)).model()
    if file.individuals.traits:
        resolver = _Resolver(Names(file, origin, file.define, with_traits=True))
        lived = replace(resolver.model(), traits=resolver.traits())
        # Both engines keep totals in one order, and the individuals' may read more of each other.
        totals = {total.name: total for total in model.totals}
        model = replace(
            model, totals=tuple(totals[t.name] for t in lived.totals), with_traits=lived
        )
    return replace(model, unharvested=_without_harvest(unharvested, model.baselines, names))


def _with_weights(file: schema.ScenarioFile) -> schema.ScenarioFile:
    """Add the totals and outputs in kg, if the file gives a weight."""
    if file.size is None or file.size.weight_kg is None:
        return file
    totals = {
        "biomass_kg": "weight_kg",
        "spawning_kg": "female*mature*weight_kg",
        "yield_kg": schema.Sum(sum="weight_kg", over="harvest"),
    }
    changes = {
        "define": {"weight_kg": file.size.weight_kg} | file.define,
        "totals": totals | file.totals,
        "outputs": file.outputs | {name: file.outputs.get(name, name) for name in totals},
    }
    return file.model_copy(update=changes)


def _without_harvest(model: Model, wanted: Collection[str], names: Names) -> Model:
    """Drop the harvest, and the totals that cannot be known until the baseline is."""
    unknown = {baseline_name(total.name) for total in model.totals}
    kept = []
    for total in model.totals:
        if total.over == "census" and not total.each.reads & unknown:
            kept.append(total)
        else:
            unknown.add(total.name)
    model = replace(
        model,
        harvest=None,
        totals=tuple(kept),
        outputs={},
        with_traits=None,
        departures=Departures(),
        uncertainty={},
    )
    circular = [rate.key for rate in model.vital_rates if rate.reads & unknown]
    circular += [f"totals.{name}" for name in wanted if name in unknown]
    if circular:
        raise names.error(
            circular[0],
            "needs baseline() in the very run that finds the baseline; "
            "replace the definition that reads it under [baseline]",
        )
    return model


class _Resolver(Values):
    """Resolves the tables of one file, a method for each."""

    def model(self) -> Model:
        file = self.file
        environment = self.environment()
        for name, value in file.define.items():
            for sex in self.sexes:
                self.names.resolve(f"define.{name}", filled(value, 0), sex)
        size = self.size()
        first_age = self.whole("age.first", file.age.first, 0, MAX_AGE)
        if file.age.max is None and file.age.at_max == "die":
            raise self.error("age.at_max", "`die` needs `age.max`")
        maturity = file.maturity or schema.Maturity()
        if file.maturity and (maturity.size is None) == (maturity.probability is None):
            raise self.error("maturity", "give one of `size` and `probability`")
        if maturity.size is not None:
            self.check_reads("maturity.size", frozenset({"size"}), OWN)
        offspring = self.offspring(size)
        return Model(
            origin=self.names.origin,
            name=file.name,
            source=file.source,
            sexes=file.sexes,
            steps_per_year=self.whole("steps_per_year", file.steps_per_year, 1, 366),
            size=size,
            first_age=first_age,
            max_age=None
            if file.age.max is None
            else self.whole("age.max", file.age.max, first_age, MAX_AGE),
            dies_at_max_age=file.age.at_max == "die",
            mesh_rule=file.mesh.rule,
            mesh_bins=None
            if file.mesh.bins is None
            else self.whole("mesh.bins", file.mesh.bins, 2, MAX_BINS),
            maturity_size=None
            if maturity.size is None
            else self.limits("maturity.size", maturity.size, None),
            maturity_probability=None
            if maturity.probability is None
            else self.rate(
                "maturity.probability", maturity.probability, PROBABILITY, traits=OWN - {"mature"}
            ),
            mating=self.mating(offspring),
            survival=self.rate("survival.probability", file.survival.probability, PROBABILITY),
            growth=self.distribution("growth", file.growth, size, OWN),
            harvest=self.harvest(),
            offspring=offspring,
            totals=self.totals(),
            environment=environment,
            outputs={
                name: self.output(name, text)
                for name, text in ({name: name for name in file.stages} | file.outputs).items()
            },
            scale=self.constant("individuals.scale", file.individuals.scale, _POSITIVE),
            departures=self.departures(),
            uncertainty={
                name: self.uncertain(name, prior) for name, prior in file.uncertainty.items()
            },
            traits=(),
            unharvested=None,
            with_traits=None,
            discrete=self.discrete(size, offspring),
        )

    def environment(self) -> tuple[YearlyValue, ...]:
        """The values that vary. Those that do not become constants."""
        varying = []
        for name, entry in self.file.environment.items():
            if isinstance(entry, list):
                value = YearlyValue(name, tuple(map(float, entry)), 0.0)
            else:
                mean = self.constant(f"environment.{name}.mean", entry.mean)
                sd = self.constant(f"environment.{name}.sd", entry.sd, AMOUNT)
                value = YearlyValue(name, (mean,), sd)
            if value.sd == 0 and len(set(value.series)) == 1:
                self.names.constants[name] = value.series[0]
            else:
                varying.append(value)
        return tuple(varying)

    def size(self) -> SizeRange | None:
        file, table = self.file, self.file.size
        trio = {"size": table, "growth": file.growth, "offspring.size": file.offspring.size}
        missing = [key for key, part in trio.items() if part is None]
        if 0 < len(missing) < len(trio):
            problem = "is missing; give [size], [growth] and [offspring.size], or none of them"
            raise self.error(missing[0], problem)
        if table is None:
            return None
        low, high = self.constant("size.min", table.min), self.constant("size.max", table.max)
        if low >= high:
            raise self.error("size.max", f"is {high:g}, but must be above size.min, {low:g}")
        width = None
        if table.class_width is not None:
            width = self.constant("size.class_width", table.class_width, _POSITIVE)
            classes = (high - low) / width
            if not 1 <= classes <= MAX_BINS or abs(classes - round(classes)) > 1e-6:
                problem = f"must divide the size range into 1 to {MAX_BINS:,} whole classes"
                raise self.error("size.class_width", problem)
        return SizeRange(low, high, table.unit, table.outside, width, table.weight_kg is not None)

    def distribution(
        self,
        key: str,
        table: schema.Distribution | None,
        size: SizeRange | None,
        traits: Collection[str],
    ) -> SizeDistribution | None:
        if table is None or size is None:
            return None
        if table.of == "increment" and key != "growth":
            raise self.error(f"{key}.of", "only growth can be of an increment")
        bounds = AMOUNT if table.distribution in ("lognormal", "gamma") else FINITE
        trials = 0
        if isinstance(table, schema.BetaBinomial):
            if not size.class_width or table.of != "increment":
                raise self.error(key, '`beta_binomial` needs of = "increment" and size.class_width')
            if table.min is not None or table.max is not None:
                raise self.error(key, "`beta_binomial` takes no `min` or `max`; use `trials`")
            trials = self.whole(f"{key}.trials", table.trials, 1, MAX_BINS)
            longest = trials * size.class_width
            bounds = Bounds(0, longest * (1 - 1e-5), f"0 or more, and below {longest:g} (`trials`)")
            spread = self.rate(f"{key}.beta", table.beta, _POSITIVE, traits=traits)
        else:
            sd = table.sd if isinstance(table, schema.Continuous) else 0
            spread = self.rate(f"{key}.sd", sd, AMOUNT, traits=traits)
        low = self.limits(f"{key}.min", table.min, -math.inf)
        high = self.limits(f"{key}.max", table.max, math.inf)
        if any(a >= b for a, b in zip(low, high, strict=True)):
            raise self.error(f"{key}.max", f"must be above {key}.min")
        mean = self.rate(f"{key}.mean", table.mean, bounds, traits=traits)
        of_increment = table.of == "increment"
        return SizeDistribution(table.distribution, of_increment, mean, spread, trials, low, high)

    def offspring(self, size: SizeRange | None) -> Offspring:
        table = self.file.offspring
        if (table.number is None) == (self.file.mating is None):
            raise self.error("mating", "give one of [mating] and `offspring.number`")
        mother: frozenset[str] = frozenset()
        parents: frozenset[str] = frozenset()
        number = None
        if table.number is None:
            mother = MOTHERS | OWN
            parents = MOTHERS | FATHERS if self.file.sexes == 2 else MOTHERS
        else:
            number = self.rate("offspring.number", table.number, AMOUNT, traits=(), by_sex=False)
        return Offspring(
            self.rate("offspring.survival", table.survival, PROBABILITY, traits=mother, default=1),
            self.rate(
                "offspring.female_share",
                table.female_share,
                PROBABILITY,
                traits=mother,
                by_sex=False,
            ),
            number,
            self.distribution("offspring.size", table.size, size, parents | set(LASTING)),
        )

    def mating(self, offspring: Offspring) -> Mating | None:
        table = self.file.mating
        if table is None:
            return None
        if self.file.sexes == 1 and (table.rule != "female" or table.sire_weight is not None):
            raise self.error("mating", 'with sexes = 1 give rule = "female", and no `sire_weight`')
        given = [key for key in ("brood", "egg_batches") if getattr(table, key, None) is not None]
        if len(given) != 1:
            raise self.error("mating", "give one of `brood` and `egg_batches`")
        milt = getattr(table, "milt_batches", None) if self.file.sexes == 2 else None
        reads_father = offspring.size is not None and bool(FATHERS & offspring.size.reads)
        sire_weight = None
        if table.sire_weight is not None or milt is None:
            sire_weight = self.rate(
                "mating.sire_weight", table.sire_weight, AMOUNT, default=1, only=1
            )
        # A male's chance of breeding matters only if it costs him his milt or his life.
        mothers_only = 0 if milt is None and table.parent != "dies" else None
        return Mating(
            rule=table.rule,
            breeds=self.rate(
                "mating.breeds", table.breeds, PROBABILITY, default=1, only=mothers_only
            ),
            batches=(
                self.rate(f"mating.{given[0]}", getattr(table, given[0]), AMOUNT, only=0),
                self.rate("mating.milt_batches", milt or 0, AMOUNT, only=1),
            ),
            has_milt=milt is not None,
            poisson=table.brood_distribution == "poisson",
            batch_size=self.whole("mating.batch_size", getattr(table, "batch_size", 1), 1, 10**9),
            fertilisation=self.rate(
                "mating.fertilisation", getattr(table, "fertilisation", 1), PROBABILITY, only=0
            ),
            harem_size=self.constant(
                "mating.harem_size", getattr(table, "harem_size", 1), _POSITIVE
            ),
            parent=table.parent,
            sire_weight=sire_weight,
            needs_sire=table.sire_weight is not None or reads_father,
        )

    def harvest(self) -> Harvest | None:
        table = self.file.harvest
        if table is None:
            return None
        given = [key for key in ("rate", "quota", "encounters") if getattr(table, key) is not None]
        if len(given) != 1:
            raise self.error("harvest", "give one of `rate`, `quota` and `encounters`")
        method, value = given[0], getattr(table, given[0])
        if (method == "encounters") != (table.when == "with_survival"):
            raise self.error("harvest.when", "`with_survival` and `encounters` go together")
        for key in ("min_size", "max_size", "protect"):
            if getattr(table, key) is not None:
                self.check_reads(f"harvest.{key}", frozenset({"size"}), OWN)
        low = self.limits("harvest.min_size", table.min_size, -math.inf)
        high = self.limits("harvest.max_size", table.max_size, math.inf)
        if any(a > b for a, b in zip(low, high, strict=True)):
            raise self.error("harvest.max_size", "is below harvest.min_size")
        protect = None
        if table.protect is not None:
            start, end = (self.constant("harvest.protect", size, None) for size in table.protect)
            if start > end:
                raise self.error("harvest.protect", "must be [low, high]")
            protect = (start, end)
        keep = self.rate("harvest.keep", table.keep, PROBABILITY, default=1)
        mortality = self.rate(
            "harvest.release_mortality", table.release_mortality, PROBABILITY, default=0
        )
        illegal = self.rate("harvest.illegal", table.illegal, PROBABILITY, default=0)
        if method == "quota" and not (keep.always(1) and mortality.always(0) and illegal.always(0)):
            raise self.error("harvest.quota", "takes no `keep`, `release_mortality` or `illegal`")
        amount = self.rate(
            f"harvest.{method}",
            value,
            PROBABILITY if method == "rate" else AMOUNT,
            traits=() if method == "quota" else OWN,
            default=0,
        )
        if amount.always(0):
            return None
        shared = method == "quota" and not self.names.differs_by_sex(value)
        return Harvest(
            method, amount, shared, table.when, low, high, protect, keep, mortality, illegal
        )

    def discrete(self, size: SizeRange | None, offspring: Offspring) -> Discrete | None:
        tables = self.file.stages
        if not tables:
            return None
        if len(tables) > MAX_STAGES:
            raise self.error("stages", f"there are more than the limit of {MAX_STAGES}")
        young, enter = (
            self.routes(
                f"stages.*.{key}",
                {f"stages.{name}.{key}": getattr(table, key) for name, table in tables.items()},
                traits,
            )
            for key, traits in (("young", frozenset[str]()), ("enter", OWN))
        )
        return Discrete(tuple(self.stage(name, size, offspring) for name in tables), young, enter)

    def stage(self, name: str, size: SizeRange | None, offspring: Offspring) -> Stage:
        tables, key, unsized = self.file.stages, f"stages.{name}", OWN - {"size", "mature"}
        table, others = tables[name], [other for other in tables if other != name]
        for target in table.moves:
            if target not in others:
                raise self.error(
                    f"{key}.moves.{target}", f"is no other stage{suggestion(target, others)}"
                )
        ways = {f"{key}.moves.{target}": table.moves.get(target, 0) for target in tables}
        leaving = self.routes(
            f"{key}.emerge and moves", ways | {f"{key}.emerge": table.emerge}, unsized
        )
        if table.size is not None and size is None:
            raise self.error(f"{key}.size", "needs a [size] table")
        emerging = self.distribution(f"{key}.size", table.size, size, LASTING)
        if emerging is None and offspring.size and not leaving.chances[-1].always(0):
            if offspring.size.reads & (MOTHERS | FATHERS):
                problem = "is missing; offspring.size cannot stand in, as it reads the parents"
                raise self.error(f"{key}.size", problem)
            emerging = offspring.size
        survival = self.rate(f"{key}.survival", table.survival, PROBABILITY, traits=unsized)
        return Stage(name, survival, leaving, emerging)

    def totals(self) -> tuple[Total, ...]:
        stages = self.file.stages
        everyone = Total("total", self.rate("total", 1, FINITE), "census", (*range(len(stages)),))
        totals = {"total": everyone}
        for place, name in enumerate(stages):
            totals[name] = Total(name, self.rate(f"stages.{name}", 0, FINITE), "census", (place,))
        for name, entry in self.file.totals.items():
            entry = entry if isinstance(entry, schema.Sum) else schema.Sum(sum=entry)
            totals[name] = Total(name, self.rate(f"totals.{name}", entry.sum, FINITE), entry.over)
        needs = {name: sorted(total.each.reads & set(totals)) for name, total in totals.items()}
        try:
            return tuple(totals[name] for name in TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            raise self.error("totals", f"form a cycle: {' → '.join(cycle.args[1])}") from None

    def output(self, name: str, formula: shapes.Formula) -> Node:
        key = f"outputs.{name}"
        tree = self.names.resolve(key, formula, None)
        self.check_reads(key, tree.reads, ())
        if "season" in tree.reads:
            raise self.error(key, "is yearly, so cannot read `season`")
        return tree

    def traits(self) -> tuple[Trait, ...]:
        traits = []
        for name, trait in self.file.individuals.traits.items():
            key = f"individuals.traits.{name}"
            if trait.inherited and self.file.mating is None:
                raise self.error(key, "cannot be inherited without [mating]")
            traits.append(
                Trait(name, self.constant(f"{key}.sd", trait.sd, AMOUNT), trait.inherited)
            )
        return tuple(traits)

    def departures(self) -> Departures:
        values = {
            name: self.constant(f"individuals.{name}", getattr(self.file.individuals, name), bounds)
            for name, bounds in BOUNDS.items()
        }
        values["growth_repeatability"] = (
            values["growth_repeatability"] or values["growth_heritability"]
        )
        for name, wrong, problem in [
            (
                "growth_heritability",
                values["growth_heritability"] > values["growth_repeatability"],
                "must be at most growth_repeatability",
            ),
            ("spawning_group_size", 0 < values["spawning_group_size"] < 2, "must be 2 or more"),
            (
                "senescence_rate",
                values["senescence_rate"] and values["frailty_sd"],
                "cannot be matched together with frailty_sd",
            ),
        ]:
            if wrong:
                raise self.error(f"individuals.{name}", problem)
        return Departures(**values)

    def uncertain(self, name: str, prior: schema.Prior) -> Uncertain:
        key = f"uncertainty.{name}"
        if name not in self.file.parameters or name not in self.names.constants:
            raise self.error(
                key, f"is no numeric parameter{suggestion(name, self.file.parameters)}"
            )
        value, given = self.names.constants[name], prior.model_fields_set - {"distribution"}
        if given == {"draws"}:
            return Uncertain(value, "draws", tuple(map(float, prior.draws or ())))
        family = prior.distribution or ("normal" if "sd" in given else "uniform")
        wanted = ("low", "high") if family.endswith("uniform") else ("mean", "sd")
        if given != set(wanted):
            raise self.error(key, f"a {family} distribution takes `{wanted[0]}` and `{wanted[1]}`")
        first, second = (self.constant(f"{key}.{part}", getattr(prior, part)) for part in wanted)
        if second <= (first if wanted[0] == "low" else 0):
            raise self.error(f"{key}.{wanted[1]}", "leaves no spread")
        if family.startswith("log") and first <= 0:
            raise self.error(f"{key}.{wanted[0]}", "must be above 0")
        return Uncertain(value, family, (first, second))
