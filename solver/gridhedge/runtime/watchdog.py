"""Ends a process that has stopped making progress, even inside native code.

The timer is the standard library's `faulthandler`, whose thread runs without the interpreter.
"""

import faulthandler
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import local

# For work to show progress. Less notices a hang sooner, and mistakes a busy machine for one.
HANG_SECONDS, HANG_SECONDS_A_BUS = 60.0, 2e-3

_watch = local()


def patience(buses: int) -> float:
    return HANG_SECONDS + HANG_SECONDS_A_BUS * buses


@contextmanager
def watching(seconds: float) -> Iterator[None]:
    """The process exits, with its stack on standard error, after this long without a `pulse`."""
    _watch.seconds, _watch.armed = seconds, -float("inf")
    try:
        pulse()
        yield
    finally:
        _watch.seconds = None
        faulthandler.cancel_dump_traceback_later()


def pulse() -> None:
    """Report progress. It does nothing unless this thread is being watched."""
    seconds = getattr(_watch, "seconds", None)
    if seconds and time.monotonic() - _watch.armed > seconds / 20:
        _watch.armed = time.monotonic()
        faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__ or 2)
