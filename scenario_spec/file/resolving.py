"""From a file's tables to a Model, with every check that involves more than one key."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from scenario_spec.errors import suggestion
from scenario_spec.file import schema, value_types
from scenario_spec.file.matrix import MatrixModel
from scenario_spec.file.names import Names
from scenario_spec.file.pathways import MAX_AGE, Pathways
from scenario_spec.file.sizes import MAX_BINS
from scenario_spec.file.values import filled
from scenario_spec.formulas.language import Node
from scenario_spec.model.departures import BOUNDS, unmet_need
from scenario_spec.model.population import (
    Departures,
    Label,
    Model,
    Total,
    Trait,
    Uncertain,
    YearlyValue,
)
from scenario_spec.model.processes import (
    Birth,
    Grow,
    Mature,
    Move,
    Process,
    Reproduce,
    Survive,
    in_order,
)
from scenario_spec.model.rates import (
    AMOUNT,
    FINITE,
    OWN,
    POSITIVE,
    PROBABILITY,
    Bounds,
    baseline_name,
    previous_name,
)
from scenario_spec.model.sizes import SizeDistribution, SizeRange

_CORRELATION = Bounds(-0.999, 0.999, "a correlation, from -0.999 to 0.999")


def resolve(file: schema.ScenarioFile, origin: str) -> Model:
    """Build the model that the engines run, or raise InputError."""
    file = with_weights(file)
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


def with_weights(file: schema.ScenarioFile) -> schema.ScenarioFile:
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
    """The model whose equilibrium gives `baseline()`: no harvest or stocking, nor their totals."""
    unknown = {baseline_name(total.name) for total in model.totals}
    of_harvest = {t.name for t in model.totals if t.over not in ("census", "batches", "previous")}
    kept = []
    for total in model.totals:
        needs = total.each.reads | ({total.recalls} - of_harvest)
        if total.name not in of_harvest and not needs & unknown:
            kept.append(total)
        else:
            unknown.add(total.name)
    model = replace(
        model.left_alone(),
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


class _Resolver(Pathways):
    """Resolves the rest of a file, and puts the model together."""

    def model(self) -> Model:
        file = self.file
        environment, class_names = self.environment(), self.class_names()
        for name, value in file.define.items():
            for sex in self.sexes:
                self.names.resolve(f"define.{name}", filled(value, 0), sex)
        matrix = MatrixModel(self, file.matrix) if file.matrix else None
        size = matrix.size if matrix else self.size()
        self.no_size = self.no_size if matrix is None else matrix.no_size
        first_age = self.whole("age.first", file.age.first, 0, MAX_AGE)
        if file.age.max is None and file.age.at_max == "die":
            raise self.error("age.at_max", "`die` needs `age.max`")
        maturity = file.maturity or schema.Maturity()
        if file.maturity and sum(value is not None for _, value in maturity) != 1:
            raise self.error("maturity", "give one of `size`, `probability` and `ogive`")
        if maturity.size is not None:
            self.check_reads("maturity.size", frozenset({"size"}), OWN)
        if file.mesh.spacing == "log" and file.mesh.rule != "cell":
            raise self.error("mesh.spacing", '`log` needs mesh.rule = "cell"')
        model = Model(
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
            mesh_spacing=file.mesh.spacing,
            maturity_size=None
            if maturity.size is None
            else self.limits("maturity.size", maturity.size, None),
            classes=tuple(each for stage in (None, *file.stages) for each in self.classes(stage)),
            schedule=in_order(self.schedule(size, matrix, first_age)),
            totals=self.totals(),
            environment=environment,
            outputs={
                name: self.output(name, text)
                for name, text in ({name: name for name in file.stages} | file.outputs).items()
            },
            scale=self.constant("individuals.scale", file.individuals.scale, POSITIVE),
            departures=self.departures(),
            uncertainty={
                name: self.uncertain(name, prior) for name, prior in file.uncertainty.items()
            },
            traits=(),
            unharvested=None,
            with_traits=None,
            class_names=class_names,
            states=matrix.states if matrix else (),
            no_individuals=matrix.no_individuals if matrix else "",
            noun=file.noun,
            labels=self.labels(),
        ).with_harvest(self.harvest())
        nothing = self.rate("previous", 0, FINITE)
        recalled = (
            Total(previous_name(name), nothing, "previous", recalls=name)
            for name in sorted(self.names.recalled)
        )
        return replace(model, totals=(*model.totals, *recalled))

    def schedule(
        self, size: SizeRange | None, matrix: MatrixModel | None, first_age: int
    ) -> Iterator[Process]:
        """Every process but the harvest."""
        file, sized, offspring = self.file, self.classes(), self.offspring(size)
        for key in ("probability", "ogive"):
            if (chance := getattr(file.maturity, key, None)) is not None:
                rate = self.rate(f"maturity.{key}", chance, PROBABILITY, traits=OWN - {"mature"})
                yield Mature(sized, "maturing", rate, afresh=key == "ogive")
        if matrix:
            birth, survive, grow = matrix.processes(first_age)
            births = [birth]
        elif file.survival is None:
            raise self.error("survival", "is missing")
        else:
            births = list(self.births(size, offspring))
            survival = self.rate("survival.probability", file.survival.probability, PROBABILITY)
            survive = Survive(sized, "with_survival", survival)
            grow = Grow(sized, "growth", self.distribution("growth", file.growth, size, OWN))
        mating, staged = self.mating(offspring), list(self.stages(size, offspring))
        if size and offspring.size is None:  # the idle mating has no young, but needs a size
            offspring = replace(offspring, size=self._first_size(births, staged))
        # Births come before the deaths of breeders, and between a stage's survival and its moves.
        yield from (each for each in births if each.when != "in_place_of_growth")
        late = mating is not None and mating.parent == "must_survive"
        yield Reproduce(sized, "after_survival" if late else "at_census", mating, offspring)
        yield from (survive, grow, *self.moves())
        for process in staged:
            yield process
            if isinstance(process, Survive):
                yield from (b for b in births if (b.of, b.when) == (process.of, process.when))

    def _first_size(self, births: list[Birth], staged: list[Process]) -> SizeDistribution:
        ways = (way for move in staged if isinstance(move, Move) for way in move.routes.ways)
        for size in (*(birth.size for birth in births), *(way.size for way in ways)):
            if size:
                return size
        raise self.error("offspring.size", "is missing, and no birth or stage gives a size")

    def environment(self) -> tuple[YearlyValue, ...]:
        """The environmental variables that differ between years. The others become constants."""
        varying = []
        for name, entry in self.file.environment.items():
            if isinstance(entry, list):
                value = YearlyValue(name, tuple(map(float, entry)), 0.0)
            elif isinstance(entry, schema.ListedYears):
                value = YearlyValue(name, tuple(map(float, entry.values)), 0.0, order=entry.order)
            else:
                mean = self.constant(f"environment.{name}.mean", entry.mean)
                sd = self.constant(f"environment.{name}.sd", entry.sd, AMOUNT)
                key = f"environment.{name}.autocorrelation"
                value = YearlyValue(
                    name, (mean,), sd, self.constant(key, entry.autocorrelation, _CORRELATION)
                )
            if value.sd == 0 and len(set(value.series)) == 1:
                self.names.constants[name] = value.series[0]
            else:
                varying.append(value)
        return tuple(varying)

    def totals(self) -> tuple[Total, ...]:
        stages = self.file.stages
        everyone = Total("total", self.rate("total", 1, FINITE), "census", (*range(len(stages)),))
        totals = {"total": everyone}
        for place, name in enumerate(stages):
            totals[name] = Total(name, self.rate(f"stages.{name}", 0, FINITE), "census", (place,))
        for name, entry in self.file.totals.items():
            entry = entry if isinstance(entry, schema.Sum) else schema.Sum(sum=entry)
            each = self.rate(f"totals.{name}", entry.sum, FINITE)
            if entry.over != "census":
                each = self.at_capture(each, entry.over)
            elif each.reads & set(map(previous_name, self.names.recalled)):
                raise self.error(f"totals.{name}", "a total of the census cannot read `previous`")
            totals[name] = Total(name, each, entry.over)
        totals |= {total.name: total for total in self.class_totals()}
        needs = {name: sorted(total.each.reads & set(totals)) for name, total in totals.items()}
        try:
            return tuple(totals[name] for name in TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            raise self.error("totals", f"form a cycle: {' → '.join(cycle.args[1])}") from None

    def labels(self) -> dict[str, Label]:
        known = [name for table in schema.LABELLED for name in getattr(self.file, table)]
        for name in sorted(self.file.labels.keys() - known):
            raise self.error(f"labels.{name}", f"names nothing here{suggestion(name, known)}")
        return {
            name: Label(each.label, each.unit, tuple(each.range or ()))
            for name, each in self.file.labels.items()
        }

    def output(self, name: str, formula: value_types.Formula) -> Node:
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
