"""What a file says reaches the terminal as text."""

import sys

import pytest

from formats.samples import COMPETITION, write_files
from gridhedge.api.runs.progress_line import Line
from gridhedge_app import cli

LABEL = "[red]A\x1b[2J\x07\u202e"
SHOWN = "[red]A?[2J??"


@pytest.mark.parametrize(("flags", "status"), [([], 2), (["--skip-unknown"], 0)])
def test_errors_and_warnings_hold_no_control_character_and_no_markup(
    flags, status, tmp_path, monkeypatch, capsys
):
    unknown = f"CONTINGENCY {LABEL}\nREMOVE UNIT Z FROM BUS 3\nEND\n"
    unknown += "CONTINGENCY known\nREMOVE UNIT A FROM BUS 3\nEND\nEND\n"  # or the list is empty
    folder = write_files(tmp_path / "grid", COMPETITION | {"case.con": unknown})
    monkeypatch.setattr(sys, "argv", ["gridhedge", "check", str(folder), *flags])
    monkeypatch.setattr(cli.process, "prepare", lambda: None)
    with pytest.raises(SystemExit, match=f"^{status}$"):
        cli.main()
    told = "".join(capsys.readouterr())
    assert SHOWN in told
    assert told.replace("\n", "").isprintable()


def test_a_warning_and_the_progress_stay_on_one_line(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    cli.output.warn([f"{LABEL}\nerror"])
    Line().show(f"{LABEL}\n", last=False)
    assert capsys.readouterr().err.rstrip(" ") == f"warning: {SHOWN}?error\n\r{SHOWN}?"
