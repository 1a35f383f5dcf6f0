"""The commands that examine a case or a given dispatch."""

import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import gridhedge
from gridhedge import api
from gridhedge_app.cli import output
from gridhedge_app.cli.options import (
    Json,
    NlpSolver,
    Reader,
    Scheduler,
    Verbose,
    Workers,
    reads_case,
)
from gridhedge_app.cli.progress import progress_display
from gridhedge_app.cli.starting import start_run

Solution1 = Annotated[Path, Argument(help="A base point, in the competition's format.")]


@reads_case
def screen(
    read: Reader,
    solution1: Solution1,
    fast: Annotated[bool, Option("--fast", help="Use power flows only, and no NLP.")] = False,
    nlp_solver: NlpSolver = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Evaluate every contingency for a given dispatch."""
    started = time.monotonic()
    case = start_run(read, verbose, scheduler, workers=workers)
    with progress_display() as show:
        figures = gridhedge.verify(
            case,
            solution1,
            fast=fast,
            nlp_solver=nlp_solver,
            workers=workers,
            scheduler=scheduler,
            on_progress=show,
        )
    ending = figures.pop("ending")
    output.warn(figures.pop("warnings"))
    output.report("Dispatch", figures | {"seconds": time.monotonic() - started}, as_json)
    if ending == "cluster lost" or not figures["feasible"]:
        raise typer.Exit(output.FAILED)
    if figures["unevaluated"]:
        raise typer.Exit(output.INCOMPLETE)


@reads_case
def score(
    read: Reader,
    solution1: Solution1,
    solution2: Annotated[Path | None, Argument(help="The states after the outages.")] = None,
    as_json: Json = False,
) -> None:
    """Score solution files exactly as they are written."""
    started = time.monotonic()
    case = read()
    output.warn(api.warnings_for(case.warnings, "penalised"))
    figures = gridhedge.score(case, solution1, solution2)
    output.report("Solution", figures | {"seconds": time.monotonic() - started}, as_json)
    if not figures["feasible"]:
        raise typer.Exit(output.FAILED)


@reads_case
def check(read: Reader, as_json: Json = False) -> None:
    """Read a case, and report its size and all that was ignored or defaulted."""
    summary = gridhedge.check(read())
    if as_json:
        output.print_json(summary)
        return
    worst, warnings = summary.pop("worst_mismatches"), summary.pop("warnings")
    lines = [
        f"{key:<22}{value:,.2f}" if isinstance(value, float) else f"{key:<22}{value}"
        for key, value in summary.items()
    ]
    lines += ["  bus {bus}: {mw:,.2f} MW, {mvar:,.2f} Mvar".format(**each) for each in worst]
    lines += [f"warning: {warning}" for warning in warnings]
    output.print_lines(lines)
