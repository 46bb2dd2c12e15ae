"""Serving the live app."""

import asyncio
import contextlib
import os
import socket
import sys
import threading
import warnings
import webbrowser
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comparisons.runs.options import whole_number
from scenario_spec.errors import InputError
from scenario_spec.file import loading
from scenario_spec.file.loading import Source
from scenario_spec.file.settings import Settings
from twinpop import extras
from twinpop.reports.text import printable

if TYPE_CHECKING:
    from twinpop.classroom.app.session import Classroom

DEFAULT_PORT = 8765
_MOST_PAGES = 60
#: Solara serves one app in a process, and finds its page by name.
_ROOMS: list["Classroom"] = []


def open_room() -> "Classroom":
    return _ROOMS[-1]


def app(
    scenario: Source = "pike",
    *,
    set: Settings | None = None,
    n0: int | None = None,
    years: int = 20,
    seed: int = 0,
    host: str = "127.0.0.1",
    port: int | None = None,
    browser: bool = True,
) -> None:
    """Serve a page for exploring a scenario, until Ctrl-C.

    Args:
        scenario: A built-in name, a path, or a Scenario.
        set: Changes to it; see `load_scenario`.
        n0: The founders that the page opens with. By default 2,000, or the equilibrium.
        years: The years that the page opens with.
        seed: The seed that the page opens with.
        host: The address to listen on. There is no password, so anyone who can reach it can play.
        port: The port to listen on; 0 is any that is free. By default 8765, if it is free.
        browser: Whether to open the page in a browser.

    Raises:
        InputError: The scenario cannot be run, the address cannot be had, or the `app` extra is
            not installed.
    """
    extras.require("app")
    loaded = loading.load(scenario, set)
    with contextlib.suppress(RuntimeError):
        asyncio.get_running_loop()
        raise InputError(
            "the app cannot be served from a notebook; run `twinpop app` in a terminal"
        )

    from twinpop.classroom.app.outlook import Request, look_ahead
    from twinpop.classroom.app.session import Classroom
    from twinpop.classroom.controls import MOST_FOUNDERS, MOST_YEARS

    room = Classroom(
        loaded,
        None if n0 is None else whole_number("n0", n0, 1, MOST_FOUNDERS),
        whole_number("years", years, 1, MOST_YEARS),
        whole_number("seed", seed, 0, 2**63 - 1),
    )
    with _listen(host, port) as listener, contextlib.closing(room):
        room.quick.run(look_ahead, Request(loaded, room.n0, room.years, room.seed))
        _ROOMS[:] = [room]
        server = _server()
        url = _url(*listener.getsockname()[:2])
        print(printable(f"{loaded.name} is at {url}\nPress Ctrl-C to stop."), flush=True)
        if find_spec("solara_assets") is None:
            print("Without solara-assets, the first visit needs the internet.", file=sys.stderr)
        if browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            server.run([listener])


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError, TypeError):
            return socket.create_server((host, DEFAULT_PORT), family=family)
    port = whole_number("port", port or 0, 0, 65535)
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as problem:
        reason = str(getattr(problem, "strerror", problem)).partition(" (")[0]
        raise InputError(
            f"cannot listen on {host}, port {port}: {reason}; try another --host or --port"
        ) from None


def _url(address: str, port: int) -> str:
    address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return f"http://{f'[{address}]' if ':' in address else address}:{port}/"


def _server() -> Any:
    """Solara's server, set up to ask nothing of any other machine."""
    os.environ["SOLARA_APP"] = "twinpop.classroom.app.page"
    import uvicorn
    from solara.server import settings

    settings.main.mode = "production"
    settings.telemetry.mixpanel_enable = False
    settings.assets.fontawesome_enabled = False
    settings.assets.extra_locations = [str(Path(__file__).parents[1] / "static")]
    settings.theme.title, settings.theme.loader = "twinpop", "plain"
    settings.theme.show_banner = False
    settings.kernel.cull_timeout, settings.kernel.max_count = "15m", _MOST_PAGES
    warnings.filterwarnings("ignore", "Cookies with samesite")  # which only matters in an iframe

    from solara.server.starlette import app as site

    return uvicorn.Server(uvicorn.Config(site, log_level="warning", timeout_graceful_shutdown=1))
