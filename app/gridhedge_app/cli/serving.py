"""The command that opens the dashboard."""

import os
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
    # As on dask's workers, and before NumPy loads. The server solves outages with small dense
    # matrices, which threads make several times slower on a busy machine.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    from gridhedge_app.dashboard.server import run_server

    run_server(study, port=port, browser=browser, workers=workers, scheduler=scheduler)
