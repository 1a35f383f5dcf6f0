"""Replacing files so that neither a full disk nor a kill leaves half of one."""

import os
import platform
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from gridhedge.errors import GridhedgeError

PREFIX = ".gridhedge-partial"
ABANDONED_SECONDS = 24 * 3600  # for a writer on another machine, which cannot be asked

_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"


@contextmanager
def replacing(folder: Path, *names: str) -> Iterator[list[Path]]:
    """Paths to write to. They take these names in the folder only once all are on the disk."""
    _clear_abandoned(folder)
    try:
        with tempfile.TemporaryDirectory(
            prefix=f"{PREFIX}.{_MACHINE}.{os.getpid()}.", dir=folder, ignore_cleanup_errors=True
        ) as stage:
            paths = [Path(stage, f"{name}.new") for name in names]
            yield paths
            for path in paths:
                with path.open("rb+") as written:
                    os.fsync(written.fileno())
            for name in names[1:]:  # a kill may leave one missing, but never old beside new
                (folder / name).unlink(missing_ok=True)
            for path, name in zip(paths, names, strict=True):
                path.replace(folder / name)
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError):  # from a cluster, not a disk
            raise
        raise GridhedgeError(
            f"{folder}: {' and '.join(names)} could not be written ({error.strerror}). What was "
            "there is intact. Free some space, or choose another folder."
        ) from error


def _clear_abandoned(folder: Path) -> None:
    """Remove what killed writers left."""
    for stage in folder.glob(f"{PREFIX}.*"):
        with suppress(OSError, ValueError, OverflowError):
            machine, pid, _ = stage.name.removeprefix(f"{PREFIX}.").split(".")
            dead = machine == _MACHINE and not psutil.pid_exists(int(pid))
            if dead or time.time() - stage.stat().st_mtime > ABANDONED_SECONDS:
                shutil.rmtree(stage)
