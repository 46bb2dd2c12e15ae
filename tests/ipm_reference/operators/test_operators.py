"""Each operator's maps, and what becomes of a process or a family that an engine does not know."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from comparisons.departures.matching import with_sex_change
from comparisons.verdict.causes import curvature
from ipm_reference.harvest_rules.solving import covers
from ipm_reference.mesh.grid import make_grid
from ipm_reference.projection import Projection
from ipm_reference.solve.solution import Solution, Start
from scenario_spec.file.loading import load_model
from scenario_spec.model.processes import Grow, Process, Reproduce
from tests.helpers import STAGED, VARIANTS

CASES = VARIANTS | STAGED | {"sex change": {}}


@pytest.fixture(params=CASES, scope="module")
def stepped(request, toy):
    model = load_model(toy, CASES[request.param])
    solution = Solution(model, make_grid(model, "cell", 12), Start())
    projection, state = solution.projection, solution.first_census
    if request.param == "sex change":
        projection = Projection(with_sex_change(model, 0.2), solution.grid, {})
    years = np.zeros(len(model.environment))
    return projection, state, projection.step(state, projection.conditions(0, 1, years))


def test_each_map_backward_is_the_transpose_of_its_forward(stepped):
    projection, _, step = stepped
    numbers, values = np.random.default_rng(0).random((2, 3, *projection.places.shape))
    maps = [each for _, own in projection.maps(step) for each in own]
    assert maps
    for each in maps:
        there, back = (
            np.vdot(values, each.forward(numbers)),
            np.vdot(each.backward(values), numbers),
        )
        assert there == pytest.approx(back, rel=1e-12), each


def test_the_maps_give_the_survivors_of_the_projection(stepped):
    projection, state, step = stepped
    numbers = projection.places.widened(state.counts())
    for _, maps in projection.maps(step):
        for each in maps:
            numbers = each.forward(numbers)
    counted, waiting = np.split(numbers, [projection.places.counted], axis=-1)
    assert counted == pytest.approx(step.survivors.counts(), rel=1e-12)
    assert not waiting.any()


@dataclass(frozen=True)
class Emigrate(Process):
    pass


def with_emigration(model):
    return model.with_process(Emigrate(model.classes, "after_growth"))


def test_shortcuts_decline_a_process_that_they_do_not_know():
    pike = load_model("pike", {})
    assert (pike.scale_free, covers(pike, Start()), curvature(pike)) == (True, True, "gamete_pool")
    odd = replace(with_emigration(pike), unharvested=with_emigration(pike.unharvested))
    assert (odd.scale_free, covers(odd, Start()), curvature(odd)) == (False, False, "general")
    with pytest.raises(NotImplementedError, match="no operator"):
        Projection(odd, make_grid(odd, "cell", 12), {})


def test_an_unknown_family_or_mating_rule_is_an_error():
    pike = load_model("pike", {})
    for odd in (
        pike.with_changed(Grow, size=replace(pike.growth, family="novel")),
        pike.with_changed(Reproduce, mating=replace(pike.mating, rule="novel")),
    ):
        projection = Projection(odd, make_grid(odd, "cell", 12), {})
        state = Solution(pike, projection.grid, Start()).first_census
        with pytest.raises(NotImplementedError, match="`novel`"):
            projection.year(state, 0, [])
