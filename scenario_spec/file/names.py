"""Looking up the names in formulas: parameters and definitions go in, and constants fold."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, reduce

from scenario_spec.errors import InputError, suggestion
from scenario_spec.file import schema, value_types
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import (
    COMPARISONS,
    NAME,
    NAMED_CURVES,
    FormulaError,
    Node,
    operands_first,
    parse,
    shared,
)
from scenario_spec.model.rates import (
    CLASS,
    LASTING,
    SEXES,
    TRAITS,
    WHOSE,
    baseline_name,
    previous_name,
)

MAX_DEPTH = 200
BUILT_IN = (TRAITS - {CLASS}) | {*SEXES, "year", "season", "total"}
_SIZE_IN_IPMR = ("z", "z_1")


class NeedsSexError(FormulaError):
    """A formula for the whole population reads something that differs by sex."""


@lru_cache(maxsize=1024)
def _constant(as_hex: str) -> Node:
    return shared(Node("number", value=float.fromhex(as_hex)))


def _number(value: float) -> Node:
    """A constant's shared node. Caching them is most of the speed of reading many harvest rules."""
    return _constant(float(value).hex())


class Names:
    """Resolves the formulas of one file.

    Args:
        file: The scenario.
        origin: Its name in messages.
        definitions: The [define] entries in force.
        with_traits: Whether lasting traits vary, as for individuals, or are 0, as for the IPM.
    """

    def __init__(
        self,
        file: schema.ScenarioFile,
        origin: str,
        definitions: Mapping[str, value_types.Rate],
        with_traits: bool = False,
    ) -> None:
        self.file = file
        self.origin = origin
        self.definitions = definitions
        if unset := [name for name, value in file.parameters.items() if value == schema.UNSET]:
            raise self.error(
                f"parameters.{unset[0]}",
                f"is unset{''.join(f', as is {name}' for name in unset[1:])}. Give a value in the "
                f"file or with --set {unset[0]}=VALUE, or solve for one with `twinpop calibrate`",
            )
        self.constants = {
            name: float(value)
            for name, value in file.parameters.items()
            if not isinstance(value, schema.Choice)
        }
        self.traits: dict[str, Node] = {}
        for slot, name in zip(LASTING, file.individuals.traits, strict=False):
            for whose in WHOSE:
                varying = shared(Node("name", text=whose + slot))
                self.traits[whose + name] = varying if with_traits else _number(0)
        #: The totals that a formula has read by `previous`.
        self.recalled: set[str] = set()
        self._defined: dict[tuple[str, int | None], Node] = {}
        self._open: list[str] = []
        self._known = self._distinct_names()

    def _distinct_names(self) -> set[str]:
        owners = dict.fromkeys(BUILT_IN, "built in")
        if self.file.classes:
            owners["class"] = "built in, as the file has `classes`"
        tables = {
            key: getattr(self.file, key)
            for key in ("parameters", "define", "stages", "totals", "environment")
        }
        for table, names in (tables | {"individuals.traits": self.traits}).items():
            for name in names:
                if not re.fullmatch(NAME, name):
                    problem = "a name is letters, digits and `_`, and does not start with a digit"
                    raise self.error(f"{table}.{name}", problem)
                if name in owners:
                    raise self.error(f"{table}.{name}", f"that name is already {owners[name]}")
                owners[name] = f"under [{table}]"
        return set(owners)

    def error(self, key: str, problem: object) -> InputError:
        return InputError(f"{self.origin}: {key}: {problem}")

    def resolve(self, key: str, value: value_types.Rate, sex: int | None) -> Node:
        """Resolve the value of `key` for one sex, or with None for the whole population."""
        try:
            return self._value(value, sex, 0)
        except FormulaError as problem:
            through = f"define.{self._open[-1]} (read by {key})" if self._open else key
            if through.startswith(f"{key} "):
                through = key
            raise self.error(through, problem) from None
        finally:
            self._open.clear()

    def differs_by_sex(self, value: value_types.Rate) -> bool:
        """Whether a value is written in terms of sex, even if both sexes come to the same."""
        try:
            self._value(value, None, 0)
        except FormulaError as problem:
            return isinstance(problem, NeedsSexError)
        finally:
            self._open.clear()
        return False

    def _value(self, value: value_types.Rate | None, sex: int | None, depth: int) -> Node:
        if isinstance(value, value_types.BySex):
            if sex is None:
                raise NeedsSexError("differs by sex, where one value must serve both")
            value = getattr(value, SEXES[sex])
        if value is None:
            raise FormulaError(f"has no value for `{SEXES[sex or 0]}`")
        if isinstance(value, str):
            return self._tree(parse(value), sex, depth)
        return _number(value)

    def _tree(self, node: Node, sex: int | None, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise FormulaError(f"with its definitions, nests deeper than the limit of {MAX_DEPTH}")
        if node.op == "number":
            return _number(node.value)
        if node.op == "name":
            return self._name(node.text, sex, depth)
        if node.op == "text":
            raise FormulaError(f"'{node.text}' can only be compared with a parameter's choices")
        if node.op == "baseline":
            return self._baseline(node.args[0])
        if node.op == "previous":
            return self._previous(node.args[0])
        if node.op in ("==", "!=") and any(arg.op == "text" for arg in node.args):
            name, word = sorted(node.args, key=lambda side: side.op == "text")
            if self.file.classes and (name.op, name.text) == ("name", "class"):
                return self.is_in_class(word.text, node.op)
            return _number(self._is_chosen(name, word) == (node.op == "=="))
        args = [self._tree(arg, sex, depth + 1) for arg in node.args]
        if node.op in NAMED_CURVES:
            return self._curve(node.op, args)
        if node.op in ("min", "max"):
            return reduce(lambda left, right: self.fold(node.op, left, right), args)
        if node.op == "pick":
            picked = _number(math.nan)
            for place in range(len(args) - 1, 0, -1):
                test = self.fold("==", args[0], _number(place))
                picked = self.fold("where", test, args[place], picked)
            return picked
        return self.fold(node.op, *args)

    def _name(self, name: str, sex: int | None, depth: int) -> Node:
        if name in self.constants:
            return _number(self.constants[name])
        if name in self.traits:
            return self.traits[name]
        if name in self.file.parameters:
            raise FormulaError(f"`{name}` has choices; test it as {name} == 'a choice'")
        if name == "class" and self.file.classes:
            raise FormulaError(f"test `class` as class == '{self.file.classes[0]}'")
        if name in SEXES:
            if sex is None:
                raise NeedsSexError(f"cannot read `{name}`, as one value must serve both sexes")
            return _number(SEXES[sex] == name)
        if name in self.definitions:
            if name in self._open:
                circle = " → ".join([*self._open[self._open.index(name) :], name])
                raise FormulaError(f"definitions form a cycle: {circle}")
            if (name, sex) not in self._defined:
                self._open.append(name)
                self._defined[name, sex] = self._value(self.definitions[name], sex, depth + 1)
                self._open.pop()
            return self._defined[name, sex]
        if name not in self._known:
            meant = "size" if name in _SIZE_IN_IPMR else name
            raise FormulaError(f"unknown name `{name}`{suggestion(meant, self._known)}")
        return shared(Node("name", text=name))

    def _baseline(self, total: Node) -> Node:
        entry = self.file.totals.get(total.text)
        of_harvest = isinstance(entry, schema.Sum) and entry.over != "census"
        known = entry is not None or total.text in ("total", *self.file.stages)
        if total.op != "name" or of_harvest or not known:
            raise FormulaError("`baseline` takes the name of a census total")
        return shared(Node("name", text=baseline_name(total.text)))

    def _previous(self, total: Node) -> Node:
        known = ("total", *self.file.totals, *self.file.stages)
        if total.op != "name" or total.text not in known:
            raise FormulaError(f"`previous` takes the name of a total ({', '.join(known)})")
        self.recalled.add(total.text)
        return shared(Node("name", text=previous_name(total.text)))

    def _curve(self, name: str, args: list[Node]) -> Node:
        arguments, formula = NAMED_CURVES[name]
        last, constant = args[-1], not args[-1].reads
        if name == "beverton_holt" and constant and not 0.2 <= last.value <= 1:
            raise FormulaError(f"the steepness is {last.value:g}, but must be from 0.2 to 1")
        if name == "ogive" and last is args[1]:
            raise FormulaError("`ogive` needs two different sizes; a knife edge is `size >= x50`")
        return self.put(parse(formula), dict(zip(arguments, args, strict=True)))

    def put(self, tree: Node, values: Mapping[str, Node]) -> Node:
        """A formula with others in place of some of its names."""
        new: dict[Node, Node] = {}
        for node in operands_first([tree]):
            if node.args:
                new[node] = self.fold(node.op, *(new[arg] for arg in node.args))
            else:
                new[node] = values.get(node.text, node) if node.text else _number(node.value)
        return new[tree]

    @contextmanager
    def knowing(self, name: str, value: float) -> Iterator[None]:
        """Let formulas read one more constant for a while, unless the file has that name."""
        constants = self.constants
        self.constants = constants if name in self._known else {**constants, name: value}
        try:
            yield
        finally:
            self.constants = constants

    def is_in_class(self, name: str, test: str = "==") -> Node:
        if name not in self.file.classes:
            raise FormulaError(f"'{name}' is not one of `classes` ({', '.join(self.file.classes)})")
        return self.fold(
            test, shared(Node("name", text=CLASS)), _number(self.file.classes.index(name))
        )

    def _is_chosen(self, name: Node, word: Node) -> bool:
        parameter = self.file.parameters.get(name.text) if name.op == "name" else None
        if name.text == "class" and parameter is None:
            raise FormulaError("reads `class`, but the file has no `classes`")
        if not isinstance(parameter, schema.Choice):
            raise FormulaError(f"'{word.text}' can only be compared with a parameter's choices")
        if word.text not in parameter.choices:
            choices = ", ".join(parameter.choices)
            raise FormulaError(f"'{word.text}' is not a choice of `{name.text}` ({choices})")
        return parameter.value == word.text

    def fold(self, op: str, *operands: Node | float) -> Node:
        """The node for an operation, with constant folding and identities such as x*1 = x."""
        args = tuple(each if isinstance(each, Node) else _number(each) for each in operands)
        node = Node(op, args)
        if not node.reads:
            return _number(float(evaluate(node, {})))
        first, last = args[0], args[-1]
        if op in COMPARISONS and (sides := self._across_zero(first, last)):
            return self.fold(op, *sides)
        if op == "where" and first.op == "number":
            return args[1] if first.value != 0 else last
        if op == "*" and (first.equals(0) or last.equals(0)):
            return _number(0)
        if (op in ("+", "-") and last.equals(0)) or (op in ("*", "/", "^") and last.equals(1)):
            return first
        if (op == "+" and first.equals(0)) or (op == "*" and first.equals(1)):
            return last
        return shared(node)

    def _across_zero(self, left: Node, right: Node) -> tuple[Node, ...] | None:
        """`a - b > 0` as `a > b`, since a tie is judged against the size of the two sides."""
        for terms, zero, order in ((left, right, 1), (right, left, -1)):
            if zero.equals(0) and terms.op in ("+", "-"):
                first, second = terms.args
                moved = second if terms.op == "-" else self.fold("negate", second)
                return (first, moved)[::order]
            if zero.equals(0) and terms.op == "log":
                return (terms.args[0], _number(1))[::order]
        return None
