"""Turns formula trees into the interpreter's instructions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from abm import layout
from abm.compiler.interpreter import CHECK, FILL, OPERATIONS, SPREAD, TABLE, calculate
from abm.layout import Program, Rules
from scenario_spec.errors import InputError
from scenario_spec.formulas.language import Node, number, operands_first
from scenario_spec.model.population import Model
from scenario_spec.model.rates import TRAITS, Rate

_MIRRORED = {">": "<", ">=": "<="}
#: What a sum or a difference becomes with a product on its left, and on its right.
_WITH_PRODUCT = {"+": ("*+", "*+"), "-": ("*-", "-*")}
_WITH_NUMBER = {"min": "cap", "max": "floor"}


class Assembler:
    """Writes programs into `rules`.

    Attributes:
        scalars: The scalars' starting values, which hold the constants.
        slots: The scalar that holds each name for the whole population.
        constants: The register that holds each number for the whole run, by its `float.hex`.
        rates: Each checked rate and its sex, by the number that a fault gives.
    """

    def __init__(self, model: Model, rules: Rules, baselines: Mapping[str, float]) -> None:
        self.model = model
        self.rules = rules
        varying = [total.name for total in model.totals] + [v.name for v in model.environment]
        self.slots = {name: i for i, name in enumerate(["year", "season", *varying, *baselines])}
        self.scalars = [baselines.get(name, 0.0) for name in self.slots]
        self.rates: list[tuple[Rate, int]] = []
        self.constants: dict[str, int] = {}
        self._lines = 0

    def checked(self, rate: Rate | Node | None, sex: int) -> Node:
        """A rate for one sex, with a check of its bounds if it could leave them. None is 0."""
        if not isinstance(rate, Rate):
            return rate or number(0)
        tree = rate.by_sex[sex]
        if tree.op == "number":
            return tree
        self.rates.append((rate, sex))
        return Node("check", (tree,), value=len(self.rates) - 1)

    def add(self, program: Program, results: Sequence[Node]) -> None:
        """Write a program's code. What reads no trait is worked out once a pass."""
        results = _fused(self._simplified(results))
        writer = _Writer(self, results)
        for node in operands_first(results):
            writer.write(node)
        program["results"][: len(results)] = [writer.result(r) for r in results]
        start, lines = self._lines, writer.once + writer.each_block
        self._lines += len(lines)
        needs = (
            (writer.registers, layout.MAX_REGISTERS, "in one process"),
            (self._lines, layout.MAX_INSTRUCTIONS, "in all"),
            (len(self.scalars), layout.MAX_SCALARS, "in all"),
        )
        for needed, limit, where in needs:
            if needed > limit:
                raise InputError(
                    f"{self.model.origin}: the formulas have more than the limit of {limit:,} "
                    f"operations {where}"
                )
        if lines:
            self.rules["code"][start : self._lines] = lines
        program["lines"] = start, start + len(writer.once), self._lines

    def new_scalar(self, value: float = 0.0) -> int:
        self.scalars.append(value)
        return len(self.scalars) - 1

    def _simplified(self, results: Sequence[Node]) -> list[Node]:
        """Fold constants, spell out small powers, and cap the age that formulas see."""
        new: dict[Node, Node] = {}
        for node in operands_first(results):
            args = tuple(new[arg] for arg in node.args)
            if node.op == "name" and node.text == "age":
                new[node] = Node("min", (node, number(self.model.max_age or 0)))
            elif node.op in OPERATIONS[:TABLE] and all(arg.op == "number" for arg in args):
                values = np.array([arg.value for arg in args] + [0, 0], float)[:3]
                with np.errstate(all="ignore"):
                    new[node] = number(calculate(OPERATIONS.index(node.op), *values))
            elif node.op == "^" and any(args[1].equals(power) for power in (2, 3, 4)):
                new[node] = args[0]
                for _ in range(int(args[1].value) - 1):
                    new[node] = Node("*", (new[node], args[0]))
            else:
                new[node] = replace(node, args=args)
        return [new[node] for node in results]


def _uses(results: Sequence[Node]) -> Counter[Node]:
    return Counter([*results, *(arg for node in operands_first(results) for arg in node.args)])


def _fused(results: Sequence[Node]) -> list[Node]:
    """Use cheaper operations for a sum with a product that nothing else reads, and for a limit."""
    uses = _uses(results)
    new: dict[Node, Node] = {}
    for node in operands_first(results):
        new[node] = replace(node, args=tuple(new[arg] for arg in node.args))
        for side, op in enumerate(_WITH_PRODUCT.get(node.op, ())):
            product, other = node.args[side], node.args[1 - side]
            if product.op == "*" and uses[product] == 1 and product.reads & TRAITS:
                new[node] = Node(op, (*new[product].args, new[other]))
        if node.op in _WITH_NUMBER and node.reads & TRAITS:
            value, limit = sorted(new[node].args, key=lambda arg: arg.op == "number")
            if limit.op == "number" and not np.isnan(limit.value):
                new[node] = Node(_WITH_NUMBER[node.op], (value, limit))
    return [new[node] for node in results]


class _Writer:
    """The instructions of one program. It reuses registers, so that they stay in the cache."""

    def __init__(self, assembler: Assembler, results: Sequence[Node]) -> None:
        self.assembler = assembler
        self.once: list[tuple[int, ...]] = []
        self.each_block: list[tuple[int, ...]] = []
        self.registers = layout.FIRST_FREE_REGISTER
        self._in_scalar: dict[Node, int] = {}
        self._in_register: dict[Node, int] = {}
        self._spread: dict[Node, int] = {}
        self._uses_left = _uses(results)
        self._free: list[int] = []

    def result(self, node: Node) -> int:
        """The register with a written node's values, filling one with a scalar if need be."""
        if node not in self._in_register:
            self._in_register[node] = self._from_scalar(FILL, node)
        return self._in_register[node]

    def write(self, node: Node) -> None:
        """Write a node whose operands have been written."""
        assembler = self.assembler
        if node.op == "number":
            self._in_scalar[node] = assembler.new_scalar(node.value)
        elif node.op == "name" and node.text in TRAITS:
            self._in_register[node] = layout.TRAIT_NAMES.index(node.text.removeprefix("true "))
        elif node.op == "name":
            self._in_scalar[node] = assembler.slots[node.text]
        elif not node.reads & TRAITS:
            target = self._in_scalar[node] = assembler.new_scalar()
            self.once.append(self._line(node, target, [self._in_scalar[a] for a in node.args]))
        else:
            target = self._free.pop() if self._free else self._new_register()
            self.each_block.append(self._line(node, target, [self._operand(a) for a in node.args]))
            self._in_register[node] = target

    def _operand(self, node: Node) -> int:
        if node in self._in_scalar:
            if node not in self._spread:
                self._spread[node] = self._from_scalar(SPREAD, node)
            return ~self._spread[node]
        self._uses_left[node] -= 1
        if self._uses_left[node] == 0 and node.op != "name":
            self._free.append(self._in_register[node])
        return self._in_register[node]

    def _from_scalar(self, op: int, node: Node) -> int:
        constants, key = self.assembler.constants, float(node.value).hex()
        if node.op == "number" and (key in constants or len(constants) < layout.CONSTANT_REGISTERS):
            return constants.setdefault(key, layout.MAX_REGISTERS + len(constants))
        register = self._new_register()
        self.once.append((op, register, self._in_scalar[node], 0, 0))
        return register

    def _line(self, node: Node, target: int, operands: list[int]) -> tuple[int, ...]:
        if node.op == "check":
            rate = int(node.value)
            bounds = self.assembler.rates[rate][0].bounds
            low = self.assembler.new_scalar(bounds.low)
            self.assembler.new_scalar(bounds.high)
            return CHECK, target, operands[0], low, rate
        if node.op == "table":
            first = len(self.assembler.scalars)
            self.assembler.scalars += node.table
            return TABLE, target, operands[0], first, len(self.assembler.scalars)
        if node.op in _MIRRORED:
            operands = operands[::-1]
        op = OPERATIONS.index(_MIRRORED.get(node.op, node.op))
        return (op, target, *operands, 0, 0)[:5]

    def _new_register(self) -> int:
        self.registers += 1
        return self.registers - 1
