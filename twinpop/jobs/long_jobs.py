"""What every long command shares: a cluster, a checkpoint, Ctrl-C and saving."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from comparisons.jobs import runner
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from twinpop.results.base import Result
from twinpop.saved_runs import folders, saving
from twinpop.saved_runs.arguments import INCIDENTAL, InputFile, input_files, plain
from twinpop.versions import versions

if TYPE_CHECKING:
    from twinpop.saved_runs.checkpoints import Checkpoint

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `result` is made of what had finished, or is None."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


@contextmanager
def salvaging(finished: Callable[[], tuple[Result, str] | None]) -> Iterator[None]:
    """On Ctrl-C, raise `Interrupted` with the partial result and extent that `finished` gives."""
    try:
        yield
    except KeyboardInterrupt:
        if (salvage := finished()) is None:
            raise
        result, extent = salvage
        result._interruption = f"Interrupted: this is {extent}."
        raise Interrupted("Interrupted.", result) from None


def without_draws(result: Result) -> AbstractContextManager[None]:
    """On Ctrl-C during the parameter draws, keep the result without them."""
    return salvaging(lambda: (result, "the result without its draws"))


def long_job(function: Callable[P, R]) -> Callable[P, R]:
    """Give a public function's `cluster`, `out`, `resume` and `overwrite` their effect."""

    @wraps(function)
    def as_job(*args: P.args, **kwargs: P.kwargs) -> R:
        return carry_out(function, inspect.signature(function).bind(*args, **kwargs).arguments)

    return as_job


def result_type(function: Callable[..., R]) -> type[R]:
    return inspect.signature(function).return_annotation


def carry_out(
    function: Callable[..., R],
    given: Mapping[str, Any],
    announce: Callable[[Result], None] = lambda _: None,
) -> R:
    """Run a `long_job`. Its result, whole or interrupted, is announced before it is saved."""
    function = inspect.unwrap(function)
    bound = inspect.signature(function).bind(**given)
    bound.apply_defaults()
    arguments = dict(bound.arguments)
    if arguments["resume"] and arguments["out"] is None:
        raise InputError("--resume: needs --out, the folder of the run to go on with")
    if "scenario" in arguments:
        arguments["scenario"] = loading.load(arguments["scenario"], arguments.pop("set"))
    inputs, checkpoint, finished = input_files(arguments), None, False
    try:
        if arguments["out"] is not None and result_type(function)._is_saved(arguments):
            checkpoint = _claim(Path(arguments["out"]), result_type(function), arguments, inputs)
        with ExitStack() as stack:
            job = stack.enter_context(runner.doing(runner.Job(checkpoint)))
            if arguments["cluster"] is not None:
                from twinpop.jobs.cluster import connected

                job.pool = stack.enter_context(connected(arguments["cluster"], _say))
            result = function(**arguments)
        result._inputs = inputs
        try:
            announce(result)
        finally:
            if checkpoint:
                _save(result, checkpoint)
            finished = True
        return result
    except KeyboardInterrupt as stop:
        raise _interrupted(getattr(stop, "result", None), checkpoint, announce) from None
    finally:
        if checkpoint:
            checkpoint.close(finished)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _claim(
    folder: Path, kind: type[Result], arguments: dict[str, Any], inputs: dict[str, InputFile]
) -> "Checkpoint":
    """Take the folder for this job, or say why not, before any time is spent."""
    from twinpop.saved_runs.checkpoints import Checkpoint

    scenario = arguments.get("scenario")
    options = {key: x for key, x in arguments.items() if key not in ("scenario", *INCIDENTAL)}
    contents = {
        key: f"a file with checksum {hashlib.sha256(copy.content).hexdigest()[:16]}"
        for key, copy in inputs.items()
    }
    identity = {
        "command": kind.command,
        "versions": {name: version for name, version in versions().items() if name != "python"},
        "scenario": scenario and scenario._tables,
        "options": plain(options | contents, infinite=True),
    }
    folders.check_writable(folder)
    checkpoint = Checkpoint(folder, identity, arguments["resume"], arguments["overwrite"])
    try:
        kind._check_folder(folder, scenario, options, checkpoint.overwrite, checkpoint)
        folders.clear_leftovers(folder)
    except BaseException:
        checkpoint.close()
        raise
    return checkpoint


def _save(result: Result, checkpoint: "Checkpoint", in_haste: bool = False) -> None:
    try:
        saving.save(result._to_save(in_haste), checkpoint.folder, checkpoint.overwrite, checkpoint)
    except InputError as problem:
        kept = ". The work is checkpointed: put this right, then add --resume" * checkpoint.is_own
        raise InputError(f"{problem}{kept}") from None


def _interrupted(
    result: Result | None, checkpoint: "Checkpoint | None", announce: Callable[[Result], None]
) -> Interrupted:
    message = "Interrupted."
    if result:
        announce(result)
    if checkpoint and checkpoint.is_own:
        message += f" To go on from {checkpoint.folder}, repeat the command with --resume."
        earlier = folders.record_in(checkpoint.folder)
        # A part of a run never takes the place of a whole one.
        if result and (not earlier or earlier.get("interrupted")):
            try:
                _save(result, checkpoint, in_haste=True)
            except InputError as problem:
                message += f" {problem}"
    return Interrupted(message, result)
