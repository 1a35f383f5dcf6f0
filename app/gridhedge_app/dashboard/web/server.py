"""Serving the dashboard."""

import asyncio
import errno
import gc
import os
import signal
import socket
import sys
import webbrowser
from ipaddress import IPv4Address
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import urlencode

import panel as pn
from bokeh.settings import settings as bokeh_settings
from panel.io.resources import LOCAL_DIST
from tornado.websocket import WebSocketClosedError

from gridhedge import InputError
from gridhedge.api import check_options
from gridhedge_app.dashboard.content.rendering import load_templates, static
from gridhedge_app.dashboard.state.library import Library
from gridhedge_app.dashboard.state.runs import Runner
from gridhedge_app.dashboard.web.access import Access
from gridhedge_app.dashboard.web.downloads import DownloadHandler
from gridhedge_app.dashboard.web.login import guard, login_options
from gridhedge_app.dashboard.web.page import Page

STUDIES = Path("studies")
LARGEST_BODY = 2**16  # bytes: only the login form has one
SESSION_MS = 15_000  # that a session outlives its tab, or waits for its page to load

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_UNENCRYPTED = (
    "warning: logins and studies cross the network unencrypted. Put a TLS proxy in front, and "
    "give its https URL as --origin."
)


def run_server(
    study: Path | None,
    *,
    access: Access,
    port: int,
    browser: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Serve until Ctrl-C or SIGTERM. A run that is going then stops, and its study is stored."""
    check_options(workers=workers, scheduler=scheduler)
    library = Library(STUDIES, study)
    if library.first:
        _ = library.open(library.first).analyses.results
    load_templates()
    runner = Runner(library, workers, scheduler)
    gc.freeze()  # or each full collection would walk the libraries, and stall a page for 0.2 s
    try:
        asyncio.run(_serve(library, runner, access, port, browser))
    finally:
        library.close()
        if runner.running:
            print("Stopping the run, and storing its best dispatch.", flush=True)
        runner.close()


async def _serve(
    library: Library, runner: Runner, access: Access, port: int, browser: bool
) -> None:
    server = _listen(library, runner, access, port)
    server.start()
    loop, stopped = asyncio.get_running_loop(), asyncio.Event()
    loop.set_exception_handler(_unless_tab_closed)
    for number in _SIGNALS:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
    url = f"http://{access.own_host}:{server.port}/"
    also = f" and {access.origin}/" if access.origin else ""
    print(f"The dashboard is at {url}{also} (Ctrl-C ends it)", flush=True)
    if not IPv4Address(access.address).is_loopback and not access.origin.startswith("https"):
        print(_UNENCRYPTED, file=sys.stderr, flush=True)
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


def _listen(library: Library, runner: Runner, access: Access, port: int) -> Any:
    def open_page() -> Any:
        pn.extension()  # so that the page's head has no extension's scripts
        # A browser that connects after its session has expired gets a new one with no page, and
        # Panel would then have it fetch the stylesheets from a CDN.
        document: Any = pn.state.curdoc
        document.template_variables["dist_url"] = LOCAL_DIST
        query = urlencode(pn.state.session_args, doseq=True)
        return Page(library, runner, query).layout

    pn.extension("filedropper", raw_css=[static("page.css")], respect_explicit_sizing=True)
    try:
        with socket.create_server((access.address, port)) as trial:
            port = trial.getsockname()[1]  # the allowed origins need to know what 0 stands for
        bokeh_settings.allowed_ws_origin.set_value(access.origins(port))  # not the environment's
        server = pn.io.server.get_server(
            {"/": open_page},
            title="gridhedge",
            location=False,
            address=access.address,
            port=port,
            websocket_origin=access.origins(port),
            extra_patterns=[(r"/download/([\w.]+)", DownloadHandler, {"library": library})],
            http_server_kwargs={"max_body_size": LARGEST_BODY},
            unused_session_lifetime_milliseconds=SESSION_MS,
            check_unused_sessions_milliseconds=SESSION_MS // 5,
            **login_options(access),
        )
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        if error.errno == errno.EADDRNOTAVAIL:
            raise InputError(
                f"This machine has no address {access.address}. Give --address one of its own."
            ) from error
        raise InputError(
            f"Port {port} cannot be used ({cause}). End the program that has it, or "
            "choose another with --port; 0 picks a free one."
        ) from error
    guard(server._tornado, access, port)  # noqa: SLF001  (Bokeh offers no other way to it)
    return server
