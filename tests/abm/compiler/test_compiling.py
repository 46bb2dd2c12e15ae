"""The first run, later runs, and an install with nowhere to keep compiled code."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import abm

pytestmark = pytest.mark.slow
PACKAGES = ("abm", "comparisons", "ipm_reference", "scenario_spec", "twinpop")


@pytest.fixture
def install(tmp_path):
    for name in PACKAGES:
        source = Path(abm.__file__).parents[1] / name
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def simulate(install, *settings, **variables):
    """The mean totals, and whether the run said that it was compiling."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    line = "-m twinpop simulate pike --n0 1000 --years 3 --replicates 2 --json"
    done = subprocess.run(
        [sys.executable, *line.split(), *settings],
        cwd=install,
        env=environment | {"PYTHONPATH": str(install), **variables},
        capture_output=True,
        check=True,
    )
    return json.loads(done.stdout)["total_mean"], b"Compiling" in done.stderr


def test_each_part_is_compiled_once_when_a_model_first_needs_it(install):
    totals, compiled = simulate(install)
    assert compiled
    assert simulate(install) == (totals, False)
    assert simulate(install, "--set", "harvest.rate.male=0.2")[1] is False
    rare = ("--set", "individuals.sex_change_rate=0.1")
    changed, compiled = simulate(install, *rare)
    assert compiled and changed != totals
    assert simulate(install, *rare) == (changed, False)


def test_it_runs_with_no_writable_cache(install):
    # Root ignores permission bits, but nobody can make a folder where a file stands.
    for folder in [path for path in install.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (blocked := install / "home").touch()
    homes = ("HOME", "USERPROFILE", "LOCALAPPDATA", "XDG_CACHE_HOME")
    before = set(install.rglob("*"))
    totals, compiled = simulate(install, **dict.fromkeys(homes, str(blocked)))
    assert compiled and totals[0] == 1000
    assert set(install.rglob("*")) == before


@pytest.mark.skipif(os.name != "posix", reason="sets a POSIX limit")
def test_a_full_cache_does_not_stop_it(tmp_path):
    script = tmp_path / "full.py"
    script.write_text(
        "import resource\n"
        "from abm.compiler.jit import cached\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
        "print(cached(lambda x: x + 1)(1))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.stdout == "2\n", done.stderr


def test_without_the_compiler_it_says_so():
    command, variables = [sys.executable, "-m", "twinpop", "simulate", "pike"], os.environ.copy()
    variables["NUMBA_DISABLE_JIT"] = "1"
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and done.stderr.startswith("Error: NUMBA_DISABLE_JIT is set")
