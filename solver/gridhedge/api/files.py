"""The paths that users give, and the files beside a stored study."""

from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gridhedge.errors import InputError
from gridhedge.formats.text.document import Document
from gridhedge.grid.case import Case
from gridhedge.store import authorship, folders, storage

if TYPE_CHECKING:  # scoring files needs no pandas
    from gridhedge.results.study import Study

STUDY_FILE, SOLUTION_FILES = storage.FILE_NAME, storage.SOLUTION_FILES
_TABLES = "outages", "violations", "changes", "binding_limits", "unsecured", "actions", "controls"


def checked_path(what: str, given: object) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"The {what} is a {type(given).__name__}. Give a path.")
    return Path(given)


def claimed_folder(given: object, names: Iterable[str] = ()) -> AbstractContextManager[Path]:
    """Make the folder and try it, so that a long run does not end with nowhere to write.

    `names` are the files that the run will write beside its study.
    """
    return folders.claimed(checked_path("folder", given), names)


def optional_folder(
    given: object, names: Iterable[str] = ()
) -> AbstractContextManager[Path | None]:
    return nullcontext() if given is None else claimed_folder(given, names)


def table_files(case: Case, security: str | None = None) -> list[str]:
    """Those that an analysis of the case writes or, given its `security`, a search."""
    from gridhedge.results.analysis.tables import has_actions

    tables = ["outages", "violations"] + ["actions"] * has_actions(case)
    if security == "strict":
        tables += ["changes", "binding_limits", "unsecured"]
        tables += ["controls"] * bool(case.operation and case.operation.controls)
    return [f"{name}.csv" for name in tables]


def read_text(path: Path) -> str:
    """A text file in any encoding that the case readers accept."""
    return Document.open(path).text


def stale_files(folder: Path, tables: Collection[str], solutions: int) -> list[Path]:
    """An earlier run's files, given the tables and the count of solution files just written."""
    names = [f"{name}.csv" for name in _TABLES if name not in tables]
    paths = (folder / name for name in (*SOLUTION_FILES[solutions:], *names))
    return [path for path in paths if authorship.is_own(path)]


def keep_layout(study: "Study", folder: Path) -> None:
    """Store the map layout beside a loaded study, unless it was loaded with one."""
    if study._layout is None:
        study._store_layout(folder)


def write_solutions(
    study: "Study", folder: Path, workers: int | None, scheduler: str | None
) -> None:
    """`Study.write_solution_files`, on a cluster only if the work is worth starting one."""
    from dask.system import CPU_COUNT

    from gridhedge.results.solution_files import worth_a_cluster

    if not worth_a_cluster(study.case):
        study.write_solution_files(folder)
    elif scheduler and study._record.ending != "cluster lost":
        study.write_solution_files(folder, scheduler=scheduler)
    else:
        study.write_solution_files(folder, workers=workers or CPU_COUNT)
