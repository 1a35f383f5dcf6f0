"""Settings of the command's own process, so that no signal is missed and no write ends a run."""

import _thread
import io
import os
import signal
import sys
from threading import Timer
from typing import Any

REPEAT_SECONDS = 0.05


def prepare() -> None:
    # As on dask's workers, and before NumPy loads. Outages are solved with small dense matrices,
    # which threads make several times slower on a busy machine.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # ends a run as Ctrl-C does
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # so does closing the terminal
    sys.unraisablehook = _repeat_interrupt
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    if (old := sys.stderr) is sys.__stderr__ and old and os.name == "posix":
        raw = _Forgiving(old.fileno(), "w", closefd=False)
        sys.stderr = io.TextIOWrapper(raw, old.encoding, old.errors, write_through=True)


class _Forgiving(io.FileIO):
    """Progress and warnings are dropped once their reader is gone, or their disk is full.

    Ctrl-C also ends `tee`. A plain stream would then raise before the run had stored its study.
    """

    def write(self, data: Any) -> int:
        try:
            return super().write(data) or 0
        except OSError:
            return len(data)


def _repeat_interrupt(dropped: Any) -> None:
    """Python drops an exception that is raised in a destructor or a callback."""
    if isinstance(dropped.exc_value, KeyboardInterrupt):
        timer = Timer(REPEAT_SECONDS, _thread.interrupt_main, [signal.SIGTERM])
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(dropped)
