"""Whether any process is compiling the kernels now."""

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


@cache
def _sign() -> Path:
    """In the folder where numba would keep a kernel of this file."""
    from gridhedge.runtime.compiling import cached  # it loads numba

    return Path(cached()(compiling).stats.cache_path, "gridhedge-compiling")
