"""HTML from templates, and the components that show it. Templates escape every value."""

import math
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
import param
from panel.custom import JSComponent

from gridhedge.api import outcome
from gridhedge_app.dashboard.background import locked
from gridhedge_app.plots.palette import DISPATCH_NAMES


def static(name: str) -> str:
    return resources.files(__package__).joinpath("static", name).read_text("utf-8")


def figure(value: float | None, style: str = ",.0f") -> str:
    """A number for reading: a dash where there is none, and no sign on zero."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    text = format(value, style)
    return text.replace("-", "\N{MINUS SIGN}") if text.strip("+-0.%") else text.lstrip("+-")


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["figure"] = figure
_templates.filters["outcome"] = outcome
_templates.globals["dispatches"] = DISPATCH_NAMES
STYLE = static("parts.css")


def render(template: str, **values: Any) -> str:
    return _templates.get_template(f"{template}.html").render(values)


class Markup(JSComponent):
    """HTML that changes without a new layout of the page, unlike Panel's own pane.

    A click on a `button` with a `name` calls `act` with that name and the button's value.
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
    _esm = static("address.js")

    def __init__(self, go: Callable[[str], None]) -> None:
        super().__init__(margin=0, stylesheets=[STYLE])
        self._go = go

    def _handle_msg(self, data: Any) -> None:
        self._go(str(data))
