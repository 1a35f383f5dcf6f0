"""The progress display: a live bar on a terminal, and a line now and then elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console

from gridhedge.api import COMPILING, describe_counts, describe_progress
from gridhedge_app.cli.output import tell

if TYPE_CHECKING:
    from gridhedge import Progress

LINE_SECONDS = 10.0


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    console, told = Console(stderr=True), -LINE_SECONDS
    said_compiling = False
    display = bars.Progress(
        bars.SpinnerColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[phase]:<10}"),
        bars.BarColumn(bar_width=12),
        bars.TextColumn("{task.description}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    bar = display.add_task("", phase="starting", total=None)

    def show(now: "Progress") -> None:
        nonlocal told, said_compiling
        # A full bar would stop the clock, and more evaluations may follow.
        total, counts = now.contingencies + 1e-3, describe_counts(now)
        display.update(
            bar,
            description=counts,
            phase=now.phase,
            completed=now.evaluated,
            total=total,
        )
        news = now.phase == "done" or (counts == COMPILING and not said_compiling)
        if not console.is_terminal and (news or now.seconds - told >= LINE_SECONDS):
            told, said_compiling = now.seconds, said_compiling or counts == COMPILING
            tell(describe_progress(now))

    with display:
        yield show
