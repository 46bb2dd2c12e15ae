"""A command's flags, made from its public function.

The function's signature gives each flag its name, type and default, and the `Args` of its docstring
give the help. This module adds only what is particular to a command line.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Any, get_args, get_origin

import typer

import twinpop

#: What stands for a flag's value in `--help`. Whole numbers are N; a command may add its own.
_METAVARS = {
    "set": "KEY=VALUE",
    "start": "fished|FILE",
    "expect_lambda": "RATE",
    "expect_kernel": "FILE",
    "max_memory_gb": "GB",
    "cluster": "ADDRESS",
    "risk": "OUTPUT<VALUE",
    "out": "DIR",
}
#: Help for the flags that mean more or less than they do in Python.
_HELP = {
    "scenario": "A built-in name or a file.",
    "set": "Change a dotted key or a parameter.",
    "expect_lambda": "Exit 1 unless lambda is this.",
    "expect_kernel": "Exit 1 unless the kernel is this table.",
    "cluster": "Run on this Dask scheduler's workers.",
    "out": "Write tables, figures and a report.",
    "overwrite": "Replace another run's files in DIR.",
    "resume": "Go on from the checkpoint in DIR.",
    "json": "Print one JSON object, and nothing else.",
}


def signature(command: Callable, metavars: dict[str, str]) -> inspect.Signature:
    """The parameters, as Typer reads them, of the public function of this command's name.

    The command's own parameters and `Args` are added to the function's, or take their place.
    """
    function = getattr(twinpop, command.__name__)
    parameters = {**inspect.signature(function).parameters, **inspect.signature(command).parameters}
    helps = _described(function) | _HELP | _described(command)
    flags = []
    for name, parameter in parameters.items():
        if name == "progress" or parameter.kind is parameter.VAR_KEYWORD:
            continue
        if name not in helps:  # the docstring says "other arguments are those of…"
            for source in ["fit"] if "survived" in parameters else ["simulate", "ipm"]:
                helps = _described(getattr(twinpop, source)) | helps
        text = helps.get(name, "").removeprefix("Whether to ")
        for other in parameters:
            text = text.replace(f"`{other}`", _spelling(other))
        metavar = (_METAVARS | metavars).get(name)
        flags.append(_flag(parameter, metavar, text[:1].upper() + text[1:]))
    return inspect.Signature(flags)


def _described(function: Callable) -> dict[str, str]:
    """Each entry under `Args` in its docstring."""
    section = (inspect.getdoc(function) or "").partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _spelling(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def _flag(parameter: inspect.Parameter, metavar: str | None, text: str) -> inspect.Parameter:
    """The parameter with a type that a command line can give: a number, text, or a list of them."""
    name, spelling = parameter.name, _spelling(parameter.name)
    forms = (parameter.annotation, *get_args(parameter.annotation))
    kind: Any = str
    if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
        flag = typer.Argument(metavar=metavar or name.upper(), help=text)
    elif bool in forms:
        kind = bool
        flag = typer.Option(spelling + f"/--no-{spelling[2:]}" * parameter.default, help=text)
    else:
        numbers = (int, float, tuple[float, float]) if str not in forms else ()
        kind = next((form for form in numbers if form in forms), str)
        parser, metavar = (_whole_number, "N") if kind is int else (None, metavar)
        if any(get_origin(form) in (Iterable, Sequence) for form in forms):
            kind, text = list[kind], f"{text} Repeatable."
        flag = typer.Option(spelling, parser=parser, metavar=metavar, help=text)
    return parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=Annotated[kind, flag])


def _whole_number(text: str) -> int:
    """It may be written 1e6."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"{text!r} is not a whole number")
