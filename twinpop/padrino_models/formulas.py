"""R formulas in the scenario's language, with the parameters and definitions that they read."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scenario_spec.file.names import BUILT_IN
from scenario_spec.formulas.language import COMPARISONS, Node
from twinpop.padrino_models.as_written import AsWritten, unknown_call
from twinpop.padrino_models.equations import Equations, with_levels
from twinpop.padrino_models.r_syntax import arguments, node, number
from twinpop.padrino_models.tables import UnconvertibleError

_COMPARISON, _SUM, _PRODUCT, _NEGATION, _POWER, _ATOM = range(6)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARISON)
_SAME = {"exp": "exp", "log": "log", "sqrt": "sqrt", "abs": "abs", "plogis": "logistic"}
_ANY_NUMBER = {"pmin": "min", "pmax": "max", "min": "min", "max": "max"}
_STANDARD_NORMAL = {"mean": 0, "sd": 1}


def _is_true(x: Node) -> Node:
    return x if x.op in COMPARISONS else node("!=", x, 0)


#: R's functions that a scenario writes with others, by name and number of arguments.
_REWRITTEN: dict[tuple[str, int], Callable[..., Node]] = {
    ("&", 2): lambda a, b: node("*", _is_true(a), _is_true(b)),
    ("|", 2): lambda a, b: node("pmax", _is_true(a), _is_true(b)),
    ("!", 1): lambda x: node("==", x, 0),
    ("sign", 1): lambda x: node("-", node(">", x, 0), node("<", x, 0)),
    ("log10", 1): lambda x: node("/", node("log", x), node("log", 10)),
    ("is.na", 1): lambda _: number(0),
}


def _logit_of(tree: Node) -> Node | None:
    """x, if the tree is 1/(1 + exp(−x)) or exp(x)/(1 + exp(x)). The second overflows."""
    match tree:
        case Node("/", (above, Node("+", (one, Node("exp", (x,)) as power)))) if one.equals(1):
            if above is power:
                return x
            if above.equals(1):
                return x.args[0] if x.op == "negate" else node("negate", x)
    return None


class Formulas:
    """Translates the formulas of one parameter set, or of several that are a model's years.

    Attributes:
        parameters: What the translated formulas read, with `define` and `environment`.
        remarks: A comment for each name that is not the paper's.
    """

    def __init__(self, years: Sequence[Equations]) -> None:
        self.years, self.model = years, years[0]
        self.levels = dict(set.intersection(*({*each.levels.items()} for each in years)))
        self.levels = {index: x for index, x in self.model.levels.items() if index in self.levels}
        self.parameters: dict[str, float] = {}
        self.define: dict[str, str] = {}
        self.environment: dict[str, dict[str, Any]] = {}
        self.remarks: dict[str, str] = {}
        self._names: dict[object, str] = {}

    def new_name(self, key: object, wanted: str) -> str:
        """The scenario's name for `key`: `wanted`, as far as that is a free and valid name."""
        if key not in self._names:
            text = re.sub(r"^(?=\d)|\W", "_", with_levels(wanted, self.levels))
            while text in BUILT_IN or text in self._names.values():
                text += "_"
            self._names[key] = text
        return self._names[key]

    def __call__(self, tree: Node, size: str = "size") -> str | float:
        """The formula, reading the present size as `size`; or a number, if it is just that."""
        return tree.value if tree.op == "number" else self._text(tree, size, _COMPARISON)

    def _text(self, tree: Node, size: str, least: int) -> str:
        text, binding = self._bound(tree, size)
        return text if binding >= least else f"({text})"

    def _bound(self, tree: Node, size: str) -> tuple[str, int]:
        """The text, and how tightly its outermost operator binds."""
        op, args = tree.op, tree.args
        if op == "number":
            return repr(tree.value).removesuffix(".0"), _NEGATION if tree.value < 0 else _ATOM
        if op == "name":
            return self._name(tree, size), _ATOM
        if op == "negate":
            return f"-{self._text(args[0], size, _POWER)}", _NEGATION
        if logit := _logit_of(tree):
            return self._call("logistic", [logit], size)
        if op in _BINDING:
            binding, sign = _BINDING[op], op if _BINDING[op] > _SUM else f" {op} "
            left = self._text(args[0], size, binding + (binding in (_COMPARISON, _POWER)))
            return left + sign + self._text(args[1], size, binding + 1), binding
        if (op, len(args)) in _REWRITTEN:
            return self._bound(_REWRITTEN[op, len(args)](*args), size)
        return self._function(tree, size)

    def _function(self, tree: Node, size: str) -> tuple[str, int]:
        op, args = tree.op, tree.args
        if op == "sum" or (op in ("min", "max") and self.model.own_size in self.model.needs(tree)):
            return self._over_the_mesh(tree), _ATOM
        if op in _SAME and len(args) == 1:
            return self._call(_SAME[op], args, size)
        if op in _ANY_NUMBER and len(args) > 1:
            return self._call(_ANY_NUMBER[op], args, size)
        if op == "ifelse" and len(given := arguments(tree, "test", "yes", "no")) == 3:
            return self._call("where", [given["test"], given["yes"], given["no"]], size)
        if op == "pnorm" and "q" in (given := arguments(tree, "q", "mean", "sd")):
            deviate = node("-", given["q"], given["mean"]) if "mean" in given else given["q"]
            deviate = node("/", deviate, given["sd"]) if "sd" in given else deviate
            return self._call("normal_cdf", [deviate], size)
        if op == "[" and self.model.is_drawn(args[0].text):
            return self._correlated(tree), _ATOM
        raise unknown_call(tree)

    def _call(self, function: str, args: Sequence[Node], size: str) -> tuple[str, int]:
        return f"{function}({', '.join(self._text(x, size, _COMPARISON) for x in args)})", _ATOM

    def _name(self, tree: Node, size: str) -> str:
        text = tree.text
        if text == self.model.own_size:
            return size
        if self.model.is_drawn(text):
            return self._drawn(text)
        formulas = {each.formula(text) for each in self.years}
        if not any(formula and (formula.reads or formula.depth > 2) for formula in formulas):
            return self._number(text, text, tree)
        formula, *others = formulas
        if others or formula is None:
            raise UnconvertibleError(f"the formula for `{text}` differs from year to year")
        if self.model.own_size not in self.model.needs(tree):
            size = "size"
        if (text, size) not in self._names:
            defined = self._text(formula, size, _COMPARISON)
            is_second = size != "size" and (text, "size") in self._names
            self.define[self.new_name((text, size), text + "_of_mother" * is_second)] = defined
        return self._names[text, size]

    def _number(self, key: object, wanted: str, tree: Node) -> str:
        """A parameter; or a list under [environment], if it differs between the years."""
        if key not in self._names:
            values = [float(AsWritten(each)(tree)) for each in self.years]
            if not np.isfinite(values).all():
                raise UnconvertibleError(f"`{wanted}` is not a number")
            name = self.new_name(key, wanted)
            if len(set(values)) == 1:
                self.parameters[name] = values[0]
            else:
                self.environment[name] = {"values": values, "order": "resample"}
        return self._names[key]

    def _over_the_mesh(self, tree: Node) -> str:
        if any(map(self.model.is_drawn, self.model.needs(tree))):
            raise UnconvertibleError(f"a `{tree.op}` over the mesh reads the environment")
        of = "_".join(sorted(tree.reads)).replace(self.model.own_size, "size")
        name = self._number(tree, f"{tree.op}_of_{of}", tree)
        self.remarks[name] = f"a {tree.op} over the paper's mesh; no other parameter changes it"
        return name

    def _drawn(self, text: str) -> str:
        if text in self._names:
            return self._names[text]
        name, call = self.new_name(text, text), self.model.formula(text)
        assert call
        if (call.op, len(call.args)) == ("Norm", 2):
            self.environment[name] = dict(zip(("mean", "sd"), map(self, call.args), strict=True))
        elif (call.op, len(call.args)) == ("Unif", 2):
            low, width = self(call.args[0]), self._text(node("-", *call.args[::-1]), "", _ATOM)
            self.define[name] = f"{low} + {width}*normal_cdf({self._deviate(name)})"
            self.remarks[name] = "uniform between the two, drawn each year"
        elif (call.op, len(call.args)) == ("sample", 1):
            # Lists of one length share their draw, so an independent one is repeated.
            taken = {
                len(self.years),
                *(len(x.get("values", ())) for x in self.environment.values()),
            }
            values = once = np.ravel(AsWritten(self.model)(call.args[0])).tolist()
            while len(values) in taken:
                values = values + once
            self.environment[name] = {"values": values, "order": "resample"}
        else:
            raise unknown_call(call)
        return name

    def _deviate(self, of: str) -> str:
        name = self.new_name(("deviate", of), f"{of}_deviate")
        self.environment[name] = _STANDARD_NORMAL
        return name

    def _correlated(self, element: Node) -> str:
        """An element of a multivariate normal, by the Cholesky factor of its covariances."""
        vector, call = element.args[0].text, self.model.formula(element.args[0].text)
        assert call
        if (call.op, len(call.args)) != ("MVN", 2):
            raise unknown_call(call)
        value = AsWritten(self.model)
        mean, place = float(value(element)), int(value(element.args[1]))
        count = np.size(value(call.args[0]))
        try:
            loadings = np.linalg.cholesky(value(call.args[1]).reshape(count, count))[place - 1]
        except ValueError:
            raise UnconvertibleError(f"`{vector}` has no valid covariance matrix") from None
        shifts = enumerate(loadings[:place].tolist(), 1)
        name = self.new_name(element, f"{vector}_{place}")
        self.define[name] = " + ".join(
            [repr(mean), *(f"{by!r}*{self._deviate(f'{vector}_{at}')}" for at, by in shifts)]
        )
        self.remarks[name] = "one of a multivariate normal, by the Cholesky factor"
        return name
