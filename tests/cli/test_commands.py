"""The command line as a user runs it, with the referee as the judge."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from importlib.resources import files

import numpy as np
import psutil
import pytest

import gridhedge
from command_line import here, in_a_process
from gridhedge.grid.islands import cut_off_by

SCORE_KEYS = {
    **dict.fromkeys(["objective", "cost", "base_penalty", "contingency_penalty"], float),
    **dict.fromkeys(["contingencies", "evaluated", "unevaluated", "insecure"], int),
    **dict.fromkeys(["max_hard_violation", "unserved_mw"], float),
    **dict.fromkeys(["feasible", "costs_invented"], bool),
    "seconds": float,
}
# Scripts depend on these. A key may be added, but never removed or given another type.
JSON_KEYS = {
    **dict.fromkeys(["acopf", "screen", "score"], SCORE_KEYS),
    "solve": {
        **SCORE_KEYS,
        **dict.fromkeys(["case", "method", "ending", "termination", "security"], str),
        "outages_dropping_load": int,
        "worst_load_lost_mw": float,
        **dict.fromkeys(["lower_bound", "gap", "stationarity"], float | None),
        "acopf": SCORE_KEYS,
        "security_weight": float,
        "rounds": int,
        "warnings": list,
    },
    "check": {
        **dict.fromkeys(["buses", "generators", "branches", "contingencies"], int),
        **dict.fromkeys(["located_buses", "unbalanced_buses", "max_mismatch_bus"], int),
        **dict.fromkeys(["load_mw", "max_mismatch_mva", "total_mismatch_mva"], float),
        **dict.fromkeys(["name", "islands"], str),
        **dict.fromkeys(["worst_mismatches", "warnings"], list),
    },
    "bound": {"lower_bound": float, "hard_limits": bool, "seconds": float},
}
PENALISED = "--security", "penalised"
EXAMPLE = files("gridhedge_examples") / "case14"


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)


def answer(*arguments, status=0, how=here):
    done = how(*arguments, "--json")
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    result = json.loads(done.stdout)
    check_keys(result, JSON_KEYS[arguments[0]])
    return result


def check_keys(result, promised):
    for key, kind in promised.items():
        if isinstance(kind, dict):
            check_keys(result[key], kind)
        else:
            assert isinstance(result[key], kind), key


def solutions(folder):
    return folder / "solution1.txt", folder / "solution2.txt"


def referee(shared, case, *paths):
    return json.loads(python(shared / "tools" / "referee.py", case, *paths).stdout)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    return out, answer(
        "solve", "case14", "--out", out, "--solution-files", "--bound", how=in_a_process
    )


@pytest.mark.parametrize(
    ("name", "method", "at_most"),
    [
        ("ieee14", "default", 14_676.95 * 1.0001),
        ("ieee14_short", "default", 13_961_288),
        ("ieee14_short", "paper", 13_961_288),
        ("exajugo500", "default", 24_814.00),
    ],
)
def test_the_referee_confirms_the_score(shared, tmp_path, name, method, at_most):
    case = shared / "data" / "go1" / name
    result = answer("solve", case, "--out", tmp_path, "--method", method, "--solution-files")
    judged = referee(shared, case, *solutions(tmp_path))
    assert judged["max_hard_violation"] <= 1e-6
    assert judged["objective"] == pytest.approx(result["objective"], rel=1e-6)
    assert judged["objective"] <= at_most


def test_solve_reports_both_dispatches_and_stores_them(solved):
    out, result = solved
    assert gridhedge.load(out).summary["objective"] == result["objective"]
    assert gridhedge.load(out).summary["gap"] == result["gap"] > 0


def test_score_and_screen_agree_with_solve(solved):
    out, result = solved
    scored = answer("score", "case14", *solutions(out))
    screened = answer("screen", "case14", solutions(out)[0], "--fast", "--workers", 1)
    for each in (scored, screened):
        assert each["objective"] == pytest.approx(result["objective"], rel=1e-6)
        assert each["evaluated"] == each["contingencies"]


def test_screen_says_that_its_scheduler_was_lost(solved):
    script = """
from gridhedge.cluster.worker_pool import WorkerPool
from gridhedge_app import cli
present = WorkerPool.present
WorkerPool.present = lambda pool: pool._client.close() or present(pool)
cli.main()
"""
    done = python("-c", script, "screen", "case14", solutions(solved[0])[0], "--workers", 1)
    assert (done.returncode, "dask scheduler was lost" in done.stderr) == (1, True)
    assert "Traceback" not in done.stderr


def test_score_agrees_with_the_referee_on_spoilt_files(shared, solved, tmp_path):
    rng = np.random.default_rng(0)
    for path in solutions(solved[0]):
        rows = [row.split(",") for row in path.read_text().splitlines()]
        for row in (row for row in rows if len(row) == 4 and row[0].strip().isdigit()):
            row[2] = str(float(row[2]) + rng.normal())
            row[1] = row[1] if "." not in row[1] else str(float(row[1]) + rng.normal() / 100)
        (tmp_path / path.name).write_text("\n".join(map(",".join, rows)) + "\n")
    scored = answer("score", "case14", *solutions(tmp_path), status=1)
    judged = referee(shared, EXAMPLE, *solutions(tmp_path))
    assert not scored["feasible"]
    for key in ("objective", "cost", "base_penalty", "contingency_penalty", "max_hard_violation"):
        assert scored[key] == pytest.approx(judged[key], rel=1e-9)


def test_acopf_evaluates_no_contingency_and_says_so(solved, tmp_path):
    result = answer("acopf", "case14", "--out", tmp_path, "--solution-files")
    assert result["cost"] == pytest.approx(solved[1]["acopf"]["cost"])
    assert (result["evaluated"], result["unevaluated"]) == (0, result["contingencies"])
    assert set(gridhedge.load(tmp_path).contingencies.acopf_status) == {"unevaluated"}
    assert "not evaluated" in here("score", "case14", tmp_path / "solution1.txt").stdout


@pytest.mark.parametrize("termination", ["stalled", "master failed"])
def test_a_search_that_did_not_converge_says_so_and_exits_as_before(solved, tmp_path, termination):
    script = f"""
import gridhedge
from gridhedge.api import solving
from gridhedge.api.runs.termination import concluded
from gridhedge_app import cli
record = gridhedge.load({str(solved[0])!r})._record
solving.search = lambda *_: gridhedge.Study(concluded(record, {termination!r}))
cli.main()
"""
    done = python("-c", script, "solve", "case14", "--out", tmp_path, "--scheduler", "unused")
    assert done.returncode == 0, done.stderr
    assert f"s ({termination}). To see the maps" in done.stdout
    assert "converged" not in done.stdout
    assert "better dispatch may exist" in done.stderr


def test_verbose_logs_on_standard_error_and_only_when_asked():
    quiet, verbose = (
        in_a_process("acopf", "case14", "--json", *flag) for flag in ([], ["--verbose"])
    )
    assert json.loads(verbose.stdout)["cost"] == json.loads(quiet.stdout)["cost"]
    assert len(re.findall(r"^\d\d:\d\d:\d\d The ACOPF of case14", verbose.stderr, re.M)) == 1
    assert "The ACOPF of" not in quiet.stderr


def test_verbose_lines_stand_clear_of_the_live_progress_bar(tmp_path):
    arguments = ["solve", "case14", "--out", tmp_path, "--workers", "1", "--verbose", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "gridhedge_app", *arguments],
        env=os.environ | {"TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": "200"},
        capture_output=True,
    )
    assert json.loads(done.stdout)["termination"] == "converged"
    assert b" evaluated, " in done.stderr
    # A terminal shows what follows the last order to erase the line.
    shown = [line.rpartition("\x1b[2K")[2] for line in done.stderr.decode().split("\n")]
    masters = [line for line in shown if "master" in line.lower()]
    assert len(masters) > 1
    assert all(re.match(r"\d\d:\d\d:\d\d ", line) for line in masters)
    assert not any(" evaluated, " in line for line in masters)


def test_too_little_time_gives_status_3(tmp_path):
    result = answer(
        "solve", "activsg200", *PENALISED, "--out", tmp_path, "--time-limit", 0.01, status=3
    )
    assert (result["ending"], result["evaluated"]) == ("time limit", 0)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stores_the_incumbent_and_leaves_no_process(tmp_path, sign):
    """The signal comes once the ACOPF dispatch is verified."""
    script = f"""
import os, signal, sys
from gridhedge_app import cli
from gridhedge_app.cli import solving
from contextlib import nullcontext
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
def show(progress):
    if progress.best_score and progress.phase != "done":
        print(file=sys.stderr, flush=True)
solving.progress_display = lambda: nullcontext(show)
sys.argv[1:] = ["solve", "activsg500", *{PENALISED}, "--out", {str(tmp_path)!r}]
cli.main()
"""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", script], **pipes) as process:
        while process.stderr.readline().strip():
            pass
        family = process.children(recursive=True)
        process.send_signal(sign)
        assert b"Traceback" not in process.stderr.read()
        assert process.wait() == 0
    summary = gridhedge.load(tmp_path).summary
    assert (summary["ending"], summary["unevaluated"]) == ("stopped", 0)
    assert len(family) >= 2
    left = psutil.wait_procs(family, timeout=30)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in left)


def test_after_a_kill_resume_keeps_what_was_verified(tmp_path):
    arguments, checkpoint = ("solve", "activsg500", "--out", tmp_path), tmp_path / "checkpoint.npz"
    first = sys.executable, "-m", "gridhedge_app", *arguments, *PENALISED
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(first, **quiet) as process:
        while not checkpoint.exists() or gridhedge.load(checkpoint).summary["unevaluated"]:
            assert process.poll() is None
            process.resume()
            time.sleep(0.2)
            process.suspend()  # so that the checkpoint that is read stays the last
        process.kill()
    before = gridhedge.load(checkpoint).summary
    refused = here(*arguments, "--resume", "--islands", "trip")
    assert (refused.returncode, "had other rules" in refused.stderr) == (2, True)
    after = answer(*arguments, "--resume", "--time-limit", 0.01)
    assert (after["objective"], after["unevaluated"]) == (before["objective"], 0)
    assert not checkpoint.exists()


def test_either_nlp_solver_gives_the_same_acopf(solved):
    result = answer("acopf", "case14", "--nlp-solver", "ipopt")
    assert result["cost"] == pytest.approx(solved[1]["acopf"]["cost"], rel=1e-7)


def test_bound_agrees_with_solve(solved):
    assert answer("bound", "case14")["lower_bound"] == pytest.approx(solved[1]["lower_bound"])


def test_check():
    result = answer("check", "case14", "--contingencies", "n-1")
    assert (result["buses"], result["generators"], result["branches"]) == (14, 5, 20)
    assert (result["contingencies"], result["load_mw"]) == (25, pytest.approx(259))
    assert "N-1" in " ".join(result["warnings"])
    assert result["worst_mismatches"][0].keys() >= {"bus", "mw", "mvar"}


def test_bad_input_names_the_line_and_keeps_the_earlier_study(solved, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    listed = tmp_path / "case.con"
    listed.write_text(listed.read_text().replace("FROM BUS 1\n", "FROM BUS 77\n"))
    before = (solved[0] / "study.npz").read_bytes()
    done = in_a_process("solve", tmp_path, "--out", solved[0])
    assert (done.returncode, done.stdout) == (2, "")
    assert "case.con, line 2" in done.stderr
    assert "Traceback" not in done.stderr
    assert (solved[0] / "study.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["check", "no_such_case"], "no_such_case"),
        (["score", "case14", "no_such_file.txt"], "no_such_file.txt"),
        (["acopf", "case14", "--solution-files"], "--out"),
        (["solve", "case14", "--out", __file__], "cannot write"),
        (["serve", "no_such_study", "--no-browser"], "no study"),
    ],
)
def test_bad_arguments_give_status_2(arguments, words):
    done = here(*arguments)
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_the_default_example_has_an_outage_that_strands_a_unit():
    case = gridhedge.read("activsg500")
    units, cut_off = case.generators, [cut_off_by(case, each) for each in case.outages]
    assert any(buses[units.bus[units.in_service]].any() for buses in cut_off)
