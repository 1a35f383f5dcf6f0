"""Where numba keeps the compiled kernels of an install that cannot be written to."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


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
