import os
from contextlib import ExitStack, closing
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.twinpop.browsers import browsing

#: Each browser, on a phone, a tablet and a laptop.
SCREENS = [(kind, width) for kind in browsing.BROWSERS for width in (390, 900, 1366)]
SERIOUS = """async () => (await axe.run(document, { resultTypes: ["violations"] })).violations
    .filter((found) => ["serious", "critical"].includes(found.impact))
    .map((found) => `${found.id}: ${found.nodes.map((node) => node.html.slice(0, 90))}`)"""


def need(present, what):
    if not present:
        stop = pytest.fail if os.environ.get("TWINPOP_REQUIRE_BROWSER") else pytest.skip
        stop(f"needs {what}")


@pytest.fixture(scope="module")
def launched():
    """Gives the browser of a kind, started when it is first asked for."""
    need(find_spec("playwright"), "playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, ExitStack() as browsers:

        @cache
        def browser(kind):
            need(browsing.find(kind), f"{kind}, on PATH or named by {browsing.BROWSERS[kind][0]}")
            return browsers.enter_context(closing(browsing.launch(playwright, kind)))

        yield browser


@pytest.fixture
def expect(launched):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    return expect


@pytest.fixture
def page(launched):
    with browsing.watched_page(launched("chromium")) as page:
        yield page


@pytest.fixture(params=SCREENS, ids=lambda screen: "{}-{}".format(*screen))
def screen(request, launched):
    kind, width = request.param
    with browsing.watched_page(launched(kind), width) as page:
        yield page


@pytest.fixture(scope="session")
def barriers():
    """Gives axe-core's serious findings on a page."""
    need(os.environ.get("TWINPOP_AXE"), "axe-core's axe.min.js, named by TWINPOP_AXE")
    script = Path(os.environ["TWINPOP_AXE"]).read_text("utf-8")

    def find(page):
        page.evaluate(f"() => {{ {script} }}")
        return page.evaluate(SERIOUS)

    return find


@pytest.fixture(scope="session")
def address():
    """Gives the address of the app on a scenario, served when it is first asked for."""
    need(find_spec("solara") and find_spec("solara_assets"), "twinpop's `app` extra")
    with ExitStack() as servers:
        yield cache(lambda *arguments: servers.enter_context(browsing.served(*arguments))[0])
