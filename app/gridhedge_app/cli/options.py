"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option
from typer.core import TyperCommand

import gridhedge

if TYPE_CHECKING:
    from gridhedge import Case

HardLimits = Annotated[
    bool, Option("--hard-limits", help="Forbid imbalance and overload, as PGLib does.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
NlpSolver = Annotated[
    Literal["auto", "ipopt", "pounce"],
    Option(help="The NLP solver that goes first. The other takes over where it fails."),
]
Verbose = Annotated[
    bool, Option("--verbose", help="Log each master solve and each failover on standard error.")
]
Workers = Annotated[int | None, Option(help="Local worker processes.", show_default="one a core")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Join this dask scheduler, and start no workers.")
]
Controls = Annotated[
    str | None,
    Option(metavar="shunts,taps,shifters,hvdc", help="Equipment that may move, within its range."),
]
Corrective = Annotated[
    float | None,
    Option(metavar="MINUTES", help="The time for corrective actions after an outage."),
]
ShortTermRating = Annotated[
    str | None,
    Option(
        metavar="C|150%",
        help="What holds until then: a rating column, or a percentage of the emergency rating.",
        show_default="125%",
    ),
]


def _reading(help: str, *flags: str, **more: Any) -> Any:
    return Option(*flags, help=help, rich_help_panel="Reading the case", **more)


_file = functools.partial(_reading, metavar="FILE")

_CASE = Argument(metavar="CASE", help="A folder, a zip, a network file, or an example's name.")
_ISLANDS = _reading(
    "Penalise the imbalance of what an outage cuts off, or let it go dark.",
    show_default="penalise under the competition's rules, else trip",
)
_SKIP = _reading(
    "Leave out, and report, contingencies and statements that are unknown.", "--skip-unknown"
)
_LIST = _file("A CON or CSV file, a MATPOWER change table, or n-1. Repeat it to add lists up.")
_MONITORED = _file("A MON file, or all for every rating and voltage band.")
_KV = _reading("Generate N-1, for branches with an end at this voltage or above.")
_AREA = _reading("Generate N-1 in this area. May be repeated.", "--area")
_BY_AREA = _reading(
    "Only the areas that an outage touches respond.", show_default="with an INL file of shares"
)
_RATING = _reading("A, B, C, or 1 to 12.", show_default="A")
_EMERGENCY_RATING = _reading("The same, after an outage.", show_default="C, else B, else A")
_BAND = _reading("Every bus's limits in per unit.", metavar="LOW HIGH")
_EMERGENCY_BAND = _reading("The same, after an outage.", metavar="LOW HIGH")
_PSSE = _reading(
    "Follow PSS/E's rules, not the competition's: speed droop, locked shunts, islands that trip.",
    "--psse-rules",
)


def _read(
    case: Annotated[str, _CASE],
    *,
    islands: Annotated[Literal["penalise", "trip"] | None, _ISLANDS] = None,
    skip_unknown: Annotated[bool, _SKIP] = False,
    contingencies: Annotated[list[str] | None, _LIST] = None,
    subsystems: Annotated[Path | None, _file("A SUB file.")] = None,
    monitored: Annotated[str | None, _MONITORED] = None,
    coordinates: Annotated[Path | None, _file("A GIC or CSV file.")] = None,
    costs: Annotated[Path | None, _file("A ROP or CSV file.")] = None,
    droop: Annotated[Path | None, _file("An INL or CSV file.")] = None,
    ramps: Annotated[Path | None, _file("A CSV file, for corrective actions.")] = None,
    min_kv: Annotated[float | None, _KV] = None,
    areas: Annotated[list[int] | None, _AREA] = None,
    droop_by_area: Annotated[bool | None, _BY_AREA] = None,
    rating: Annotated[str | None, _RATING] = None,
    emergency_rating: Annotated[str | None, _EMERGENCY_RATING] = None,
    voltage_band: Annotated[tuple[float, float] | None, _BAND] = None,
    emergency_voltage_band: Annotated[tuple[float, float] | None, _EMERGENCY_BAND] = None,
    psse_rules: Annotated[bool, _PSSE] = False,
) -> "Case":
    contingencies = contingencies or None
    options = dict(locals())
    return gridhedge.read(options.pop("case"), **options)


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


class Command(TyperCommand):
    """Of an option that is given twice, typer keeps the last. That must not drop a file."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option in given:
            names_a_file = option.metavar in ("FILE", "DIR")
            if names_a_file and not option.multiple and given.count(option) > 1:
                raise gridhedge.InputError(
                    f"{option.opts[0]} is given more than once, but takes one path. Give it once."
                )
        return super().parse_args(ctx, args)
