import os
import subprocess
import sys
from pathlib import Path

import pytest

import twinpop


def python(folder, *arguments):
    env = os.environ | {"PYTHONPATH": str(Path(twinpop.__file__).parents[1])}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "file", ["abm.py", "comparisons.py", "ipm_reference.py", "scenario_spec.py", "abm/__init__.py"]
)
def test_the_file_in_the_way_is_named_and_not_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    (tmp_path / "script.py").write_text("import twinpop")
    message = f"{tmp_path.resolve() / Path(file).parts[0]} hides twinpop's own package"
    script, command = python(tmp_path, "script.py"), python(tmp_path, "-m", "twinpop", "scenarios")
    assert f"ImportError: {message}" in script.stderr and "Rename it" in script.stderr
    assert command.returncode == 2 and command.stderr.startswith(f"Error: {message}")
    assert script.stdout == command.stdout == ""


def test_a_script_may_itself_be_in_the_way(tmp_path):
    (tmp_path / "abm.py").write_text("import twinpop")
    assert "abm.py hides twinpop's own package `abm`" in python(tmp_path, "abm.py").stderr


def test_a_folder_of_results_or_scripts_hides_nothing(tmp_path):
    (tmp_path / "comparisons").mkdir()
    (tmp_path / "comparisons" / "jobs.py").touch()
    done = python(tmp_path, "-c", "import twinpop, comparisons.jobs.limits")
    assert (done.returncode, done.stderr) == (0, "")
