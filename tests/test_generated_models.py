"""What must hold of any scenario, tried on a seeded few. The benchmarks try a thousand."""

import tomllib

import pandas as pd
import pytest

import twinpop
from benchmarks import dense
from benchmarks.generated_models import trial, written
from tests import strategies
from tests.helpers import slow_but


def unbalanced(result):
    """By year and sex: start − deaths − catch + births − end, with deaths from the pedigree."""
    census = result.census.set_index(["year", "sex"])
    dead = result.pedigree.query("fate not in ('alive', 'caught')")
    deaths = dead.groupby(["death_year", "sex"], observed=False).size().rename_axis(["year", "sex"])
    end = census["count"].groupby("sex", observed=True).shift(-1)
    left = census["count"] - deaths.reindex(census.index, fill_value=0) - census["catch"]
    return pd.Series(left + census["recruits"] - end).dropna()


@pytest.mark.parametrize("seed", slow_but(range(20), 0, 1))
def test_any_scenario_keeps_its_books_and_its_stated_error(seed, tmp_path):
    path = written(strategies.scenario(seed), tmp_path)
    balance = unbalanced(twinpop.simulate(path, n0=500, years=3, track=True))
    assert len(balance) == 3 * strategies.scenario(seed).tables["sexes"] and not balance.any()
    outcomes, numbers = trial(seed)
    assert outcomes[0] == "step check pass", numbers
    assert outcomes[1] in ("λ within its error", "λ flagged"), numbers


@pytest.mark.parametrize(
    "seed",
    [
        *slow_but([0, 1, 2, *range(4, 12)], 0, 8),
        pytest.param(3, marks=[pytest.mark.slow, pytest.mark.before_release]),  # takes minutes
    ],
)
def test_any_life_cycle_keeps_its_books_and_its_stated_error(seed, tmp_path):
    path = written(strategies.life_cycle(seed), tmp_path)
    balance = unbalanced(twinpop.simulate(path, n0=500, years=3, track=True))
    by_year = balance.groupby("year").sum()  # some change sex
    assert len(by_year) == 3 and not by_year.any()
    outcomes, numbers = trial(seed, generate=strategies.life_cycle)
    assert outcomes[0] == "step check pass", numbers
    assert outcomes[1] in ("λ within its error", "λ flagged"), numbers


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("grouper", {"take": 0.35}, 0.828747),
        ("grouper_reserve", {}, 0.928572),
        pytest.param("grouper_reserve", {"mating.pool": "all"}, 0.939304, marks=pytest.mark.slow),
        pytest.param("clonal_herb", {}, 0.996465, marks=pytest.mark.slow),
        ("stage_matrix", {}, 1.145874),
    ],
)
def test_the_dense_quadrature_gives_another_implementations_lambda(name, settings, expected):
    tables = tomllib.loads(twinpop.load_scenario(name, set=settings).to_toml())
    assert dense.growth_rate(tables, [0, 56, 58]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_slightly_wrong_lambda_would_be_seen():
    share = strategies.scenario(0).tables["offspring"]["female_share"]
    assert trial(0, {"offspring.female_share": 1.002 * share})[0][1] == "λ beyond its error"


def test_the_dense_quadrature_gives_a_lambda_known_in_closed_form():
    """Sizes are 1, 2, 3, …, and broods 2 from size 3 on, so λ²(λ − s) = 2s² with s = 0.5."""
    tables = {
        "sexes": 1,
        "steps_per_year": 1,
        "environment": {},
        "size": {"min": 0, "max": 9.5, "outside": "clamp"},
        "survival": {"probability": 0.5},
        "growth": {"distribution": "fixed", "of": "increment", "mean": 1},
        "mating": {"rule": "female", "brood": "2*(size > 2.5)"},
        "offspring": {"female_share": 1, "size": {"distribution": "normal", "mean": 1, "sd": 0.05}},
    }
    assert dense.growth_rate(tables, [2.5]) == pytest.approx(1, abs=1e-7)
