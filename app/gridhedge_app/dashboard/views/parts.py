"""Layouts and inputs in the page's style."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import pandas as pd
import panel as pn

from gridhedge_app.dashboard.content.rendering import static
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.views.background import locked
from gridhedge_app.dashboard.views.markup import Markup

MOST_MATCHES = 8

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


def matching(texts: pd.Series, query: str, edge: str = "") -> pd.Series:
    """Which of these lower-case texts hold every word of the query."""
    found = pd.Series(True, texts.index)
    for word in query.lower().split():
        found &= texts.str.contains(edge + word + edge, regex=False)
    return found


class Search:
    """A box that lists matches as the user types. Enter takes the first."""

    def __init__(self, prompt: str, choices: pd.DataFrame, pick: Callable[[int], None]) -> None:
        """`choices` has a `name` and a `note`. `pick` gets the position of one."""
        self._choices, self._pick = choices.reset_index(drop=True), pick
        self._texts = (self._choices.name + " " + self._choices.note).str.lower()
        self._box = widget(pn.widgets.TextInput, placeholder=prompt)
        self._list = Markup(lambda _, value: self._choose(int(value)))
        self._box.param.watch(self._suggest, "value_input")
        self._box.param.watch(locked(self._enter), "enter_pressed")
        self.layout = column(self._box, self._list, gap="0", flex="0 0 340px")
        self.layout.styles["z-index"] = "5"  # the list lies over the maps

    def _matches(self, query: str) -> pd.DataFrame:
        """Whole words come first, so that "bus 12" is not buried under bus 120 and the rest."""
        found = self._texts[matching(self._texts, query)]
        whole = matching(" " + found.str.replace(r"\W", " ", regex=True) + " ", query, edge=" ")
        return self._choices.loc[whole.sort_values(ascending=False, kind="stable").index]

    def _suggest(self, _: Any) -> None:
        query = (self._box.value_input or "").strip()
        matches = self._matches(query).head(MOST_MATCHES).itertuples() if query else None
        self._list.fill("matches", matches=matches and list(matches))

    def _enter(self, _: Any) -> None:
        query = (self._box.value_input or "").strip()
        if query and len(found := self._matches(query)):
            self._choose(found.index[0])

    def _choose(self, position: int) -> None:
        self._box.param.update(value="", value_input="")
        self._pick(position)


def chart(drawing: Any) -> Any:
    return pn.pane.HoloViews(
        drawing, backend="bokeh", linked_axes=False, sizing_mode="stretch_width", margin=0
    )
