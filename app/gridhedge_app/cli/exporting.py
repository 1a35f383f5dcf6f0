"""The command that writes a study's result for another program."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import gridhedge
from gridhedge_app.cli import output
from gridhedge_app.cli.options import Json

_STUDY = Argument(metavar="STUDY", help="A folder that solve, acopf or analyse wrote.")
_FILE = Argument(metavar="FILE", help="Its extension gives the format: .raw, .m or .xlsx.")
_DISPATCH = Option(help="The secure dispatch, or the cheapest one.")
_CONTINGENCY = Option(
    metavar="LABEL", help="Write the state after this outage.", show_default="the base case"
)
_BEFORE = Option("--before-actions", help="Write the state straight after that outage.")
_REPLACE = Option("--replace-source", help="FILE may be the case's own network file.")


def export(
    study: Annotated[Path, _STUDY],
    file: Annotated[Path, _FILE],
    dispatch: Annotated[Literal["scacopf", "acopf"], _DISPATCH] = "scacopf",
    contingency: Annotated[str | None, _CONTINGENCY] = None,
    before_actions: Annotated[bool, _BEFORE] = False,
    replace_source: Annotated[bool, _REPLACE] = False,
    as_json: Json = False,
) -> None:
    """Write a study's power flow as a PSS/E or MATPOWER case, or its tables for Excel."""
    notes = gridhedge.load(study).export(
        file,
        dispatch=dispatch,
        contingency=contingency,
        actions=not before_actions,
        replace_source=replace_source,
    )
    output.warn(notes)
    if as_json:
        output.print_json({"file": str(file), "warnings": notes})
    else:
        output.print_lines([f"Wrote {file}."])
