"""Layouts and inputs in the page's style."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import panel as pn

from gridhedge_app.dashboard.content.rendering import static
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import Route

_INPUT_STYLE = static("inputs.css")
_ALIGNED = ":host {{ align-self: {} !important; height: auto !important; }}"
_NO_BUTTON = ".scroll-button { display: none; }"  # unseen, it still adds a gap to each column
_CARD = {
    "background": "white",
    "border": "1px solid #E3E7ED",
    "border-radius": "10px",
    "padding": "12px 14px",
}


class Host(NamedTuple):
    """What a view may ask of its page."""

    go: Callable[[Route], None]
    act: Callable[[str, str], None]  # for the buttons that start work on the study
    library: Library


class View(Protocol):
    layout: Any

    def show(self, route: Route, state: Any) -> None:
        """`state` is what was fetched for the route: an outage, or the study to compare with."""


def column(*parts: Any, card: bool = False, **styles: Any) -> Any:
    styles = {"gap": "10px", "min-width": "0"} | (_CARD if card else {}) | styles
    return pn.Column(
        *parts, sizing_mode="stretch_width", margin=0, styles=styles, stylesheets=[_NO_BUTTON]
    )


def row(*parts: Any, align: str = "center") -> Any:
    """`align` is "start", "center" or "stretch"."""
    for part in parts:
        part.stylesheets = [*part.stylesheets, _ALIGNED.format(align)]
    return pn.Row(*parts, sizing_mode="stretch_width", margin=0, styles={"gap": "10px"})


def widget(kind: type, **options: Any) -> Any:
    sizing = {} if "width" in options else {"sizing_mode": "stretch_width"}
    return kind(margin=0, stylesheets=[_INPUT_STYLE], **sizing, **options)


def chart(drawing: Any) -> Any:
    return pn.pane.HoloViews(
        drawing, backend="bokeh", linked_axes=False, sizing_mode="stretch_width", margin=0
    )
