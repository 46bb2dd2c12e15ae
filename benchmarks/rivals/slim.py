"""Runs pike.slim, where SLiM is on the PATH."""

import math
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import pandas as pd

from benchmarks.rivals import Founders

PROGRAM = shutil.which("slim")


def _printed(founders: Founders, years: int, seed: int) -> dict[str, list[float]]:
    table = pd.DataFrame(founders._asdict()).astype({"male": int}).sort_values("male")
    constants = ["-d", f"YEARS={years}", "-d", "FOUNDERS='founders.csv'"]
    script = Path(__file__).with_name("pike.slim")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "founders.csv"), index=False)
        command = [PROGRAM, "-l", "0", "-s", str(seed), *constants, script]
        output = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    values = defaultdict(list)
    for name, value in map(str.split, output.stdout.splitlines()):
        values[name].append(float(value))
    return values


def replicate(founders: Founders, years: int, seed: int) -> tuple[list[int], float]:
    printed = _printed(founders, years, seed)
    return [int(count) for count in printed["count"]], printed["seconds"][0]


def peak_bytes(founders: Founders, years: int, seed: int) -> tuple[list[int], float]:
    """The counts, and the most that the process held beyond that of a few fish, if it shows."""
    few = Founders(*(column[:: len(column) // 20] for column in founders))
    printed, idle = _printed(founders, years, seed), _printed(few, 1, seed)
    megabytes = max(printed["megabytes"]) - max(idle["megabytes"])
    return [
        int(count) for count in printed["count"]
    ], megabytes * 2**20 if megabytes > 1 else math.nan
