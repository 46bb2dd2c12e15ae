"""Turns formula trees into the interpreter's instructions."""

from collections.abc import Mapping, Sequence

from abm import layout
from abm.interpreter import CHECK, FILL, OPERATIONS, TABLE
from abm.layout import Rules
from scenario_spec.errors import InputError
from scenario_spec.formula import Node, number, operands_first
from scenario_spec.model import TRAITS, Model, Rate

_MIRRORED = {">": "<", ">=": "<="}


class Assembler:
    """Writes programs into `rules`.

    Attributes:
        scalars: The scalars' starting values, which hold the constants.
        slots: The scalar that holds each name for the whole population.
        rates: Each checked rate and its sex, by the number that a fault gives.
    """

    def __init__(self, model: Model, rules: Rules, baselines: Mapping[str, float]) -> None:
        self.model = model
        self.rules = rules
        varying = [total.name for total in model.totals] + [v.name for v in model.environment]
        self.slots = {name: i for i, name in enumerate(["year", "season", *varying, *baselines])}
        self.scalars = [baselines.get(name, 0.0) for name in self.slots]
        self.rates: list[tuple[Rate, int]] = []
        self._lines = 0

    def checked(self, rate: Rate, sex: int) -> Node:
        """The rate for one sex, with a check of its bounds where it could leave them."""
        tree = rate.by_sex[sex]
        if tree.op == "number":
            return tree
        self.rates.append((rate, sex))
        return Node("check", (tree,), value=len(self.rates) - 1)

    def add(self, program: int, sex: int, results: Sequence[Node]) -> None:
        """Write one sex's program. What reads no trait is worked out once a pass."""
        writer = _Writer(self)
        for node in operands_first(results):
            writer.write(node)
        self.rules["results"][program, sex, : len(results)] = [writer.register(r) for r in results]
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
        self.rules["programs"][program, sex] = start, start + len(writer.once), self._lines

    def new_scalar(self, value: float = 0.0) -> int:
        self.scalars.append(value)
        return len(self.scalars) - 1


class _Writer:
    """The instructions of one program."""

    def __init__(self, assembler: Assembler) -> None:
        self.assembler = assembler
        self.once: list[tuple[int, ...]] = []
        self.each_block: list[tuple[int, ...]] = []
        self.registers = layout.FIRST_FREE_REGISTER
        self._in_scalar: dict[Node, int] = {}
        self._in_register: dict[Node, int] = {}

    def register(self, node: Node) -> int:
        """The register with a written node's values, spreading a scalar over one if need be."""
        if node not in self._in_register:
            self._in_register[node] = self._new_register()
            self.once.append((FILL, self._in_register[node], self._in_scalar[node], 0, 0))
        return self._in_register[node]

    def write(self, node: Node) -> None:
        """Write a node whose operands have been written."""
        assembler = self.assembler
        if node.op == "number":
            self._in_scalar[node] = assembler.new_scalar(node.value)
        elif node.op == "name" and node.text in TRAITS:
            self._in_register[node] = self._trait(node.text)
        elif node.op == "name":
            self._in_scalar[node] = assembler.slots[node.text]
        elif not node.reads & TRAITS:
            target = self._in_scalar[node] = assembler.new_scalar()
            self.once.append(self._line(node, target, [self._in_scalar[a] for a in node.args]))
        elif node.op == "^" and node.args[1].op == "number" and node.args[1].value in (2, 3, 4):
            base = product = self.register(node.args[0])
            for _ in range(int(node.args[1].value) - 1):
                product = self._emit(Node("*"), [product, base])
            self._in_register[node] = product
        else:
            self._in_register[node] = self._emit(node, [self.register(a) for a in node.args])

    def _trait(self, name: str) -> int:
        register = layout.TRAIT_NAMES.index(name.removeprefix("true "))
        if name != "age":
            return register
        oldest = number(self.assembler.model.max_age or 0)  # formulas see no age past the last
        self.write(oldest)
        return self._emit(Node("min"), [register, self.register(oldest)])

    def _emit(self, node: Node, operands: list[int]) -> int:
        target = self._new_register()
        self.each_block.append(self._line(node, target, operands))
        return target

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
