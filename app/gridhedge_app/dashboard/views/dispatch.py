"""The headline, the three dispatch maps, and why a unit moved."""

from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from gridhedge import Inspection
from gridhedge.api import money
from gridhedge_app.dashboard.content import result_tables
from gridhedge_app.dashboard.content.headline import headline
from gridhedge_app.dashboard.content.maps import dispatch_maps
from gridhedge_app.dashboard.content.table import Column, Table, paired
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.background import Background, locked
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Go, Search, column, row, widget
from gridhedge_app.plots import canvas, viewport
from gridhedge_app.plots.palette import BLUE

_LAYERS = {"Power": "power", "Voltage": "voltage", "Loading": "loading", "Price": "price"}


class DispatchView:
    def __init__(self, model: ViewModel, go: Go) -> None:
        self._model, self._go, self._chosen = model, go, ""
        top, hint, self._details, self._problem = Markup(), Markup(), Markup(), Markup()
        self._pricing = Background()
        top.fill("study/headline", headline=headline(model))
        hint.fill("study/hint", geographic=model.geometry.geographic)
        self._maps = LinkedMaps(
            model,
            "clamp(380px, 100vh - 450px, 720px)",
            lambda element: go(model.outage_of(element)),
            self._select,
        )
        self._maps.show(dispatch_maps(model))
        layer = widget(pn.widgets.RadioButtonGroup, options=_LAYERS, width=300)
        layer.param.watch(locked(self._change_layer), "value")
        search = Search("Find a substation or bus", self._places(), self._find)
        tools = row(layer, hint, search.layout)
        maps = column(tools, self._problem, self._maps.layout, card=True)
        self.layout = column(top, maps, self._details)

    def show(self, route: Route, state: Inspection | None) -> None:
        model = self._model
        units = model.units.sort_values("change_mw", key=abs, ascending=False, kind="stable")
        here = units[units.place == route.substation]
        place = route.substation if route.substation in model.geometry.names else ""
        listed = here if place else result_tables.moved_units(model)
        unit = next(pd.concat([units[units.name == route.unit], listed]).itertuples(), None)
        listed = listed.head(Table.most)
        listed = listed.assign(
            link=[model.route("dispatch", substation=place, unit=n).query for n in listed.name],
            selected=listed.name == (unit and unit.name),
        )
        self._details.fill(
            "study/dispatch",
            place=place,
            everything=model.route("dispatch").query,
            units=result_tables.unit_moves(listed, "Units" if place else "Units that moved"),
            others=self._substation_tables(place) if place else [],
            unit=unit,
            pushes=unit and self._pushes(unit),
            outage=unit and unit.in_service and model.outage_of(unit.name).query,
        )
        self._chosen = place or (unit.place if unit and route.unit else "")
        self._mark()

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
        self._go(self._model.route("dispatch", substation=self._model.geometry.names[substation]))

    def _change_layer(self, event: Any) -> None:
        self._pricing.cancel()
        self._problem.html = ""
        if event.new != "price":
            self._show_layer(event.new)
            return
        self._pricing.start(  # the first use solves outages again
            lambda: self._model.study.prices,
            lambda _: self._show_layer("price"),
            lambda message: self._problem.fill("problem", message=message),
        )

    def _show_layer(self, layer: str) -> None:
        self._maps.show(dispatch_maps(self._model, layer))
        self._mark()

    def _mark(self) -> None:
        geometry = self._model.geometry
        at = geometry.names == self._chosen
        self._maps.mark(canvas.callouts(geometry.points[at], geometry.names[at], 22.0, ring=BLUE))

    def _pushes(self, unit: Any) -> Table:
        model = self._model
        pushes = model.study.explain(unit.bus, unit.unit).reset_index()
        pushes = pushes[pushes.push_usd_mwh.abs() >= 0.05]
        links = [model.route("contingencies", contingency=c).query for c in pushes.contingency]
        columns = [
            Column("contingency", "Contingency"),
            Column("element", "To prevent", "note"),
            Column("push_usd_mwh", f"Push {money(model.run.costs_invented, '$/MWh')}", "bar"),
        ]
        return Table("Pushes", columns, pushes.assign(link=links))

    def _substation_tables(self, place: str) -> list[Table]:
        model, geometry = self._model, self._model.geometry
        touching = (geometry.names[geometry.branch_at] == place).any(axis=0)
        branches = model.branches[touching & model.branches.in_service]
        links = [model.outage_of(name).query for name in branches.name]
        loading = paired(Column("loading_pct", "Loading %", ".1f"))
        buses = [
            Column("bus", "Bus"),
            Column("name", "Name", "note"),
            Column("base_kv", "kV", "g"),
            Column("load_mw", "Load MW", ",.1f"),
            *paired(Column("v_pu", "Voltage p.u.", ".3f")),
        ]
        return [
            Table(
                "Branches",
                [Column("name", "Branch"), Column("place", "Where", "note"), *loading],
                branches.assign(link=links),
                note="Pick one to see what its loss would do.",
            ),
            Table("Buses", buses, model.buses[model.buses.place == place]),
        ]
