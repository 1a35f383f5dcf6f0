"""Is it secure? The first screen of a study, with the short answer to every other question."""

from typing import Any

from gridhedge_app.dashboard.content import changes, maps, unsecured
from gridhedge_app.dashboard.content.headline import flow_headline, penalised_headline
from gridhedge_app.dashboard.content.overview import overview
from gridhedge_app.dashboard.content.table import choices
from gridhedge_app.dashboard.content.violations import worst_violations
from gridhedge_app.dashboard.state.flow_results import FlowResults
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.maps import LinkedMaps
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Host, column, row
from gridhedge_app.plots.dispatch import draw_dispatch
from gridhedge_app.plots.worst import worst_causes

_LAYERS = {"loading": "Loading", "voltage": "Voltage"}


class VerdictView:
    def __init__(self, model: ViewModel, host: Host) -> None:
        self._model, self._go, self._layer = model, host.go, ""
        self._top, self._tools, self._picture = Markup(), Markup(), Markup()
        self._answers = Markup(host.act)
        self._maps = LinkedMaps(
            model,
            "clamp(400px, 100vh - 295px, 500px)",
            on_corridor=lambda k: self._open(k, corridor=True),
            on_substation=lambda k: self._open(k, corridor=False),
        )
        answers = column(self._answers, card=True, flex="0 0 clamp(480px, 39%, 680px)")
        middle = row(answers, column(self._tools, self._maps.layout, card=True), align="stretch")
        self.layout = column(self._top, middle, self._picture)

    def show(self, route: Route, state: Any) -> None:
        model, results = self._model, self._model.analyses.results
        self._layer = route.layer if route.layer in _LAYERS else self._first_layer(results)
        top = flow_headline(model, results) if results else penalised_headline(model)
        self._top.fill("study/headline", headline=top)
        self._answers.fill(
            "study/answers",
            model=model,
            results=results,
            worst=results and worst_violations(model, results),
            diverged=results and results.diverged,
            change=len(model.names) > 1 and changes.change_sentence(model),
            actions=changes.action_sentence(model),
            score=changes.score_sentence(model),
            left=results and unsecured.left_sentence(model, results),
        )
        hint = "Click an element for its worst outage."
        self._tools.fill(
            "study/map_tools",
            layers=choices(route, "layer", _LAYERS, self._layer),
            hint=hint if results else "Before any outage.",
            geographic=model.geometry.geographic,
        )
        if results:
            self._maps.show(maps.worst_maps(model, results, self._layer))
            self._picture.fill("study/overview", picture=overview(model, results))
        else:
            self._maps.show([draw_dispatch(model.study, "scacopf", self._layer)])

    @staticmethod
    def _first_layer(results: FlowResults | None) -> str:
        """That of the worst violation."""
        kinds = results.violations[results.first_shown].kind.head(1) if results else []
        return "voltage" if any("voltage" in kind for kind in kinds) else "loading"

    def _open(self, position: int, corridor: bool) -> None:
        model, results = self._model, self._model.analyses.results
        if results:
            worst = results.worst[list(model.names)[self._maps.clicked]]
            if label := worst_causes(model.geometry, worst, self._layer)[corridor][position]:
                self._go(model.route("contingencies", contingency=label))
