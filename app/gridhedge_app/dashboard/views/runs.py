"""The server's runs as they go, beside the form for a new one and the stored studies."""

import time
from typing import Any

import holoviews as hv

from gridhedge.api import COMPILING, compiling, verdict
from gridhedge_app.dashboard.content.studies import described
from gridhedge_app.dashboard.state.catalogue import Entry
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.runs import AS_IT_IS, Run, Runner
from gridhedge_app.dashboard.views.markup import Markup
from gridhedge_app.dashboard.views.new_run import NewRun
from gridhedge_app.dashboard.views.parts import chart, column, row
from gridhedge_app.plots.progress import draw_history, draw_timeline, minimised

CHART_SECONDS = 1.5  # between redraws, which take time from the run


class RunView:
    def __init__(self, library: Library, runner: Runner) -> None:
        self._library, self._runner = library, runner
        self._watched: Run | None = None  # the user's choice, while it is not the default
        self._drawn: tuple[object, float] = (None, 0.0)
        # Apart, since a button that is redrawn between press and release takes no click.
        self._title, self._figures, self._lists = Markup(self._act), Markup(), Markup(self._act)
        self._cluster = Markup()
        self._history, self._timeline = (hv.streams.Pipe(data=([], 0.0)) for _ in range(2))
        self._charts = row(
            chart(hv.DynamicMap(lambda data: draw_history(*data), streams=[self._history])),
            chart(hv.DynamicMap(lambda data: draw_timeline(*data), streams=[self._timeline])),
        )
        live = column(self._title, self._figures, self._charts, self._cluster, card=True)
        form = NewRun(library, runner, self._started)
        # It stays in view when Run is pressed at the foot of the form.
        beside = column(live, self._lists, position="sticky", top="10px")
        self.layout = row(form.layout, beside, align="start")

    def show(self, route: Route, state: Any) -> None:
        """`state` is a run to watch, if the user has just started one elsewhere."""
        self._watched = state or self._watched
        self.refresh()

    def refresh(self) -> None:
        runs = self._runner.runs
        run = self._watched or self._runner.running or (runs[-1] if runs else None)
        flows = run and run.summary.get("analysis", "secure" in run.summary and run.summary)
        results = run and Route(run.study).query
        self._title.fill("runs/title", run=run, results=results, verdict=flows and verdict(flows))
        waiting = run and run.state == "running" and not run.progress.evaluated and compiling()
        self._figures.fill(
            "runs/figures", run=run, what=run and _minimised(run), compiling=waiting and COMPILING
        )
        self._cluster.fill("runs/cluster", cluster=self._runner.cluster())
        self._lists.fill("runs/lists", runs=runs[::-1], watched=run, studies=self._studies())
        searching = run and run.settings.security != AS_IT_IS
        self._charts.visible = bool(run and searching and (run.state == "running" or run.timeline))
        if run and self._charts.visible:
            self._draw(run)

    def _studies(self) -> list[tuple[Any, ...]]:
        found, entries = [], self._library.entries()
        for name, written in self._library.listing():
            entry = entries.get(name)
            said = described(entry) if isinstance(entry, Entry) else entry
            found.append((name, written, Route(name).query, said))
        return found

    def _draw(self, run: Run) -> None:
        shown, now = (run.number, run.state), time.monotonic()
        if shown != self._drawn[0] or (run.active and now - self._drawn[1] > CHART_SECONDS):
            course = list(run.history), run.progress.seconds
            self._history.send((*course, run.costs_invented, _minimised(run)))
            self._timeline.send((list(run.timeline), run.progress.seconds))
            self._drawn = shown, time.monotonic()

    def _started(self, run: Run) -> None:
        self._watched = None
        self.refresh()

    def _act(self, name: str, value: str) -> None:
        run = next((run for run in self._runner.runs if str(run.number) == value), None)
        if run and name == "stop":
            if run.state == "running":
                self._watched = run  # so that its result stays in view when the next begins
            self._runner.stop(run)
        elif run:
            self._watched = run
        self.refresh()


def _minimised(run: Run) -> str:
    return minimised(run.settings.security == "strict", run.settings.security_weight)
