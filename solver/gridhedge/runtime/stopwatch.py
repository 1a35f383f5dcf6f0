"""The clock for durations that must predict later ones.

It stands still while its thread compiles or loads a kernel. That happens once, and can take a
thousand times as long as the task that calls the kernel.
"""

import threading
import time

from numba.core import event


class _Pauses(threading.local):
    depth = 0  # a kernel compiles those that it calls
    since = total = 0.0


class _Listener(event.Listener):
    def on_start(self, _: event.Event) -> None:
        if not _pauses.depth:
            _pauses.since = time.monotonic()
        _pauses.depth += 1

    def on_end(self, _: event.Event) -> None:
        _pauses.depth -= 1
        if not _pauses.depth:
            _pauses.total += time.monotonic() - _pauses.since


_pauses = _Pauses()
event.register("numba:compiler_lock", _Listener())


def reading() -> float:
    """In seconds. Only differences within one thread have a meaning, so it is no deadline."""
    return time.monotonic() - _pauses.total
