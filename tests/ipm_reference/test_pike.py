"""Stubberud et al. 2019: the paper's figure, and a separate implementation's values."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import twinpop
from comparisons.papers.pike import FIGURE_A1, LIMITS
from comparisons.runs.ipm_trajectory import expected_path
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Start
from scenario_spec.file.loading import load_model
from tests.helpers import PAPER_MESH, limit


def paper_lambda(name, male_rate, **settings):
    """N(40)/N(39) on the paper's mesh."""
    harvest = limit(*LIMITS[name], max(0.4 - male_rate, 0), male_rate)
    solution = solve(load_model("pike", PAPER_MESH | harvest | settings), Start())
    totals = expected_path(solution, 40).records.totals[0, :, 0]
    return totals[40] / totals[39]


def test_figure_a1():
    published = pd.read_csv(FIGURE_A1)
    ours = [paper_lambda(row.limit, row.male_rate) for row in published.itertuples()]
    gaps = np.abs(ours - published["lambda"])
    assert len(gaps) == 54
    assert (gaps <= 0.0003).sum() >= 52
    assert (gaps <= 0.002).all()


@pytest.mark.parametrize(
    ("name", "peak"), [("L30", 0.27), ("L40", 0.28), ("L50", 0.32), ("S50", 0.35)]
)
def test_peaks_on_the_papers_mesh(name, peak):
    below, at, above = (paper_lambda(name, peak + step) for step in (-0.01, 0, 0.01))
    assert below < at > above


def test_the_female_based_model_has_no_peak():
    rates = [paper_lambda("L40", rate, **{"mating.rule": "female"}) for rate in (0.2, 0.3, 0.4)]
    assert rates[0] == pytest.approx(paper_lambda("L40", 0.2))
    assert rates[0] < rates[1] < rates[2] == pytest.approx(1.040006, abs=1e-5)


def test_the_papers_mesh_and_its_error():
    result = twinpop.ipm("pike", set=PAPER_MESH)
    assert result.lambda_ == pytest.approx(1.040006, abs=1e-6)
    assert result.mesh_error == pytest.approx(1.040006 - 1.039, abs=5e-5)
    assert twinpop.ipm("pike_as_printed").lambda_ == pytest.approx(1.238, abs=5e-4)


def test_unharvested():
    result = twinpop.ipm("pike", n0=1000)
    assert result.lambda_ == pytest.approx(1.03900, abs=5e-5)
    assert result.lambda_final == pytest.approx(result.lambda_)
    assert result.gamete_ratio == pytest.approx(1.9756, abs=1e-4)
    assert result.converged
    assert 0 < result.mesh_error < 2e-5
    first = result.census.query("year == 0")
    assert first["count"].iloc[0] == pytest.approx(504.53, abs=0.01)
    assert list(first["mature"]) == pytest.approx([40.4, 33.8], abs=0.05)
    assert "about 74 are adults" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "even", "male_share", "males_only"),
    [
        ("L30", 0.86590, 0.446, 0.80368),
        ("L40", 0.86908, 0.423, 0.82962),
        ("L50", 0.89902, 0.412, 0.92642),
        ("S30", 1.03601, 0.682, 1.03901),
        ("S40", 1.00544, 0.501, 1.03901),
        ("S50", 0.98485, 0.465, 0.99776),
    ],
)
def test_continuous_model(name, even, male_share, males_only):
    result = twinpop.ipm("pike", set=limit(*LIMITS[name], 0.2, 0.2))
    assert result.lambda_ == pytest.approx(even, abs=5e-5)
    assert result.male_share_of_catch == pytest.approx(male_share, abs=5e-4)
    assert twinpop.ipm("pike", set=limit(*LIMITS[name], 0, 0.4)).lambda_ == pytest.approx(
        males_only, abs=5e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rate", "growth"),
    [
        ("L30", 0.2732, 0.92985),
        ("L40", 0.2816, 0.93896),
        ("L50", 0.3172, 0.98128),
        ("S50", 0.3463, 1.02477),
    ],
)
def test_where_milt_equals_eggs(name, rate, growth):
    def long_run(male):
        settings = limit(*LIMITS[name], 0.4 - male, male) | {"mesh.bins": 992}
        return solve(load_model("pike", settings), Start()).long_run

    found = brentq(
        lambda male: long_run(male).gamete_ratio - 1, rate - 0.01, rate + 0.01, xtol=1e-6
    )
    assert found == pytest.approx(rate, abs=1e-4)
    assert long_run(found).growth_rate == pytest.approx(growth, abs=5e-5)
