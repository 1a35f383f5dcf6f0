"""The allocator's settings for a worker. They last, so the user's own process never gets them."""

import ctypes
import platform
from functools import cache


@cache
def keep_freed_memory() -> None:
    """dask tells glibc to hand each freed array back to the system. Faulting the pages in again
    nearly doubles the time of an outage at 10,000 buses."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # their numbers in malloc.h
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
