"""Formulas of a table's columns, in the language of scenarios. A missing cell gives no value."""

import re
from functools import reduce

import numpy as np

from scenario_spec.data import cells
from scenario_spec.data.columns import Columns, no_column
from scenario_spec.errors import InputError, suggestion
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import COMPARISONS, FormulaError, Node, operands_first, parse
from scenario_spec.records import Array

#: Beyond this share of unreadable cells, it is the column that is wrong and not the rows.
MOST_UNREADABLE = 0.2
_FUNCTIONS = ("exp", "log", "sqrt", "abs", "logistic", "normal_cdf", "min", "max", "where")
_OPERATORS = ("number", "name", "text", "negate", "+", "-", "*", "/", "^", *COMPARISONS)
#: Quoted words and numbers, which stay; and headings in backticks or with dots, which need aliases.
_PIECES = re.compile(r"""'[^']*'|"[^"]*"|\d[\w.]*|`([^`]+)`|([^\W\d]\w*\.[\w.]*)|\w+""")
_MOST_NAMED = 12


class Formula:
    """A column option's text, parsed. Raises FormulaError if it is no formula.

    Attributes:
        headings: The heading that each of its names stands for.
    """

    def __init__(self, text: str) -> None:
        aliases: dict[str, str] = {}

        def alias(piece: re.Match[str]) -> str:
            if not (heading := piece[1] or piece[2]):
                return piece[0]
            name = f"_{len(aliases)}".ljust(len(piece[0]), "_")  # so errors count characters right
            aliases[name] = heading
            return name

        self.tree = parse(_PIECES.sub(alias, text))
        self.nodes = operands_first([self.tree])
        names = dict.fromkeys(node.text for node in reversed(self.nodes) if node.op == "name")
        self.headings = {name: aliases.get(name, name) for name in reversed(names)}
        for node in self.nodes:
            if node.op not in (*_FUNCTIONS, *_OPERATORS):
                raise FormulaError(
                    f"`{node.op}` is for scenarios; here are {', '.join(_FUNCTIONS)}"
                )
        misplaced = (x for n in self.nodes if not _word_test(n) for x in n.args)
        if any(node.op == "text" for node in (self.tree, *misplaced)):
            raise FormulaError("a quoted word goes only with a column, as in status == 'dead'")

    def lacking(self, table: Columns) -> list[str]:
        return [name for name in self.headings.values() if name != "pi" and not table.has(name)]

    def values(self, table: Columns) -> Array:
        """NaN where a cell is missing; infinity where one is not valid, or the result undefined."""
        found: dict[Node, Array] = {}
        missing, invalid = np.zeros((2, len(table)), bool)

        def value_of(node: Node) -> Array:
            if node.op != "name":
                return found[node]
            heading = self.headings[node.text]
            values = _numbers(table, heading) if table.has(heading) else np.asarray(np.pi)
            missing[:] |= np.isnan(values)
            invalid[:] |= np.isinf(values)
            return np.where(np.isinf(values), np.nan, values)

        for node in self.nodes:
            if test := _word_test(node):
                same = _is_word(table, self.headings[test[0]], test[1])
                found[node] = same if node.op == "==" else 1 - same
                missing |= np.isnan(same)
            elif node.op not in ("name", "text"):
                found[node] = _applied(node, [value_of(arg) for arg in node.args])
        result = np.broadcast_to(value_of(self.tree), len(table))
        return np.where(np.isfinite(result), result, np.where(missing & ~invalid, np.nan, np.inf))


def headings_in(text: str) -> list[str]:
    """Every heading that an option might mean."""
    try:
        return [*Formula(text).headings.values(), text]
    except FormulaError:
        return [text]


def resolve(table: Columns, text: str, option: str) -> str | Formula:
    """The heading that an option names, or else its formula. A heading spelt just so wins."""
    if text in table.headings:
        return table.headings[table.place(text)]
    try:
        formula = Formula(text)
    except FormulaError as problem:
        if table.has(text):
            return table.headings[table.place(text)]
        unknown = no_column(table.origin, text, table.headings)
        if re.search(r"[(<>=*/+^&|]", text):
            raise InputError(f"{unknown}\nNor is {option} a formula: {problem}") from None
        raise unknown from None
    lacking = formula.lacking(table)
    if lacking and table.has(text):
        return table.headings[table.place(text)]
    if lacking:
        raise no_column(table.origin, lacking[0], table.headings)
    if formula.tree.op == "name" and table.has(heading := formula.headings[formula.tree.text]):
        return table.headings[table.place(heading)]
    return formula


def can_resolve(table: Columns, text: str) -> bool:
    try:
        return table.has(text) or not Formula(text).lacking(table)
    except FormulaError:
        return False


def _word_test(node: Node) -> tuple[str, str] | None:
    """The name and the word, if this compares a column with a word."""
    kinds = {arg.op: arg.text for arg in node.args}
    if node.op in ("==", "!=") and set(kinds) == {"name", "text"}:
        return kinds["name"], kinds["text"]
    return None


def _applied(node: Node, operands: list[Array]) -> Array:
    def apply(*given: Array) -> Array:
        names = {f"x{place}": values for place, values in enumerate(given)}
        return evaluate(Node(node.op, tuple(map(parse, names)), node.value), names)

    if node.op in ("min", "max"):
        return reduce(apply, operands)
    tested = operands if node.op in COMPARISONS else operands[:1] if node.op == "where" else []
    unknown = reduce(np.logical_or, map(np.isnan, tested), np.asarray(False))
    return np.where(unknown, np.nan, apply(*operands))


def _numbers(table: Columns, heading: str) -> Array:
    """A column's numbers; or if it holds only words such as TRUE and FALSE, 1 and 0."""
    values = table.numbers_with_gaps(heading)
    wrong = np.isinf(values)
    if wrong.sum() <= max(MOST_UNREADABLE * (~np.isnan(values)).sum(), 1):
        return values
    if {*map(cells.word, set(table.texts(heading)))} <= {"", *cells.FLAGS}:
        return table.words_with_gaps(heading, cells.FLAGS)
    problem = ", but this formula needs a number. To test for a word, write COLUMN == 'word'"
    raise table.fault([heading], int(wrong.argmax()), problem)


def _is_word(table: Columns, heading: str, word: str) -> Array:
    """1 where a cell is the word in any case, 0 where it is another, and NaN where it is missing.

    The word 'NA' asks whether a cell is missing.
    """
    texts, wanted = table.texts(heading), cells.tidy(word).casefold()
    words = {text: (cells.label(text) or cells.tidy(text)).casefold() for text in set(texts)}
    blank = {text for text in words if not cells.word(text) and words[text] not in ("none", "nil")}
    if wanted in ("", "na"):
        return np.array([text in blank for text in texts], float)
    if wanted not in words.values():
        known = sorted({words[text] for text in words if text not in blank})
        hint = (
            suggestion(wanted, known) or f"; it has {', '.join(known[:_MOST_NAMED]) or 'no values'}"
        )
        raise InputError(f"{table.origin}: `{heading}` is never `{word}`{hint}")
    codes = {t: 1 if words[t] == wanted else np.nan if t in blank else 0 for t in words}
    return np.array([codes[text] for text in texts], float)
