"""Where numba keeps the compiled kernels of an install that cannot be written to."""

import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def choose_folder() -> None:
    """numba tries the package's folder and the user's cache, and refuses to go on without one.

    The choice goes into the environment, so that workers share it.
    """
    if os.environ.get("NUMBA_CACHE_DIR") or os.name != "posix":
        return  # every Windows user has a cache folder
    if _writable(Path(__file__).with_name("__pycache__")):
        return
    if folder := _in_user_cache() or _in_temporary_folder():
        os.environ["NUMBA_CACHE_DIR"] = str(folder)
        if config := sys.modules.get("numba.core.config"):
            config.reload_config()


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
