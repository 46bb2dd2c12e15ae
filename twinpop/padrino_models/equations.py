"""One model in one parameter set: its states, kernels, vital rates and numbers, by name."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from scenario_spec.file.sizes import MAX_BINS
from scenario_spec.formulas.language import Node
from scenario_spec.records import Array
from twinpop.padrino_models import r_syntax
from twinpop.padrino_models.tables import Entry, UnconvertibleError

#: PADRINO's densities of the next size, with R's names for their parameters.
DENSITIES = {
    "Norm": ("mean", "sd"),
    "Lognorm": ("meanlog", "sdlog"),
    "Expo": ("rate",),
    "Unif": ("min", "max"),
}
MAX_SETS = 1000
_UNSUPPORTED = {"has_age": "ages", "has_time_lag": "a time lag"}
_CORRECTIONS = ("truncated_distributions", "discrete_extrema")
#: The level of each index, such as {"yr": "2004"}.
Levels = dict[str, str]


@dataclass(frozen=True)
class Kernel:
    """A formula for those who go from one state to another.

    Attributes:
        name: As the tables have it, with its indices.
        correction: Its correction for eviction, if it has one.
    """

    name: str
    tree: Node
    start: str
    end: str
    correction: str


@dataclass(frozen=True)
class Draw:
    """A density's call: the `family`, the R for what is drawn, and the parameters in order."""

    family: str
    of: Node
    parameters: tuple[Node, ...]


def parameter_sets(entry: Entry) -> list[Levels]:
    """Every combination of the indices' levels, less `drop_levels`. A plain model has one."""
    if not entry.rows["Metadata"]:
        table = next(name for name, rows in entry.rows.items() if rows)
        raise UnconvertibleError(f"{table} has rows for it, but Metadata has none. Is it mistyped?")
    indices = entry.rows["ParSetIndices"]
    ranges = {row["vr_expr_name"]: _levels(r_syntax.parse(row["range"])) for row in indices}
    if math.prod(map(len, ranges.values())) > MAX_SETS:
        raise UnconvertibleError(f"it has more than the limit of {MAX_SETS:,} parameter sets")
    dropped = {word for row in indices for word in re.findall(r"[\w.-]+", row["drop_levels"])}
    sets = [dict(zip(ranges, levels, strict=True)) for levels in product(*ranges.values())]
    if "" in ranges or not (kept := [each for each in sets if label(each) not in dropped]):
        raise UnconvertibleError("`ParSetIndices` has an index with no name, or leaves no set")
    return kept


def label(levels: Levels) -> str:
    return "_".join(levels.values())


def _levels(tree: Node) -> list[str]:
    if tree.op == "c":
        return list(dict.fromkeys(level for arg in tree.args for level in _levels(arg)))
    if tree.op == ":" and all(end.op == "number" and end.value.is_integer() for end in tree.args):
        first, last = (int(end.value) for end in tree.args)
        step = 1 if first <= last else -1
        return list(map(str, range(first, last + step, step)[: MAX_SETS + 1]))
    if tree.op not in ("number", "text"):
        raise UnconvertibleError("the range of an index is neither `a:b` nor `c(...)`")
    return [tree.text or f"{tree.value:.15g}"]


def with_levels(name: str, levels: Levels) -> str:
    """An index is replaced wherever it occurs, even inside a word."""
    for index, level in levels.items():
        name = name.replace(index, level)
    return name


def _by_name(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            raise UnconvertibleError(f"`{name}` is given twice, with different values")
    return found


class Equations:
    """The model of `entry` at these levels. Names are looked up as its formulas write them.

    Unless it is `corrected`, the paper's correction for eviction is left out.

    Attributes:
        size: The continuous state, which runs from `low` to `high` in `bins` cells.
        stages: The discrete states.
        own_size: The name of the size now; `next_size` and `cell_width` likewise.
    """

    def __init__(self, entry: Entry, levels: Levels, corrected: bool = True) -> None:
        self.entry, self.levels, rows = entry, levels, entry.rows
        self._correction = entry.about("evict_type") * corrected
        for column, feature in _UNSUPPORTED.items():
            if entry.about(column).upper() == "TRUE":
                raise UnconvertibleError(f"it has {feature}, which twinpop does not convert")
        if rules := {row["integration_rule"] for row in rows["IntegrationRules"]} - {"midpoint"}:
            raise UnconvertibleError(f"its integration rule is `{min(rules)}`, not `midpoint`")
        self._read_states()
        self.own_size, self.next_size = f"{self.size}_1", f"{self.size}_2"
        self.cell_width = f"d_{self.size}"
        given = [(row["parameter_name"], row["parameter_value"]) for row in rows["ParameterValues"]]
        self._numbers, self._roles = _by_name(given), dict[str, str]()
        formulas = []
        for row in rows["VitalRateExpr"]:
            if row["formula"]:
                name, formula = r_syntax.assignment(row["formula"])
                formulas.append((with_levels(name, levels), formula))
                self._roles[formulas[-1][0]] = row["demographic_parameter"].casefold()
        self._drawn = set[str]()
        for row in rows["EnvironmentalVariables"]:
            name = with_levels(row["vr_expr_name"], levels)
            formulas.append((name, row["env_function"] or row["env_range"]))
            self._drawn |= {name} if row["env_function"] else set()
        self._formulas = _by_name([*formulas, *given])
        self._needs: dict[str, frozenset[str] | None] = {}

    def _read_states(self) -> None:
        rows = self.entry.rows
        domains = {(r["state_variable"], r["lower"], r["upper"]) for r in rows["ContinuousDomains"]}
        if len(domains) != 1:
            raise UnconvertibleError(f"it has {len(domains)} continuous states, and needs just one")
        ((self.size, *ends),) = domains
        self.low, self.high = map(float, ends)
        if not -math.inf < self.low < self.high < math.inf:
            raise UnconvertibleError(f"`{self.size}` runs from {self.low:g} to {self.high:g}")
        bins = {
            r["expression"].removeprefix("n_"): float(r["n_bins"]) for r in rows["StateVectors"]
        }
        count = bins.pop(self.size, math.nan)
        if not (2 <= count <= MAX_BINS and count.is_integer()):
            raise UnconvertibleError(f"`{self.size}` needs 2 to {MAX_BINS:,} bins, not {count:g}")
        self.bins, self.stages = int(count), list(bins)
        if wide := [stage for stage, count in bins.items() if count != 1]:
            raise UnconvertibleError(f"the state `{wide[0]}` has no domain, yet is not one bin")

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.bins

    @cached_property
    def midpoints(self) -> Array:
        return self.low + (np.arange(self.bins) + 0.5) * self.width

    @cached_property
    def kernels(self) -> list[Kernel]:
        """Those of this set: `F_2`, say, is left out of set 1 if an index lists `F_sp`."""
        rows, method = self.entry.rows, self._correction
        if method not in (*_CORRECTIONS, "stretched_domain", ""):
            raise UnconvertibleError(f"its correction for eviction, `{method}`, is not known")
        indexed = {name for row in rows["ParSetIndices"] for name in _names(row["kernel_id"])}
        of_any = {with_levels(x, levels) for levels in parameter_sets(self.entry) for x in indexed}
        of_others = of_any - {with_levels(name, self.levels) for name in indexed}
        corrected, kernels = _names(self.entry.about("evict_kernels")), []
        for row in rows["IpmKernels"]:
            name, ends = row["kernel_id"], (row["domain_start"], row["domain_end"])
            for state in ends:
                if state not in (self.size, *self.stages):
                    raise UnconvertibleError(
                        f"kernel {name} joins `{state}`, which is not one of its states"
                    )
            if name not in of_others:
                tree = r_syntax.parse(r_syntax.assignment(row["formula"])[1])
                corrects = method in _CORRECTIONS and (not corrected or name in corrected)
                kernels.append(Kernel(name, tree, *ends, method * corrects))
        if not kernels:
            raise UnconvertibleError("it has no kernels")
        return kernels

    def number(self, name: str) -> float | None:
        """The value of a parameter, of an index or of the cell width; None for any other name."""
        if name == self.cell_width:
            return self.width
        key = with_levels(name, self.levels)
        if key not in self._numbers:
            if name in self.levels and re.fullmatch(r"\d+\.?\d*", key):
                return float(key)
            return math.pi if name == "pi" and key not in self._formulas else None
        if not math.isfinite(value := float(self._numbers[key])):
            raise UnconvertibleError(f"the parameter `{key}` is missing, or is not a number")
        return value

    def formula(self, name: str) -> Node | None:
        """What defines a vital rate or a part of the environment; None for a size or a number."""
        if name in (self.own_size, self.next_size) or self.number(name) is not None:
            return None
        key = with_levels(name, self.levels)
        if key not in self._formulas:
            raise UnconvertibleError(f"`{key}` is no parameter, vital rate or size of this model")
        return r_syntax.parse(self._formulas[key])

    def is_drawn(self, name: str) -> bool:
        """Whether it is a part of the environment that is drawn afresh each year."""
        return with_levels(name, self.levels) in self._drawn

    def role(self, name: str) -> str:
        """A vital rate's heading in lower case, such as "growth" or "fecundity"."""
        return self._roles.get(with_levels(name, self.levels), "")

    def needs(self, tree: Node) -> frozenset[str]:
        """Every name that it reads, directly or not. A density or a histogram reads `next_size`."""
        if tree.op != "name":
            implied = [self.next_size] * (tree.op in (*DENSITIES, "c", "rep"))
            return frozenset(implied).union(*map(self.needs, tree.args))
        name = tree.text
        if name not in self._needs:
            self._needs[name] = None
            formula = None if self.is_drawn(name) else self.formula(name)
            self._needs[name] = frozenset([name, *(self.needs(formula) if formula else ())])
        if (found := self._needs[name]) is None:
            raise UnconvertibleError(f"`{name}` is defined in terms of itself")
        return found

    def draw(self, call: Node) -> Draw:
        """With `first_arg = TRUE`, a density's first argument is what it is a density of."""
        flags = [arg for arg in call.args if (arg.op, arg.text) == ("=", "first_arg")]
        names = ("x",) * any(flag.args[0].equals(1) for flag in flags) + DENSITIES[call.op]
        rest = r_syntax.node(call.op, *(arg for arg in call.args if arg not in flags))
        if len(given := r_syntax.arguments(rest, *names)) < len(names):
            raise UnconvertibleError(f"`{call.op}` needs the arguments {', '.join(names)}")
        of = given.get("x", r_syntax.name(self.next_size))
        return Draw(call.op, of, tuple(given[name] for name in DENSITIES[call.op]))


def _names(text: str) -> list[str]:
    return re.findall(r"[^\s;,]+", text)
