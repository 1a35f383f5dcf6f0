"""What can no dispatch fix?"""

from dataclasses import replace
from typing import Any

from gridhedge_app.dashboard.content import unsecured
from gridhedge_app.dashboard.content.table import linked, page_of
from gridhedge_app.dashboard.content.violations import all_violations, outage_link
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host


class UnsecuredView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self.layout = model, Markup(host.act)

    def show(self, route: Route, state: Any) -> None:
        model, results = self._model, self._model.analyses.results
        if results is None:
            self.layout.fill("study/waiting", model=model)
            return
        link, left = outage_link(model), unsecured.left_table(model, results)
        base = all_violations(model, results, "scacopf")
        base = replace(
            base, title="Broken in the base case", frame=base.frame.query("contingency == 'base'")
        )
        others = [
            replace(each, frame=linked(each.frame, link))
            for each in (base, unsecured.dropping_table(results))
            if len(each.frame)
        ]
        given = set(left.frame.get("reason", ()))
        self.layout.fill(
            "study/unsecured",
            model=model,
            results=results,
            sentence=unsecured.left_sentence(model, results),
            table=page_of(left, route, link),
            reasons={x: said for x, said in unsecured.REASONS.items() if x in given},
            others=others,
        )
