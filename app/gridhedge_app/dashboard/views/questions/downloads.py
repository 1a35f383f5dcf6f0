"""How do I check it in my own tool? The study's files, and how its run went."""

from typing import Any

from gridhedge_app import plots
from gridhedge_app.dashboard.content.inspector import ACTION_STATES
from gridhedge_app.dashboard.content.table import choices
from gridhedge_app.dashboard.state.route import BEFORE_ACTIONS, Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host, chart, column, row

MOST_SUGGESTED = 200  # outages, the worst first. Any other can be typed.


class DownloadView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self._files = model, Markup()
        study, facts = model.study, Markup()
        facts.fill("study/run_facts", summary=model.summary, time_limit=model.run.time_limit)
        run = column(facts, card=True)
        if model.run.timeline:
            run.append(row(chart(plots.score_history(study)), chart(plots.task_timeline(study))))
        self.layout = column(self._files, run)

    def show(self, route: Route, check: Any) -> None:
        model, results = self._model, self._model.analyses.results
        dispatch = route.dispatch or "scacopf"
        labels = results.outages.index.drop("base") if results else model.contingencies.index
        titles = {key: f"{name} dispatch" for key, name in model.names.items()}
        counts = results.outages.get(f"{dispatch}_actions", {}) if results else {}
        acted = bool(counts.get(route.contingency))
        state = BEFORE_ACTIONS * (acted and route.state == BEFORE_ACTIONS)
        export = Route(model.name, dispatch=dispatch, state=state, contingency=route.contingency)
        self._files.fill(
            "study/downloads",
            model=model,
            route=route,
            query=Route(model.name).query,
            export=export.query,
            states=choices(route, "state", ACTION_STATES, state) if acted else [],
            dispatches=choices(route, "dispatch", titles, dispatch),
            suggested=labels[:MOST_SUGGESTED],
            check=check,
            solved=results is not None,
        )
