"""Whole commands, each in a new process: start-up, compiling, and the peak of resident memory."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import pandas as pd
import psutil

_SMALLEST = "simulate pike --n0 100 --replicates 1"


def _command(line: str) -> list[str]:
    return [sys.executable, "-m", "twinpop", *line.split()]


def _timed(line: str, runs: int, cache: str | None) -> dict[str, object]:
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy has its bytecode
    seconds, said = [], False
    for _ in range(runs):
        started = time.perf_counter()
        done = subprocess.run(_command(line), env=environment, check=True, capture_output=True)
        seconds.append(time.perf_counter() - started)
        said |= b"Compiling" in done.stderr
    return {"command": line, "seconds": statistics.median(seconds), "says it is compiling": said}


def start_up(quick: bool) -> pd.DataFrame:
    """The first command has an empty cache, unless this is a quick run."""
    if quick:
        return pd.DataFrame([_timed(_SMALLEST, 1, None)])
    later = (_SMALLEST, "ipm pike", "compare pike")
    with tempfile.TemporaryDirectory() as cache:
        first = _timed(_SMALLEST, 1, cache) | {"command": f"{_SMALLEST}, first ever"}
        return pd.DataFrame([first, *(_timed(line, 3, cache) for line in later)])


def resident_memory(n0: int) -> pd.DataFrame:
    """The whole process, with Python, its libraries and the IPM, looked at every 10 ms."""
    line, most_bytes = f"simulate pike --n0 {n0} --years 5 --replicates 1 --json", 0
    with psutil.Popen(_command(line), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                most_bytes = max(most_bytes, process.memory_info().rss)
            time.sleep(0.01)
        most_fish = max(json.load(process.stdout)["total_mean"])
    row = {"command": line, "MB": most_bytes / 1e6, "bytes a fish": most_bytes / most_fish}
    return pd.DataFrame([row])
