"""How the study's run went, and its files."""

from gridhedge import Inspection
from gridhedge_app import plots
from gridhedge_app.dashboard.markup import Markup
from gridhedge_app.dashboard.opened import OpenStudy
from gridhedge_app.dashboard.route import Route
from gridhedge_app.dashboard.views.parts import Go, chart, column, row


class DownloadView:
    def __init__(self, opened: OpenStudy, go: Go) -> None:
        study, files, facts = opened.study, Markup(), Markup()
        files.fill("downloads", query=Route(opened.name).query, summary=opened.summary)
        facts.fill("run_facts", summary=opened.summary, time_limit=opened.run.time_limit)
        run = column(facts, card=True)
        if opened.run.timeline:
            run.append(row(chart(plots.score_history(study)), chart(plots.task_timeline(study))))
        self.layout = column(files, run)

    def show(self, route: Route, state: Inspection | None) -> None:
        """A study never changes, and neither does this view."""
