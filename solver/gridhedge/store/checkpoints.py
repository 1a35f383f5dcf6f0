"""Writing a run's checkpoints into a folder, and reading one to resume."""

import time
from contextlib import suppress
from pathlib import Path

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.grid.case import Case
from gridhedge.store import storage
from gridhedge.store.packing import scored_differences
from gridhedge.store.record import Record

FILE_NAME = "checkpoint.npz"
LEAST_SECONDS, MOST_SECONDS = 3.0, 90.0
TIME_SHARE = 0.02  # of the run that goes into writing them, within those intervals


class Checkpoints:
    """A checkpoint is a study of a run that has not ended. It is kept beside any earlier study."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._due = folder, time.monotonic() + LEAST_SECONDS

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, record: Record) -> None:
        started = time.monotonic()
        with suppress(GridhedgeError):  # a full disk is no reason to end the search
            storage.save(record, self._folder, FILE_NAME)
        interval = max(LEAST_SECONDS, (time.monotonic() - started) / TIME_SHARE)
        self._due = time.monotonic() + min(interval, MOST_SECONDS)

    def read(self, case: Case) -> Record:
        """The last checkpoint, else the folder's study."""
        paths = (self._folder / name for name in (FILE_NAME, storage.FILE_NAME))
        if (path := next((each for each in paths if each.is_file()), None)) is None:
            raise InputError(f"{self._folder}: there is nothing to resume. Leave out --resume.")
        record = storage.load(path)
        if changed := scored_differences(case, record.case):
            raise InputError(
                f"{path}: that run had other {' and '.join(changed)}. Give the same case with the "
                "same options, or leave out --resume."
            )
        return record

    def clear(self) -> None:
        (self._folder / FILE_NAME).unlink(missing_ok=True)
