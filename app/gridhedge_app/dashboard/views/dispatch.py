"""The headline, the three dispatch maps, and why a unit moved."""

from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from gridhedge import Inspection
from gridhedge_app.dashboard import findings
from gridhedge_app.dashboard.background import Background, locked
from gridhedge_app.dashboard.headline import headline
from gridhedge_app.dashboard.maps import LinkedMaps, dispatch_maps
from gridhedge_app.dashboard.markup import Markup
from gridhedge_app.dashboard.opened import OpenStudy
from gridhedge_app.dashboard.route import Route
from gridhedge_app.dashboard.table import Column, Table, paired
from gridhedge_app.dashboard.views.parts import Go, Search, column, row, widget
from gridhedge_app.plots import canvas, viewport
from gridhedge_app.plots.palette import BLUE

_LAYERS = {"Power": "power", "Voltage": "voltage", "Loading": "loading", "Price": "price"}


class DispatchView:
    def __init__(self, opened: OpenStudy, go: Go) -> None:
        self._opened, self._go, self._chosen = opened, go, ""
        top, hint, self._details, self._problem = Markup(), Markup(), Markup(), Markup()
        self._pricing = Background()
        top.fill("headline", headline=headline(opened))
        hint.fill("hint", geographic=opened.geometry.geographic)
        self._maps = LinkedMaps(
            opened,
            "clamp(380px, 100vh - 450px, 720px)",
            lambda element: go(opened.outage_of(element)),
            self._select,
        )
        self._maps.show(dispatch_maps(opened))
        layer = widget(pn.widgets.RadioButtonGroup, options=_LAYERS, width=300)
        layer.param.watch(locked(self._change_layer), "value")
        search = Search("Find a substation or bus", self._places(), self._find)
        tools = row(layer, hint, search.layout)
        maps = column(tools, self._problem, self._maps.layout, card=True)
        self.layout = column(top, maps, self._details)

    def show(self, route: Route, state: Inspection | None) -> None:
        opened = self._opened
        units = opened.units.sort_values("change_mw", key=abs, ascending=False, kind="stable")
        here = units[units.place == route.substation]
        place = route.substation if route.substation in opened.geometry.names else ""
        listed = here if place else findings.moved_units(opened)
        unit = next(pd.concat([units[units.name == route.unit], listed]).itertuples(), None)
        listed = listed.head(Table.most)
        listed = listed.assign(
            link=[opened.route("dispatch", substation=place, unit=n).query for n in listed.name],
            selected=listed.name == (unit and unit.name),
        )
        self._details.fill(
            "dispatch",
            place=place,
            everything=opened.route("dispatch").query,
            units=findings.unit_moves(listed, "Units" if place else "Units that moved"),
            others=self._substation_tables(place) if place else [],
            unit=unit,
            pushes=unit and self._pushes(unit),
            outage=unit and unit.in_service and opened.outage_of(unit.name).query,
        )
        self._chosen = place or (unit.place if unit and route.unit else "")
        self._mark()

    def _places(self) -> pd.DataFrame:
        """Substations, and then buses."""
        buses, names = self._opened.buses, self._opened.geometry.names
        own = ("bus " + buses.bus.astype(str) + " " + buses.name).str.strip()
        notes = ["substation"] * len(names) + ("in " + buses.place).tolist()
        return pd.DataFrame({"name": [*names, *own], "note": notes})

    def _find(self, position: int) -> None:
        geometry = self._opened.geometry
        at = int(np.r_[np.arange(len(geometry.points)), geometry.bus_at][position])
        self._maps.look_at(viewport.around(geometry, geometry.points[[at]]))
        self._select(at)

    def _select(self, substation: int) -> None:
        self._go(self._opened.route("dispatch", substation=self._opened.geometry.names[substation]))

    def _change_layer(self, event: Any) -> None:
        self._pricing.cancel()
        self._problem.html = ""
        if event.new != "price":
            self._show_layer(event.new)
            return
        self._pricing.start(  # the first use solves outages again
            lambda: self._opened.study.prices,
            lambda _: self._show_layer("price"),
            lambda message: self._problem.fill("problem", message=message),
        )

    def _show_layer(self, layer: str) -> None:
        self._maps.show(dispatch_maps(self._opened, layer))
        self._mark()

    def _mark(self) -> None:
        geometry = self._opened.geometry
        at = geometry.names == self._chosen
        self._maps.mark(canvas.callouts(geometry.points[at], geometry.names[at], 22.0, ring=BLUE))

    def _pushes(self, unit: Any) -> Table:
        opened = self._opened
        pushes = opened.study.explain(unit.bus, unit.unit).reset_index()
        pushes = pushes[pushes.push_usd_mwh.abs() >= 0.05]
        links = [opened.route("contingencies", contingency=c).query for c in pushes.contingency]
        columns = [
            Column("contingency", "Contingency"),
            Column("element", "To prevent", "note"),
            Column("push_usd_mwh", "Push $/MWh", "bar"),
        ]
        return Table("Pushes", columns, pushes.assign(link=links))

    def _substation_tables(self, place: str) -> list[Table]:
        opened, geometry = self._opened, self._opened.geometry
        touching = (geometry.names[geometry.branch_at] == place).any(axis=0)
        branches = opened.branches[touching & opened.branches.in_service]
        links = [opened.outage_of(name).query for name in branches.name]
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
            Table("Buses", buses, opened.buses[opened.buses.place == place]),
        ]
