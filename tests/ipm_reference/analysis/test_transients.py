"""Reactivity, inertia and the greatest amplification, against powers of the matrix."""

import numpy as np
import pytest

import twinpop

PERIODIC = """
format = 1
name = "Breeds once, at 3"
sexes = 1
age = { max = 3, at_max = "die" }
survival = { probability = "pick(age, 0.4, 0.5, 0)" }
mating = { rule = "female", brood = "pick(age, 0, 0, 8)" }
offspring = { female_share = 1 }
"""


def test_a_periodic_life_cycle(tmp_path):
    (path := tmp_path / "periodic.toml").write_text(PERIODIC)
    result = twinpop.analyse(path)
    assert [result.reactivity, result.greatest_amplification] == pytest.approx([6.839904] * 2)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("stage_matrix", {}), ("soay", {}), ("clonal_herb", {"mesh.bins": 40})],
)
def test_they_are_what_powers_of_the_kernel_give(name, settings):
    result = twinpop.analyse(name, set=settings)
    scaled, sums = result.kernels["K"] / result.lambda_, []
    power = np.eye(len(scaled))
    for _ in range(200):
        power = scaled @ power
        sums.append(power.sum(axis=0).max())
    found = result.to_dict()
    assert (result.reactivity, result.inertia) == pytest.approx((sums[0], sums[-1]), rel=1e-6)
    assert result.greatest_amplification == pytest.approx(max(sums), rel=1e-6)
    peaks = max(sums) > 1.0001 * sums[-1]
    assert found["greatest_amplification_year"] == (np.argmax(sums) + 1 if peaks else None)
