"""Full disks and kills, in real processes. A limit on the size of files stands for a full disk."""

import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import gridhedge
from gridhedge.store import folders, staging
from small_cases import two_units

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs rlimits and signals")

# Past the limit a write fails or, if SIGXFSZ is not ignored, the process dies in the middle of it.
PRELUDE = """
import os, resource, signal, sys
import gridhedge

def fill_disk(room):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

def kill_after(room):
    signal.signal(signal.SIGXFSZ, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    fill_disk(room)
"""
WRITES = {"save": 10_000, "write_solution_files": 3_000}  # bytes: solution1 fits, and no more


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", PRELUDE + script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def contents(folder):
    paths = (path for path in folder.iterdir() if path.name != folders.LOCK_NAME)
    return {path.name: path.is_file() and path.read_bytes() for path in paths}


@pytest.fixture
def kept(kept):
    """The stored sample, as a penalised study."""
    strict = dict.fromkeys(["acopf_analysis", "scacopf_analysis", "findings"])
    return gridhedge.Study(replace(kept._record, **strict))


@pytest.fixture
def folder(tmp_path, kept):
    """It holds an earlier study and its solution files."""
    kept.save(folder := tmp_path / "out")
    kept.write_solution_files(tmp_path)  # so that no kernel is left to compile on a full disk
    with staging.replacing(folder, "solution1.txt", "solution2.txt") as paths:
        for path in paths:
            path.write_text("of an earlier run")
    return folder


@pytest.mark.parametrize("method", WRITES)
def test_a_full_disk_leaves_the_folder_as_it_was(folder, method):
    before = contents(folder)
    script = f"study = gridhedge.load(sys.argv[1]); fill_disk({WRITES[method]})"
    done = python(f"{script}; study.{method}(sys.argv[1])", folder)
    assert re.search(f"GridhedgeError: {folder}: .* could not be written .* Free", done.stderr)
    assert contents(folder) == before


@pytest.mark.parametrize("method", WRITES)
def test_a_kill_during_a_write_damages_nothing_and_the_next_run_tidies_up(folder, method):
    before = contents(folder)
    script = f"study = gridhedge.load(sys.argv[1]); kill_after({WRITES[method]})"
    done = python(f"{script}; study.{method}(sys.argv[1])", folder)
    assert done.returncode == -signal.SIGKILL
    [litter] = folder.glob(f"{staging.PREFIX}*")
    assert WRITES[method] in [each.stat().st_size for each in litter.iterdir()]
    assert contents(folder) == before | {litter.name: False}
    with folders.claimed(folder, ()):
        assert contents(folder) == before


def test_a_kill_between_the_solution_files_leaves_none_of_an_earlier_run(folder):
    script = """
def audit(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("solution2.txt"):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(audit)
gridhedge.load(sys.argv[1]).write_solution_files(sys.argv[1])
"""
    assert python(script, folder).returncode == -signal.SIGKILL
    assert (folder / "solution1.txt").read_text().startswith("--bus section")
    assert not (folder / "solution2.txt").exists()


def test_a_write_spares_other_writers(folder, kept):
    with staging.replacing(folder, "notes.txt") as [new]:
        new.write_text("whole")
        kept.save(folder)
    assert (folder / "notes.txt").read_text() == "whole"


SOLVE = """
from gridhedge.api import solving
from gridhedge.api.runs.termination import concluded
from gridhedge_app import cli

def search(*_):
    study = gridhedge.load(sys.argv[-1])
    {fault}
    return study

solving.search = search
sys.argv[1:1] = ["solve", "case14", "--scheduler", "unused", "--out"]
cli.main()
"""


def test_a_study_that_its_folder_refuses_at_the_end_goes_to_another(folder, tmp_path, kept):
    fault = "os.rename(sys.argv[-1], sys.argv[-1] + '.old'); open(sys.argv[-1], 'w').close()"
    done = python(SOLVE.format(fault=fault), folder, TMPDIR=str(tmp_path))
    spare = Path(re.search(r"The study is in (.*) instead", done.stderr)[1])
    assert (done.returncode, spare.parent) == (1, tmp_path)
    assert gridhedge.load(spare).summary == kept.summary


def test_so_does_an_analysis(tmp_path, monkeypatch):
    def refuse(progress):
        if progress.phase == "done":
            (tmp_path / "out" / "study.npz").mkdir()

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(gridhedge.GridhedgeError, match="The study is in"):
        gridhedge.analyse(two_units(), folder=tmp_path / "out", workers=1, on_progress=refuse)
    [spare] = tmp_path.glob("gridhedge-study-*")
    assert gridhedge.load(spare).analysis().summary["violated"] == 1


def test_a_study_that_no_disk_takes_is_reported_and_its_checkpoint_kept(folder, tmp_path, kept):
    shutil.copy(folder / "study.npz", folder / "checkpoint.npz")
    before, others = contents(folder), dict.fromkeys(["TMPDIR", "HOME"], str(tmp_path))
    done = python(SOLVE.format(fault="fill_disk(10_000)"), folder, **others)
    assert done.returncode == 1
    assert f"the study is lost. It scored {kept.summary['objective']:,.2f}" in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(folder) == before
    assert not list(tmp_path.glob("gridhedge-study*"))


@pytest.mark.parametrize(("unmet", "status"), [("argmin", 0), ("argsort", 3)])
def test_an_answer_that_may_be_worse_than_acopf_gives_status_3(folder, unmet, status):
    fault = f"""acopf = study._record.acopf
    for k in acopf.penalties.{unmet}().reshape(-1)[-len(acopf.penalties) + 1 :].tolist():
        acopf.penalties[k] = float("nan")
        del acopf.summaries[k]
    study = gridhedge.Study(concluded(study._record, "converged"))"""
    done = python(SOLVE.format(fault=fault), folder)
    assert (done.returncode, "may yet be the better" in done.stderr) == (status, status == 3)
    assert "its score is a lower bound" in done.stderr
