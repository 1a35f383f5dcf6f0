"""The plain power flows of a study, and what strict security changed and left."""

from gridhedge import Inspection
from gridhedge_app.dashboard.content.analysis_tables import sections
from gridhedge_app.dashboard.content.headline import headline
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Go, column


class AnalysisView:
    def __init__(self, model: ViewModel, go: Go) -> None:
        self._model, top, self._tables = model, Markup(), Markup(self._solve)
        self._drawn: object = None
        if model.analysed:
            top.fill("study/headline", headline=headline(model))
        self.layout = column(top, self._tables)

    def show(self, route: Route, state: Inspection | None) -> None:
        self.refresh()

    def refresh(self) -> None:
        model, analyses = self._model, self._model.analyses
        solving, ready = analyses.solving, set(analyses.ready)
        if (now := (solving, ready, analyses.problem)) != self._drawn:
            self._drawn = now
            self._tables.fill(
                "study/analysis",
                sections=sections(model),
                query=Route(model.name).query,
                missing=set(model.dispatch_words) - ready,
                solving=solving,
                problem=analyses.problem,
            )

    def _solve(self, name: str, value: str) -> None:
        self._model.analyses.start()
        self.refresh()
