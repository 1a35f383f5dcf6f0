"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

import gridhedge

if TYPE_CHECKING:
    from gridhedge import Case

Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
Workers = Annotated[int | None, Option(help="Local worker processes.", show_default="one a core")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Join this dask scheduler, and start no workers.")
]

_READING = "Reading the case"


def _read(
    case: Annotated[
        str, Argument(metavar="CASE", help="A folder, a network file, or the name of an example.")
    ],
    *,
    islands: Annotated[
        Literal["penalise", "trip"] | None,
        Option(
            help="Penalise the imbalance of what an outage cuts off, or let it go dark.",
            show_default="penalise for a RAW, ROP, INL and CON set, else trip",
            rich_help_panel=_READING,
        ),
    ] = None,
    skip_unknown: Annotated[
        bool,
        Option(
            "--skip-unknown",
            help="Leave out, and report, contingencies that name unknown elements.",
            rich_help_panel=_READING,
        ),
    ] = False,
) -> "Case":
    return gridhedge.read(case, islands=islands, skip_unknown=skip_unknown)


def reads_case(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter by CASE and the options for reading it.

    The command gets a function that reads the case, so that it can time the reading.
    """
    case, *reading = inspect.signature(_read).parameters.values()
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        chosen = {each.name: given.pop(each.name) for each in (case, *reading)}
        command(functools.partial(_read, **chosen), **given)

    parameters = [case, *own, *reading]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


Reader = Callable[[], "Case"]
