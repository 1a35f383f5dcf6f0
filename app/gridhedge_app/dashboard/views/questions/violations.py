"""Which outage breaks which limit, and by how much?"""

from typing import Any

from gridhedge_app.dashboard.content import violations
from gridhedge_app.dashboard.content.table import Choice, choices
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host


class ViolationView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self.layout = model, Markup(host.act)

    def show(self, route: Route, state: Any) -> None:
        model, results = self._model, self._model.analyses.results
        if results is None:
            self.layout.fill("study/waiting", model=model)
            return
        shown = violations.shown_dispatch(model, results, route)
        rows = violations.chosen_rows(model, results, route)
        kept = "" if route.show == violations.WORSE else route.show  # it is of the new one alone
        dispatches = [
            Choice(
                f"{name} dispatch ({len(results.violations[key]):,})",
                route.link(dispatch=key, show=kept),
                key == shown,
            )
            for key, name in model.names.items()
        ]
        self.layout.fill(
            "study/violations",
            model=model,
            route=route,
            shown=shown,
            dispatches=dispatches,
            groups=choices(route, "group", violations.GROUPS, route.group),
            filters=violations.filters(model, results),
            counts=(len(rows), rows.contingency.nunique(), rows.element.nunique()),
            table=violations.violation_table(model, results, route, rows),
            unsolved=violations.unsolved_table(model, results, route),
        )
