import re
from functools import cache

import pandas as pd
import pytest

import twinpop
from tests.twinpop.browsers.using import (
    assert_scrolls_down_only,
    button,
    download,
    drag,
    slider,
    tab_to,
    turn,
)

pytestmark = pytest.mark.slow
#: Each exercise of a page: its steps, its table, and each question's steps and answer.
EXERCISES = """all => all.filter(part => part.querySelector("table")).map(part => {
    const texts = (within, what) => [...within.querySelectorAll(what)].map(e => e.textContent);
    const each = (what, read) => [...part.querySelectorAll(what)].map(read);
    return {
        steps: texts(part, ".setting .step"),
        table: each("tr", row => texts(row, "th, td")),
        questions: each("li", item => [texts(item, ".step"), texts(item, ".answer").join()]),
    };
})"""


@pytest.fixture(scope="session")
def handouts(tmp_path_factory):
    return cache(lambda name: twinpop.practical(name, out=tmp_path_factory.mktemp(name)))


def readings(page):
    labels, values = (
        page.locator(f".readings {tag}:visible").all_inner_texts() for tag in ("dt", "dd")
    )
    return dict(zip(labels, values, strict=True))


def number(reading):
    return float(re.search(r"[\d,.]+", reading)[0].replace(",", ""))


def test_the_explorer_and_its_downloads(page, handouts, expect):
    page.goto(handouts("pike")["explorer"].as_uri())
    button(page, "Show results").click()
    limit = page.locator("[data-tile=limit]")
    expect(limit).to_contain_text("Females are limiting")
    first = download(page, "Download this run").suggested_filename
    slider(page, "Male harvest rate").press("End")
    rate = drag(page, "Male harvest rate", 0.6)
    expect(limit).to_contain_text("Males are limiting")
    one, whole = download(page, "Download this run"), download(page, "Download all readings")
    assert len({first, one.suggested_filename, whole.suggested_filename}) == 3

    run, every = pd.read_csv(one.path()), pd.read_csv(whole.path(), dtype=float)
    real = twinpop.ipm("pike", set={"harvest.rate.male": rate}, n0=1000).to_dict()["total"]
    assert list(run["IPM"]) == pytest.approx(real, rel=0.01)
    settings = run[page.locator(".dials label").all_inner_texts()].head(1).astype(float)
    (row,) = every.merge(settings).to_dict("records")
    for label, shown in readings(page).items():
        assert row[label] == run[label][0]
        in_units = row[label] * (100 if "%" in shown else 1)
        decimals = len(re.search(r"\d\.?(\d*)", re.sub(r"^[\d,]*(\d)", r"\1", shown))[1])
        assert in_units == pytest.approx(number(shown), abs=0.501 * 10**-decimals)


def test_the_explorer_gives_nothing_away(page, handouts, expect):
    page.goto(handouts("pike")["explorer"].as_uri())
    response = page.locator(".response svg")
    for _ in range(2):
        slider(page, "Male harvest rate").press("ArrowRight")
        assert readings(page) == {} and page.locator(":is(.tile, svg):visible").count() == 0
        expect(button(page, "Download all readings")).to_be_disabled()
        tab_to(page, button(page, "Show results"))
        page.keyboard.press("Enter")
        assert response.get_attribute("aria-label").count(";") == 0
        slider(page, "Male harvest rate").press("End")
        assert response.get_attribute("aria-label").count(";") == 1
        button(page, "Reset").click()


def test_the_pages_on_every_screen(screen, handouts, expect, barriers):
    pages = handouts("pike")
    screen.goto(pages["explorer"].as_uri())
    assert barriers(screen) == []
    button(screen, "Show results").click()
    turn(slider(screen, "Founders"), "200")
    turn(slider(screen, "Male harvest rate"), "0.5")
    expect(screen.locator("[data-tile=extinction]")).to_contain_text("% died out")
    for part in [*screen.get_by_role("slider").all(), *screen.locator(".readings dd").all()]:
        box = part.bounding_box()
        assert box["y"] >= 0 and box["y"] + box["height"] <= screen.viewport_size["height"]
    assert barriers(screen) == []
    assert_scrolls_down_only(screen, screen.locator(".pyramid"))
    for name in "worksheet", "answer_key":
        screen.goto(pages[name].as_uri())
        assert barriers(screen) == []
        assert_scrolls_down_only(screen, screen.locator("footer"))


def test_a_narrow_explorer_scrolls_by_key(page, handouts, expect):
    page.set_viewport_size({"width": 320, "height": 500})
    page.goto(handouts("pike")["explorer"].as_uri())
    button(page, "Show results").click()
    page.keyboard.press("End")
    expect(page.locator(".pyramid")).to_be_in_viewport(timeout=10_000)


@pytest.mark.parametrize(("name", "count"), [("pike", 6), ("harem_matrix", 4)])
def test_a_student_who_follows_the_worksheet_gets_the_key(page, handouts, name, count):
    """Nothing is touched but as the worksheet says, so one step's settings last into the next."""
    sheet, key = [], []
    for found, title in (sheet, "worksheet"), (key, "answer_key"):
        page.goto(handouts(name)[title].as_uri())
        found += page.locator("section").evaluate_all(EXERCISES)
    assert len(sheet) == count
    page.goto(handouts(name)["explorer"].as_uri())
    dials = page.locator(".dials label").all_inner_texts()

    def set_to(row):
        for label in set(row) & set(dials):
            turn(slider(page, label), row[label])

    def follow(steps, best):
        for step in steps:
            if pressed := re.fullmatch(r"Press (.+)\.", step):
                button(page, pressed[1]).click()
            elif step == "Set the sliders to your best rule.":
                set_to(best)
            else:
                set_to(dict([re.fullmatch(r"Set (.+) to (.+)\.", step).groups()]))

    for place, (asked, answered) in enumerate(zip(sheet, key, strict=True)):
        headings, *rows = answered["table"]
        rows, copied = [dict(zip(headings, row, strict=True)) for row in rows], []
        follow(asked["steps"], rows[0])
        for row in rows:
            set_to(row)
            copied.append(readings(page))
            assert row == {label: copied[-1].get(label, row[label]) for label in headings}
            assert set(headings) <= {*dials, *copied[-1]}
        answers = [answer for _, answer in answered["questions"]]
        for (steps, _), answer in zip(asked["questions"], answers, strict=True):
            if steps:
                follow(steps, rows[0])
                seen = readings(page)
                assert f"ends at {seen['Mean final total']} and {seen['Died out']}" in answer
                assert f"catch of {seen['Yearly catch']}; λ is {seen['λ']}" in answer
        if place == 0:
            power = number(copied[0]["λ"]) ** int(re.search(r"\^(\d+)", answers[0])[1])
            assert f"= {1000 * power:,.0f}, against" in answers[0]
        if place == 1:
            few, *_, many = (number(each["CV of final total"]) for each in copied)
            assert f"= {few / many:.3g}, and" in answers[0]
