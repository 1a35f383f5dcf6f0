"""The command that opens the dashboard."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridhedge_app.cli.log import show_log
from gridhedge_app.cli.options import Scheduler, Verbose, Workers

_others = partial(Option, rich_help_panel="Serving to others")
_ADDRESS = _others(metavar="IP", help="Where to listen. Any but loopback needs --users.")
_ORIGIN = _others(metavar="URL", help="What browsers open, if that is not the address and port.")
_USERS = _others(metavar="FILE", help="Ask for a login. JSON: passwords by name, or OAuth names.")


def serve(
    study: Annotated[Path | None, Argument(help="A stored study to open.")] = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 5006,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    address: Annotated[str, _ADDRESS] = "127.0.0.1",
    origin: Annotated[str | None, _ORIGIN] = None,
    users: Annotated[Path | None, _USERS] = None,
    verbose: Verbose = False,
) -> None:
    """Serve the dashboard, by default to this machine alone."""
    from gridhedge_app.dashboard.web.access import checked_access
    from gridhedge_app.dashboard.web.server import run_server

    show_log(verbose)
    access = checked_access(address, origin, users)
    run_server(
        study, access=access, port=port, browser=browser, workers=workers, scheduler=scheduler
    )
