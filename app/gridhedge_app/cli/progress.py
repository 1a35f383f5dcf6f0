"""The progress display: a live bar on a terminal, and a line now and then elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console

from gridhedge.api import describe_counts, describe_progress
from gridhedge_app.cli.output import tell

if TYPE_CHECKING:
    from gridhedge import Progress

LINE_SECONDS = 10.0


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    console, told = Console(stderr=True), -LINE_SECONDS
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
        nonlocal told
        # A full bar would stop the clock, and more evaluations may follow.
        total = now.contingencies + 1e-3
        display.update(
            bar,
            description=describe_counts(now),
            phase=now.phase,
            completed=now.evaluated,
            total=total,
        )
        if not console.is_terminal and (now.seconds - told >= LINE_SECONDS or now.phase == "done"):
            told = now.seconds
            tell(describe_progress(now))

    with display:
        yield show
