"""A published model's kernels, read as what happens to an individual.

The kernel `P` is survival and growth. A stage's kernels are its members' fates, if they sum to 1
or less. Every other kernel makes Poisson young.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from scenario_spec.formulas.language import Node
from scenario_spec.records import Array
from twinpop.padrino_models.as_written import AsWritten
from twinpop.padrino_models.equations import Equations, Kernel, with_levels
from twinpop.padrino_models.formulas import Formulas
from twinpop.padrino_models.r_syntax import name, node, number
from twinpop.padrino_models.tables import UnconvertibleError
from twinpop.padrino_models.terms import Density, Term, terms_of

Table = dict[str, Any]
#: A term with the kernel that it belongs to.
Flow = tuple[Kernel, Term]
_ROUNDING = 1e-12
#: Between the mesh's points, formulas are tried at so many sizes.
_TRIAL_SIZES = 4001


class NoIndividualsError(UnconvertibleError):
    """The model says something that cannot be true of individuals."""


@dataclass(frozen=True)
class Caution:
    """What a reader should know of how a model was read: in general, and where in this one."""

    gist: str
    where: str = ""

    def __str__(self) -> str:
        return f"{self.gist[0].upper()}{self.gist[1:]} {self.where}".strip()


_CELL_WIDTH = (
    "a count of seeds or seedlings is multiplied by the cell width, so it depends on the paper's "
    "mesh. That width is kept as a parameter."
)
_NO_DENSITY = (
    "some young have no density of sizes, which may be a slip in digitising. As written, so many "
    "are born at every size in the range."
)
_UNREACHABLE = (
    "nobody can reach one of the states, so it is left out, and lambda is that of the rest. A "
    "program that keeps it may report that state's survival."
)
_NEGATIVE = "a rate falls below 0, which has no individual reading. It is held at 0 there."
_GIANTS = (
    "the correction for eviction, `discrete_extrema`, sends a size outside the range to the end "
    "nearer the parent's size, so a large mother's smallest young can become giants. That is "
    "kept, as a mixture, and lambda may rest on it."
)
_OVER_ONE = (
    "the kernels from a stage sum to over 1, so they cannot be one individual's fates. Those who "
    "leave it are read as its Poisson young."
)
_NO_BIRTHS = "there are no births, so lambda describes only the survivors."


def _added(trees: Sequence[Node]) -> Node:
    return reduce(lambda a, b: node("+", a, b), trees) if trees else number(0)


class Conversion:
    """The tables of a scenario for one parameter set, or for several that it resamples as years."""

    def __init__(self, years: Sequence[Equations]) -> None:
        self.years, self.model = years, years[0]
        self.formulas, self.cautions = Formulas(years), list[Caution]()
        model, flows = self.model, self._flows()
        stages = self._reached(flows)
        self._stage = {stage: self.formulas.new_name((stage,), stage) for stage in stages}
        self._births: list[Table] = []
        flows = [flow for flow in flows if {flow[0].start, flow[0].end} <= {model.size, *stages}]
        sized = [flow for flow in flows if flow[0].start == model.size]
        growing = [f for f in sized if f[0].end == model.size and f[0].name.split("_")[0] == "P"]
        if not growing:
            raise UnconvertibleError("it has no kernel `P` of survival and growth")
        bearing = [flow for flow in sized if flow not in growing]
        growing, entering = self._outgrowing(growing, bearing)
        alive = _added([term.weight for _, term in growing + entering])
        self.tables: Table = {
            "size": {"min": model.low, "max": model.high, "outside": "die"},
            "mesh": {"rule": "midpoint", "bins": model.bins},
            "survival": {"probability": self._survival(alive)},
            "growth": self._sizes(growing, "size", "growth"),
        }
        self._add_births([flow for flow in bearing if flow not in entering])
        for stage, own in self._stage.items():
            leaving = [flow for flow in flows if flow[0].start == stage]
            table = self.tables[f"stages.{own}"] = self._life_in(stage, leaving)
            if into := [term.weight for kernel, term in entering if kernel.end == stage]:
                table["enter"] = self.formulas(self._share(_added(into), alive))
        if not self._births:
            self._caution(_NO_BIRTHS)
            middle = {"distribution": "uniform", "low": model.low, "high": model.high}
            self._births.append({"name": "none", "mean": 0, "size": middle})
        self.tables["births"] = self._births

    def _caution(self, gist: str, where: str = "") -> None:
        if (caution := Caution(gist, where)) not in self.cautions:
            self.cautions.append(caution)

    def _label(self, kernel: Kernel) -> str:
        return with_levels(kernel.name, self.formulas.levels)

    def _values(self, tree: Node, on_mesh: bool = True) -> Array:
        """In each year, at the mesh's points or all over the size range."""
        sizes = None if on_mesh else np.linspace(self.model.low, self.model.high, _TRIAL_SIZES)
        return np.concatenate([np.ravel(AsWritten(each, at=sizes)(tree)) for each in self.years])

    def _flows(self) -> list[Flow]:
        model, flows = self.model, []
        for kernel in model.kernels:
            terms = terms_of(model, kernel)
            if any(kernel not in x.kernels or terms_of(x, kernel) != terms for x in self.years[1:]):
                raise UnconvertibleError(f"kernel {kernel.name} changes its form between years")
            if kernel.start != model.size and model.own_size in model.needs(kernel.tree):
                raise UnconvertibleError(f"kernel {kernel.name} reads a size that a stage lacks")
            if kernel.end == model.size:
                terms = [self._with_density(kernel, term) for term in terms]
            elif model.cell_width in model.needs(kernel.tree):
                self._caution(_CELL_WIDTH, f"See kernel {self._label(kernel)}.")
            flows += [(kernel, term) for term in terms]
        return flows

    def _with_density(self, kernel: Kernel, term: Term) -> Term:
        """The term with a density that integrates to 1 over its window."""
        low, high = self.model.low, self.model.high
        if term.density is None:
            self._caution(_NO_DENSITY, f"See kernel {self._label(kernel)}.")
            uniform = Density("Unif", (number(low), number(high)))
            term = term.times(Term((number(high - low),), density=uniform))
        density = term.density
        assert density
        is_cut = term.window[0] > low or term.window[1] < high
        if not (is_cut or kernel.correction):
            return replace(term, window=Term.window)
        if density.of_increment or (is_cut and (kernel.correction or density.bars)):
            raise UnconvertibleError(f"kernel {kernel.name} cuts off a density that cannot be cut")
        window = max(low, term.window[0]), min(high, term.window[1])
        within = (density.chance_between(*window),) if is_cut else ()
        return replace(term, factors=term.factors + within, window=window)

    def _reached(self, flows: list[Flow]) -> list[str]:
        """The stages that those with a size can lead to."""
        links = {(k.start, k.end) for k, term in flows if self._values(term.weight).any()}
        reached = {self.model.size}
        for _ in self.model.stages:
            reached |= {end for start, end in links if start in reached}
        for stage in self.model.stages:
            if stage not in reached:
                self._caution(_UNREACHABLE, f"It is `{stage}`.")
        return [stage for stage in self.model.stages if stage in reached]

    def _amount(self, tree: Node, what: str) -> Node:
        """The formula, held at 0 or more."""
        on_mesh = self._values(tree)
        if not np.isfinite(on_mesh).all():
            raise UnconvertibleError(f"{what} is not a number at some of the mesh's sizes")
        if on_mesh.min() < 0:
            self._caution(_NEGATIVE, f"As written, {what} reaches {on_mesh.min():.3g}.")
        if (self._values(tree, on_mesh=False) >= 0).all() and on_mesh.min() >= 0:
            return tree
        return node("ifelse", node(">", tree, 0), tree, 0)

    def _outgrowing(self, growing: list[Flow], others: list[Flow]) -> tuple[list[Flow], list[Flow]]:
        """Growth, and the kernels by which those who grow out of the range go to a stage.

        Such a kernel reads growth's rates. Growth is then of those who stay within the range.
        """
        model, ((kernel, term), *more) = self.model, growing
        entering = [
            flow
            for flow in others
            if flow[0].end != model.size and "growth" in map(model.role, model.needs(flow[0].tree))
        ]
        density, ends = term.density, (model.low, model.high)
        assert density
        if not entering or more or term.window != Term.window or density.of_increment:
            return growing, []
        staying = replace(term, factors=(*term.factors, density.chance_between(*ends)), window=ends)
        return [(kernel, staying)], entering

    def _survival(self, alive: Node) -> str | float:
        chance = self._amount(alive, "survival")
        if (most := self._values(chance).max()) > 1 + _ROUNDING:
            raise NoIndividualsError(f"its survival reaches {most:.3g}, and cannot be a chance")
        is_over = self._values(chance, on_mesh=False).max() > 1
        return self.formulas(node("pmin", chance, 1) if is_over else chance)

    def _share(self, part: Node, whole: Node) -> Node:
        if part is whole:
            return number(1)
        share = node("/", part, whole)
        is_safe = (self._values(whole, on_mesh=False) > 0).all()
        return share if is_safe else node("ifelse", node(">", whole, 0), share, 0)

    def _sizes(self, flows: list[Flow], size: str, what: str) -> Table:
        """The distribution of the next size over these terms together."""
        whole = _added([term.weight for _, term in flows])
        parts = [
            (Term((self._share(term.weight, whole),) * (len(flows) > 1) + within).weight, table)
            for kernel, term in flows
            for within, table in self._parts(kernel, term, size, what)
        ]
        if len(parts) == 1:
            return parts[0][1]
        weighted = [{"weight": self.formulas(weight, size), **table} for weight, table in parts]
        return {"distribution": "mixture", "parts": weighted}

    def _parts(
        self, kernel: Kernel, term: Term, size: str, what: str
    ) -> list[tuple[tuple[Node, ...], Table]]:
        """One term's distribution, and with `discrete_extrema` also where its evicted go."""
        model, density = self.model, term.density
        assert density
        table = self._distribution(density, size, what)
        if density.bars or math.isinf(term.window[0]):
            return [((), table)]
        table |= {"min": term.window[0], "max": term.window[1]}
        if kernel.correction != "discrete_extrema" or density.family == "Unif":
            return [((), table)]
        self._caution(_GIANTS)
        inside = density.chance_between(*term.window)
        is_small = node("<", name(model.own_size), model.low + model.bins // 2 * model.width)
        end = node("ifelse", is_small, *model.midpoints[[0, -1]])
        end = end if kernel.start == model.size else number(model.midpoints[0])
        evicted = {"distribution": "fixed", "mean": self.formulas(end, size)}
        return [((inside,), table), ((node("-", 1, inside),), evicted)]

    def _distribution(self, density: Density, size: str, what: str) -> Table:
        """R's parameters as a scenario's, which are a mean and a standard deviation."""
        model = self.model
        if density.bars:
            edges = np.linspace(model.low, model.high, model.bins + 1).tolist()
            return {"distribution": "histogram", "edges": edges, "weights": list(density.bars)}
        if density.of_increment and what != "growth":
            raise UnconvertibleError(f"{what} is an increment, which only growth can be")
        first, last = density.parameters[0], density.parameters[-1]
        if density.family == "Unif":
            family, keys = "uniform", {"low": first, "high": last}
        elif density.family == "Norm":
            family, keys = "normal", {"mean": first, "sd": self._amount(last, f"the sd of {what}")}
        elif density.family == "Expo":
            is_reciprocal = first.op == "/" and first.args[0].equals(1)
            mean = first.args[1] if is_reciprocal else node("/", 1, first)
            family, keys = "gamma", {"mean": mean, "sd": mean}
        else:
            family, keys = "lognormal", _lognormal_moments(first, last)
        of = {"of": "increment"} if density.of_increment else {}
        return {"distribution": family, **of} | {k: self.formulas(x, size) for k, x in keys.items()}

    def _add_births(self, flows: list[Flow]) -> None:
        for flow in flows:
            kernel, term = flow
            label = self._label(kernel)
            shares = [other for other in flows if other[0] is kernel]
            wanted = label + f"_{shares.index(flow) + 1}" * (len(shares) > 1)
            birth: Table = {"name": self.formulas.new_name(flow, wanted)}
            for key, state in (("from", kernel.start), ("to", kernel.end)):
                birth |= {key: self._stage[state]} if state in self._stage else {}
            birth["mean"] = self.formulas(self._amount(term.weight, f"kernel {label}"))
            if kernel.end == self.model.size:
                birth["size"] = self._sizes([flow], "mother_size", f"size in kernel {label}")
            self._births.append(birth)

    def _life_in(self, stage: str, flows: list[Flow]) -> Table:
        def together(chosen: list[Flow]) -> Node:
            return _added([self._amount(x.weight, f"kernel {self._label(k)}") for k, x in chosen])

        if (most := self._values(together(flows)).max()) > 1 + _ROUNDING:
            self._caution(_OVER_ONE, f"Those from `{stage}` sum to {most:.3g}.")
            staying = [flow for flow in flows if flow[0].end == stage]
            staying *= bool(self._values(together(staying)).max() <= 1)
            self._add_births([flow for flow in flows if flow not in staying])
            flows = staying
        whole = together(flows)
        table: Table = {"survival": self.formulas(node("pmin", whole, 1) if most > 1 else whole)}
        for end in dict.fromkeys(kernel.end for kernel, _ in flows if kernel.end != stage):
            going = [flow for flow in flows if flow[0].end == end]
            share = self.formulas(self._share(together(going), whole))
            if end == self.model.size:
                table |= {"emerge": share, "size": self._sizes(going, "", f"size from {stage}")}
            else:
                table.setdefault("moves", {})[self._stage[end]] = share
        return table


def _lognormal_moments(log_mean: Node, log_sd: Node) -> dict[str, Node]:
    """The arithmetic mean and sd. Where the paper began with those, they are taken as given."""
    match log_mean, log_sd:
        case (
            Node("-", (Node("log", (mean,)), Node("*", (half, log_variance)))),
            Node(
                "sqrt", (Node("log", (Node("+", (one, Node("/", (variance, square)))),)) as same,)
            ),
        ) if half.equals(0.5) and one.equals(1) and same is log_variance:
            if square is node("^", mean, 2):
                return {"mean": mean, "sd": node("sqrt", variance)}
    log_variance = node("^", log_sd, 2)
    mean = node("exp", node("+", log_mean, node("/", log_variance, 2)))
    return {
        "mean": mean,
        "sd": node("*", mean, node("sqrt", node("-", node("exp", log_variance), 1))),
    }
