"""Where numba keeps the compiled kernels, and whether any process is compiling them now."""

import os
import stat
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

# How long the last sign of compiling counts: while a kernel is under way, in case its process is
# killed, and after one, to bridge the gap to the next.
LONGEST_KERNEL_SECONDS, BETWEEN_KERNELS_SECONDS = 60.0, 1.5


def note_compiling(under_way: bool) -> None:
    """Workers compile, and another process shows the progress. So the sign is a file."""
    with suppress(OSError):
        _sign().write_bytes(b"1" * under_way)


def compiling() -> bool:
    """Whether a process on this machine is compiling the kernels of this install."""
    try:
        found = _sign().stat()
    except OSError:
        return False
    lasts = LONGEST_KERNEL_SECONDS if found.st_size else BETWEEN_KERNELS_SECONDS
    return abs(time.time() - found.st_mtime) < lasts


def _sign() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or spare_folder()
    return Path(chosen or Path(__file__).with_name("__pycache__"), "gridhedge-compiling")


@cache
def spare_folder() -> str:
    """Empty where numba's own choice serves: every Windows user has a cache folder."""
    if os.name != "posix" or _writable(Path(__file__).with_name("__pycache__")):
        return ""
    return str(_in_user_cache() or _in_temporary_folder() or "")


def _in_user_cache() -> Path | None:
    with suppress(RuntimeError):  # a user may have no home
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gridhedge")
        if _writable(folder):
            return folder
    return None


def _in_temporary_folder() -> Path | None:
    """Kernels are code, so a folder that another user could have filled is never used."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"gridhedge-kernels-{os.getuid()}")
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        found = folder.lstat()
        if (
            stat.S_ISDIR(found.st_mode)
            and found.st_uid == os.getuid()
            and not found.st_mode & 0o077
        ):
            return folder
        return Path(tempfile.mkdtemp(prefix=f"{folder.name}-"))
    return None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
