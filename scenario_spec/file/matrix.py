"""A [matrix] as a life cycle: each state is a size class, with its rates in tables."""

import numpy as np

from scenario_spec.data.matrices import MAX_STATES
from scenario_spec.data.packing import unpacked
from scenario_spec.errors import InputError
from scenario_spec.file import schema
from scenario_spec.file.values import Values
from scenario_spec.formulas.language import Node, shared
from scenario_spec.model.processes import Birth, Grow, Survive
from scenario_spec.model.rates import AMOUNT, FINITE, PROBABILITY, Bounds, Rate
from scenario_spec.model.sizes import Numbers, SizeDistribution, SizeRange
from scenario_spec.records import Array

#: The keys whose place a matrix takes.
_REPLACED = (
    *("size", "mesh", "growth", "survival", "mating", "offspring"),
    *("stages", "classes", "moves", "births"),
)
#: A column of P may pass 1 by this much through rounding, and is then taken as 1.
_ROUNDING = 1e-6
_SLIGHT = 1.02


class MatrixModel:
    """The parts of the model that a file's P and F stand for.

    Attributes:
        states: Their names.
        no_size: Why formulas cannot read `size`, if they cannot.
        no_individuals: Why there is no reading as individuals, if there is none.
    """

    def __init__(self, values: Values, table: schema.Matrix) -> None:
        self._values, error = values, values.error
        for key in _REPLACED:
            if key in values.file.model_fields_set:
                raise error(key, "cannot go with [matrix], which is the whole life cycle")
        if values.file.sexes != 1:
            raise error("sexes", "must be 1 with [matrix], which is a one-sex model")
        self._moves, self._young = self._read("matrix.P", table.P), self._read("matrix.F", table.F)
        count = len(self._moves)
        given = list(range(1, count + 1)) if table.states is None else table.states
        for key, length in (("matrix.F", len(self._young)), ("matrix.states", len(given))):
            if length != count:
                raise error(key, f"has {length:,} states, but P has {count:,}")
        if len(set(given)) < count:
            raise error("matrix.states", "has the same state twice")
        self.states = tuple(x if isinstance(x, str) else f"{x:.10g}" for x in given)
        self.size = SizeRange(0.5, count + 0.5, "state number", "redraw", 1.0, False)
        self.no_size = ""
        if table.states and not isinstance(given[0], str):
            sizes = np.array(given, float)
            width = (sizes[-1] - sizes[0]) / (count - 1) if count > 1 else 1.0
            if not (width > 0 and np.allclose(np.diff(sizes), width, 1e-3, 0)):
                self.no_size = "the sizes in matrix.states do not rise evenly"
            else:
                ends = float(sizes[0] - width / 2), float(sizes[-1] + width / 2)
                self.size = SizeRange(*ends, "", "redraw", float(width), False)
        sums = self._moves.sum(axis=0)
        self._survival = np.where(sums > 1 + _ROUNDING, sums, np.minimum(sums, 1))
        self.no_individuals = ""
        if (most := self._survival.max()) > 1:
            self.no_individuals = (
                f"matrix.P: the column of state {self.states[sums.argmax()]} sums to {most:.7g}, "
                f"so it is not one individual's chances. {self._likely_cause(sums)}"
            )

    def _likely_cause(self, sums: Array) -> str:
        if self._moves.sum(axis=1).max() <= 1 + _ROUNDING:
            return "Its rows could be: is P transposed? A column is the state moved from"
        if sums.max() < _SLIGHT:
            return "If that comes of rounding or of a coarse mesh, divide the column by its sum"
        return "Clones or other young belong in F, and a kernel needs the factor of its cell width"

    def _read(self, key: str, given: schema.Packed | list[list]) -> Array:
        values = self._values
        if isinstance(given, schema.Packed):
            try:
                matrix = unpacked(given.packed)
            except InputError as problem:
                raise values.error(key, problem) from None
        elif not 0 < len(given) <= MAX_STATES or {len(row) for row in given} != {len(given)}:
            raise values.error(key, f"must be square, with 1 to {MAX_STATES:,} rows")
        else:
            rows = (
                [values.constant(key, x) if isinstance(x, str) else x for x in r] for r in given
            )
            matrix = np.array(list(rows), float)
        for row, column in np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))[:1]:
            where = f"row {row + 1}, column {column + 1} is {matrix[row, column]:g}"
            raise values.error(key, f"{where}, but must be {AMOUNT.wording}")
        return matrix

    def _by_state(self, key: str, entries: Array, name: str, bounds: Bounds) -> Rate:
        """A rate with a value for each state. The table is flat about each, so none is blurred."""
        size, quarter = self.size, (self.size.class_width or 0) / 4
        table = (size.min + quarter, size.max - quarter, *np.repeat(entries, 2).tolist())
        tree = shared(Node("table", (shared(Node("name", text=name)),), table=table))
        return self._values.derived(key, [tree], bounds)

    def _destinations(self, key: str, matrix: Array, name: str) -> SizeDistribution:
        """Each column scaled to 1. An empty one, which nobody draws from, leads to itself."""
        values, size, sums = self._values, self.size, matrix.sum(axis=0)
        assert size.class_width
        chances = np.where(sums > 0, matrix / np.where(sums > 0, sums, 1), np.eye(len(sums))).T
        sizes = size.min + (np.arange(len(sums)) + 0.5) * size.class_width
        mean = chances @ sizes
        sd = np.sqrt((chances * (sizes - mean[:, None]) ** 2).sum(axis=1))
        above = values.each_sex("-", (shared(Node("name", text=name)),), sizes[0])
        row = values.derived(f"{key}.state", values.each_sex("/", above, size.class_width), FINITE)
        return SizeDistribution(
            family="matrix",
            of_increment=False,
            mean=self._by_state(f"{key}.mean", mean, name, FINITE),
            spread=self._by_state(f"{key}.sd", sd, name, AMOUNT),
            shape=(row,),
            is_positive=False,
            trials=0,
            min=(-np.inf,),
            max=(np.inf,),
            table=Numbers(chances),
        )

    def processes(self, first_age: int) -> tuple[Birth, Survive, Grow]:
        values, everyone = self._values, self._values.classes()
        young = self._by_state("matrix.F", self._young.sum(axis=0), "size", AMOUNT)
        sizes = self._destinations("matrix.F", self._young, "mother_size")
        daughters = values.rate("matrix.F.female_share", 1, PROBABILITY)
        bounds = AMOUNT if self.no_individuals else PROBABILITY
        survival = self._by_state("matrix.P", self._survival, "size", bounds)
        return (
            Birth(everyone, "at_census", "F", young, False, everyone, sizes, daughters, first_age),
            Survive(everyone, "with_survival", survival),
            Grow(everyone, "growth", self._destinations("matrix.P", self._moves, "size")),
        )
