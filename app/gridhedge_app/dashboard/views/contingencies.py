"""The table of outages, above the inspector."""

from dataclasses import replace
from typing import Any

from gridhedge_app.dashboard.content.flow_tables import outage_columns
from gridhedge_app.dashboard.content.penalised_tables import contingency_columns
from gridhedge_app.dashboard.content.table import Table, page_of
from gridhedge_app.dashboard.state.flow_results import FAILING, WITHIN_LIMITS, FlowResults
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.inspector import Inspector
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host, column
from gridhedge_app.plots.names import in_sentence


class ContingencyView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self._table, self._route = model, Markup(), model.route("contingencies")
        self._inspector = Inspector(model, self._pick)
        self._go = host.go
        self.layout = column(self._table, self._inspector.layout)

    def show(self, route: Route, state: Any) -> None:
        model, self._route = self._model, route
        results = model.listed_flows(route)
        table = results.outages if results else model.contingencies
        rows = table[
            (results.outage_index if results else model.contingency_index).matching(route.outage)
        ]
        filters = self._filters(results)
        if condition := filters.get(route.show, filters[""])[1]:
            rows = rows.query(condition)
        rows = rows.reset_index()
        columns = outage_columns(model) if results else contingency_columns(model)
        empty = "No outage matches." if len(table) else "The case lists none."
        self._table.fill(
            "outage/list",
            route=route,
            filters={key: title for key, (title, _) in filters.items()},
            table=page_of(
                Table("Contingencies", columns, rows, empty),
                route,
                lambda row: route.link(contingency=row.contingency),
                rows.contingency == route.contingency,
            ),
            penalised=results is None,
        )
        self._inspector.layout.visible = state is not None
        if state is not None:
            self._inspector.show(route, state)

    def _pick(self, element: str) -> None:
        self._go(replace(self._model.outage_of(element), state=self._route.state))

    def _filters(self, results: FlowResults | None) -> dict[str, tuple[str, str]]:
        """A title and a condition for each, by its word in the URL."""
        names = self._model.names
        found = {"": ("All outages", "")}
        for key, name in names.items():
            found[key] = f"Insecure under {in_sentence(name)}", f"{key}_status in {FAILING}"
        if len(names) > 1:
            cured = f"acopf_status in {FAILING} and scacopf_status in {WITHIN_LIMITS}"
            found["cured"] = "Made secure by the new dispatch", cured
            if results:
                found["worse"] = "Made worse by the new dispatch", "worse"
        if results and self._model.run.has_actions:
            found["actions"] = "With actions", "scacopf_actions > 0"
        if results and results.first_outages:
            found["single"] = "Single outages", "scacopf_first_outage == ''"
            found["pairs"] = "N-1-1 pairs", "scacopf_first_outage != ''"
        unknown = " or ".join(f"{key}_status == 'unevaluated'" for key in names)
        lost = "scacopf_load_lost_mw" if results else "scacopf_lost_load_mw"
        return found | {
            "unevaluated": ("Not evaluated", unknown),
            "dropping": ("Cutting off load", f"{lost} > 0"),
        }
