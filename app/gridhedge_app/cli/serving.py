"""The command that opens the dashboard."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridhedge_app.cli.options import Scheduler, Workers


def serve(
    study: Annotated[Path | None, Argument(help="A stored study to open.")] = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 5006,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Serve the dashboard on 127.0.0.1."""
    from gridhedge_app.dashboard.server import run_server

    run_server(study, port=port, browser=browser, workers=workers, scheduler=scheduler)
