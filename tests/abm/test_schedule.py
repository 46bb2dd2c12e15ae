"""The engine follows the model's schedule, and refuses by name what it does not know."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from abm import layout
from abm.plan import Plan
from abm.simulation import Simulation
from scenario_spec import records
from scenario_spec.errors import InputError
from scenario_spec.file.loading import load_model
from scenario_spec.formulas.language import number
from scenario_spec.model.processes import Class, Grow, Move, Reproduce, Route, Routes, Survive
from scenario_spec.model.rates import FEMALE, MALE, PROBABILITY, Rate
from tests.helpers import STAGED, VARIANTS, run

FEMALES, MALES = (Class(FEMALE),), (Class(MALE),)


@dataclass(frozen=True)
class Hibernate(Survive):
    """A kind that must not pass for its parent."""


def chance(value):
    return Rate("test", "chance", (number(value),) * 2, PROBABILITY)


def move(of, to, value, when="after_growth"):
    return Move(of, when, Routes((Route(to, chance(value)),), chance(value)))


def with_family(model, **changes):
    return model.with_changed(Grow, size=replace(model.growth, family="cauchy", **changes))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_family, "no distribution `cauchy`"),
        (lambda m: with_family(m, spread=chance(0)), "no distribution `cauchy`"),
        (
            lambda m: m.with_changed(Reproduce, mating=replace(m.mating, rule="lek")),
            "no mating rule `lek`",
        ),
        (lambda m: m.with_process(Hibernate(MALES, "growth", chance(1))), "the process Hibernate"),
        (lambda m: m.with_process(m.processes(Reproduce)[0]), "more than one way of mating"),
        (lambda m: m.with_process(move(MALES, FEMALES, 1, "before_growth")), "`before_growth`"),
    ],
)
def test_what_is_unknown_is_an_error(toy, change, message):
    with pytest.raises(InputError, match=message):
        Plan(change(load_model(toy)), {}, tracked=False)


def next_census(toy, *processes):
    """[replicate, sex] after a year with no recruits, with more processes."""
    setup = run(toy, n0=3000, replicates=1, years=1).simulation.setup
    model = load_model(toy, {"offspring.survival": 0})
    for process in processes:
        model = model.with_process(process)
    return Simulation(replace(setup, model=model)).run(20).records.census[:, 1, :, records.COUNT]


def test_a_second_survival_has_its_own_draws_and_only_the_classes_that_it_names(toy):
    before = next_census(toy)
    after = next_census(toy, *[Survive(MALES, "after_growth", chance(0.5))] * 2)
    np.testing.assert_array_equal(after[:, FEMALE], before[:, FEMALE])
    males = before[:, MALE].sum()
    assert abs(after[:, MALE].sum() - males / 4) < 4 * np.sqrt(males * 3 / 16)


def test_the_classes_of_one_move_change_places_at_once(toy):
    swap = move(FEMALES + MALES, MALES + FEMALES, 1)
    np.testing.assert_array_equal(next_census(toy, swap), next_census(toy)[:, ::-1])


@pytest.mark.parametrize(
    ("settings", "splits"), [({}, True), (VARIANTS["quota"], False), (STAGED["dormancy"], False)]
)
def test_a_phase_is_split_only_if_each_of_its_processes_allows_it(toy, settings, splits):
    assert Plan(load_model(toy, settings), {}, False).rules["splits"][layout.LIVE] == splits
