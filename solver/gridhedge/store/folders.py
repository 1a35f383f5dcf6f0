"""A run's own folder: no other run writes there meanwhile, and no earlier study is lost."""

import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import count
from pathlib import Path

import locket

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.store.authorship import check_replaceable
from gridhedge.store.staging import PREFIX
from gridhedge.store.storage import FILE_NAME, writable_folder

LOCK_NAME = ".gridhedge-lock"

_log = logging.getLogger(__name__)
_claimed: ContextVar[frozenset[Path]] = ContextVar("claimed", default=frozenset())


@contextmanager
def claimed(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """The run will write a study, and files of these names.

    The system holds the lock, and lifts it when the process ends in any way.
    """
    place = writable_folder(folder).resolve()
    with ExitStack() as stack:
        if place not in _claimed.get():
            _lock(folder, stack)
            stack.callback(_claimed.reset, _claimed.set(_claimed.get() | {place}))
        check_replaceable(folder, (FILE_NAME, *names))
        yield folder


def _lock(folder: Path, stack: ExitStack) -> None:
    try:
        stack.enter_context(locket.lock_file(folder.resolve() / LOCK_NAME, timeout=0))
    except locket.LockError:
        raise InputError(
            f"{folder}: another run is writing there. Wait for it, or choose another folder."
        ) from None
    except OSError as error:  # some network file systems have no locks
        _log.warning("%s cannot be locked (%s). Start no other run there.", folder, error.strerror)
    else:
        for stage in folder.glob(f"{PREFIX}*"):  # of a run that was killed while it wrote
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def keeping(file: Path, what: str = "study") -> Iterator[None]:
    """The block may replace this file, which then stays as a study in a new subfolder."""
    if not file.is_file():
        yield
        return
    before, kept = file.stat(), _copy_aside(file)
    try:
        yield
    finally:
        if file.exists() and os.path.samestat(before, file.stat()):
            shutil.rmtree(kept, ignore_errors=True)
        else:
            _log.warning("The earlier %s is now in %s.", what, kept)


def _copy_aside(file: Path) -> Path:
    kept = next(x for n in count(1) if not os.path.lexists(x := file.parent / f"earlier-{n}"))
    try:
        kept.mkdir()
        try:
            os.link(file.resolve(), kept / FILE_NAME)
        except OSError:
            shutil.copy2(file, kept / FILE_NAME)
    except OSError as error:
        shutil.rmtree(kept, ignore_errors=True)
        raise GridhedgeError(
            f"{file.parent}: {file.name} could not be set aside ({error.strerror}). It is intact. "
            "Free some space, or choose another folder."
        ) from error
    return kept
