"""Cached machine code is dropped when any of its sources changes."""

import ast
from pathlib import Path

import abm
from abm.compiler.jit import _SOURCES

ROOT = Path(abm.__file__).parents[1]


def sources_imported_by(path):
    """The files of what it takes from `abm`, and of the modules and constants from elsewhere."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            origin = ROOT.joinpath(*node.module.split("."))
            for name in (alias.name for alias in node.names):
                yield origin / f"{name}.py"
                if name.isupper() or node.module.startswith("abm"):
                    yield origin.with_suffix(".py")


def test_the_fingerprint_covers_all_that_compiled_code_imports():
    covered = {path for pattern in _SOURCES for path in ROOT.glob(pattern)}
    compiled = [path for path in covered if path.is_relative_to(ROOT / "abm")]
    imported = {each for path in compiled for each in sources_imported_by(path) if each.exists()}
    assert ROOT / "abm/kernel.py" in covered and ROOT / "scenario_spec/records.py" in imported
    assert imported - covered == set()
