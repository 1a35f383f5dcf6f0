"""What a command leaves in its folder once the search has ended."""

from pathlib import Path

import gridhedge
from gridhedge_app.cli import output


def write_solution_files(
    study: "gridhedge.Study", out: Path, workers: int | None, scheduler: str | None
) -> None:
    from dask.system import CPU_COUNT

    from gridhedge.results.solution_files import worth_a_cluster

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
    from gridhedge.store.storage import SOLUTION_FILES

    others = [out / name for name in SOLUTION_FILES[written:]]
    output.warn(f"{path} is left from an earlier run." for path in others if path.exists())
