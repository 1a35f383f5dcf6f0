"""The default display of progress: one line, in a notebook or on a terminal."""

import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from gridhedge.runtime.kernel_cache import compiling

if TYPE_CHECKING:  # the command line imports this before it needs NumPy
    from gridhedge.scheduling.progress import Progress

COMPILING = "compiling the kernels, on this first run only"


def printable(line: str) -> str:
    """Names come from files, so they may hold control characters."""
    return "".join(c if c.isprintable() else "?" for c in line)


def describe_counts(now: "Progress") -> str:
    if not now.evaluated and now.phase != "done" and compiling():
        return COMPILING
    text = f"{now.evaluated:,} of {now.contingencies:,} evaluated, {now.insecure:,} insecure"
    return text if now.best_score is None else f"{text}, best {now.best_score:,.0f}"


def describe_progress(now: "Progress") -> str:
    return f"{now.seconds:.0f} s, {now.phase}: {describe_counts(now)}"


class Line:
    """Text that is replaced in place. A log file or a pipe gets none of it."""

    def __init__(self) -> None:
        ipython = sys.modules.get("IPython")
        in_kernel = ipython and hasattr(ipython.get_ipython(), "kernel")
        self._cell: Any = sys.modules["IPython.display"].DisplayHandle() if in_kernel else None
        self._shown = ""

    def show(self, text: str, last: bool) -> None:
        text = printable(text)
        if self._cell and text != self._shown:
            draw = self._cell.update if self._shown else self._cell.display
            draw({"text/plain": text}, raw=True)
        elif not self._cell and sys.stderr and sys.stderr.isatty():
            room = shutil.get_terminal_size().columns - 1
            with suppress(OSError):  # a terminal that has gone must not end the run
                print(f"\r{text:<{room}.{room}}", end="\n" * last, file=sys.stderr, flush=True)
        self._shown = text


def progress_line(title: str) -> Callable[["Progress"], None]:
    line = Line()
    return lambda now: line.show(f"{title}, {describe_progress(now)}", now.phase == "done")
