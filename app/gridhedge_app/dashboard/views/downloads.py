"""How the study's run went, and its files."""

from gridhedge import Inspection
from gridhedge_app import plots
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.parts import Go, chart, column, row


class DownloadView:
    def __init__(self, model: ViewModel, go: Go) -> None:
        study, files, facts = model.study, Markup(), Markup()
        files.fill("study/downloads", query=Route(model.name).query, summary=model.summary)
        facts.fill("study/run_facts", summary=model.summary, time_limit=model.run.time_limit)
        run = column(facts, card=True)
        if model.run.timeline:
            run.append(row(chart(plots.score_history(study)), chart(plots.task_timeline(study))))
        self.layout = column(files, run)

    def show(self, route: Route, state: Inspection | None) -> None:
        """A study never changes, and neither does this view."""
