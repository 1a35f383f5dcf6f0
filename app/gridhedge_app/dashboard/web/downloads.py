"""The files that a study offers, at /download/NAME with the study in the query."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from gridhedge import GridhedgeError
from gridhedge.api import csv_text
from gridhedge_app.dashboard.content.analysis_tables import downloadable
from gridhedge_app.dashboard.content.report import report, worst_outages
from gridhedge_app.dashboard.state.library import Library, safe_name
from gridhedge_app.dashboard.state.route import Route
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
)
OUTAGE_TABLES = ("totals", "generators", "buses", "branches")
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
            title = "-".join(safe_name(part) for part in (route.study, outage, name) if part)
            await self._send(path, name if path.suffix == ".txt" else title)

    async def _send(self, path: Path, title: str) -> None:
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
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
    state = await asyncio.to_thread(model.inspect, route)
    if path.suffix == ".csv" and path.stem in (OUTAGE_TABLES if state else STUDY_TABLES):
        text = await asyncio.to_thread(lambda: csv_text(getattr(state or study, path.stem)))
        path.write_text(text, "utf-8", newline="")
    elif name in ("solution1.txt", "solution2.txt"):
        both = name == "solution2.txt"
        await asyncio.to_thread(study.write_solution_files, folder, contingencies=both)
    elif name == "report.html":
        states = await asyncio.to_thread(worst_outages, model)
        # HoloViews keeps its options in a global that is not safe across threads.
        path.write_text(report(model, states), "utf-8")
    elif path.suffix == ".csv" and path.stem in (
        tables := await asyncio.to_thread(downloadable, model)
    ):
        path.write_text(await asyncio.to_thread(csv_text, tables[path.stem]), "utf-8", newline="")
    else:
        raise GridhedgeError(f"A study has no file {name}.")
    return path
