"""One outage under both dispatches: two maps on one scale, and the figures behind them."""

from collections.abc import Callable

from gridhedge import Inspection
from gridhedge_app.dashboard.content.inspector import (
    ACTION_STATES,
    State,
    action_note,
    caution,
    outage_tables,
)
from gridhedge_app.dashboard.content.maps import outage_maps
from gridhedge_app.dashboard.content.table import choices
from gridhedge_app.dashboard.state.route import BEFORE_ACTIONS, PENALISED, Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import column

_STATES = {"": "Power flow", PENALISED: "Imbalance map"}


class Inspector:
    """A click on the maps calls `pick` with the name of an element."""

    def __init__(self, model: ViewModel, pick: Callable[[str], None]) -> None:
        self._model = model
        self._title, self._tables = Markup(), Markup()
        self._maps = LinkedMaps(model, "clamp(380px, 100vh - 450px, 720px)", pick)
        self.layout = column(
            column(self._title, self._maps.layout, card=True, gap="4px"), self._tables
        )

    def show(self, route: Route, state: State) -> None:
        model, penalised = self._model, isinstance(state, Inspection)
        table = model.contingencies
        listed = (
            table.loc[state.label] if route.contingency and state.label in table.index else None
        )
        titles, current, note = _STATES, PENALISED * penalised, ""
        if not isinstance(state, Inspection) and route.contingency and len(state.actions):
            note = action_note(model, state)
            titles = ACTION_STATES | {PENALISED: _STATES[PENALISED]}
            current = "" if state.acted else BEFORE_ACTIONS
        results = model.analyses.results
        first = results and results.first_outages.get(route.contingency)
        self._maps.show(outage_maps(model, state))
        self._title.fill(
            "outage/title",
            state=state,
            names=model.names,
            what_if=not route.contingency,
            place="" if listed is None else listed.place,
            penalised=penalised,
            caution=caution(model, state) if route.contingency else "",
            note=note,
            has_actions=model.run.has_actions,
            first=first and (first, route.link(contingency=first)),
            states=choices(route, "state", titles, current) if state.outage else [],
            query=route.query,
            export=model.route(
                "downloads",
                contingency=route.contingency,
                state=BEFORE_ACTIONS * (current == BEFORE_ACTIONS),
            ).query,
        )
        tables = outage_tables(model, state)
        self._tables.fill("outage/tables", tables=tables, key=route.query, whole=1)
