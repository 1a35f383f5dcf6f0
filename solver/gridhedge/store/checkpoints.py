"""Writing a run's checkpoints into a folder, and reading one to resume."""

import logging
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property
from pathlib import Path

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.grid.case import Case
from gridhedge.store import storage
from gridhedge.store.authorship import check_replaceable, is_own
from gridhedge.store.folders import keeping
from gridhedge.store.packing import scored_differences
from gridhedge.store.record import Record

LEAST_SECONDS, MOST_SECONDS = 3.0, 90.0
TIME_SHARE = 0.02  # of the run that goes into writing them, within those intervals

_log = logging.getLogger(__name__)


class Checkpoints:
    """A checkpoint is a study of a run that has not ended. It is kept beside any earlier study."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._due = folder, time.monotonic() + LEAST_SECONDS
        self._file = folder / storage.CHECKPOINT_NAME
        check_replaceable(folder, [storage.CHECKPOINT_NAME])
        self._foreign = self._file.exists()  # left by a run that this one does not resume

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, record: Record) -> None:
        started = time.monotonic()
        with suppress(GridhedgeError):  # a full disk is no reason to end the search
            with self._keeping():
                storage.save(record, self._folder, storage.CHECKPOINT_NAME)
            self._foreign = False
        interval = max(LEAST_SECONDS, (time.monotonic() - started) / TIME_SHARE)
        self._due = time.monotonic() + min(interval, MOST_SECONDS)

    @cached_property
    def last(self) -> Record:
        """The last checkpoint, else the folder's study."""
        paths = [each for each in (self._file, self._folder / storage.FILE_NAME) if each.is_file()]
        if not paths:
            raise InputError(f"{self._folder}: there is nothing to resume. Leave out --resume.")
        try:
            record, self._foreign = storage.load(paths[0]), False
        except InputError:
            if len(paths) == 1:
                raise
            record = storage.load(paths[1])
            _log.warning("%s cannot be read, so the run goes on from %s.", *paths)
        return record

    def read(self, case: Case) -> Record:
        """`last`, if it is of this case."""
        if changed := scored_differences(case, self.last.case):
            raise InputError(
                f"{self._folder}: that run had other {' and '.join(changed)}. Give the same case "
                "with the same options, or leave out --resume."
            )
        return self.last

    def keep(self) -> None:
        """The present checkpoint will move to a subfolder, and not be replaced or removed."""
        self._foreign = self._file.exists()

    def clear(self) -> None:
        if is_own(self._file):
            with suppress(GridhedgeError), self._keeping():
                self._file.unlink()

    def _keeping(self) -> AbstractContextManager[None]:
        return keeping(self._file, "run's checkpoint") if self._foreign else nullcontext()
