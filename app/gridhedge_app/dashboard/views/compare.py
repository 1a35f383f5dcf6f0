"""Two studies of one grid."""

from dataclasses import replace
from typing import Any

from gridhedge_app.dashboard.content import studies
from gridhedge_app.dashboard.content.maps import LAYERS
from gridhedge_app.dashboard.content.table import choices, linked, page_of
from gridhedge_app.dashboard.content.violations import outage_link
from gridhedge_app.dashboard.state.catalogue import Entry
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host, column, row
from gridhedge_app.plots.dispatch import draw_difference


class CompareView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self._library, self._route = model, host.library, model.route("compare")
        self._chooser, self._tools, self._tables = (Markup() for _ in range(3))
        self._figures = Markup(host.act)
        self._maps = LinkedMaps(model, "410px", lambda element: host.go(model.outage_of(element)))
        figures = column(self._figures, card=True, flex="0 0 39%")
        maps = column(self._tools, self._maps.layout, card=True)
        self._both = column(row(figures, maps, align="stretch"), self._tables)
        self.layout = column(self._chooser, self._both)

    def show(self, route: Route, other: Any) -> None:
        model, self._route = self._model, route
        self.refresh()
        self._both.visible = other is not None
        if other is None:
            return
        both = {"other": other, "own": model}
        layer = route.layer if route.layer in LAYERS else "power"
        self._figures.fill("study/compared", table=studies.figure_table(both), models=both.values())
        self._tools.fill(
            "study/map_tools",
            layers=choices(route, "layer", LAYERS, layer),
            hint="Before any outage.",
            geographic=model.geometry.geographic,
        )
        what = f"{model.name} minus {other.name}"
        self._maps.show([draw_difference(model.study, other.study, layer, what)])
        tables = [page_of(studies.setpoint_table(model, other), route, lambda _: "")]
        if statuses := studies.status_table(both):
            tables.append(replace(statuses, frame=linked(statuses.frame, outage_link(model))))
        self._tables.fill("outage/tables", tables=tables, key=route.query, whole=0)

    def refresh(self) -> None:
        """The studies of the same size come in as the server reads them."""
        model, entries = self._model, self._library.entries()
        alike = {
            name: studies.described(entry)
            for name, entry in sorted(entries.items())
            if isinstance(entry, Entry) and entry.size == model.entry.size and name != model.name
        }
        reading = any(entry is None for entry in entries.values())
        self._chooser.fill("study/compare", route=self._route, alike=alike, reading=reading)
