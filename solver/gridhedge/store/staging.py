"""Replacing files so that neither a full disk nor a kill leaves half of one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridhedge.errors import GridhedgeError
from gridhedge.store import authorship

PREFIX = ".gridhedge-partial."


@contextmanager
def replacing(folder: Path, *names: str, checked: bool = False) -> Iterator[list[Path]]:
    """Paths to write to. They take these names in the folder only once all are on the disk.

    A file that gridhedge did not write is refused first, unless the caller has `checked` it.
    """
    if not checked:
        authorship.check_replaceable(folder, names)
    try:
        with tempfile.TemporaryDirectory(
            prefix=PREFIX, dir=folder, ignore_cleanup_errors=True
        ) as stage:
            paths = [Path(stage, f"{name}.new") for name in names]
            yield paths
            for path, name in zip(paths, names, strict=True):
                with path.open("rb+") as written:
                    os.fsync(written.fileno())
                authorship.enter(folder, name, path)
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
