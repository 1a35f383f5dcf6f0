"""What a command leaves in its folder once the search has ended."""

import shutil
import tempfile
from pathlib import Path

import typer

import gridhedge
from gridhedge_app.cli import output


def store(study: "gridhedge.Study", out: Path) -> None:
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


def write_solution_files(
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


def add_bound(study: "gridhedge.Study", out: Path) -> "gridhedge.Study":
    """The study is already stored, and stands even if no bound is found."""
    try:
        bounded = study.with_bound()
        bounded.save(out)
    except gridhedge.GridhedgeError as error:
        output.warn([f"The study has no bound. {error}"])
        return study
    return bounded


def warn_of_stale_files(out: Path, written: int) -> None:
    from gridhedge.study.storage import SOLUTION_FILES

    others = [out / name for name in SOLUTION_FILES[written:]]
    output.warn(f"{path} is left from an earlier run." for path in others if path.exists())
