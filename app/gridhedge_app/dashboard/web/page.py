"""One browser tab: the header, and whichever view its URL names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import panel as pn

from gridhedge import Inspection
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import RUNS, STUDY_VIEWS, Route
from gridhedge_app.dashboard.state.runs import Runner
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.analysis import AnalysisView
from gridhedge_app.dashboard.views.background import Background, flush_queued_changes, locked
from gridhedge_app.dashboard.views.contingencies import ContingencyView
from gridhedge_app.dashboard.views.dispatch import DispatchView
from gridhedge_app.dashboard.views.downloads import DownloadView
from gridhedge_app.dashboard.views.markup import Address, Markup
from gridhedge_app.dashboard.views.parts import Go, View, column
from gridhedge_app.dashboard.views.runs import RunView
from gridhedge_app.dashboard.views.what_if import WhatIfView

REFRESH_MS = 500

_VIEWS: dict[str, Callable[[ViewModel, Go], View]] = {
    "dispatch": DispatchView,
    "analysis": AnalysisView,
    "contingencies": ContingencyView,
    "what-if": WhatIfView,
    "downloads": DownloadView,
}
Fetched = tuple[Route, ViewModel | None, Inspection | None]


class Page:
    """A view is built when it is first shown, and kept until another study opens."""

    def __init__(self, library: Library, runner: Runner, query: str) -> None:
        self._library, self._runner, self._work = library, runner, Background()
        library.inspections.cancel_prefetches()
        self._user = pn.state.user
        self._route: Route | None = None
        self._model: ViewModel | None = None
        self._prefetch_due = False  # whether the view has yet to prefetch
        self._views: dict[str, View] = {}
        self._left_at: dict[str, Route] = {}  # so that a tab opens as it was left
        self._address = Address(lambda query: self.go(Route.parse(query)))
        self._header, self._problem = Markup(), Markup(self._dismiss)
        self._slots = {name: column() for name in (*STUDY_VIEWS, RUNS)}
        body = column(self._problem, *self._slots.values(), gap="0", padding="12px 16px 24px")
        self.layout = column(self._address, self._header, body, gap="0")
        self._show_header()
        route = Route.parse(query)
        pn.state.onload(partial(self._begin, replace(route, study=route.study or library.first)))

    def go(self, route: Route) -> None:
        self._address.busy = True
        self._library.inspections.cancel_prefetches()  # they would compete for the interpreter
        built = route.view in self._views and self._route and route.study == self._route.study
        self._work.start(
            partial(self._fetch, route), self._show, self._show_problem, slow=not built
        )

    def _begin(self, route: Route) -> None:
        self.go(route)
        pn.state.add_periodic_callback(locked(self._refresh), REFRESH_MS)

    def _fetch(self, route: Route) -> Fetched:
        if not route.study:
            return Route(view=RUNS), None, None
        model = self._library.open(route.study)
        if not route.view:
            maps = route.substation or route.unit or not model.analysed
            route = replace(route, view="dispatch" if maps else "analysis")
        if route.view == "contingencies" and not route.contingency and len(model.contingencies):
            route = replace(route, contingency=model.contingencies.index[0])
        return route, model, model.inspect(route)

    def _show(self, fetched: Fetched) -> None:
        route, model, state = fetched
        if model is not self._model:
            self._model, self._left_at = model, {}
            for name in STUDY_VIEWS:
                self._views.pop(name, None)
                self._slots[name].clear()
        if route.view not in self._views:
            self._views[route.view] = (
                _VIEWS[route.view](model, self.go)
                if model and route.view != RUNS
                else RunView(self._library, self._runner)
            )
        view, slot = self._views[route.view], self._slots[route.view]
        view.show(route, state)
        if not len(slot):
            slot.append(view.layout)
        for name, each in self._slots.items():
            each.visible = name == route.view
        self._route = self._left_at[route.view] = route
        self._problem.html, self._prefetch_due = "", True
        title = " · ".join(filter(None, [route.contingency, route.study, "gridhedge"]))
        self._address.param.update(query=route.query, title=title, busy=False)
        self._show_header()

    def _show_problem(self, message: str) -> None:
        """Stay on the present view, if there is one."""
        if self._route is None:
            self._show((Route(view=RUNS), None, None))
        self._address.busy = False
        self._problem.fill("problem", message=message, dismiss=True)

    def _dismiss(self, name: str, value: str) -> None:
        self._problem.html = ""

    def _refresh(self) -> None:
        flush_queued_changes()
        self._show_header()
        view = self._views.get(self._route.view) if self._route else None
        if isinstance(view, RunView | AnalysisView):
            view.refresh()
        elif self._model and self._route and self._prefetch_due and not self._address.busy:
            self._prefetch_due = False
            if not self._runner.running:
                self._model.prefetch(self._route)

    def _show_header(self) -> None:
        route = self._route or Route()
        tabs = [
            (title, self._left_at.get(name, route.to(name)).query, name == route.view)
            for name, title in STUDY_VIEWS.items()
        ]
        self._header.fill(
            "header",
            study=route.study,
            tabs=tabs if route.study else [],
            runs=route.to(RUNS).query,
            user=self._user,
            on_runs=route.view == RUNS,
            active=[run.state for run in self._runner.runs if run.active],
        )
