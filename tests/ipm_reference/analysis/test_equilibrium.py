"""The adjoint gives the slopes that solving the equilibrium again gives; paths can go together."""

import numpy as np
import pytest

import twinpop
from ipm_reference import spectra
from ipm_reference.analysis.equilibrium import Equilibrium
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Start
from scenario_spec.environment import draw_years
from scenario_spec.file.loading import load_model
from tests.helpers import STAGED, VARIANTS, slow_but

COARSE = {"mesh.bins": 40, "harvest": None}
CASES = {
    "crowding": (None, VARIANTS["crowding"] | COARSE),
    "a crowded bank": (
        None,
        STAGED["crowded bank"] | COARSE | {"offspring.survival": "0.9/(1 + total/1e4)"},
    ),
    "a supply": (None, {"mating": None, "offspring.number": 20, "mesh.bins": 40}),
    "baselines": ("pike_lake", {"mesh.bins": 60, "year_class_sd": 0, "harvest.rate": 0.1}),
}


@pytest.mark.parametrize("name", slow_but(CASES, "crowding"))
def test_slopes_of_abundance(name, toy, monkeypatch):
    scenario, settings = CASES[name]
    totals, answered = Equilibrium.totals, []

    def slopes(moved):
        monkeypatch.setattr(Equilibrium, "totals", moved)
        return [
            x.elasticity for x in twinpop.analyse(scenario or toy, set=settings)._analysis.abundance
        ]

    by_adjoint = slopes(lambda *given: answered.append(totals(*given)) or answered[-1])
    assert any(answered) and np.nanmax(np.abs(by_adjoint)) > 0.5
    # Solving again stops at 1e-10 of each year's change, which over a step of 1e-4 leaves 1e-4.
    assert by_adjoint == pytest.approx(slopes(lambda *_: None), abs=1e-4, nan_ok=True)


def test_paths_side_by_side_are_those_run_alone(toy):
    model = load_model(toy, VARIANTS["crowding"] | VARIANTS["runs of years"] | {"mesh.bins": 600})
    solution, years = solve(model, Start()), draw_years(model, 3, 0, range(3))
    together, _ = solution.projection.runs(solution.first_census, years, lambda _: None)
    alone = [solution.projection.run(solution.first_census, each)[0].census[0] for each in years]
    assert np.allclose(together.census, alone, rtol=1e-12, atol=0)
    assert not np.allclose(alone[0], alone[1])


def test_a_banded_kernel_multiplies_as_the_whole_one():
    rng = np.random.default_rng(0)
    matrix, rows = np.tril(np.triu(rng.random((700, 700)), 30), 200), rng.random((3, 700))
    banded = spectra.Banded(matrix)
    for values in (rows, rows[0]):
        assert np.allclose(values @ banded, values @ matrix, rtol=1e-13)
        assert np.allclose(banded @ values.T, matrix @ values.T, rtol=1e-13)
