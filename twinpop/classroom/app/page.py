"""The Solara page, which passes actions to a Session and its views to `static/app.js`."""

from collections.abc import Callable
from itertools import count
from typing import Any

import solara

from twinpop.classroom.app import serving
from twinpop.classroom.app.session import Session


@solara.component_vue("page.vue")
def Bridge(
    setup: Any = None,
    state: Any = None,
    picture: Any = None,
    download: Any = None,
    event_act: Any = None,
) -> None:
    """Each argument travels to the browser only when it changes."""


@solara.component
def Page() -> Any:
    _, redraw = solara.use_state(0)
    session, set_session = solara.use_state(None)

    def open_session() -> Callable[[], None]:
        changes = count(1)
        opened = Session(serving.open_room(), lambda: redraw(next(changes)))
        set_session(opened)
        return opened.close

    def act(message: dict[str, Any]) -> None:
        session.act(str(message.get("action")), message.get("value"), message.get("serial", 0))

    solara.use_effect(open_session, [])
    return Bridge(**(session.view() if session else {}), event_act=act)


@solara.component
def Layout(children: Any = ()) -> Any:
    """In place of Solara's own bar and margins."""
    return solara.Div(children=list(children))
