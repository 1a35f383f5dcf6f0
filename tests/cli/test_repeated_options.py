"""No file on the command line is dropped in silence."""

import inspect
import json

import pytest
import typer

from command_line import here
from gridhedge_app import cli

OPTIONS = [
    (name, option.opts[0])
    for name, command in typer.main.get_command(cli.app).commands.items()
    for option in command.params
    if option.opts[0].startswith("--") and name in ("analyse", "solve", "serve")
    if "Path" in str(inspect.signature(command.callback).parameters[option.name])
]


def test_lists_of_contingencies_add_up(tmp_path):
    for label, ends in {"A": "1,2", "B": "2,3"}.items():
        (tmp_path / f"{label}.csv").write_text(f"contingency,from_bus,to_bus\n{label},{ends}\n")
    lists = "--contingencies", tmp_path / "A.csv", f"--contingencies={tmp_path / 'B.csv'}"
    assert json.loads(here("check", "case14", *lists, "--json").stdout)["contingencies"] == 2


@pytest.mark.parametrize(("name", "flag"), [*OPTIONS, ("analyze", "--monitored")])
def test_any_other_file_is_given_once(name, flag):
    done = here(name, "case14", flag, "first", f"{flag}=second")
    assert (done.returncode, f"{flag} is given more than once" in done.stderr) == (2, True)


def test_the_last_of_another_option_holds():
    done = here("check", "case14", "--islands", "penalise", "--islands", "trip", "--json")
    assert json.loads(done.stdout)["islands"] == "trip"
