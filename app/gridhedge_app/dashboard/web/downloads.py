"""The files that a study offers, at /download/NAME with the study in the query."""

import asyncio
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from gridhedge import GridhedgeError
from gridhedge.api import csv_text, saved_tables
from gridhedge_app.dashboard.content.report import report, worst_outages
from gridhedge_app.dashboard.state.exports import FORMATS
from gridhedge_app.dashboard.state.library import Library, safe_name
from gridhedge_app.dashboard.state.route import BEFORE_ACTIONS, Route
from gridhedge_app.dashboard.state.view_model import ViewModel

STUDY_TABLES = (
    "contingencies",
    "generators",
    "buses",
    "branches",
    "substations",
    "recourse",
    "prices",
    "limits",
    "controls",
)
OUTAGE_TABLES = ("totals", "generators", "buses", "branches")
ANALYSIS_TABLES = ("violations", "outages", "worst_branches", "worst_buses", "actions")
CHUNK_BYTES = 2**20

_TYPES = {".csv": "text/csv", ".txt": "text/plain", ".html": "text/html"}


class DownloadHandler(RequestHandler):
    def initialize(self, library: Library) -> None:
        self._library = library

    async def get(self, name: str) -> None:
        self.set_header("X-Content-Type-Options", "nosniff")
        route = Route.parse(self.request.query)
        with TemporaryDirectory(prefix="gridhedge-") as folder:
            try:
                model = await asyncio.to_thread(self._library.open, route.study)
                path = await _write(model, route, name, Path(folder))
            except GridhedgeError as error:
                self.set_status(404)
                self.set_header("Content-Type", "text/plain; charset=utf-8")
                self.write(str(error))
                return
            outage = route.contingency or ("what-if" if route.out else "")
            baseline = model.names.get("acopf", "").lower() * (route.dispatch == "acopf")
            parts = (
                route.study,
                baseline,
                outage,
                route.state * (route.state == BEFORE_ACTIONS),
                name,
            )
            title = "-".join(safe_name(part) for part in parts if part)
            if path.suffix == ".m":  # MATLAB calls a file by its name
                title = re.sub(r"^(?=[^A-Za-z])", "case_", re.sub(r"\W", "_", title[:-2])) + ".m"
            await self._send(path, name if path.suffix == ".txt" else title)

    async def _send(self, path: Path, title: str) -> None:
        kind = _TYPES.get(path.suffix)
        self.set_header(
            "Content-Type", f"{kind}; charset=utf-8" if kind else "application/octet-stream"
        )
        self.set_header("Content-Disposition", f'attachment; filename="{title}"')
        self.set_header("Content-Length", path.stat().st_size)
        with path.open("rb") as stream:
            while chunk := stream.read(CHUNK_BYTES):
                self.write(chunk)
                try:
                    await self.flush()
                except StreamClosedError:
                    return


async def _write(model: ViewModel, route: Route, name: str, folder: Path) -> Path:
    study, path = model.study, folder / safe_name(name)
    if path.suffix == ".csv":
        text = await asyncio.to_thread(lambda: csv_text(_table(model, route, path.stem)))
        path.write_text(text, "utf-8", newline="")
    elif name in ("solution1.txt", "solution2.txt"):
        both = name == "solution2.txt"
        await asyncio.to_thread(study.write_solution_files, folder, contingencies=both)
    elif name in FORMATS:
        await asyncio.to_thread(model.export(route).write, path)
    elif name == "report.html":
        states = await asyncio.to_thread(worst_outages, model)
        path.write_text(report(model, states), "utf-8")  # Bokeh's embedding is not thread-safe
    else:
        raise GridhedgeError(f"A study has no file {name}.")
    return path


def _table(model: ViewModel, route: Route, name: str) -> pd.DataFrame:
    """With an outage in the route, a table of its penalised state or, after "flow_", its flow."""
    of_flow = name.removeprefix("flow_")
    if of_flow in OUTAGE_TABLES:
        state = model.penalised(route) if name == of_flow else model.flows(route)
        if state:
            return getattr(state, of_flow)
    if name in STUDY_TABLES:
        return getattr(model.study, name)
    if name == "changes":
        return model.changes.drop(columns="place")
    results, own = model.analyses.results, name.removeprefix("acopf_")
    dispatch = "scacopf" if name == own else "acopf"
    if results and dispatch in model.names and own in ANALYSIS_TABLES:
        return getattr(results.analyses[dispatch], own)
    if name in (stored := saved_tables(model.study)):
        return stored[name]
    raise GridhedgeError(f"A study has no file {name}.csv.")
