"""The formula language: text to a checked tree. Nothing in a formula is ever executed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from weakref import WeakValueDictionary

from scenario_spec.errors import InputError, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 100

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
#: Numbers closer than this share of the smaller are equal in a comparison, as 0.7 + 0.1 is to 0.8.
TIE = 1e-11
#: Likewise for a size and the edge of a class, in classes; or a decimal, in its last place.
NEAR_EDGE, NEAR_DECIMAL = 1e-9, 1e-5
#: Functions that stand for a formula of their arguments.
NAMED_CURVES: dict[str, tuple[tuple[str, ...], str]] = {
    "ogive": (("x", "x50", "x95"), "logistic((x - x50)*(log(19)/(x95 - x50)))"),
    "von_bertalanffy": (("age", "linf", "k", "t0"), "linf*(1 - exp(-k*(age - t0)))"),
    # The Ford–Walford step.
    "von_bertalanffy_step": (
        ("size", "linf", "k", "years"),
        "linf*(1 - exp(-k*years)) + exp(-k*years)*size",
    ),
    # With ρ = exp(−k·years), variance at age follows V′ = ρ²V + sd². For V = (cv·L)² at every age,
    # sd² = cv²(L′² − ρ²L²), which is linear in L, and so right on average too.
    "von_bertalanffy_sd": (
        ("size", "linf", "k", "years", "cv"),
        "cv*sqrt(linf*(1 - exp(-k*years))*(linf*(1 - exp(-k*years)) + 2*exp(-k*years)*size))",
    ),
    # Mace and Doonan's (1988) form.
    "beverton_holt": (
        ("s", "s0", "r0", "steepness"),
        "4*steepness*r0*s/max((1 - steepness)*s0 + (5*steepness - 1)*s, 1e-300)",
    ),
}
#: The least and most arguments of each function; None is any number.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    "exp": (1, 1),
    "log": (1, 1),
    "sqrt": (1, 1),
    "abs": (1, 1),
    "logistic": (1, 1),
    "normal_cdf": (1, 1),
    "min": (2, None),
    "max": (2, None),
    "where": (3, 3),
    "pick": (2, None),
    "baseline": (1, 1),
    "previous": (1, 1),
    **{name: (len(arguments),) * 2 for name, (arguments, _) in NAMED_CURVES.items()},
}
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})
    |(?P<text>'[^']*'|"[^"]*")|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S))""",
    re.VERBOSE,
)
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_UNARY_PRECEDENCE = 3
#: What to write in place of a function or sign from R.
_FROM_R = {
    "ifelse": "where(test, yes, no)",
    "plogis": "logistic(x)",
    "inv_logit": "logistic(x)",
    "pnorm": "normal_cdf((x - mean)/sd)",
    "pmin": "min(a, b)",
    "pmax": "max(a, b)",
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    **dict.fromkeys(("&", "and"), "(a)*(b) for both"),
    **dict.fromkeys(("|", "or"), "max(a, b) for either"),
}


class FormulaError(InputError):
    """A fault in a formula, before the file and key are known."""


@dataclass(frozen=True, eq=False)
class Node:
    """One operation of a formula. Nodes are compared by identity, so trees can share branches.

    Attributes:
        op: "number", "name", "text", "negate", an operator's sign or a function's name.
        args: The operands.
        value: A number's value.
        text: A name, or the quoted text.
        table: For "table", which files cannot use: low, high, and values at even points between.
        reads: Every name in the tree.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    text: str = ""
    table: tuple[float, ...] = ()
    reads: frozenset[str] = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        own = frozenset([self.text] if self.op == "name" else [])
        object.__setattr__(self, "reads", own.union(*(arg.reads for arg in self.args)))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))

    def equals(self, value: float) -> bool:
        """Whether this is just that number."""
        return self.op == "number" and self.value == value


_NODES: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()


def shared(node: Node) -> Node:
    """The one node that stands for all equal ones, if its operands are such nodes too."""
    return _NODES.setdefault((node.op, node.args, repr(node.value), node.text, node.table), node)


def number(value: float) -> Node:
    return Node("number", value=float(value))


def operands_first(roots: Iterable[Node]) -> list[Node]:
    """List each distinct node under the roots once, after its operands."""
    ordered: dict[Node, None] = {}
    stack = list(roots)
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in ordered]
        if waiting:
            stack.extend(waiting)
        else:
            ordered[stack.pop()] = None
    return list(ordered)


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """Parse a formula, or raise FormulaError."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser(text)
    tree = parser.comparison(0)
    if parser.kind != "end":
        raise parser.unexpected("an operator")
    return tree


def _translation(token: str) -> str:
    return f"; write {_FROM_R[token]}" if token in _FROM_R else ""


class _Parser:
    """Precedence climbing over the tokens of one formula."""

    def __init__(self, text: str) -> None:
        self.matches = _TOKEN.finditer(text.rstrip())
        self.kind, self.token, self.position = "", "", 0
        self.advance()

    def advance(self) -> str:
        previous = self.token
        match = next(self.matches, None)
        if match is None:
            self.kind, self.token = "end", ""
        else:
            self.kind = match.lastgroup or ""
            self.token = match[self.kind].replace("**", "^")
            self.position = match.start(self.kind) + 1
        return previous

    def unexpected(self, wanted: str) -> FormulaError:
        if self.kind == "end":
            return FormulaError(f"the formula ends where it needs {wanted}")
        hint = " (decimals take a point)" if self.token == "," else _translation(self.token)
        return FormulaError(
            f"expected {wanted} at character {self.position}, but found `{self.token}`{hint}"
        )

    def close(self) -> None:
        if self.token != ")":
            raise self.unexpected("`)`")
        self.advance()

    def comparison(self, depth: int) -> Node:
        """Parse a sum, or a chain such as `30 < size < 50`, which holds if each link does."""
        left = self.arithmetic(1, depth)
        chain = None
        while self.token in COMPARISONS:
            sign = self.advance()
            right = self.arithmetic(1, depth)
            link = Node(sign, (left, right))
            chain = link if chain is None else Node("*", (chain, link))
            left = right
        return chain or left

    def arithmetic(self, least: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise FormulaError(f"the formula nests deeper than the limit of {MAX_DEPTH}")
        if self.token in ("+", "-"):
            sign = self.advance()
            left = self.arithmetic(_UNARY_PRECEDENCE, depth + 1)
            if sign == "-":
                left = Node("negate", (left,))
        else:
            left = self.operand(depth + 1)
        while _PRECEDENCE.get(self.token, 0) >= least:
            sign = self.advance()
            binds = _UNARY_PRECEDENCE if sign == "^" else _PRECEDENCE[sign] + 1
            left = Node(sign, (left, self.arithmetic(binds, depth + 1)))
        return left

    def operand(self, depth: int) -> Node:
        if self.kind == "number":
            return number(float(self.advance()))
        if self.kind == "text":
            return Node("text", text=self.advance()[1:-1])
        if self.kind == "name":
            name = self.advance()
            return self.call(name, depth) if self.token == "(" else Node("name", text=name)
        if self.token != "(":
            raise self.unexpected("a number or a name")
        self.advance()
        inner = self.comparison(depth)
        self.close()
        return inner

    def call(self, name: str, depth: int) -> Node:
        if name not in FUNCTIONS:
            hint = _translation(name) or suggestion(name, FUNCTIONS)
            hint = hint or f"; the functions are {', '.join(FUNCTIONS)}"
            raise FormulaError(f"unknown function `{name}`{hint}")
        args: list[Node] = []
        while not args or self.token == ",":
            self.advance()
            args.append(self.comparison(depth))
        self.close()
        least, most = FUNCTIONS[name]
        if not least <= len(args) <= (most or len(args)):
            wanted = least if most else f"{least} or more"
            which = f": {', '.join(NAMED_CURVES[name][0])}" if name in NAMED_CURVES else ""
            raise FormulaError(f"`{name}` takes {wanted} argument(s), not {len(args)}{which}")
        return Node(name, tuple(args))
