"""Single values of a file: constants, size limits and rates, each checked."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import partial, reduce

from scenario_spec.file import schema, value_types
from scenario_spec.file.names import Names
from scenario_spec.formulas.language import Node
from scenario_spec.model.processes import Class, Classes, Route, Routes
from scenario_spec.model.rates import CLASS, FINITE, OWN, PROBABILITY, SEXES, TRAITS, Bounds, Rate

#: A formula for each sex.
Trees = tuple[Node, ...]
_SUM_OF_CHANCES = Bounds(0, 1 + 1e-6, "at most 1 in all")


class Values:
    """Reads the values of one file, each as the kind of thing that its key needs."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.file = names.file
        self.error = names.error
        self.sexes = range(self.file.sexes)
        #: Why formulas cannot read a size, if they cannot.
        self.no_size = "" if self.file.size else "there is no [size] table"
        self.of_harvest = {
            name
            for name, total in self.file.totals.items()
            if isinstance(total, schema.Sum) and total.over != "census"
        }

    def constant(
        self,
        key: str,
        value: value_types.Rate,
        bounds: Bounds | None = FINITE,
        sex: int | None = None,
    ) -> float:
        """A number or a formula of parameters. Without bounds it may be infinite."""
        tree = self.names.resolve(key, value, sex)
        if tree.reads:
            raise self.error(key, f"may only read parameters, not `{min(tree.reads)}`")
        if math.isnan(tree.value):
            raise self.error(key, "is NaN")
        if bounds and not (bounds.low <= tree.value <= bounds.high and math.isfinite(tree.value)):
            raise self.error(key, f"is {tree.value:g}, but must be {bounds.wording}")
        return tree.value

    def whole(self, key: str, value: value_types.Formula, low: int, high: int) -> int:
        result = self.constant(key, value)
        if abs(result - round(result)) > 1e-9 or not low <= result <= high:
            wanted = f"a whole number from {low} to {high:,}"
            raise self.error(key, f"is {result:g}, but must be {wanted}")
        return round(result)

    def limits(self, key: str, value: value_types.Rate | None, default: float | None) -> tuple:
        """A size for each sex."""
        return tuple(self.constant(key, filled(value, default), None, sex) for sex in self.sexes)

    def rate(
        self,
        key: str,
        value: value_types.Rate | None,
        bounds: Bounds,
        *,
        traits: Collection[str] = OWN,
        default: float | None = None,
        only: int | None = None,
        by_sex: bool = True,
    ) -> Rate:
        """Resolve a rate that may read those `traits`. `only` is the one sex that it acts on."""
        trees = self.trees(key, value, traits=traits, default=default, only=only, by_sex=by_sex)
        return self.derived(key, trees, bounds)

    def trees(
        self,
        key: str,
        value: value_types.Rate | None,
        *,
        traits: Collection[str] = OWN,
        default: float | None = None,
        only: int | None = None,
        by_sex: bool = True,
    ) -> Trees:
        """As `rate`, with no bounds."""
        sexes = [(sex if only is None else only) if by_sex else None for sex in self.sexes]
        trees = tuple(self.names.resolve(key, filled(value, default), sex) for sex in sexes)
        reads = frozenset[str]().union(*(tree.reads for tree in trees))
        self.check_reads(key, reads, traits)
        if reads & self.of_harvest:
            name = min(reads & self.of_harvest)
            problem = (
                f"only outputs may read totals of the harvest. Last year's is previous({name})"
            )
            raise self.error(key, f"reads `{name}`; {problem}")
        return trees

    def derived(self, key: str, trees: Iterable[Node], bounds: Bounds) -> Rate:
        """A rate from resolved formulas. Those that are constants are checked at once."""
        rate = Rate(self.names.origin, key, tuple(trees), bounds)
        for sex, tree in enumerate(rate.by_sex):
            inside = bounds.low <= tree.value <= bounds.high and math.isfinite(tree.value)
            if tree.op == "number" and not inside:
                raise rate.fault(tree.value, sex, {})
        return rate

    def each_sex(self, op: str, *operands: Rate | Trees | float) -> Trees:
        """An operation on each sex's formulas."""
        given = (each.by_sex if isinstance(each, Rate) else each for each in operands)
        columns = [each if isinstance(each, tuple) else [each] * len(self.sexes) for each in given]
        return tuple(self.names.fold(op, *row) for row in zip(*columns, strict=True))

    def added(self, terms: Iterable[Rate | Trees]) -> Trees:
        return reduce(partial(self.each_sex, "+"), terms, self.each_sex("+", 0, 0))

    def routes(
        self,
        key: str,
        ways: Mapping[str | None, tuple[str, value_types.Rate]],
        traits: Collection[str],
    ) -> Routes:
        """Exclusive routes, from a key and a chance for each stage. None is the size axis."""
        chances = [self.rate(*way, PROBABILITY, traits=traits, default=0) for way in ways.values()]
        return self.exclusive(key, tuple(map(Route, map(self.classes, ways), chances)))

    def exclusive(self, key: str, ways: tuple[Route, ...]) -> Routes:
        chances = self.added(way.chance for way in ways)
        return Routes(ways, self.derived(key, chances, _SUM_OF_CHANCES))

    def classes(self, stage: str | None = None, label: int | None = None) -> Classes:
        """Each sex on the size axis, or in a discrete stage."""
        return tuple(Class(sex, stage, label) for sex in self.sexes)

    def check_reads(self, key: str, reads: frozenset[str], traits: Collection[str]) -> None:
        for name in sorted(reads & TRAITS):
            if name not in traits:
                allowed = ", ".join(sorted(t for t in traits if " " not in t)) or "none"
                shown = "class" if name == CLASS else name
                raise self.error(key, f"cannot read `{shown}`; of an animal's traits: {allowed}")
            if name.endswith("size") and self.no_size:
                raise self.error(key, f"reads `{name}`, but {self.no_size}")
            if name == "age" and self.file.age.max is None:
                raise self.error(key, "reads `age`, so `age.max` must be set")


def filled(value: value_types.Rate | None, default: float | None) -> value_types.Rate:
    """Put the key's default in place of a value, or a sex, that was left out."""
    if value is None:
        return value_types.BySex() if default is None else default
    if isinstance(value, value_types.BySex):
        missing = {sex: default for sex in SEXES if getattr(value, sex) is None}
        return value.model_copy(update=missing)
    return value
