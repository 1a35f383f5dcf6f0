"""One browser tab: the header, and whichever view its URL names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn

from gridhedge import GridhedgeError
from gridhedge.api import check_same_grid
from gridhedge_app.dashboard.content.maps import dispatch_layers
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import PENALISED, QUESTIONS, RUNS, STUDY_VIEWS, Route
from gridhedge_app.dashboard.state.runs import Runner, Settings
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.background import Background, flush_queued_changes, locked
from gridhedge_app.dashboard.views.compare import CompareView
from gridhedge_app.dashboard.views.contingencies import ContingencyView
from gridhedge_app.dashboard.views.markup import Address, Markup
from gridhedge_app.dashboard.views.parts import Host, View, column
from gridhedge_app.dashboard.views.questions.dispatch import DispatchView
from gridhedge_app.dashboard.views.questions.downloads import DownloadView
from gridhedge_app.dashboard.views.questions.unsecured import UnsecuredView
from gridhedge_app.dashboard.views.questions.verdict import VerdictView
from gridhedge_app.dashboard.views.questions.violations import ViolationView
from gridhedge_app.dashboard.views.runs import RunView
from gridhedge_app.dashboard.views.what_if import WhatIfView

REFRESH_MS = 500

VIEWS: dict[str, Callable[[ViewModel, Host], View]] = {
    "verdict": VerdictView,
    "violations": ViolationView,
    "dispatch": DispatchView,
    "unsecured": UnsecuredView,
    "downloads": DownloadView,
    "contingencies": ContingencyView,
    "what-if": WhatIfView,
    "compare": CompareView,
}
_OF_POWER_FLOWS = "verdict", "violations", "unsecured", "contingencies", "compare"
Fetched = tuple[Route, ViewModel | None, Any]


def fetch(library: Library, route: Route) -> Fetched:
    """The whole route, and all that its view needs which takes time. It is for a thread."""
    if not route.study:
        return Route(view=RUNS), None, None
    model = library.open(route.study)
    route = replace(route, view=route.view or "verdict")
    _: object = model.analyses.results
    if route.view == "compare":
        other = library.open(route.other) if route.other else None
        if other:
            check_same_grid(model.study.case, other.study.case)
            _ = other.entry, other.analyses.results
        _ = model.entry
        return route, model, other
    if route.view == "dispatch" and route.layer == "price" and "price" in dispatch_layers(model):
        _ = model.study.prices  # the first use solves outages again
    if route.view == "downloads":
        route = replace(route, dispatch=route.dispatch * (route.dispatch in model.names))
        _ = model.solution_refusal
        return route, model, model.check_export(route)
    if route.view == "contingencies":
        results = model.listed_flows(route)
        table = results.outages if results else model.contingencies
        route = replace(route, contingency=route.contingency or next(iter(table.index), ""))
        if results and route.contingency == "base":  # it has only a power flow
            route = replace(route, state="")
    return route, model, model.inspect(route)


class Page:
    """A view is built when it is first shown, and kept until another study opens."""

    def __init__(self, library: Library, runner: Runner, query: str) -> None:
        self._library, self._runner, self._work = library, runner, Background()
        library.inspections.cancel_prefetches()
        self._user = pn.state.user
        self._route: Route | None = None
        self._model: ViewModel | None = None
        self._compared: ViewModel | None = None
        self._stages: list[object] = []  # of the studies' power flows, when the view was drawn
        self._prefetch_due = False  # whether the view has yet to prefetch
        self._views: dict[str, View] = {}
        self._left_at: dict[str, Route] = {}  # so that a tab opens as it was left
        self._address = Address(lambda query: self.go(Route.parse(query)))
        self._header, self._problem = Markup(), Markup(self._act)
        self._slots = {name: column() for name in (*STUDY_VIEWS, RUNS)}
        body = column(self._problem, *self._slots.values(), gap="0", padding="12px 16px 24px")
        self.layout = column(self._address, self._header, body, gap="0")
        self._show_header()
        route = Route.parse(query)
        # The view is built while the browser is still loading its scripts.
        self.go(replace(route, study=route.study or library.first))
        pn.state.onload(self._begin)

    def go(self, route: Route) -> None:
        self._address.busy = True
        self._library.inspections.cancel_prefetches()  # they would compete for the interpreter
        built = route.view in self._views and self._route and route.study == self._route.study
        self._work.start(
            partial(fetch, self._library, route), self._show, self._show_problem, slow=not built
        )

    def _begin(self) -> None:
        pn.state.add_periodic_callback(locked(self._refresh), REFRESH_MS)

    def _show(self, fetched: Fetched) -> None:
        route, model, state = fetched
        if model is not self._model:
            self._model, self._left_at = model, {}
            for name in STUDY_VIEWS:
                self._views.pop(name, None)
                self._slots[name].clear()
        if route.view not in self._views:
            self._views[route.view] = (
                VIEWS[route.view](model, Host(self.go, self._act, self._library))
                if model and route.view != RUNS
                else RunView(self._library, self._runner)
            )
        view, slot = self._views[route.view], self._slots[route.view]
        self._compared = state if route.view == "compare" else None
        self._stages = [each.analyses.stage for each in self._models]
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

    @property
    def _models(self) -> list[ViewModel]:
        return [each for each in (self._model, self._compared) if each]

    def _act(self, name: str, value: str) -> None:
        self._problem.html = ""
        if name == "solve":
            for model in self._models:
                model.analyses.start()
        elif name == "secure" and self._model:
            try:
                case, runner = self._model.case_to_run, self._runner
                run = runner.submit(case, Settings(security="strict"), runner.default_workers)
            except GridhedgeError as error:
                self._show_problem(str(error))
            else:
                self._work.cancel()
                self._show((self._model.route(RUNS), self._model, run))

    def _refresh(self) -> None:
        flush_queued_changes()
        self._show_header()
        if (route := self._route) is None:
            return
        if isinstance(view := self._views.get(route.view), RunView | CompareView):
            view.refresh()
        if self._address.busy or not self._address.drawn:
            return
        if route.state == PENALISED:
            if self._model and self._prefetch_due and not self._runner.running:
                self._model.prefetch(route)
            self._prefetch_due = False
        elif route.view in _OF_POWER_FLOWS:
            self._follow_power_flows(route)

    def _follow_power_flows(self, route: Route) -> None:
        """Solve those that a study lacks once its page is drawn, and show them when they come."""
        for analyses in (each.analyses for each in self._models):
            if analyses.quick and not analyses.problem:
                analyses.start()
        stages: list[object] = [each.analyses.stage for each in self._models]
        if stages != self._stages and not self._problem.html:
            self._stages = stages
            self.go(route)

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
            questions=len(QUESTIONS),
            runs=route.to(RUNS).query,
            user=self._user,
            on_runs=route.view == RUNS,
            active=[run.state for run in self._runner.runs if run.active],
        )
