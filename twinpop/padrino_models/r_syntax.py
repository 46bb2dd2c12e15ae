"""R expressions as trees. They are parsed here, and never run.

A call's `op` is the function's name, a named argument is `=` with the name as its `text`, and
`x[i]` is `[`. Equal trees are one object.
"""

import re
from functools import lru_cache

from scenario_spec.formulas.language import COMPARISONS, MAX_DEPTH, MAX_LENGTH, Node, shared
from twinpop.padrino_models.tables import UnconvertibleError

_NAME = r"(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?|(?P<name>{_NAME})
    |(?P<text>'[^']*'|"[^"]*")|(?P<sign>\*\*|&&|\|\||[<>=!]=|\S))""",
    re.VERBOSE,
)
_ASSIGNMENT = re.compile(rf"\s*({_NAME})\s*(?:=|<-)(.*)", re.DOTALL)
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
_LOGICAL = {"TRUE": 1, "FALSE": 0}
_BINARY = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINARY |= {":": 7, "^": 9}
_UNARY = {"!": 3, "+": 8, "-": 8}
#: The words that a tree uses for itself, and so cannot be functions.
_LEAVES = ("number", "name", "text", "negate", "table")


def node(op: str, *operands: Node | float) -> Node:
    return shared(Node(op, tuple(x if isinstance(x, Node) else number(x) for x in operands)))


def number(value: float) -> Node:
    return shared(Node("number", value=float(value)))


def name(text: str) -> Node:
    return shared(Node("name", text=text))


def assignment(formula: str) -> tuple[str, str]:
    """The two sides of `name = expression`."""
    if not (found := _ASSIGNMENT.fullmatch(formula)):
        raise UnconvertibleError(f"`{formula[:60]}` is not of the form `name = expression`")
    return found[1], found[2].strip()


def arguments(call: Node, *names: str) -> dict[str, Node]:
    """A call's arguments by name, matched as R does: the named first, and the rest in order."""
    given = {arg.text: arg.args[0] for arg in call.args if arg.op == "="}
    unnamed = [arg for arg in call.args if arg.op != "="]
    free = [each for each in names if each not in given]
    if set(given) - set(names) or len(unnamed) > len(free):
        raise UnconvertibleError(f"`{call.op}` is read only with the arguments {', '.join(names)}")
    return given | dict(zip(free, unnamed, strict=False))


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise UnconvertibleError(f"a formula is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


class _Parser:
    """Precedence climbing over the tokens of one expression."""

    def __init__(self, text: str) -> None:
        self.source, self.matches = text, _TOKEN.finditer(text)
        self.kind, self.token = "", ""
        self.advance()

    def advance(self) -> str:
        previous, match = self.token, next(self.matches, None)
        self.kind = (match.lastgroup or "") if match else "end"
        self.token = _SYNONYMS.get(match[self.kind], match[self.kind]) if match else ""
        return previous

    def unexpected(self) -> UnconvertibleError:
        found = f"has an unexpected `{self.token}`" if self.token else "ends too soon"
        return UnconvertibleError(f"the formula `{self.source[:60]}` {found}")

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected()
        self.advance()

    def expression(self, least: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise UnconvertibleError(f"a formula nests deeper than the limit of {MAX_DEPTH}")
        if self.token in _UNARY:
            sign = self.advance()
            left = self.expression(max(_UNARY[sign], min(least, _UNARY["-"])), depth + 1)
            left = left if sign == "+" else node("negate" if sign == "-" else sign, left)
        else:
            left = self.operand(depth + 1)
        while self.token == "[":
            self.advance()
            left = node("[", left, self.expression(0, depth + 1))
            self.expect("]")
        while _BINARY.get(self.token, -1) >= least:
            sign = self.advance()
            left = node(sign, left, self.expression(_BINARY[sign] + (sign != "^"), depth + 1))
        return left

    def operand(self, depth: int) -> Node:
        if self.kind == "number":
            return number(float(self.advance()))
        if self.kind == "text":
            return shared(Node("text", text=self.advance()[1:-1]))
        if self.kind == "name":
            word = self.advance()
            if self.token == "(" and word not in _LEAVES:
                return self.call(word, depth)
            return number(_LOGICAL[word]) if word in _LOGICAL else name(word)
        self.expect("(")
        inner = self.expression(0, depth)
        self.expect(")")
        return inner

    def call(self, function: str, depth: int) -> Node:
        args: list[Node] = []
        while not args or self.token == ",":
            self.advance()
            args.append(self.expression(0, depth))
            if self.token == "=" and args[-1].op == "name":
                self.advance()
                args[-1] = shared(Node("=", (self.expression(0, depth),), text=args[-1].text))
        self.expect(")")
        return node(function, *args)
