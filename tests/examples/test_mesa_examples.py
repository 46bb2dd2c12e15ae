"""The Mesa examples and the manual's Mesa page run."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "mesa.md").read_text(encoding="utf-8")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "code", re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL), ids=lambda code: str(len(code))
)
def test_the_manuals_python(code, capsys):
    exec(code, {})
    assert "assert" in code or capsys.readouterr().out


def test_the_heron_lowers_the_population():
    command = [sys.executable, ROOT / "examples" / "mesa_batch.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    none, some, many = (float(line.split()[1]) for line in done.stdout.splitlines()[-3:])
    assert none > some > many


@pytest.mark.filterwarnings("ignore")
def test_the_page_steps_and_resets():
    solara = pytest.importorskip("solara")
    import ipyvuetify

    example = runpy.run_path(str(ROOT / "examples" / "mesa_viz.py"))
    _, screen = solara.render(solara.AppLayout(children=[example["page"]]), handle_error=False)
    for label in ("Step", "Step", "Reset", "Step"):
        screen.find(ipyvuetify.Btn, children=[label]).widget.fire_event("click", {})
    screen.close()
    assert example["first"].year == 2
