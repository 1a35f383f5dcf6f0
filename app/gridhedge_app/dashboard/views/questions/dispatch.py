"""What should I change, and what does it cost? The list, why each unit moved, and the maps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridhedge_app.dashboard.content.changes import (
    CONTROLS,
    action_tables,
    cause_of,
    change_sentence,
    change_table,
    push_table,
)
from gridhedge_app.dashboard.content.headline import early_end, penalised_headline
from gridhedge_app.dashboard.content.maps import dispatch_layers, dispatch_maps
from gridhedge_app.dashboard.content.substation import substation_tables
from gridhedge_app.dashboard.content.table import choices, page_of
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host, column, row
from gridhedge_app.dashboard.views.search import Search
from gridhedge_app.plots import layers, viewport
from gridhedge_app.plots.palette import BLUE


class DispatchView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self._go, self._layer = model, host.go, ""
        self._route = model.route("dispatch")
        top = Markup(host.act)
        self._changes, self._tools, self._details = Markup(), Markup(), Markup()
        top.fill(
            "study/change",
            model=model,
            headline=None if model.analysed else penalised_headline(model),
            sentence=len(model.names) > 1 and change_sentence(model),
            failure=early_end(model.summary),
        )
        self._maps = LinkedMaps(
            model,
            "clamp(360px, 100vh - 560px, 720px)",
            lambda element: host.go(model.outage_of(element)),
            on_substation=self._select,
        )
        search = Search("Find a substation or bus", self._places(), self._find)
        maps = column(row(self._tools, search.layout), self._maps.layout, card=True)
        actions = Markup()
        actions.fill("outage/tables", tables=action_tables(model), key="", whole=1)
        # A penalised study has a row of figures on top, which would push the maps out of view.
        middle = (self._changes, actions, maps) if model.analysed else (maps, self._changes)
        self.layout = column(top, *middle, self._details)

    def show(self, route: Route, state: Any) -> None:
        model, geometry, offered = self._model, self._model.geometry, dispatch_layers(self._model)
        self._route, layer = route, route.layer if route.layer in offered else "power"
        if layer != self._layer:
            self._maps.show(dispatch_maps(model, layer))
            self._layer = layer
        self._tools.fill(
            "study/map_tools",
            layers=choices(route, "layer", offered, layer),
            hint="Click a substation or a line.",
            geographic=geometry.geographic,
        )
        place = route.substation if route.substation in geometry.names else ""
        unit = self._unit(route, place)
        if len(model.names) > 1:
            self._show_changes(route, place, unit)
        tables = substation_tables(model, route, place) if place else []
        self._details.fill("outage/tables", tables=tables, key=place, whole=0)
        at = geometry.names == (place or (unit.place if unit and route.unit else ""))
        self._maps.mark(layers.callouts(geometry.points[at], geometry.names[at], 22.0, ring=BLUE))

    def _unit(self, route: Route, place: str) -> Any:
        """The one that the route names, else the one that moved most, there or anywhere."""
        units = self._model.units.sort_values("change_mw", key=abs, ascending=False, kind="stable")
        near = units.place == place if place else units.name.isin(self._model.changes.element)
        return next(pd.concat([units[units.name == route.unit], units[near]]).itertuples(), None)

    def _show_changes(self, route: Route, place: str, unit: Any) -> None:
        model, changes = self._model, self._model.changes
        counts = changes.control.value_counts(sort=False)
        controls = {"": "All"} | {
            x: f"{_capital(CONTROLS.get(x, x))}s ({n:,})" for x, n in counts.items()
        }
        show = route.show if route.show in controls else ""
        rows = changes[changes.control == show] if show else changes
        table = change_table(rows[rows.place == place] if place else rows)

        def link(change: Any) -> str:
            if change.control == "output":
                return route.link(unit=change.element, page=route.page)
            if change.contingency:
                return model.route("contingencies", contingency=change.contingency).query
            return route.link(substation=change.place, unit="")

        chosen = (table.frame.control == "output") & (table.frame.element == (unit and unit.name))
        paged = route if route.unit or route.page else replace(route, page="1")
        self._changes.fill(
            "study/dispatch",
            place=place,
            everything=route.link(substation="", unit=""),
            controls=choices(route, "show", controls, show),
            changes=page_of(table, paged, link, chosen),
            unit=unit,
            cause=unit and cause_of(model, unit.name),
            pushes=unit and push_table(model, unit),
            outage=unit and unit.in_service and model.outage_of(unit.name).query,
        )

    def _places(self) -> pd.DataFrame:
        """Substations, and then buses."""
        buses, names = self._model.buses, self._model.geometry.names
        own = ("bus " + buses.bus.astype(str) + " " + buses.name).str.strip()
        notes = ["substation"] * len(names) + ("in " + buses.place).tolist()
        return pd.DataFrame({"name": [*names, *own], "note": notes})

    def _find(self, position: int) -> None:
        geometry = self._model.geometry
        at = int(np.r_[np.arange(len(geometry.points)), geometry.bus_at][position])
        self._maps.look_at(viewport.around(geometry, geometry.points[[at]]))
        self._select(at)

    def _select(self, substation: int) -> None:
        place = self._model.geometry.names[substation]
        self._go(self._model.route("dispatch", layer=self._route.layer, substation=place))


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
