"""One population in chunks: the same model as in one piece, and the same numbers on any threads."""

from dataclasses import replace

import numpy as np
import pytest

import twinpop
from abm import layout
from abm.simulation import Simulation
from abm.tracking import follow
from comparisons.step_check.shapes import ledger_axes
from scenario_spec import records
from scenario_spec.file.loading import load_model
from tests.helpers import VARIANTS, run, slow_but, worst_z

CASES = VARIANTS | {
    "traits": VARIANTS["fathers"] | {"individuals.growth_repeatability": 0.3},
    "maturing anew": {"individuals.maturation_cv": 0.1},
    "sex change": {"individuals.sex_change_rate": 0.1},
    "totals of totals": {
        "totals.mass": "size^2",
        "totals.share": "size^2/max(mass, 1)",
        "totals.yield": {"sum": "size", "over": "harvest"},
    },
}
#: One for each kind of thing that chunks have to join up.
JOINS = ["traits", "die", "crowding", "breeders die", "maturing", "harmonic", "totals of totals"]


def simulation_of(toy, settings, chunk, n0=1500, years=3, **options):
    finished = run(toy, settings, n0=n0, years=years, replicates=1, **options)
    setup = replace(finished.simulation.setup, cuts=np.array([6.0]))
    simulation = Simulation(setup).with_ledger(ledger_axes(finished.solution))
    simulation.plan.rules["chunk"] = chunk
    return simulation


def books_of(simulation, replicates, threads=1):
    books, worker = simulation.new_books(range(replicates)), simulation.new_worker(threads)
    list(worker.advance(range(replicates), books, 10**9, np.inf))
    return books


@pytest.mark.parametrize(
    "name", slow_but([*JOINS, "quota", "sex change", "maturing anew", "environment"], *JOINS[1:4])
)
def test_numbers_do_not_depend_on_threads(toy, name):
    simulation = simulation_of(toy, CASES[name], chunk=100)
    one = books_of(simulation, 2)
    for threads in (2, 5):
        for mine, theirs in zip(one, books_of(simulation, 2, threads), strict=True):
            np.testing.assert_array_equal(mine, theirs)
    whole = books_of(simulation_of(toy, CASES[name], chunk=10**9), 2)
    assert not np.array_equal(one.census, whole.census)  # so there were chunks

    counted = one.census[..., records.COUNT]
    assert one.ledger[records.AT_CENSUS, ..., records.PRESENT].sum() == counted.sum()
    assert one.final_sizes.sum() == counted[:, -1].sum()


def gap(toy, name, replicates, planted=None):
    def sample(settings, chunk, seed):
        books = books_of(simulation_of(toy, settings, chunk, 600, 2, seed=seed), replicates)
        parts = (books.census, books.totals.round(4), books.below)
        return np.hstack([part.reshape(replicates, -1) for part in parts])

    return worst_z(sample(CASES[name] | (planted or {}), 200, 1), sample(CASES[name], 10**9, 2))


# Some 3,000 means and variances are compared, so 4.8 standard errors is a 0.5% chance of any alarm.
@pytest.mark.parametrize("name", slow_but(CASES, JOINS[1]))
def test_chunks_leave_the_distribution_alone(toy, name):
    assert gap(toy, name, 250) < 4.8


def test_a_wrong_model_in_chunks_is_noticed(toy):
    assert gap(toy, "plain", 250, {"offspring.survival": 0.33}) > 4.8


def test_no_two_chunks_share_random_numbers(toy):
    simulation = simulation_of(toy, {}, chunk=100)
    distinct = []
    for pause in simulation.step_by_step(0):
        sizes = np.concatenate(
            [row[:n] for row, n in zip(pause.population.size, pause.count, strict=True)]
        )
        distinct.append(len(np.unique(sizes)) / len(sizes))
    assert min(distinct) > 0.99


def test_tracked_lives_pass_through_chunks(toy):
    simulation = simulation_of(toy, VARIANTS["die"], chunk=100, tracked=True)
    lives, census = follow(simulation, 1), books_of(simulation, 1, threads=2).census[0]
    assert len(lives.pedigree) == 1500 + census[..., records.RECRUITS].sum()
    assert (lives.pedigree["fate"] == "alive").sum() == census[-1, :, records.COUNT].sum()
    assert not lives.histories.duplicated(["id", "year"]).any()
    assert (lives.histories.groupby("id")["age"].diff().dropna() == 1).all()


def test_the_first_bad_rate_is_reported_whatever_the_threads(toy):
    setup = run(toy, replicates=1, years=1).simulation.setup
    model = load_model(toy, {"survival.probability": "where(abs(size - 9) < 0.1, 1.5, 0.5)"})
    simulation, messages = Simulation(replace(setup, model=model)), set()
    simulation.plan.rules["chunk"] = 500
    for threads in (1, 3):
        with pytest.raises(twinpop.InputError, match=r"probability: is 1.5 at size") as caught:
            books_of(simulation, 1, threads)
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_a_long_step_can_be_interrupted_but_not_when_going_step_by_step(toy):
    simulation = simulation_of(toy, {}, chunk=20)
    worker = simulation.new_worker()
    pauses = worker.advance(range(1), simulation.new_books(range(1)), 10**9, np.inf)
    assert layout.LIVE in {worker.work["phase"] for _ in pauses}
    assert [pause.step for pause in simulation.step_by_step(0)] == [0, 1, 2, 3]
