import pytest

import twinpop
from scenario_spec.file.loading import built_ins
from twinpop.classroom.controls import MOST_FOUNDERS, controls_of, settings_for


def by_key(scenario, **settings):
    return {c.key: c for c in controls_of(twinpop.load_scenario(scenario, set=settings))}


def test_pike_has_harvest_by_sex_size_limits_ejaculate_and_assumptions():
    controls = by_key("pike")
    assert [controls[f"harvest.{key}"].value for key in ("rate.male", "min_size")] == [0, 40]
    assert controls["parameters.ejaculate_ml"].label == "Ejaculate (ml)"
    assert sum(key.startswith("individuals.") for key in controls) == 12


def test_only_controls_that_apply():
    assert [key for key in by_key("soay") if "rate" in key and "harvest" in key] == ["harvest.rate"]
    assert "individuals.spawning_group_size" not in by_key("soay")
    # It has no sizes, and formulas of its parameters govern its quotas.
    harem = by_key("harem_matrix")
    assert not [key for key in harem if key.startswith("harvest.")]
    quota = harem["parameters.qm"]
    assert (quota.group, quota.label[:10], quota.stops[-1]) == ("Harvest", "Male quota", 0.1)
    assert "harvest.quota" in by_key("soay", **{"harvest.quota": 0})


def test_booleans_and_choices():
    assert by_key("bighorn")["parameters.plus_group"].kind == "switch"
    choice = by_key("harvest_slots")["parameters.recruitment"]
    assert choice.checked("ricker") == "ricker"
    with pytest.raises(twinpop.InputError, match="no such choice"):
        choice.checked("1 + 1")


@pytest.mark.parametrize("value", ["0.1*size", None, True, float("nan"), {"file": "x"}])
def test_a_slider_takes_only_numbers(value):
    with pytest.raises(twinpop.InputError, match="must be a number"):
        by_key("pike")["harvest.rate.male"].checked(value)


def test_founders_and_years_are_capped():
    controls = by_key("pike")
    assert (controls["n0"].checked(1e12), controls["years"].checked(5000)) == (MOST_FOUNDERS, 100)


@pytest.mark.parametrize("name", built_ins())
def test_setting_every_control_where_it_stands_changes_no_rate(name):
    scenario = twinpop.load_scenario(name)
    values = {control.key: control.value for control in controls_of(scenario)}
    before, after = (
        twinpop.load_scenario(scenario, set=settings)._model
        for settings in ({}, settings_for(scenario, values))
    )
    assert after.vital_rates == before.vital_rates
