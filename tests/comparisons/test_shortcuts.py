"""Each shortcut lists the processes that it knows, and declines any other."""

from dataclasses import dataclass

import pytest

from comparisons.analysis.long_run import rate_dials
from comparisons.departures.matching import with_sex_change
from comparisons.thresholds.in_the_ipm import why_not_by_male_rate
from comparisons.thresholds.normal_approximation import approximate
from comparisons.verdict.causes import curvature
from ipm_reference.solve.solution import Start
from scenario_spec.file.loading import Scenario, load, load_model
from scenario_spec.model.departures import BOUNDS, unmet_need
from scenario_spec.model.processes import Process
from tests.helpers import STAGED


@dataclass(frozen=True)
class Emigrate(Process):
    """Proportional, which does not make it linear: it might depend on the sex ratio."""

    is_proportional = True


@pytest.fixture(scope="module")
def pike():
    return load_model("pike", {})


@pytest.fixture(scope="module")
def odd(pike):
    return pike.with_process(Emigrate(pike.classes, "after_growth"))


def test_the_pools_own_split_of_the_gap(pike, odd):
    assert (curvature(pike), curvature(odd)) == ("gamete_pool", "general")


def test_the_normal_approximation(pike, odd):
    start = Start(100_000, years=2)
    assert approximate(pike, start)["ratio"] == pytest.approx(1, abs=0.01)
    assert approximate(odd, start) is None
    assert approximate(with_sex_change(pike, 0.1), start) is None


def test_plain_harvest_rates_for_each_sex(pike, odd):
    tables = load("pike")._tables
    assert why_not_by_male_rate(Scenario(tables, pike)) is None
    assert "--solve" in why_not_by_male_rate(Scenario(tables, odd))
    by_effort = {**tables, "harvest": {"effort": 1}}
    assert "--solve" in why_not_by_male_rate(Scenario(by_effort, pike))


def test_factors_on_vital_rates(pike, odd):
    assert "survival.probability.male" in [dial.name for dial in rate_dials(pike)]
    with pytest.raises(NotImplementedError, match="sensitivities"):
        list(rate_dials(odd))


def test_a_sum_of_routes_is_no_vital_rate(toy):
    names = [dial.name for dial in rate_dials(load_model(toy, STAGED["seed bank"]))]
    assert {"stages.bank.young", "stages.bank.emerge"} <= set(names)
    assert not [name for name in names if "*" in name or " " in name]


@pytest.mark.parametrize("name", BOUNDS)
def test_departures(name, pike, odd):
    assert unmet_need(pike, name) is None
    assert "a life cycle of only" in unmet_need(odd, name)


def test_a_change_of_class_rules_out_only_the_matched_departures(pike, toy):
    for model in (with_sex_change(pike, 0.1), load_model(toy, STAGED["seed bank"])):
        assert unmet_need(model, "frailty_sd")
        assert unmet_need(model, "recruitment_sd") is None
