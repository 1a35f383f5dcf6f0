"""The commands that examine a case or a given dispatch."""

import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gridhedge_app.cli import output
from gridhedge_app.cli.forking import start_fork_server
from gridhedge_app.cli.options import Json, NlpSolver, Reader, Scheduler, Workers, reads_case
from gridhedge_app.cli.progress import progress_display

Solution1 = Annotated[Path, Argument(help="A base point, in the competition's format.")]


@reads_case
def screen(
    read: Reader,
    solution1: Solution1,
    fast: Annotated[bool, Option("--fast", help="Use power flows only, and no NLP.")] = False,
    nlp_solver: NlpSolver = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Evaluate every contingency for a given dispatch."""
    started = time.monotonic()
    if scheduler is None:
        start_fork_server()
    from gridhedge.api.evaluating import verify
    from gridhedge.cluster.connection import cluster_for
    from gridhedge.formats.competition.solution import read_solution1
    from gridhedge.results.figures import figures

    cluster, case = cluster_for(workers, scheduler, None), read()
    point = read_solution1(solution1, case)
    output.warn(case.warnings)
    with progress_display() as show:
        run = verify(case, point, cluster, show, fast, nlp_solver)
    dispatch, seconds = run.candidates.first, time.monotonic() - started
    output.warn(run.notes)
    output.report("Dispatch", figures(case, dispatch) | {"seconds": seconds}, as_json)
    if run.cluster_lost:
        raise typer.Exit(output.FAILED)
    if not dispatch.complete:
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
    from gridhedge.api.scoring import score_files
    from gridhedge.results.figures import figures

    case = read()
    output.warn(case.warnings)
    dispatch = score_files(case, solution1, solution2)
    seconds = time.monotonic() - started
    output.report("Solution", figures(case, dispatch) | {"seconds": seconds}, as_json)


@reads_case
def check(read: Reader, as_json: Json = False) -> None:
    """Read a case, and report its size and all that was ignored or defaulted."""
    from gridhedge.formats.check import summarise

    summary = summarise(read())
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
