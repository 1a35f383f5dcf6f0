"""The commands that find a dispatch."""

import shutil
import tempfile
import time
from pathlib import Path
from threading import Event
from typing import Annotated, Literal

import typer
from typer import Option

import gridhedge
from gridhedge_app.cli import output
from gridhedge_app.cli.forking import start_fork_server
from gridhedge_app.cli.options import Json, NlpSolver, Reader, Scheduler, Workers, reads_case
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
    from gridhedge.study.connecting import cluster_for
    from gridhedge.study.resuming import Checkpoints
    from gridhedge.study.running import search
    from gridhedge.study.settings import checked_settings
    from gridhedge.study.storage import writable_folder

    settings = checked_settings(method, time_limit, synchronous, security_weight, nlp_solver)
    cluster, case = cluster_for(workers, scheduler, None), read()
    checkpoints = Checkpoints(writable_folder(out))
    resumed = checkpoints.read(case) if resume else None
    output.warn(case.warnings)
    with progress_display() as show:
        study = search(case, settings, cluster, started, show, Event(), None, checkpoints, resumed)
    _store(study, out)
    checkpoints.clear()
    summary = study.summary
    summary["seconds"] = time.monotonic() - started
    output.warn(summary["warnings"][len(case.warnings) :])
    if bound:
        study = _bounded(study, out)
        summary = study.summary | {"seconds": summary["seconds"]}
    if solution_files:
        _write_solution_files(
            study, out, workers, scheduler if summary["ending"] != "cluster lost" else None
        )
    _warn_of_stale_files(out, written=2 * solution_files)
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
    if summary["unevaluated"]:
        raise typer.Exit(output.INCOMPLETE)


@reads_case
def acopf(
    read: Reader,
    out: Annotated[Path | None, _OUT] = None,
    hard_limits: Annotated[
        bool, Option("--hard-limits", help="Forbid imbalance and overload, as PGLib does.")
    ] = False,
    nlp_solver: NlpSolver = "auto",
    solution_files: Annotated[
        bool, Option("--solution-files", help="Also write solution1.txt.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest dispatch of the base case alone."""
    started = time.monotonic()
    from gridhedge.formats.solution import write_solution1
    from gridhedge.study import scoring, storage
    from gridhedge.study.figures import figures
    from gridhedge.study.staging import replacing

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
        _warn_of_stale_files(out, written=int(solution_files))
    seconds = time.monotonic() - started
    output.report("ACOPF", figures(case, record.acopf) | {"seconds": seconds}, as_json)


def _store(study: "gridhedge.Study", out: Path) -> None:
    """A long run's result goes to another disk rather than be lost."""
    try:
        study.save(out)
    except gridhedge.GridhedgeError as error:
        output.tell(f"error: {error}")
        if spare := _store_elsewhere(study):
            output.tell(f"The study is in {spare} instead. Move it to where it belongs.")
        else:
            summary = study.summary
            output.tell(
                f"No other folder takes it either, so the study is lost. It scored "
                f"{summary['objective']:,.2f} $/h, with {summary['unevaluated']:,} contingencies "
                "unevaluated. If the run left a checkpoint, --resume goes on from that."
            )
        raise typer.Exit(output.FAILED) from error


def _store_elsewhere(study: "gridhedge.Study") -> Path | None:
    for parent in (tempfile.gettempdir, Path.home):
        try:
            spare = Path(tempfile.mkdtemp(prefix="gridhedge-study-", dir=parent()))
        except (OSError, RuntimeError):
            continue
        try:
            study.save(spare)
        except gridhedge.GridhedgeError:
            shutil.rmtree(spare, ignore_errors=True)
        else:
            return spare
    return None


def _write_solution_files(
    study: "gridhedge.Study", out: Path, workers: int | None, scheduler: str | None
) -> None:
    from dask.system import CPU_COUNT

    from gridhedge.study.writing import worth_a_cluster

    if not worth_a_cluster(study.case):
        study.write_solution_files(out)
    elif scheduler:
        study.write_solution_files(out, scheduler=scheduler)
    else:
        study.write_solution_files(out, workers=workers or CPU_COUNT)


def _bounded(study: "gridhedge.Study", out: Path) -> "gridhedge.Study":
    """The study is already stored, and stands even if no bound is found."""
    try:
        bounded = study.with_bound()
        bounded.save(out)
    except gridhedge.GridhedgeError as error:
        output.warn([f"The study has no bound. {error}"])
        return study
    return bounded


def _warn_of_stale_files(out: Path, written: int) -> None:
    from gridhedge.study.study import SOLUTION_FILES

    others = [out / name for name in SOLUTION_FILES[written:]]
    output.warn(f"{path} is left from an earlier run." for path in others if path.exists())
