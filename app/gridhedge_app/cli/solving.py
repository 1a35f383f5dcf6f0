"""The commands that find a dispatch."""

import time
from pathlib import Path
from threading import Event
from typing import Annotated, Literal

import typer
from typer import Option

import gridhedge
from gridhedge_app.cli import output, storing
from gridhedge_app.cli.forking import start_fork_server
from gridhedge_app.cli.options import (
    HardLimits,
    Json,
    NlpSolver,
    Reader,
    Scheduler,
    Workers,
    reads_case,
)
from gridhedge_app.cli.progress import progress_display

_OUT = Option(metavar="DIR", help="The folder to store the study in.")


@reads_case
def solve(
    read: Reader,
    out: Annotated[Path, _OUT],
    time_limit: Annotated[float, Option(help="Seconds, up to the stored study.")] = 600.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    method: Annotated[
        Literal["default", "paper", "extensive"],
        Option(help="'paper' is the published method alone. 'extensive' is one model of it all."),
    ] = "default",
    synchronous: Annotated[
        bool, Option("--synchronous", help="Alternate master and contingencies, repeatably.")
    ] = False,
    security_weight: Annotated[
        float, Option(help="Multiplies the contingency penalty, to buy out more violations.")
    ] = 1.0,
    nlp_solver: NlpSolver = "auto",
    resume: Annotated[
        bool, Option("--resume", help="Go on from the last checkpoint in DIR, else its study.")
    ] = False,
    bound: Annotated[
        bool, Option("--bound", help="Then add a lower bound, and the gap, to the study.")
    ] = False,
    solution_files: Annotated[
        bool, Option("--solution-files", help="Also write solution1.txt and solution2.txt.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find the secure dispatch, and compare it with plain ACOPF."""
    started = time.monotonic()
    if scheduler is None:
        start_fork_server()
    from gridhedge.api.solving import search
    from gridhedge.cluster.connection import cluster_for
    from gridhedge.results.rescue import rescuing
    from gridhedge.scheduling.settings import checked_settings
    from gridhedge.store.checkpoints import Checkpoints
    from gridhedge.store.storage import writable_folder

    settings = checked_settings(method, time_limit, synchronous, security_weight, nlp_solver)
    cluster, case = cluster_for(workers, scheduler, None), read()
    checkpoints = Checkpoints(writable_folder(out))
    resumed = checkpoints.read(case) if resume else None
    output.warn(case.warnings)
    with progress_display() as show:
        study = search(case, settings, cluster, started, show, Event(), None, checkpoints, resumed)
    with rescuing(study._record):
        study.save(out)
    checkpoints.clear()
    summary = study.summary
    summary["seconds"] = time.monotonic() - started
    output.warn(summary["warnings"][len(case.warnings) :])
    if bound:
        study = storing.add_bound(study, out)
        summary = study.summary | {"seconds": summary["seconds"]}
    if solution_files:
        storing.write_solution_files(
            study, out, workers, scheduler if summary["ending"] != "cluster lost" else None
        )
    storing.warn_of_stale_files(out, written=2 * solution_files)
    if as_json:
        output.print_json(summary)
    else:
        output.print_scores({"ACOPF": summary["acopf"], "SCACOPF": summary})
        if summary["gap"] is not None:
            print(f"Lower bound {summary['lower_bound']:,.2f} $/h: a gap of {summary['gap']:.2%}.")
        print(f"Ended after {summary['seconds']:.0f} s ({summary['ending']}). To see the maps:")
        print(f"  gridhedge serve {out}")
    if not summary["feasible"] or summary["ending"] == "cluster lost":
        raise typer.Exit(output.FAILED)
    if not study._record.conclusive:
        raise typer.Exit(output.INCOMPLETE)


@reads_case
def acopf(
    read: Reader,
    out: Annotated[Path | None, _OUT] = None,
    hard_limits: HardLimits = False,
    nlp_solver: NlpSolver = "auto",
    solution_files: Annotated[
        bool, Option("--solution-files", help="Also write solution1.txt.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest dispatch of the base case alone."""
    started = time.monotonic()
    from gridhedge.api import scoring
    from gridhedge.formats.competition.solution import write_solution1
    from gridhedge.results.figures import figures
    from gridhedge.store import storage
    from gridhedge.store.staging import replacing

    if solution_files and out is None:
        raise gridhedge.InputError("--solution-files needs a folder to write in. Add --out DIR.")
    case = read()
    if out is not None:
        storage.writable_folder(out)
    output.warn(case.warnings)
    record = scoring.acopf(case, hard_limits, nlp_solver)
    if out is not None:
        storage.save(record, out)
        if solution_files:
            with replacing(out, "solution1.txt") as [new]:
                write_solution1(new, case, record.acopf.point)
        storing.warn_of_stale_files(out, written=int(solution_files))
    seconds = time.monotonic() - started
    output.report("ACOPF", figures(case, record.acopf) | {"seconds": seconds}, as_json)
