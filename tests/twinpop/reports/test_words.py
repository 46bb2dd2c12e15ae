"""The words of reports: labels, the glossary, tables and the life cycle."""

import re

import numpy as np
import pytest

import twinpop
from tests.helpers import printed
from twinpop.glossary import TERMS, terms_in
from twinpop.labels import key_name
from twinpop.reports import equations, life_cycle, methods
from twinpop.reports.content import Table


def arrows(name):
    return {arrow[:3] for arrow in life_cycle.graph(twinpop.load_scenario(name))[1]}


def test_a_label_gives_words_and_a_unit_and_changes_no_number():
    label = {"label": "Seedlings to a seed", "unit": "per year", "range": [0, 0.1]}
    plain = twinpop.load_scenario("oenothera")
    mine = twinpop.load_scenario(plain, set={"labels.establishment": label, "noun": "weeds"})
    assert key_name(mine._model, "establishment").heading == "Seedlings to a seed (per year)"
    before, after = twinpop.ipm(plain), twinpop.ipm(mine)
    assert after.lambda_ == before.lambda_ and " weeds in 20 years" in after.headline


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"labels.ejaculate": {"label": "Sperm"}}, "did you mean `ejaculate_ml`"),
        ({"labels.ejaculate_ml.range": [2, 1]}, "with low below high"),
        ({"labels.ejaculate_ml.units": "l"}, "did you mean `unit`"),
    ],
)
def test_a_faulty_label_is_refused(settings, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.load_scenario("pike", set=settings)


def test_a_users_words_stay_text_on_the_page(tmp_path):
    settings = {"noun": "<i>&", "labels.establishment": {"label": "<b>$x^$", "unit": "</td>"}}
    result = twinpop.calibrate("oenothera", set=settings, parameter="establishment", lambda_=1)
    page = result.save(tmp_path).read_text("utf-8")
    assert "<i>" not in page and "<b>" not in page and "&lt;b&gt;$x^$" in page
    svg = life_cycle.diagram(twinpop.load_scenario("oenothera", set=settings)).svg
    assert "All &lt;i&gt;&amp;" in svg


def test_terms_come_in_order_of_use_and_not_from_code():
    found = terms_in(["Replicates of the IPM.", "`mesh.bins` and λ"])
    assert [term.name for term in found] == ["Replicate", "IPM", "Lambda (λ)"]
    assert terms_in(["The IPM"], found) == []
    assert len({term.name for term in TERMS}) == len(TERMS)


def test_a_table_drops_an_empty_column_and_explains_a_blank():
    table = Table("", ["A", "B", "C"], [[1, None, np.nan], [2, np.nan, 0.5]], "all died")
    assert table.cells == [["1", "none"], ["2", "0.5"]]
    assert table.footnotes == ["Where it says “none”, all died."]


def test_the_life_cycle_has_the_scenarios_own_arrows():
    changes = {arrow[:2] for arrow in arrows("grouper") if "change sex" in arrow[2]}
    assert changes == {("Female groupers", "Male groupers")}
    assert ("Male pike", "Young", "milt") in arrows("pike")
    assert {label for *_, label in arrows("soay")} == {"survive, grow", "brood", "recruit"}
    assert "dashed" not in life_cycle.diagram(twinpop.load_scenario("hake")).caption


def test_the_equations_are_those_that_ran():
    scenario = twinpop.load_scenario("pike", set={"survival.probability": "0.5 - 0.1*male"})
    rows = [row for table in equations.tables(scenario) for row in table.cells]
    assert ["Chance of surviving (per year)", "0.5 − 0.1 × male"] in rows
    assert ["`ejaculate_ml`", "Ejaculate", "0.05", "ml"] in [row[:4] for row in rows]
    assert any(row[0].startswith("male") and "otherwise 0" in row[0] for row in rows)


def test_what_does_not_apply_is_not_shown():
    result = twinpop.compare("harem_matrix", years=3)
    assert result.verdict == "agree"
    assert not re.search("main cause|mesh", printed(result), re.I)


def test_a_class_that_nobody_reaches_has_no_ratio():
    result = twinpop.ipm("grouper_reserve", set={"protected": 0})
    assert np.isnan(result.gamete_ratio_by_class["reserve"])
    assert "none in `reserve`" in printed(result) and "Females may turn male." in printed(result)


def test_a_sweep_gives_the_harvest_at_each_end():
    settings = {"parameters.u": 0.3, "harvest.rate": "u"}
    said = printed(twinpop.sweep("soay", set=settings, vary="u=0.1,0.2"))
    assert re.findall(r"taken with probability (\S+)", said) == ["0.1", "0.2"]


def test_the_methods_give_the_harvest_and_what_was_changed_from_the_source():
    def said(**settings):
        return methods.paragraph("", twinpop.load_scenario("oenothera", set=settings))[0]

    assert not re.search("changed|harvest", said(noun="weeds"))
    changed = said(**{"survival.probability": 0.5, "harvest.rate": 0.1})
    assert "we changed the chance of surviving and the harvest rate." in changed
    assert "taken with probability 0.1 a year" in changed


def test_a_matrix_shows_no_elasticity_of_a_rate_that_it_lacks():
    result = twinpop.analyse("stage_matrix")
    tables = [table for section in result._sections() for table in section.long_tables()]
    (rates,) = (table for table in tables if table.title == "Every rate")
    assert [row[1] for row in rates.cells] == ["`matrix.P`", "`matrix.F`"]
