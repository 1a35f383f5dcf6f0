"""Private: the command line. Commands import the solver when they run, so that --help is quick."""

import sys

import typer

from gridhedge import GridhedgeError, InputError
from gridhedge_app.cli import analysing, bounding, checking, exporting, process, serving, solving
from gridhedge_app.cli.options import Command
from gridhedge_app.cli.output import BAD_INPUT, FAILED, printable

app = typer.Typer(
    help="Find the cheapest dispatch of a power grid that survives each listed outage.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    analysing.analyse,
    solving.solve,
    solving.acopf,
    exporting.export,
    checking.screen,
    checking.score,
    checking.check,
    bounding.bound,
    serving.serve,
):
    app.command(cls=Command)(command)
app.command("analyze", cls=Command, hidden=True)(analysing.analyse)


def main() -> None:
    process.prepare()
    try:
        app()
    except (GridhedgeError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
