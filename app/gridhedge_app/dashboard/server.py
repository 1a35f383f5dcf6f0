"""Serving the dashboard on this machine alone."""

import asyncio
import gc
import os
import signal
import socket
import webbrowser
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import urlencode

import panel as pn
from tornado.websocket import WebSocketClosedError

from gridhedge import InputError
from gridhedge.study.settings import check_cluster
from gridhedge_app.dashboard.downloads import DownloadHandler
from gridhedge_app.dashboard.library import Library
from gridhedge_app.dashboard.markup import static
from gridhedge_app.dashboard.page import Page
from gridhedge_app.dashboard.runs import Runner

ADDRESS = "127.0.0.1"
HOSTS = (ADDRESS, "localhost")
STUDIES = Path("studies")

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_server(
    study: Path | None, *, port: int, browser: bool, workers: int | None, scheduler: str | None
) -> None:
    """Serve until Ctrl-C or SIGTERM. A run that is going then stops, and its study is stored."""
    check_cluster(workers, scheduler)
    library = Library(STUDIES, study)
    if library.first:
        library.open(library.first)
    runner = Runner(library, workers, scheduler)
    gc.freeze()  # or each full collection would walk the libraries, and stall a page for 0.2 s
    try:
        asyncio.run(_serve(library, runner, port, browser))
    finally:
        library.inspections.close()
        if runner.running:
            print("Stopping the run, and storing its best dispatch.", flush=True)
        runner.close()


async def _serve(library: Library, runner: Runner, port: int, browser: bool) -> None:
    server = _listen(library, runner, port)
    server.start()
    loop, stopped = asyncio.get_running_loop(), asyncio.Event()
    loop.set_exception_handler(_unless_tab_closed)
    for number in _SIGNALS:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
    url = f"http://{ADDRESS}:{server.port}/"
    print(f"The dashboard is at {url} (Ctrl-C ends it)", flush=True)
    if browser:
        Thread(target=webbrowser.open, args=[url], daemon=True).start()
    await stopped.wait()
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait for the run
    server.stop()


def _unless_tab_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Panel leaves the error of a write to a tab that has just closed for the loop to print."""
    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


def _listen(library: Library, runner: Runner, port: int) -> Any:
    def open_page() -> Any:
        query = urlencode(pn.state.session_args, doseq=True)
        return Page(library, runner, query).layout

    pn.extension("filedropper", raw_css=[static("page.css")], respect_explicit_sizing=True)
    try:
        with socket.create_server((ADDRESS, port)) as trial:
            port = trial.getsockname()[1]  # the allowed origins need to know what 0 stands for
        return pn.io.server.get_server(
            {"/": open_page},
            title="gridhedge",
            location=False,
            address=ADDRESS,
            port=port,
            websocket_origin=[f"{host}:{port}" for host in HOSTS],
            extra_patterns=[
                (r"/download/([\w.]+)", DownloadHandler, {"library": library, "hosts": HOSTS})
            ],
        )
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(
            f"Port {port} cannot be used ({cause}). End the program that has it, or "
            "choose another with --port; 0 picks a free one."
        ) from error
