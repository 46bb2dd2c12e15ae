"""The error for input that cannot be run."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, setting or option that twinpop cannot run. The message names the cause."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean `x`?" for the known word closest to `word`, if one is close."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, n=1)
    return f"; did you mean `{by_lower[close[0]]}`?" if close else ""
