"""The command line that repeats a saved run."""

import inspect
import json
import shlex
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

from twinpop.reports.methods import Repeat
from twinpop.saved_runs.arguments import INCIDENTAL, with_copies
from twinpop.saved_runs.folders import SCENARIO

#: These are given even at their defaults, since a reader wants to see them.
_ALWAYS = ("seed",)
#: What parts the values of one key, for the flags that take several.
_BETWEEN_VALUES = {"over": ":", "solve": ":", "vary": ",", "terms": ","}
#: The flags that take a bare word, where a setting would have it in quotes.
_OF_WORDS = ("terms", "target")
_EXACT = "The numbers are the same on one version of twinpop and one kind of processor."


class _OnlyInPythonError(Exception):
    """An argument that no command line can give, such as a DataFrame or the removal of a key."""


def repeat(command: str, options: Mapping[str, Any], copies: Mapping[str, str]) -> Repeat:
    """`copies` names the folder's copy of each file that the run read, by argument."""
    # A command's flags are the arguments of the public function of its name.
    parameters = inspect.signature(getattr(import_module("twinpop"), command)).parameters
    given = {"scenario": SCENARIO, **with_copies(options, copies)}
    try:
        words = [
            word
            for name, parameter in parameters.items()
            if name in given and name not in INCIDENTAL
            for word in _words(parameter, given[name])
        ]
        line = " ".join(["twinpop", command, *map(_quoted, words)])
    except _OnlyInPythonError:
        line = ""
    in_memory = "data" in parameters and given["data"] is None and command != "reproduce"
    call = f'twinpop.load(".").rerun({"data=table" * in_memory})'
    advice = "Here table is the DataFrame that the run was given. " * in_memory
    advice += "Give PADRINO's folder as it is reached from there. " * ("folder" in parameters)
    return Repeat(command, line, call, advice + _EXACT)


def _words(parameter: inspect.Parameter, value: Any) -> Iterator[str]:
    name = parameter.name
    flag = name.rstrip("_").replace("_", "-")
    if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
        yield _text(value)
    elif value is None or (value == parameter.default and name not in _ALWAYS):
        return
    elif isinstance(value, bool):
        yield f"--{flag}" if value else f"--no-{flag}"
    elif name == "between":
        yield from (f"--{flag}", *map(_text, value))
    else:
        if isinstance(value, Mapping):
            value = [_entry(name, key, each) for key, each in value.items()]
        for each in value if isinstance(value, list) else [value]:
            yield from (f"--{flag}", _text(each))


def _quoted(word: str) -> str:
    """In double quotes where every shell reads those alike; otherwise as a POSIX shell needs."""
    quoted = shlex.quote(word)
    return quoted if quoted == word or set(word) & set('"$`\\!') else f'"{word}"'


def _text(value: Any) -> str:
    if value is None:
        raise _OnlyInPythonError
    return str(value)


def _entry(name: str, key: str, value: Any) -> str:
    """One key of an argument that was a dict, as its flag takes it."""
    if name == "rule":
        settings = [_entry("set", *each) for each in value.items()]
        if any(mark in key for mark in ":=") or any(";" in each for each in settings):
            raise _OnlyInPythonError
        return f"{key}: {'; '.join(settings)}" if settings else key
    write = _text if name in _OF_WORDS else _as_toml
    if name not in _BETWEEN_VALUES:
        return f"{key}={write(value)}"
    if isinstance(value, str):  # it is written as the flag takes it
        return f"{key}={value}"
    values = [write(each) for each in (value if isinstance(value, list) else [value])]
    return f"{key}={_BETWEEN_VALUES[name].join(values)}"


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{json.dumps(k)} = {_as_toml(x)}' for k, x in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else _text(value)
