"""Private: Ctrl-C while libraries load, many of which would turn it into an error of their own."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130


@contextmanager
def nothing_to_lose() -> Iterator[None]:
    """A signal that would raise KeyboardInterrupt in the block ends the process at once."""
    signals = signal.SIGINT, signal.SIGTERM
    taken = [x for x in signals if signal.getsignal(x) is signal.default_int_handler]
    for number in taken:
        signal.signal(number, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
