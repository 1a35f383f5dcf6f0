"""The command that solves a plain power flow for each outage."""

import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import gridhedge
from gridhedge_app.cli import findings, output
from gridhedge_app.cli.options import Json, Reader, Scheduler, Verbose, Workers, reads_case
from gridhedge_app.cli.progress import progress_display
from gridhedge_app.cli.starting import start_run

_DISPATCH = Argument(
    help="A study's folder or a solution1.txt.", show_default="the file's own set-points"
)
_OUT = Option(metavar="DIR", help="Write outages.csv, violations.csv and a study there.")


@reads_case
def analyse(
    read: Reader,
    dispatch: Annotated[Path | None, _DISPATCH] = None,
    out: Annotated[Path | None, _OUT] = None,
    time_limit: Annotated[float | None, Option(help="Seconds.", show_default="none")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Say whether a case is secure: one AC power flow for each outage."""
    started = time.monotonic()
    case = start_run(read, verbose, scheduler, workers=workers)
    with progress_display() as show:
        analysis = gridhedge.analyse(
            case,
            dispatch,
            time_limit=time_limit,
            folder=out,
            workers=workers,
            scheduler=scheduler,
            on_progress=show,
        )
    summary = analysis.summary
    summary["seconds"] = time.monotonic() - started
    output.warn(summary["warnings"][len(case.warnings) :])
    if out:
        output.warn_of_stale_files(out, ("outages", "violations"))
    if as_json:
        output.print_json(summary)
    else:
        output.print_lines(findings.analysis_lines(analysis, own_file=dispatch is None))
        if out:
            output.print_lines(
                ["", f"The tables are in {out}. To see them:", f"  gridhedge serve {out}"]
            )
    if summary["ending"] == "cluster lost":
        raise typer.Exit(output.FAILED)
    if summary["unevaluated"]:
        raise typer.Exit(output.INCOMPLETE)
