"""A kernel as a sum of terms, each a number for the parent times a density of the next size."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from scenario_spec.file.distribution_keys import MAX_BARS
from scenario_spec.formulas.language import COMPARISONS, Node
from twinpop.padrino_models.as_written import AsWritten
from twinpop.padrino_models.equations import DENSITIES, Equations, Kernel
from twinpop.padrino_models.r_syntax import arguments, name, node, number
from twinpop.padrino_models.tables import UnconvertibleError

_MOST_TERMS = 12


@dataclass(frozen=True)
class Density:
    """One of `DENSITIES` with R's parameters, or "bars" with a height for each cell of the mesh."""

    family: str
    parameters: tuple[Node, ...] = ()
    of_increment: bool = False
    bars: tuple[float, ...] = ()

    def chance_below(self, size: float) -> Node:
        first, last = self.parameters[0], self.parameters[-1]
        if self.family == "Norm":
            return node("pnorm", size, first, last)
        if self.family == "Unif":
            share = node("/", node("-", size, first), node("-", last, first))
            return node("pmin", 1, node("pmax", 0, share))
        if size <= 0:
            return number(0)
        if self.family == "Lognorm":
            return node("pnorm", node("log", size), first, last)
        return node("-", 1, node("exp", node("*", node("negate", first), size)))

    def chance_between(self, low: float, high: float) -> Node:
        upper, lower = self.chance_below(high), self.chance_below(low)
        return upper if lower.equals(0) else node("-", upper, lower)


@dataclass(frozen=True)
class Term:
    """The product of `factors` over that of `divisors`, times a density within a `window`."""

    factors: tuple[Node, ...] = ()
    divisors: tuple[Node, ...] = ()
    density: Density | None = None
    window: tuple[float, float] = (-math.inf, math.inf)

    @property
    def weight(self) -> Node:
        first, *others = self.factors or [number(1)]
        product = reduce(lambda left, right: node("*", left, right), others, first)
        return reduce(lambda left, right: node("/", left, right), self.divisors, product)

    def times(self, other: "Term") -> "Term":
        if self.density and other.density:
            raise UnconvertibleError("a kernel multiplies two densities of the next size")
        return Term(
            self.factors + other.factors,
            self.divisors + other.divisors,
            self.density or other.density,
            (max(self.window[0], other.window[0]), min(self.window[1], other.window[1])),
        )


def terms_of(model: Equations, kernel: Kernel) -> list[Term]:
    """Its terms. A weight is a number for each parent, and a term with no density has no size."""
    terms = [term for term in _Expansion(model).of(kernel.tree) if term.window[0] < term.window[1]]
    if kernel.end == model.size:
        implied = not model.stages and model.cell_width not in model.needs(kernel.tree)
        return [term if implied else _less_cell_width(model, term) for term in terms]
    if model.next_size in model.needs(kernel.tree):
        raise UnconvertibleError(f"kernel {kernel.name} gives a size to those in a stage")
    return terms


def _less_cell_width(model: Equations, term: Term) -> Term:
    """The cell width turns a density into a chance, and is no part of the number."""
    width, factors = name(model.cell_width), list(term.factors)
    if width not in factors:
        return replace(term, divisors=(*term.divisors, width))
    factors.remove(width)
    return replace(term, factors=tuple(factors))


class _Expansion:
    """Multiplies out a formula until each term has one density at most."""

    def __init__(self, model: Equations) -> None:
        self.model = model

    def varies(self, tree: Node) -> bool:
        return self.model.next_size in self.model.needs(tree)

    def of(self, tree: Node) -> list[Term]:
        if tree.equals(0):
            return []
        if not self.varies(tree) and tree.op != "*":
            return [Term((tree,))]
        try:
            terms = self._expanded(tree)
        except UnconvertibleError:
            if not (terms := self._as_histogram(tree)):
                raise
        if len(terms) > _MOST_TERMS:
            raise UnconvertibleError(f"a kernel has more than the limit of {_MOST_TERMS} terms")
        return terms

    def _expanded(self, tree: Node) -> list[Term]:
        if tree.op == "name" and (formula := self.model.formula(tree.text)):
            return self.of(formula)
        if tree.op in DENSITIES:
            return [Term(density=self._density(tree))]
        if tree.op == "+":
            return [term for arg in tree.args for term in self.of(arg)]
        if tree.op == "*":
            left, right = map(self.of, tree.args)
            return [a.times(b) for a in left for b in right]
        if tree.op == "/" and not self.varies(tree.args[1]):
            return [term.times(Term(divisors=tree.args[1:])) for term in self.of(tree.args[0])]
        if tree.op == "ifelse" and len(given := arguments(tree, "test", "yes", "no")) == 3:
            return self._chosen(**given)
        if tree.op == "exp" and (bell := self._bell_curve(tree.args[0])):
            return [bell]
        raise UnconvertibleError("a kernel reads the next size, but not through a known density")

    def _density(self, call: Node) -> Density:
        draw, own, following = self.model.draw(call), self.model.own_size, self.model.next_size
        of, increment = self._written_out(draw.of), node("-", name(following), name(own))
        if of not in (name(following), increment) or any(map(self.varies, draw.parameters)):
            raise UnconvertibleError("a density is of neither the next size nor the increment")
        if of is increment and draw.family == "Norm":
            return Density("Norm", (node("+", name(own), draw.parameters[0]), draw.parameters[1]))
        return Density(draw.family, draw.parameters, of is increment)

    def _chosen(self, test: Node, yes: Node, no: Node) -> list[Term]:
        if test.op == "is.na":  # a guard against R's NaN, which a scenario refuses anyway
            return self.of(no)
        if not self.varies(test):
            holds = test if test.op in COMPARISONS else node("!=", test, 0)
            sides = [Term((holds,)), Term((node("-", 1, holds),))]
        elif test.op in COMPARISONS[:4] and test.args[0] is name(self.model.next_size):
            if test.args[1].op != "number":
                raise UnconvertibleError("a kernel compares the next size with a formula")
            limit = test.args[1].value
            sides = [Term(window=(-math.inf, limit)), Term(window=(limit, math.inf))]
            sides = sides if test.op.startswith("<") else sides[::-1]
        else:
            raise UnconvertibleError("a kernel tests the next size, but not by `<` or `>`")
        pairs = zip(sides, (yes, no), strict=True)
        return [side.times(term) for side, branch in pairs for term in self.of(branch)]

    def _written_out(self, tree: Node) -> Node:
        """The tree with each name that reads the next size replaced by its formula."""
        if not self.varies(tree) or tree.op == "=":
            return tree
        if tree.op == "name":
            formula = self.model.formula(tree.text)
            return self._written_out(formula) if formula else tree
        return node(tree.op, *map(self._written_out, tree.args))

    def _bell_curve(self, exponent: Node) -> Term | None:
        """exp(−(z′ − m)²/d) is √(πd) times a normal density of mean m and variance d/2."""
        match self._written_out(exponent):
            case Node(
                "negate", (Node("/", (Node("^", (Node("-", (size, mean)), power)), divisor)),)
            ) if size is name(self.model.next_size) and power.equals(2):
                if not (self.varies(mean) or self.varies(divisor)):
                    normal = Density("Norm", (mean, node("sqrt", node("/", divisor, 2))))
                    return Term((node("sqrt", node("*", math.pi, divisor)),), density=normal)
        return None

    def _as_histogram(self, tree: Node) -> list[Term]:
        """Anything that varies with the next size alone, as its values on the mesh."""
        model = self.model
        needs = model.needs(tree)
        if model.own_size in needs or model.bins > MAX_BARS or any(map(model.is_drawn, needs)):
            return []
        values = np.broadcast_to(AsWritten(model).on_grid(tree), (model.bins, model.bins))
        bars = values[:, 0]
        if not ((values == bars[:, None]).all() and 0 <= bars.min() < bars.sum() < math.inf):
            return []
        area = number(bars.sum() * model.width)
        return [Term((area,), density=Density("bars", bars=tuple(bars.tolist())))]
