"""Components that show rendered HTML, and that keep the URL."""

from collections.abc import Callable
from typing import Any

import param
from panel.custom import JSComponent

from gridhedge_app.dashboard.content.rendering import STYLE, render, static
from gridhedge_app.dashboard.views.background import locked


class Markup(JSComponent):
    """HTML that changes without a new layout of the page, unlike Panel's own pane.

    A click on a `button` with a `name` calls `act` with that name and the button's value. So
    does a change to a field, unless its form has a `data-query`: it then goes into the URL.
    """

    html = param.String()
    _esm = static("markup.js")

    def __init__(self, act: Callable[[str, str], None] | None = None, **params: Any) -> None:
        super().__init__(**{"stylesheets": [STYLE], "sizing_mode": "stretch_width"} | params)
        self.margin, self._act = 0, act and locked(act)

    @param.depends("html", watch=True, on_init=True)
    def _hide_if_empty(self) -> None:
        self.visible = bool(self.html.strip())

    def fill(self, template: str, **values: Any) -> None:
        self.html = render(template, **values)

    def _handle_msg(self, data: Any) -> None:
        if self._act:
            self._act(str(data["name"]), str(data["value"]))


class Address(JSComponent):
    """Keeps the URL in step with the page, and reports links, Back and Forward to `go`."""

    query, title, busy = param.String(), param.String(), param.Boolean()
    drawn = param.Boolean(doc="The first view is on screen, so work in the background may begin.")
    _esm = static("address.js")

    def __init__(self, go: Callable[[str], None]) -> None:
        super().__init__(margin=0, stylesheets=[STYLE])
        self._go = go

    def _handle_msg(self, data: Any) -> None:
        self._go(str(data))
