import pytest

from tests.twinpop.browsers.using import assert_scrolls_down_only, assert_whole, tab_to

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["compare pike, which dies out", "analyse sheep"])
def test_a_report_on_every_screen(screen, report_of, name, expect, barriers):
    screen.goto(report_of(name).as_uri())
    expect(screen.locator(".headline")).to_be_in_viewport()
    assert_whole(screen, screen.locator(".headline"))
    diagram = screen.locator(".diagram img")
    expect(diagram).to_be_hidden()
    tab_to(screen, screen.get_by_text("The model: its life cycle"))
    screen.keyboard.press("Enter")
    expect(diagram).to_be_visible()
    assert diagram.evaluate("image => image.naturalWidth") > 0
    for fold in screen.locator("summary").all():
        if not fold.evaluate("summary => summary.parentElement.open"):
            fold.click()
    assert barriers(screen) == []
    screen.keyboard.press("Home")
    assert_scrolls_down_only(screen, screen.locator("footer"))


def test_axe_can_find_a_barrier(page, barriers):
    page.set_content('<p style="color: #eee">Faint</p>')
    assert any(found.startswith("color-contrast") for found in barriers(page))
