"""The manual's examples run."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import twinpop

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text[:16])
def test_scenario_examples(text, tmp_path):
    (tmp_path / "example.toml").write_text(text)
    assert twinpop.ipm(tmp_path / "example.toml").converged


def test_the_readmes_python_prints_what_it_says(capsys):
    example = blocks("python")[0]
    exec(example, {})
    assert f"# {capsys.readouterr().out}" in example


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [block for block in blocks("sh") if block.startswith("twinpop")],
    ids=lambda text: text[:24],
)
def test_command_examples(line, tmp_path):
    command = [sys.executable, "-m", *shlex.split(line.replace("\\\n", ""))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
