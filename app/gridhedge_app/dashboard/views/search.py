"""A search box for substations, buses and elements."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import panel as pn

from gridhedge_app.dashboard.views.background import locked
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import column, widget

MOST_MATCHES = 8


def _matching(texts: pd.Series, query: str, edge: str = "") -> pd.Series:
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
        found = self._texts[_matching(self._texts, query)]
        whole = _matching(" " + found.str.replace(r"\W", " ", regex=True) + " ", query, edge=" ")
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
