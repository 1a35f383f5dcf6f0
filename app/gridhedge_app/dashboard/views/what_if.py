"""The loss of any elements that the user picks."""

from dataclasses import replace
from typing import Any

from gridhedge_app.dashboard.content.maps import dispatch_maps
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.inspector import Inspector
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host, column, row
from gridhedge_app.dashboard.views.search import Search


class WhatIfView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self._go = model, host.go
        self._route = model.route("what-if")
        elements = model.elements.rename(columns={"place": "note"})
        search = Search(
            "Add a unit, line or transformer",
            elements,
            lambda position: self._add(elements.index[position]),
        )
        self._chips, self._inspector = Markup(), Inspector(model, self._add)
        self._intact = LinkedMaps(model, "clamp(380px, 100vh - 200px, 800px)", self._add)
        self._start = column(self._intact.layout, card=True)
        chooser = row(search.layout, self._chips)
        self.layout = column(column(chooser, card=True), self._start, self._inspector.layout)

    def show(self, route: Route, state: Any) -> None:
        self._route = route
        without = {x: route.link(out=tuple(e for e in route.out if e != x)) for x in route.out}
        self._chips.fill("outage/chips", without=without, nothing=route.link(out=()))
        self._start.visible, self._inspector.layout.visible = state is None, state is not None
        if state is not None:
            self._inspector.show(route, state)
        else:
            self._intact.show(dispatch_maps(self._model, change=False))

    def _add(self, element: str) -> None:
        # Kept here too, since the next pick may come before this one has been evaluated.
        self._route = replace(self._route, out=tuple(dict.fromkeys([*self._route.out, element])))
        self._go(self._route)
