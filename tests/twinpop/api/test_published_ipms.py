"""Five IPMs from the literature: on their sources' meshes, as individuals, and diagnosed."""

import numpy as np
import pytest

import twinpop
from ipm_reference.analysis.diagnostics import Diagnostics
from ipm_reference.solve.refining import reference
from ipm_reference.solve.solution import Start
from scenario_spec.file.loading import load_model

# Lambda from matrices built apart from twinpop: on the source's mesh, and on a wider or finer one.
PUBLISHED = {
    "soay": (1.020260806, 1.020261),
    "oenothera": (1.05930681, 1.068732),
    "soay_age": (1.014832699, 1.014833),
    "crocodile": (1.045990607, 1.047515),
    "pike_2014": (1.023696593, 1.022915),
}


def findings(name, settings=None):
    found = Diagnostics(reference(load_model(name, settings), Start())).findings
    return {(finding.kind, finding.key): finding.message for finding in found}


@pytest.mark.parametrize("name", PUBLISHED)
def test_lambda_and_the_step_check(name):
    result = twinpop.compare(name, n0=20_000, years=10, replicates=20)
    assert result.ipm.lambda_ == pytest.approx(PUBLISHED[name][0], abs=1e-8)
    assert result.step_check == "pass"


def test_the_crocodiles_hatchlings_are_flagged_and_the_advice_works():
    found = findings("crocodile")
    assert "Raise mesh.bins to 790" in found["narrow_kernel", "offspring.size"]
    assert "size 120" in found["limit_inside_cell", "mesh.rule"]
    assert ("narrow_kernel", "growth") not in found
    assert not findings("crocodile", {"mesh": {"rule": "cell", "bins": 790}})


def test_oenotheras_eviction_is_flagged_with_what_it_costs():
    (where, message), *others = findings("oenothera").items()
    assert where == ("eviction", "size.max") and not others
    estimate = float(message.split("about ")[1].split(". ")[0])
    assert estimate == pytest.approx(PUBLISHED["oenothera"][1], abs=1e-4)
    assert not findings("oenothera", {"size.max": 8, "mesh.bins": 400})


def test_a_sound_mesh_has_no_findings():
    assert not findings("soay")


def test_eviction_by_size_is_the_normal_tail():
    from scipy.stats import norm

    lost = twinpop.analyse("oenothera").tables["eviction_by_size"]
    mean = 0.96 + 0.59 * lost["size"]
    outside = norm.sf(4.5, mean, 0.67) + norm.cdf(-2.65, mean, 0.67)
    assert np.allclose(lost["growth"], outside, rtol=1e-6, atol=1e-15)
