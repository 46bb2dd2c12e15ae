"""What a visitor does: real keys, clicks and turns of the wheel."""

import pytest

OVERHANG = "all => Math.max(...all.map(e => e.scrollWidth - e.clientWidth))"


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
    return started.value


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


def assert_scrolls_down_only(page, last):
    wheel_to(page, last)
    assert page.locator("html, .twinpop").evaluate_all(OVERHANG) == 0


def assert_whole(page, target):
    """All of it lies across the window, and none of its text is clipped or needs scrolling."""
    box = target.bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= page.viewport_size["width"] + 1
    clipped = """part => [part, ...part.querySelectorAll("*")].filter(e =>
        getComputedStyle(e).overflow !== "visible" && e.scrollHeight > e.clientHeight + 1).length"""
    assert target.evaluate(clipped) == 0
