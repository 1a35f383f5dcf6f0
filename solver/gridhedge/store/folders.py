"""A run's own folder: no other run writes there meanwhile, and no earlier study is lost."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

import locket

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.store.storage import FILE_NAME, writable_folder

LOCK_NAME = ".gridhedge-lock"

_log = logging.getLogger(__name__)
_claimed: ContextVar[frozenset[Path]] = ContextVar("claimed", default=frozenset())


@contextmanager
def claimed(folder: Path) -> Iterator[Path]:
    """The system holds the lock, and lifts it when the process ends in any way."""
    place = writable_folder(folder).resolve()
    with ExitStack() as stack:
        if place not in _claimed.get():
            with suppress(OSError):  # some network file systems have no locks
                stack.enter_context(_locked(folder, place / LOCK_NAME))
            stack.callback(_claimed.reset, _claimed.set(_claimed.get() | {place}))
        yield folder


@contextmanager
def _locked(folder: Path, path: Path) -> Iterator[None]:
    lock = locket.lock_file(path, timeout=0)
    while True:
        path.touch()
        opened = path.stat()
        try:
            lock.acquire()
        except locket.LockError:
            raise InputError(
                f"{folder}: another run is writing there. Wait for it, or choose another folder."
            ) from None
        with suppress(FileNotFoundError):  # a run that ended just now has removed that file
            if os.path.samestat(opened, path.stat()):
                break
        lock.release()
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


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
