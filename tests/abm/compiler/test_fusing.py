"""A fused loop gives the interpreter's numbers to the last bit, and its errors."""

import numpy as np
import pytest

import twinpop
from abm import simulation
from scenario_spec.file.loading import built_ins
from tests.helpers import run, slow_but


@pytest.mark.parametrize("name", slow_but(list(built_ins()), "pike"))
def test_the_same_numbers(name, monkeypatch):
    runs = []
    for threshold in (np.inf, 0):
        monkeypatch.setattr(simulation, "_WORTH_FUSING", threshold)
        runs.append(run(name, n0=700, years=3, replicates=2))
    plain, fused = (each.simulation.plan.rules["programs"]["fused"] for each in runs)
    assert not plain.any() and (fused.any() or "matrix" in name)
    for part in ("census", "totals"):
        assert np.array_equal(*(getattr(each.outcome.records, part) for each in runs))


def test_a_rate_out_of_bounds_is_still_named(toy, monkeypatch):
    monkeypatch.setattr(simulation, "_WORTH_FUSING", 0)
    settings = {"survival.probability": "0.5 + 0.01*size + where(year == 2, 0.04*size, 0)"}
    each = run(toy, n0=2000, years=1, replicates=1).simulation.setup
    model = twinpop.load_scenario(toy, set=settings)._model
    setup = simulation.replace(each, model=model, years=3, expected=np.full((4, 2), 2000))
    with pytest.raises(
        twinpop.InputError, match=r"survival.probability: is 1\..* at size .*year 2"
    ):
        simulation.Simulation(setup).run(1)
