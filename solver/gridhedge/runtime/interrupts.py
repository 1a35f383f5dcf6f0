"""Ctrl-C as a request to stop.

Python raises KeyboardInterrupt wherever the main thread happens to be. In a destructor, such as
that of a dask future, it is then dropped, and anywhere else it may cut a result in half.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

from gridhedge.errors import SolveError

SIGNALS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]

_here = threading.local()


@contextmanager
def interruptible() -> Iterator[None]:
    """Within `stopping`, for a user's own code, which may wait and knows nothing of `stop`."""
    _here.interruptible = True
    try:
        yield
    finally:
        _here.interruptible = False


@contextmanager
def shielding_children() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but not what the block starts: threads and processes
    inherit its mask. This thread gets the signal afterwards. Windows has no masks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # first, since it unblocks signals
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def stopping(stop: Event) -> Iterator[None]:
    """A signal that would raise KeyboardInterrupt sets `stop` instead, and only a second Ctrl-C
    raises it. So does the block's end, if it then has no result."""
    main, came = threading.current_thread() is threading.main_thread(), list[int]()
    taken = [x for x in SIGNALS if main and signal.getsignal(x) is signal.default_int_handler]

    def handle(number: int, _: object) -> None:
        came.append(number)
        stop.set()
        if came.count(signal.SIGINT) > 1 or getattr(_here, "interruptible", False):
            raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, handle)
    try:
        yield
    except SolveError:
        if came:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
