import os
import re
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

import twinpop
from tests.twinpop.classroom import browsing

pytestmark = pytest.mark.slow
LISTED_YEARS = Path(__file__).parents[2] / "faults" / "listed_years.toml"


def need(present, what):
    if not present:
        stop = pytest.fail if os.environ.get("TWINPOP_REQUIRE_BROWSER") else pytest.skip
        stop(f"needs {what}")


@pytest.fixture(scope="module")
def browser():
    need(find_spec("playwright"), "playwright")
    need(browsing.find_chromium(), "Chromium, on PATH or named by TWINPOP_BROWSER")
    with browsing.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def expect(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    return expect


@pytest.fixture
def page(browser):
    with browsing.watched_page(browser) as page:
        yield page


@pytest.fixture(scope="module")
def address(browser):
    need(find_spec("solara") and find_spec("solara_assets"), "twinpop's `app` extra")
    with browsing.served("pike", "--n0", "1000") as (address, _):
        yield address


@pytest.fixture
def app(page, address, expect):
    page.goto(address)
    expect(page.get_by_text("Females are limiting")).to_be_visible()
    return page


@pytest.fixture(scope="module")
def handouts(browser, tmp_path_factory):
    return twinpop.practical(out=tmp_path_factory.mktemp("practical"))


def slider(page, name):
    return page.get_by_role("slider", name=name, exact=True)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def drag(page, name, share):
    box = slider(page, name).bounding_box()
    y = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 5, y)
    page.mouse.down()
    page.mouse.move(box["x"] + share * box["width"], y, steps=12)
    page.mouse.up()
    return float(slider(page, name).get_attribute("aria-valuetext"))


def download(page, name):
    with page.expect_download() as started:
        button(page, name).click()
    return started.value.path()


def tab_to(page, target):
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail("Tab never reached it")


def type_over(page, box, text):
    box.click()
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type(text)


def turn(dial, wanted):
    """Move a slider to a value with the arrow keys."""
    dial.press("Home")
    for _ in range(int(dial.get_attribute("max"))):
        if dial.get_attribute("aria-valuetext") != wanted:
            dial.press("ArrowRight")
    assert dial.get_attribute("aria-valuetext") == wanted


def wheel_to(page, target):
    """Turn the wheel, in the middle of the window, until the foot of `target` is in view."""
    width, height = page.viewport_size.values()
    page.mouse.move(width / 2, height * 0.8)
    for _ in range(60):
        box = target.bounding_box()
        if box["y"] + box["height"] <= height + 1:
            return
        page.mouse.wheel(0, height)
        page.wait_for_timeout(100)
    pytest.fail("the wheel never reached it")


def assert_scrolls_down_only(page, last, width):
    page.set_viewport_size({"width": width, "height": 500})
    box = last.bounding_box()
    assert box["y"] + box["height"] > 501, "it is in view already"
    wheel_to(page, last)
    assert page.locator("html, .twinpop").evaluate_all(OVERHANG) == 0


OVERHANG = "all => Math.max(...all.map(e => e.scrollWidth - e.clientWidth))"
WIDTHS = (1000, 900, 600, 320)


def test_a_slider_makes_males_limiting_and_the_verdict_follows(app, expect):
    verdict = app.locator("[data-tile=verdict]")
    rate = drag(app, "Male harvest rate", 0.3)
    expect(app.get_by_text("Males are limiting")).to_be_visible()
    expect(verdict).to_contain_text("They differ")

    scenario = download(app, "Download scenario")
    real = twinpop.ipm(scenario, n0=1000)
    assert real.scenario == twinpop.load_scenario("pike", set={"harvest.rate.male": rate})
    shown = app.locator("[data-tile=growth] strong").inner_text()
    assert float(shown.removeprefix("λ = ")) == pytest.approx(real.lambda_, abs=1e-3)
    results = pd.read_csv(download(app, "Download results"))
    assert set(results.query("source == 'ipm' and year == 19")["limiting_sex"]) == {"male"}

    button(app, "Reset").click()
    assert "They differ" not in verdict.inner_text()
    expect(app.get_by_text("Females are limiting")).to_be_visible()
    expect(slider(app, "Male harvest rate")).to_have_attribute("aria-valuetext", "0")


def test_the_app_from_the_keyboard(app, expect):
    tab_to(app, button(app, "Step"))
    app.keyboard.press("Enter")
    expect(app.get_by_text("The animals in year 1")).to_be_visible()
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


@pytest.mark.parametrize("width", WIDTHS)
def test_the_app_scrolls(app, width):
    assert_scrolls_down_only(app, app.locator(".life"), width)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize(
    ("name", "last"), [("explorer", ".pyramid"), ("worksheet", "footer"), ("answer_key", "footer")]
)
def test_the_practicals_pages_scroll(page, handouts, name, last, width):
    page.goto(handouts[name].as_uri())
    assert_scrolls_down_only(page, page.locator(last), width)


def test_a_narrow_explorer_scrolls_by_key(page, handouts, expect):
    page.set_viewport_size({"width": 600, "height": 500})
    page.goto(handouts["explorer"].as_uri())
    page.keyboard.press("End")
    expect(page.locator(".pyramid")).to_be_in_viewport(timeout=10_000)


def test_a_report_scrolls(page, tmp_path):
    report = twinpop.compare("soay", n0=200, years=3, replicates=20).save(tmp_path)
    for width in WIDTHS:
        page.goto(report.as_uri())
        page.mouse.wheel(0, -100_000)
        page.wait_for_function("scrollY === 0")
        assert_scrolls_down_only(page, page.locator("footer"), width)


def test_a_typo_is_a_message_and_the_page_lives_on(app, expect):
    button(app, "Edit the scenario").click()
    text = app.get_by_label("Scenario text")
    type_over(app, text, 'extends = "pike"\nsurvival.probabilty = 0.5')
    button(app, "Apply").click()
    expect(app.get_by_role("alert")).to_contain_text("did you mean `probability`?")
    button(app, "Close").click()
    drag(app, "Male harvest rate", 0.4)
    expect(app.get_by_text("Males are limiting")).to_be_visible()

    button(app, "Edit the scenario").click()
    type_over(app, text, 'extends = "harvest_slots"\nname = "<i>Mine</i>"\nsize.unit = "<b>cm"')
    text.press("Control+Enter")
    expect(app.get_by_role("heading", level=1)).to_have_text("<i>Mine</i>")
    expect(app.locator(".pyramid svg")).to_contain_text("Size (<b>cm)")
    app.get_by_label("Recruitment", exact=True).press("r")
    assert 'value = "ricker"' in download(app, "Download scenario").read_text("utf-8")


def test_where_years_vary_the_app_leads_with_growth_in_them(app, expect):
    button(app, "Edit the scenario").click()
    type_over(app, app.get_by_label("Scenario text"), LISTED_YEARS.read_text("utf-8"))
    app.keyboard.press("Control+Enter")
    growth = app.locator("[data-tile=growth]")
    expect(growth).to_contain_text("In the mean environment, λ = 1.031")
    expect(growth.locator("strong")).to_have_text(re.compile(r"−\d\d\.\d%"))
    expect(app.locator("main .note")).to_contain_text("replaces the yearly values of e")
    expect(app.locator("[data-tile=limit]")).to_contain_text("95% interval")


def test_the_explorer(page, handouts, expect):
    page.goto(handouts["explorer"].as_uri())
    limit = page.locator("[data-tile=limit]")
    expect(limit).to_contain_text("Females are limiting")
    rate = drag(page, "Male harvest rate", 0.6)
    expect(limit).to_contain_text("Males are limiting")
    real = twinpop.ipm("pike", set={"harvest.rate.male": rate}, n0=1000).to_dict()["total"]
    run = pd.read_csv(download(page, "Download this run"))
    assert list(run["total_ipm"]) == pytest.approx(real, rel=0.01)
    every = pd.read_csv(download(page, "Download all readings"), dtype=float)
    row = every.merge(
        run[["n0", "milt", "min_size", "female_rate", "male_rate"]].head(1).astype(float)
    )
    assert list(row["final_mean"]) == [run["total_mean"].iloc[-1]]
    button(page, "Reset").click()
    expect(limit).to_contain_text("Females are limiting")
    tab_to(page, slider(page, "Male harvest rate"))
    page.keyboard.press("End")
    expect(limit).to_contain_text("Males are limiting")


def test_a_student_who_follows_the_worksheet_gets_the_keys_tables(page, handouts):
    page.goto(handouts["answer_key"].as_uri())
    cells = "all => all.map(t => [...t.rows].map(row => [...row.cells].map(c => c.textContent)))"
    tables = page.locator("table").evaluate_all(cells)
    assert len(tables) == 6
    page.goto(handouts["explorer"].as_uri())
    for headings, *rows in tables:
        button(page, "Reset").click()
        for row in rows:
            for heading, cell in zip(headings, row, strict=True):
                if (dial := slider(page, heading)).count():
                    turn(dial, cell)
                else:
                    label = re.compile(f"^{re.escape(heading)}$")
                    assert page.locator("dt", has_text=label).locator("+ dd").inner_text() == cell
