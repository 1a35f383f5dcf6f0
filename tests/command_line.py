"""Running a command: in a process of its own, as a user does, or in this one to spare seconds."""

import io
import logging
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout

import pytest

from gridhedge_app import cli


def in_a_process(*arguments):
    command = [sys.executable, "-m", "gridhedge_app", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def here(*arguments):
    """With a real cluster, but not the settings of the process: its signals and `--verbose`."""
    out, errors = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(errors):
        patch.setattr(sys, "argv", ["gridhedge", *map(str, arguments)])
        patch.setattr(cli.process, "prepare", lambda: None)
        patch.setattr(logging.getLogger("gridhedge"), "handlers", [logging.lastResort])
        with pytest.raises(SystemExit) as ending:
            cli.main()
    return subprocess.CompletedProcess(
        arguments, ending.value.code or 0, out.getvalue(), errors.getvalue()
    )
