"""What each method for the long run applies to, and the refiner that they share."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import twinpop
from comparisons.departures.matching import with_sex_change
from ipm_reference.harvest_rules import projection as batched
from ipm_reference.harvest_rules.solving import covers, solve_rules
from ipm_reference.mesh.grid import make_grid
from ipm_reference.operators.increments import lost_growth
from ipm_reference.projection import Projection
from ipm_reference.solve import renewal
from ipm_reference.solve.long_run import even_state, find_long_run
from ipm_reference.solve.refining import MOST_BINS, Refinement
from ipm_reference.solve.solution import Start
from scenario_spec.file.harvest_rules import Harvests
from scenario_spec.file.loading import load_model
from scenario_spec.model.processes import Process, Survive


@dataclass(frozen=True)
class Bud(Process):
    is_proportional = True


def test_the_renewal_equation_declines_an_unknown_process(toy):
    model = load_model(toy, {})
    assert renewal.applies(model)
    assert not renewal.applies(model.with_process(Bud(model.classes, "after_growth")))


def test_survivors_who_change_sex_get_their_long_run(toy):
    settings = {"survival.probability": 0.7, "offspring.survival": 0, "harvest.rate": 0}
    model = with_sex_change(load_model(toy, settings), 0.2)
    projection = Projection(model, make_grid(model, "cell", 12), {})
    run = find_long_run(projection, even_state(projection.grid))
    assert run.converged and run.only_survivors and run.breeders is None
    assert run.growth_rate == pytest.approx(0.7)


def test_the_batch_declines_survival_that_comes_after_growth():
    pike = load_model("pike", {})

    def late(model):
        survive = model.processes(Survive)[0]
        others = replace(model, schedule=tuple(p for p in model.schedule if p is not survive))
        return others.with_process(replace(survive, when="after_growth"))

    assert covers(pike, Start())
    assert not covers(replace(late(pike), unharvested=late(pike.unharvested)), Start())


def test_each_case_is_refined_until_its_own_error_is_small(toy):
    """With errors of c/bins², Richardson's estimate is exact."""
    model = load_model(toy, {})
    rates = Projection(model, make_grid(model, "cell", 12), {}).rates
    constants, lost = np.array([1, 10, 1e6, 1]), np.array([0, 0, 0, 0.5])
    refinement, finest = Refinement(model, 4), np.zeros(4)
    for bins, cases in refinement:
        refinement.record(1 + constants[None, cases] / bins**2, lost[cases], rates, {})
        finest[cases] = bins
    assert finest.tolist() == [256, 1024, MOST_BINS, MOST_BINS]
    assert refinement.met.tolist() == [True, True, False, False]
    assert refinement.errors[:3] == pytest.approx((constants / finest**2)[:3])
    assert np.isnan(refinement.errors[3])


def test_lost_growth_on_shared_cells_is_that_on_each_mesh(toy):
    models = [load_model(toy, {"harvest.min_size": size}) for size in (9.03, 9.4, 11)]
    rules = batched.Rules([model.harvest for model in models], np.arange(3), np.ones((2, 3)))
    shared = batched.RulesProjection(models[0], rules, "cell", 8)
    together = lost_growth(shared.rates, np.array([shared.owned] * 2), {}, shared.cells.sizes)
    assert shared.cells.overlap
    for model, lost in zip(models, together.diagonal(), strict=True):
        rates = Projection(model, make_grid(model, "cell", 8), {}).rates
        assert lost > 1e-4
        assert lost == pytest.approx(lost_growth(rates, np.ones(rates.grid.shape), {}).item())


def test_rules_that_differ_only_in_their_rate_share_one_grid(toy, monkeypatch):
    grids, settings = [], {"mesh.bins": 24}
    monkeypatch.setattr(batched, "make_grid", lambda *a: grids.append(a) or make_grid(*a))
    reader = Harvests(twinpop.load_scenario(toy), settings)
    harvests = [reader.under({"harvest.rate": rate}) for rate in (0.1, 0.2, 0.3)]
    assert len(solve_rules(load_model(toy, settings), harvests, Start(), 0, False)) == 3
    assert len(grids) == 1
