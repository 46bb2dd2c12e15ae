"""Real browsers and a real server, for the tests and for benchmarks/app_latency.py."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

#: For each browser, the variable that may name it, and its names on PATH.
BROWSERS = {
    "chromium": ("TWINPOP_BROWSER", ("chromium", "chromium-browser", "google-chrome", "chrome")),
    "firefox": ("TWINPOP_FIREFOX", ("firefox-esr", "firefox")),
}
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


def find(kind):
    variable, names = BROWSERS[kind]
    named = os.environ.get(variable)
    return next(filter(None, map(shutil.which, [named] if named else names)), None)


def launch(playwright, kind):
    """The machine's own build. Firefox's is driven by WebDriver BiDi."""
    if kind == "firefox":
        return playwright.firefox.launch(channel="moz-firefox", executable_path=find(kind))
    return playwright.chromium.launch(executable_path=find(kind), args=FLAGS)


@contextmanager
def served(*arguments):
    """Run `twinpop app` on a free port, and give its address and its process."""
    command = [sys.executable, "-m", "twinpop", "app", *arguments, "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())
            assert address, "the app did not start"
            yield address[0], server
        finally:
            server.terminate()


@contextmanager
def watched_page(browser, width=1366):
    """A page that must neither fail nor ask for anything beyond this machine."""
    context = browser.new_context(viewport={"width": width, "height": 768})
    context.set_default_timeout(120_000)
    faults = []

    def outside(url):
        parts = urlsplit(url)
        return parts.scheme not in ("file", "blob", "data") and parts.hostname != "127.0.0.1"

    context.route(outside, lambda route: (faults.append(route.request.url), route.abort()))
    page = context.new_page()
    page.on("websocket", lambda socket: outside(socket.url) and faults.append(socket.url))
    page.on("response", lambda response: response.status >= 400 and faults.append(response.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    try:
        yield page
    finally:
        context.close()
    assert faults == []
