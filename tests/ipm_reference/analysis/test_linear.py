"""The backward step against the forward one, in every part that a scenario can have."""

import numpy as np
import pytest

from ipm_reference.analysis.life_history import LifeHistory
from ipm_reference.analysis.linear import LinearYear
from ipm_reference.mesh.grid import make_grid
from ipm_reference.solve.solution import Solution, Start
from ipm_reference.solve.survival_kernel import SurvivalKernel
from scenario_spec.file.loading import load_model
from tests.helpers import STAGED, VARIANTS, slow_but

CASES = VARIANTS | STAGED
CASES["fathers by milt"] = CASES["milt limits"] | {"offspring.size.mean": "1 + 0.3*father_size"}
CASES["mothers short of milt"] = CASES["milt limits"] | CASES["mothers"]
del CASES["stocked"], CASES["immigrants"], CASES["quota by sex"]
QUICK = [name for name in CASES if name != "crowded bank"]


@pytest.fixture(params=slow_but(CASES, *QUICK), scope="module")
def year(request, toy):
    model = load_model(toy, CASES[request.param])
    return LinearYear(Solution(model, make_grid(model, "cell", 24), Start()).long_run)


def test_a_year_back_is_the_transpose_of_the_jacobian(year):
    rng = np.random.default_rng(0)
    values, counts = rng.random(year.stable.shape), year.state.counts()
    direction = counts * rng.normal(size=counts.shape)
    ends = [
        year.held_year(year.projection, year.state.with_counts(counts + by * direction))[-1]
        for by in (1e-6, -1e-6)
    ]
    change = (ends[0].following.counts() - ends[1].following.counts()) / 2e-6
    assert np.vdot(year.earlier(values), direction) == pytest.approx(np.vdot(values, change), 1e-5)


def test_both_kernels_carry_the_stable_population(year):
    stable = year.stable.ravel()
    for kernel in ("K", "jacobian"):
        assert year.matrix(kernel) @ stable == pytest.approx(year.growth_rate * stable, abs=1e-8)


def test_r0_and_damping_are_those_of_the_matrices(year):
    if year.model.steps_per_year > 1 or year.grid.rule == "cohorts":
        pytest.skip("a year's kernel is not one step's, or its plus group has no eigenbasis")
    survival, whole = year.matrix("P"), year.matrix("K")
    generation = (whole - survival) @ np.linalg.inv(np.eye(len(whole)) - survival)
    assert LifeHistory(year).r0 == pytest.approx(np.abs(np.linalg.eigvals(generation)).max(), 1e-7)
    if year.model.scale_free:
        first, second = np.sort(np.abs(np.linalg.eigvals(year.matrix("jacobian"))))[:-3:-1]
        assert year.damping_ratio == pytest.approx(first / second, 1e-5)


def test_many_years_add_up_to_whole_lives(year):
    history = LifeHistory(year)
    whole, summed = vars(history.whole_lives), vars(history.lifetimes(120))
    # Without [maturity], only females mature: by breeding.
    of_females = ("share_maturing", "age_at_maturity") if history.matures_by_breeding else ()
    for name, value in whole.items():
        part = slice(1 if name in of_females else None)
        assert np.ravel(summed[name])[part] == pytest.approx(np.ravel(value)[part], rel=1e-5), name


def test_the_resolvent_inverts_the_survival_kernel(year):
    kernel = SurvivalKernel(year.projection, year.steps)
    shape = year.stable.shape
    shifted = 1.1 * np.eye(year.stable.size) - year.matrix("P")
    target = np.random.default_rng(0).random(shape)
    for back, matrix in ((False, shifted), (True, shifted.T)):
        found = kernel.resolvent(1.1, back=back)(target)
        assert matrix @ np.ravel(found) == pytest.approx(target.ravel(), abs=1e-10)


def test_the_renewal_equation_gives_what_repeating_the_year_does(year):
    run, even = year.run, year.state.with_counts(np.ones(year.stable.shape))
    found = run.renewal(year.projection, even).stable_state(0.7)
    assert found.counts() / found.total == pytest.approx(year.stable, abs=1e-8)
