"""The progress display: a live bar on a terminal, and a line now and then elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console

from gridhedge_app.cli.output import tell

if TYPE_CHECKING:
    from gridhedge import Progress

LINE_SECONDS = 10.0


def _describe(now: "Progress") -> str:
    text = f"{now.evaluated}/{now.contingencies} evaluated, {now.insecure} insecure"
    if now.best_score is not None:
        text += f", best {now.best_score:,.0f} $/h"
    return text


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    console, told = Console(stderr=True), -LINE_SECONDS
    display = bars.Progress(
        bars.SpinnerColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[phase]:<9}"),
        bars.BarColumn(bar_width=12),
        bars.TextColumn("{task.description}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    bar = display.add_task("", phase="starting", total=None)

    def show(now: "Progress") -> None:
        nonlocal told
        # A full bar would stop the clock, and more sweeps may follow.
        total = now.contingencies + 1e-3
        display.update(
            bar, description=_describe(now), phase=now.phase, completed=now.evaluated, total=total
        )
        if not console.is_terminal and (now.seconds - told >= LINE_SECONDS or now.phase == "done"):
            told = now.seconds
            tell(f"{now.seconds:5.0f} s  {now.phase}: {_describe(now)}")

    with display:
        yield show
