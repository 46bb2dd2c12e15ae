"""What a cell's text means: a number, a word, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable

SEXES = {"f": 0, "female": 0, "♀": 0, "m": 1, "male": 1, "♂": 1}
UNSEXED = ("u", "unk", "unsexed", "i", "imm", "immature", "j", "juv", "juvenile")
FLAGS = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}
FLAGS |= {"f": 0, "n": 0, "t": 1, "y": 1}
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "none", "nil", "nd"}
_MISSING |= {"n.d.", "missing", "unknown", "-", "--", "---", "–", "—", ".", "..", "?"}

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufe0e\ufe0f"))
_SIGNS = str.maketrans("−–－．", "---.")
_NEVER_DECIMAL = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")


def _whole_cell(pattern: str) -> re.Pattern[str]:
    """Match a cell of a column whose cells are each between two NULs."""
    return re.compile(rf"\0\s*[-+−]?(?:{pattern})\s*(?=\0)")


_LEAD = r"[1-9]\d{0,2}"
#: For `.` and `,`: cells where it is ambiguous (1,234), is a decimal (2,5), or is not (1,200,000).
DOUBTFUL = {mark: _whole_cell(rf"{_LEAD}[{mark}]\d{{3}}") for mark in ".,"}
DECIMAL = {
    mark: _whole_cell(
        rf"(?!{_LEAD}[{mark}]\d{{3}}\s*\0)(?:\d*|{_LEAD}(?:[^\d\0{mark}]\d{{3}})+)"
        rf"[{mark}]\d+(?:[eE][-+]?\d+)?"
    )
    for mark in ".,"
}
THOUSANDS = {
    mark: _whole_cell(rf"{_LEAD}(?:[{mark}]\d{{3}})+(?:[{mark}]\d{{3}}|[{other}]\d+)")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """Without the padding, invisible characters and text marks that spreadsheets leave."""
    text = " ".join(cell.translate(_INVISIBLE).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'")


def plain(heading: str) -> str:
    """A heading in lower case with `_`, `.` and `-` as spaces, for matching."""
    text = unicodedata.normalize("NFKC", tidy(heading)).casefold()
    return " ".join(re.sub(r"[_.-]", " ", text).split()) or text


def word(cell: str) -> str:
    """A cell to look up in SEXES or FLAGS; empty if it is missing."""
    text = tidy(cell).casefold()
    return "" if text in _MISSING else re.sub(r"^([01])[.,]0*$", r"\1", text)


def numbers(texts: Iterable[str], thousands: str) -> list[float]:
    """Cells as numbers: NaN for a missing value, and infinity for text that is no finite number.

    Args:
        texts: The cells.
        thousands: The mark that sets off thousands in them, if either does.
    """
    grouped = re.compile(rf"[-+]?{_LEAD}(?:[{thousands or ' '}]\d{{3}})+(?:[^\d{thousands}]\d*)?")
    known = {"": math.nan, "NA": math.nan}

    def carefully(cell: str) -> float:
        text = tidy(cell)
        if text.casefold() in _MISSING:
            return math.nan
        text = text.translate(_SIGNS)
        if _NEVER_DECIMAL.fullmatch(text):
            text = re.sub("[ '’]", "", text)
        elif thousands and grouped.fullmatch(text):
            text = text.replace(thousands, "")
        try:
            return math.inf if "_" in text else float(text.replace(",", "."))
        except ValueError:
            return math.inf

    def quickly(cell: str) -> float:
        if cell in known:
            return known[cell]
        try:
            return math.inf if "_" in cell else float(cell.replace(",", "."))
        except ValueError:
            return known.setdefault(cell, carefully(cell))

    return list(map(carefully if thousands else quickly, texts))


def as_text(value: object) -> str:
    """A workbook's or a data frame's value as a cell's text."""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        # A true number is in no doubt, so it must not look like thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value).replace("\0", "")


def label(cell: str) -> str:
    """An animal's or a year's name, the same for 7 and 7.0; empty if it is missing."""
    if cell.isdigit():
        return cell
    text = tidy(cell)
    whole = text.removesuffix(".0").removesuffix(",0")
    return "" if text.casefold() in _MISSING else whole if whole.isdigit() else text
