"""The benchmark runs, and its check of growth rates can fail. No time is asserted."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_the_quick_form_runs_every_rival():
    command, root = [sys.executable, "-m", "benchmarks", "--quick"], Path(__file__).parents[2]
    output = subprocess.run(command, cwd=root, check=True, capture_output=True, text=True).stdout
    for word in ("floor", "Numba", "NumPy", "Mesa", "SLiM", "two processes", "Start-up"):
        assert word in output


def test_a_rival_with_a_wrong_model_is_named(monkeypatch):
    from benchmarks import side_by_side
    from benchmarks.rivals import plain_numpy

    monkeypatch.setattr(plain_numpy, "RECRUITS_PER_EGG", 0.95 * plain_numpy.RECRUITS_PER_EGG)
    faults = side_by_side.disagreements(side_by_side.growth_rates(seconds=1))
    assert faults == ["NumPy does not give twinpop's growth rate."]


def test_each_models_rival_has_its_growth_and_a_wrong_one_has_not():
    from benchmarks import each_model

    table = each_model.growth(each_model.MODELS, n0=5000, replicates=20)
    assert len(table) == 6 and each_model.disagreements(table) == []
