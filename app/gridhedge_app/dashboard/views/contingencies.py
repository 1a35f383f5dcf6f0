"""The table of contingencies, above the inspector."""

from typing import Any

import pandas as pd
import panel as pn

from gridhedge import Inspection
from gridhedge_app.dashboard.content.result_tables import contingency_columns
from gridhedge_app.dashboard.content.table import Table
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.inspector import Inspector
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Go, column, matching, row, widget

PAGE = 50  # rows
_FAILING = "['insecure', 'unsolved']"
_FILTERS = {
    "All contingencies": "",
    "Insecure under ACOPF": f"acopf_status in {_FAILING}",
    "Insecure under SCACOPF": f"scacopf_status in {_FAILING}",
    "Made secure by SCACOPF": f"acopf_status in {_FAILING} and scacopf_status == 'secure'",
    "Not evaluated": "acopf_status == 'unevaluated' or scacopf_status == 'unevaluated'",
    "Cutting off load": "scacopf_lost_load_mw > 0",
}


class ContingencyView:
    def __init__(self, model: ViewModel, go: Go) -> None:
        self._model, self._all = model, model.contingencies.reset_index()
        table = self._all
        self._texts = (
            table.contingency.astype(str)
            .str.cat([table.outage.astype(str), table.place.astype(str)], sep=" ")
            .str.lower()
        )
        self._rows, self._page, self._chosen = table, 0, ""
        self._order = ("", False)  # a column, and whether it ascends
        self._search = widget(pn.widgets.TextInput, placeholder="Search contingencies", width=260)
        self._filter = widget(pn.widgets.Select, options=list(_FILTERS), width=210)
        self._search.param.watch(self._refine, "value_input")
        self._filter.param.watch(self._refine, "value")
        self._pager, self._table = Markup(self._act), Markup(self._act)
        self._inspector = Inspector(model, lambda element: go(model.outage_of(element)))
        tools = row(self._search, self._filter, self._pager)
        self.layout = column(column(tools, self._table, card=True), self._inspector.layout)

    def show(self, route: Route, state: Inspection | None) -> None:
        self._chosen = route.contingency
        place = (self._rows.contingency == self._chosen).to_numpy().nonzero()[0]
        self._page = int(place[0]) // PAGE if len(place) else self._page
        self._draw()
        self._inspector.layout.visible = state is not None
        if state is not None:
            self._inspector.show(route, state)

    def _act(self, name: str, value: str) -> None:
        if name == "page":
            self._page = min(max(self._page + int(value), 0), max(len(self._rows) - 1, 0) // PAGE)
            self._draw()
        elif value in self._all:
            words = not pd.api.types.is_numeric_dtype(self._all[value])
            self._order = value, not self._order[1] if self._order[0] == value else words
            self._refine()

    def _refine(self, _: Any = None) -> None:
        rows = self._all[matching(self._texts, self._search.value_input or "")]
        if condition := _FILTERS[self._filter.value]:
            rows = rows.query(condition)
        if self._order[0]:
            rows = rows.sort_values(self._order[0], ascending=self._order[1], kind="stable")
        self._rows, self._page = rows, 0
        self._draw()

    def _draw(self) -> None:
        first = self._page * PAGE
        rows = self._rows.iloc[first : first + PAGE]
        links = [self._model.route("contingencies", contingency=c).query for c in rows.contingency]
        rows = rows.assign(link=links, selected=rows.contingency == self._chosen)
        empty = "No contingency matches." if len(self._all) else "The case lists none."
        self._table.fill(
            "study/contingencies",
            table=Table("Contingencies", contingency_columns(self._model), rows, empty, most=PAGE),
            order=self._order,
            key=hash(tuple(rows.contingency)),
        )
        self._pager.fill("study/pager", first=first, last=first + len(rows), total=len(self._rows))
