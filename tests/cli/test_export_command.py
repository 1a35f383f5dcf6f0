"""`export`, as a user runs it."""

import json
from contextlib import chdir

import pandas as pd
import pytest

from command_line import here
from formats.exports import ring


def run(folder, *arguments):
    with chdir(folder):
        return here(*arguments)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has a case, and the study of its analysis."""
    folder = tmp_path_factory.mktemp("export")
    (folder / "ring.raw").write_text(ring(), "utf-8")
    assert run(folder, "analyse", "ring.raw", "--out", "study", "--workers", "1").returncode == 0
    return folder


def test_the_analysis_of_an_export_has_the_violations_of_that_outage(folder):
    done = run(folder, "export", "study", "after.raw", "--contingency", "L_2_3_1", "--json")
    said = json.loads(done.stdout)
    assert done.returncode == 0 and said["file"] == "after.raw"
    assert done.stderr.splitlines() == [f"warning: {each}" for each in said["warnings"]]
    run(folder, "analyse", "after.raw", "--rating", "C", "--out", "again", "--workers", "1")
    own = pd.read_csv(folder / "study" / "violations.csv").query("contingency == 'L_2_3_1'")
    found = pd.read_csv(folder / "again" / "violations.csv").query("contingency == 'base'")
    assert len(own) and list(found.element) == list(own.element)
    assert list(found.after) == pytest.approx(list(own.after), abs=1e-3)


def test_the_source_is_refused_as_bad_input(folder):
    done = run(folder, "export", "study", "ring.raw")
    assert done.returncode == 2 and "--replace-source" in done.stderr and not done.stdout
    assert (folder / "ring.raw").read_text("utf-8") == ring()
