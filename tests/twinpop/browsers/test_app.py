import re
from pathlib import Path

import pandas as pd
import pytest

import twinpop
from tests.twinpop.browsers.using import (
    assert_scrolls_down_only,
    assert_whole,
    button,
    download,
    drag,
    slider,
    tab_to,
    type_over,
)

pytestmark = pytest.mark.slow
LISTED_YEARS = Path(__file__).parents[2] / "faults" / "listed_years.toml"
PIKE = ("pike", "--n0", "1000")


@pytest.fixture
def app(page, address, expect):
    page.goto(address(*PIKE))
    expect(page.get_by_text("Females are limiting")).to_be_visible()
    return page


def box(page, name):
    return page.get_by_label(f"{name}, as a number", exact=True)


def enter(page, name, text):
    type_over(page, box(page, name), f"{text}\n")


def apply_edit(page, typed):
    """Open the editor, type over its text and apply that. Gives the text box."""
    button(page, "Edit the scenario").click()
    text = page.get_by_label("Scenario text")
    type_over(page, text, typed)
    button(page, "Apply").click()
    return text


def tile(page, name):
    return page.locator(f"[data-tile={name}]")


def test_a_slider_makes_males_limiting_and_the_verdict_follows(app, expect):
    verdict = app.locator("[data-tile=verdict]")
    rate = drag(app, "Male harvest rate", 0.3)
    expect(app.get_by_text("Males are limiting")).to_be_visible()
    expect(verdict).to_contain_text("They differ")

    scenario = download(app, "Download scenario").path()
    real = twinpop.ipm(scenario, n0=1000)
    assert real.scenario == twinpop.load_scenario("pike", set={"harvest.rate.male": rate})
    shown = app.locator("[data-tile=growth] strong").inner_text()
    assert float(shown.removeprefix("λ = ")) == pytest.approx(real.lambda_, abs=1e-3)
    results = pd.read_csv(download(app, "Download results").path())
    assert set(results.query("source == 'ipm' and year == 19")["limiting_sex"]) == {"male"}

    button(app, "Reset").click()
    assert "They differ" not in verdict.inner_text()
    expect(app.get_by_text("Females are limiting")).to_be_visible()
    expect(slider(app, "Male harvest rate")).to_have_attribute("aria-valuetext", "0")


def test_the_app_from_the_keyboard(app, expect):
    tab_to(app, button(app, "Step"))
    app.keyboard.press("Enter")
    expect(app.get_by_text("The pike in year 1")).to_be_visible()
    tab_to(app, slider(app, "Male harvest rate"))
    for key in ["PageUp"] * 3 + ["ArrowRight"] * 2:
        app.keyboard.press(key)
    expect(app.get_by_text("Males are limiting")).to_be_visible()
    expect(app.get_by_label("Male harvest rate, as a number", exact=True)).to_have_value("0.32")
    expect(app.locator("main")).to_have_attribute("aria-busy", "false")
    life = app.locator(".life h2").inner_text()
    tab_to(app, button(app, "At random"))
    app.keyboard.press("Space")
    expect(app.locator(".life h2")).not_to_have_text(life)
    unnamed = "all => all.filter(e => !(e.labels.length || e.ariaLabel || e.textContent)).length"
    assert app.locator(".twinpop :is(input, select, textarea, button)").evaluate_all(unnamed) == 0


def test_play_reseed_and_picking_an_animal(app, expect):
    for key in ["End"] + ["ArrowLeft"] * 3:
        slider(app, "Year shown").press(key)
    expect(app.get_by_text("Size pyramid in year 17")).to_be_visible()
    button(app, "Play").click()
    expect(app.get_by_text("Size pyramid in year 20")).to_be_visible()
    expect(button(app, "Play")).to_be_visible()
    animal = app.locator("[data-animal]").last
    number = animal.get_attribute("data-animal")
    animal.click()
    expect(app.locator(".life h2")).to_have_text(f"The life of no. {number}")
    fan = app.locator(".population svg")
    before = fan.get_attribute("aria-label")
    button(app, "Re-seed").click()
    expect(fan).not_to_have_attribute("aria-label", before)


def test_keys_reach_the_editor_and_the_number_boxes(app, expect):
    button(app, "Edit the scenario").click()
    text = app.get_by_label("Scenario text")
    before = text.input_value()
    text.click()
    app.keyboard.press("ControlOrMeta+End")
    app.keyboard.type("\n# minee")
    app.keyboard.press("Backspace")
    assert text.input_value() == f"{before}\n# mine"
    app.keyboard.press("Tab")
    expect(button(app, "Apply")).to_be_focused()
    text.press("Escape")
    expect(text).to_be_hidden()

    type_over(app, app.get_by_label("Male harvest rate, as a number", exact=True), "0.355\n")
    expect(slider(app, "Male harvest rate")).to_have_attribute("aria-valuetext", "0.355")
    expect(app.get_by_text("Males are limiting")).to_be_visible()


def test_a_typo_is_a_message_and_the_page_lives_on(app, expect):
    text = apply_edit(app, 'extends = "pike"\nsurvival.probabilty = 0.5')
    expect(app.get_by_role("alert")).to_contain_text("did you mean `probability`?")
    button(app, "Close").click()
    drag(app, "Male harvest rate", 0.4)
    expect(app.get_by_text("Males are limiting")).to_be_visible()

    button(app, "Edit the scenario").click()
    type_over(app, text, 'extends = "harvest_slots"\nname = "<i>Mine</i>"\nsize.unit = "<b>cm"')
    text.press("Control+Enter")
    expect(app.get_by_role("heading", level=1)).to_have_text("<i>Mine</i>")
    expect(app.locator(".pyramid svg")).to_contain_text("Size (<b>cm)")
    app.get_by_role("combobox").press("r")
    assert 'value = "ricker"' in download(app, "Download scenario").path().read_text("utf-8")


def test_where_years_vary_the_app_leads_with_growth_in_them(app, expect):
    button(app, "Edit the scenario").click()
    type_over(app, app.get_by_label("Scenario text"), LISTED_YEARS.read_text("utf-8"))
    app.keyboard.press("Control+Enter")
    growth = app.locator("[data-tile=growth]")
    expect(growth).to_contain_text("In the mean environment, λ = 1.031")
    expect(growth.locator("strong")).to_have_text(re.compile(r"−\d\d\.\d%"))
    expect(app.locator("main .note")).to_contain_text("replaces the yearly values of e")
    expect(app.locator("[data-tile=extinction]")).to_contain_text("95% interval")


def test_extinction_is_said_and_outlives_a_reload(screen, address, expect, barriers):
    screen.goto(address(*PIKE))
    expect(screen.get_by_text("One population of pike, run two ways")).to_be_visible()
    enter(screen, "Founders", "100")
    enter(screen, "Female harvest rate", "0.8")
    enter(screen, "Male harvest rate", "80%")
    expect(tile(screen, "extinction")).to_contain_text("All died out")
    slider(screen, "Year shown").press("End")
    pyramid = screen.locator(".pyramid")
    expect(pyramid).to_contain_text("None are left")
    assert not re.search(r"\d\.\d", " ".join(pyramid.locator("text").all_text_contents()))
    expect(button(screen, "Step")).to_be_disabled()
    button(screen, "Step").press("Enter")
    button(screen, "Re-seed").click()
    expect(tile(screen, "verdict")).to_contain_text("seed 1")
    expect(screen.locator("main")).to_have_attribute("aria-busy", "false")

    screen.reload()
    expect(tile(screen, "extinction")).to_contain_text("All died out")
    expect(tile(screen, "verdict")).to_contain_text("seed 1")
    expect(box(screen, "Male harvest rate")).to_have_value("0.8")
    expect(screen.locator(".life")).to_contain_text("None are left")
    expect(screen.get_by_text("Year 20 of 20")).to_be_visible()
    slider(screen, "Year shown").press("Home")
    expect(screen.locator(".life h2")).to_contain_text("The life of no.")
    assert barriers(screen) == []
    assert_scrolls_down_only(screen, screen.locator(".life"))


def test_another_species_has_its_own_words_and_a_whole_verdict(screen, address, expect, barriers):
    screen.goto(address("harem_matrix", "--n0", "500", "--years", "3"))
    quota = slider(screen, "Male quota (share of the unharvested total)")
    quota.press("ArrowRight")
    expect(quota).to_have_attribute("aria-valuetext", "0.001")
    verdict = tile(screen, "verdict")
    expect(verdict).to_contain_text("the IPM's")
    assert_whole(screen, verdict)
    chart = screen.locator(".population svg").get_attribute("aria-label")
    ipm, mean = re.findall(r"at ([\d,]+)", chart)
    assert re.search(f"average {mean} animals.* the IPM's {ipm}\\.", verdict.inner_text())
    screen.get_by_text("What the terms mean").click()
    expect(screen.get_by_text("One simulated population")).to_be_visible()
    assert not re.search("milt|batch|spawn|qm", screen.locator(".twinpop").inner_text(), re.I)
    assert barriers(screen) == []

    button(screen, "Edit the scenario").click()
    assert_whole(screen, button(screen, "Close"))
    assert barriers(screen) == []
    button(screen, "Close").click()
    assert_scrolls_down_only(screen, screen.locator(".life"))


def test_the_tile_says_when_males_become_limiting(app, expect):
    enter(app, "Male harvest rate", "0.3")
    expect(tile(app, "limit")).to_contain_text("Males are limiting from year 3")
    expect(tile(app, "limit")).to_contain_text(
        "In year 0, the followed population is short of eggs"
    )


def test_a_typed_number_is_used_or_refused_aloud(app, expect):
    for name, text, value in [
        ("Founders", "1.500", "1500"),
        ("Founders", "2,000", "2000"),
        ("Founders", "1 200", "1200"),
        ("Male harvest rate", "30%", "0.3"),
        ("Male harvest rate", "0,125", "0.125"),
        ("Ejaculates needed for an egg batch", "1.500", "1.5"),
    ]:
        enter(app, name, text)
        expect(slider(app, name)).to_have_attribute("aria-valuetext", value)
    for name, text, words in [
        ("Founders", "1e9", "whole number from 1 to 200,000"),
        ("Years", "2.5", "whole number from 1 to 100"),
        ("Smallest size taken (cm)", "30%", "plain number"),
        ("Ejaculate (ml)", "1,500", "could be either"),
        ("Female harvest rate", "0x1", "plain number"),
    ]:
        before = box(app, name).input_value()
        enter(app, name, text)
        expect(app.locator(".control", has=box(app, name)).get_by_role("alert")).to_contain_text(
            words
        )
        expect(box(app, name)).to_have_value(before)


def test_after_a_refused_value_the_scenario_is_the_last_that_ran(app, expect):
    enter(app, "Male harvest rate", "0.3")
    expect(app.get_by_text("Males are limiting")).to_be_visible()
    enter(app, "Male harvest rate", "3")
    expect(app.locator("main .problem")).to_contain_text("is 3")
    saved = download(app, "Download scenario").path()
    assert "last that ran" in saved.read_text("utf-8")
    expected = twinpop.load_scenario("pike", set={"harvest.rate.male": 0.3})
    assert twinpop.load_scenario(saved) == expected


def test_the_editor_goes_to_the_line_at_fault_and_a_reload_keeps_its_text(app, expect):
    text = apply_edit(app, 'extends = "pike"\nname = = 1\nnoun = "jacks"')
    expect(app.get_by_role("alert")).to_contain_text("line 2")
    expect(app.locator(".numbered pre")).to_have_text("1\n2\n3")
    app.keyboard.type('name = "Mine"')  # over the selected line
    app.keyboard.press("Control+Enter")
    expect(app.get_by_text("The jacks in year 0")).to_be_visible()
    app.reload()
    expect(app.get_by_role("heading", level=1)).to_have_text("Mine")
    button(app, "Edit the scenario").click()
    expect(text).to_have_value(mine := 'extends = "pike"\nname = "Mine"\nnoun = "jacks"')
    button(app, "Show the original").click()
    expect(text).to_have_value(re.compile("Windermere pike"))
    app.keyboard.press("ControlOrMeta+Z")
    expect(text).to_have_value(mine)
