"""Reruns, rivals for one folder, closed pipes and signals, in real processes."""

import os
import signal
import subprocess
import sys
import time
from importlib import resources

import pytest

import gridhedge
import small_cases
from command_line import here, in_a_process
from gridhedge.store import folders

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and process groups")


def script(text, *arguments, **more):
    """The command line, after these statements."""
    whole = f"import signal, sys\nfrom gridhedge_app import __main__\n{text}\n__main__.main()"
    return subprocess.Popen(
        [sys.executable, "-c", whole, *map(str, arguments)],
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job's is off
        start_new_session=True,
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | more,
    )


@pytest.fixture(scope="module")
def case():
    return small_cases.two_units()


def test_every_kind_of_run_keeps_the_study_that_it_replaces(case, tmp_path, caplog):
    gridhedge.acopf(case, folder=tmp_path)
    gridhedge.analyse(case, folder=tmp_path, workers=1)
    gridhedge.solve(case, folder=tmp_path, workers=1)
    gridhedge.acopf(case, folder=tmp_path)
    kept = [gridhedge.load(tmp_path / f"earlier-{n}").summary["method"] for n in (1, 2, 3)]
    assert kept == ["acopf", "analyse", "default"]
    assert caplog.messages[-1] == f"The earlier study is now in {tmp_path / 'earlier-3'}."
    done = in_a_process("acopf", "case14", "--out", tmp_path)
    assert f"The earlier study is now in {tmp_path / 'earlier-4'}." in done.stderr


def test_a_folder_is_refused_while_its_run_lives_and_free_once_that_is_killed(case, tmp_path):
    waits = (
        "import gridhedge\ngridhedge.acopf = lambda *_, **__: print(flush=True) or signal.pause()"
    )
    with script(waits, "acopf", "case14", "--out", tmp_path) as first:
        first.stdout.readline()
        refused = here("solve", "case14", "--out", tmp_path)
        with pytest.raises(gridhedge.InputError, match="another run is writing there"):
            gridhedge.analyse(case, folder=tmp_path, workers=1)
        first.kill()
    assert (refused.returncode, "another run is writing there" in refused.stderr) == (2, True)
    gridhedge.acopf(case, folder=tmp_path)
    assert gridhedge.load(tmp_path).case.name == case.name


def test_a_lock_that_fails_is_reported(case, tmp_path, caplog):
    (tmp_path / folders.LOCK_NAME).mkdir()
    gridhedge.acopf(case, folder=tmp_path)
    assert f"{tmp_path} cannot be locked (Is a directory)" in caplog.text
    assert gridhedge.load(tmp_path).case.name == case.name


def test_checkpoints_that_are_alone_damaged_or_of_another_run(case, tmp_path, caplog):
    gridhedge.acopf(case, folder=tmp_path)
    study, checkpoint = tmp_path / "study.npz", tmp_path / "checkpoint.npz"
    study.rename(checkpoint)
    with pytest.raises(gridhedge.InputError, match=r"only the checkpoint.*--resume"):
        gridhedge.load(tmp_path)

    gridhedge.solve(case, folder=tmp_path, workers=1)
    assert gridhedge.load(tmp_path / "earlier-1").summary["method"] == "acopf"

    checkpoint.write_bytes(study.read_bytes()[:500])
    assert gridhedge.solve(case, folder=tmp_path, resume=True, workers=1).conclusive
    assert f"{checkpoint} cannot be read, so the run goes on from {study}." in caplog.messages
    assert not checkpoint.exists()


@pytest.mark.parametrize("sign", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_to_the_group_stores_the_study_though_it_ends_the_pipes_reader(tmp_path, sign):
    """It comes during a destructor, where Python would drop a KeyboardInterrupt."""
    statements = f"""
import os
from gridhedge_app.cli import progress
signal.signal(signal.SIGHUP, signal.SIG_DFL)
progress.LINE_SECONDS, describe = 0.0, progress.describe_counts
class Signaller:
    def __del__(self):
        os.killpg(0, signal.{sign})
        for _ in range(1000): pass
def describe_counts(now):
    if now.evaluated:
        progress.describe_counts = describe
        Signaller()
    return describe(now)
progress.describe_counts = describe_counts
"""
    reader, writer = os.pipe()
    os.close(reader)
    arguments = "solve", "activsg500", "--security", "penalised", "--out", tmp_path, "--workers", 1
    with script(statements, *arguments, stdout=writer, stderr=writer):
        os.close(writer)
    summary = gridhedge.load(tmp_path).summary
    assert (summary["ending"], summary["evaluated"] > 0) == ("stopped", True)


def test_an_interrupt_that_python_drops_outside_a_run_comes_again():
    statements = """
import time, gridhedge
class Signaller:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
def check(case):
    Signaller()
    for _ in range(600): time.sleep(0.1)
gridhedge.check = check
"""
    with script(statements, "check", "case14") as process:
        assert (process.communicate()[1], process.returncode) == ("", 130)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.4, 1.0, 2.0])
def test_ctrl_c_during_start_up_prints_no_traceback(tmp_path, delay):
    begun = "class Hook:\n def find_spec(self, name, *_):\n  if name == 'typer': print(flush=True)"
    statements = f"{begun}\nsys.meta_path.insert(0, Hook())"
    with script(statements, "solve", "activsg500", "--out", tmp_path) as process:
        process.stdout.readline()
        time.sleep(delay)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130 or gridhedge.load(tmp_path).summary["ending"] == "stopped"


def test_a_console_that_lacks_a_letter_gets_its_escape(tmp_path):
    example = resources.files("gridhedge_examples") / "case14" / "case.raw"
    (path := tmp_path / "Łódź.raw").write_bytes(example.read_bytes())
    with script("", "check", path, env=os.environ | {"PYTHONIOENCODING": "ascii"}) as process:
        assert r"\u0141\xf3d\u017a" in process.communicate()[0]
    assert process.returncode == 0


def test_a_hung_acopf_ends_its_command():
    statements = """
import ctypes, gridhedge
from gridhedge.runtime import watchdog
watchdog.HANG_SECONDS = 0.5
gridhedge.acopf = lambda *_, **__: ctypes.PyDLL(None).sleep(3600)
"""
    with script(statements, "acopf", "case14") as process:
        assert "Timeout" in process.communicate()[1]
    assert process.returncode == 1


@pytest.mark.parametrize("name", ["screen", "score"])
def test_a_dispatch_that_breaks_a_hard_limit_exits_with_1(tmp_path, name):
    study = gridhedge.acopf(gridhedge.read("case14"))
    study._record.scacopf.point.v[0] = 1.5
    study.write_solution_files(tmp_path, contingencies=False)
    fast = ["--fast", "--workers", 1] * (name == "screen")
    done = here(name, "case14", tmp_path / "solution1.txt", *fast)
    assert (done.returncode, "infeasible" in done.stdout) == (1, True)
