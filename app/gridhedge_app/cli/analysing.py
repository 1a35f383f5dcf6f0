"""The command that solves a plain power flow for each outage."""

import time
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

import gridhedge
from gridhedge_app.cli import findings, output
from gridhedge_app.cli.options import (
    Controls,
    Corrective,
    Json,
    Reader,
    Scheduler,
    ShortTermRating,
    Verbose,
    Workers,
    reads_case,
)
from gridhedge_app.cli.progress import progress_display
from gridhedge_app.cli.starting import start_run

_DISPATCH = Argument(
    help="A study's folder or a solution1.txt.", show_default="the file's own set-points"
)
_OUT = Option(metavar="DIR", help="Write outages.csv, violations.csv and a study there.")
_REGULATE = Option(metavar="taps,shunts", help="These follow their own voltage bands.")
_RESPONSE = Option(help="What takes up a loss: the units by their droop, or the swing bus alone.")
_NO_MVAR_LIMITS = Option("--ignore-reactive-limits", help="Regulators give whatever Mvar it takes.")
_FIRST = Option(
    "--n-1-1",
    metavar="LABEL",
    help="After this outage and its actions, take every other. May be repeated, or be 'all'.",
)


@reads_case
def analyse(
    read: Reader,
    dispatch: Annotated[Path | None, _DISPATCH] = None,
    out: Annotated[Path | None, _OUT] = None,
    regulate: Annotated[str | None, _REGULATE] = None,
    corrective: Corrective = None,
    short_term_rating: ShortTermRating = None,
    controls: Controls = None,
    first_outages: Annotated[list[str] | None, _FIRST] = None,
    response: Annotated[Literal["droop", "swing"], _RESPONSE] = "droop",
    ignore_reactive_limits: Annotated[bool, _NO_MVAR_LIMITS] = False,
    time_limit: Annotated[float | None, Option(help="Seconds.", show_default="none")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Say whether a case is secure: one AC power flow for each outage."""
    started = time.monotonic()
    case = start_run(read, verbose, scheduler, task="analysis", workers=workers)
    with progress_display() as show:
        analysis = gridhedge.analyse(
            case,
            dispatch,
            regulate=regulate,
            corrective=corrective,
            short_term_rating=short_term_rating,
            controls=controls,
            first_outages=first_outages or None,
            response=response,
            ignore_reactive_limits=ignore_reactive_limits,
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
        output.tell_if_stopped(summary, out)
        acted = ["actions"] if corrective or regulate else []
        output.warn_of_stale_files(out, ("outages", "violations", *acted))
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
