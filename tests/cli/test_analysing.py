"""`analyse` and `solve --security strict`, as a user runs them."""

import json
import re

import pandas as pd
import pytest

import gridhedge
from command_line import here, in_a_process

ANALYSIS_KEYS = {
    **dict.fromkeys(["contingencies", "secure", "load_lost", "violated", "diverged"], int),
    "unevaluated": int,
    "worst_loading_pct": float | None,
    "seconds": float,
}
CASE = """function mpc = twin
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.1 0.9; 2 2 160 0 0 0 1 1 0 138 1 1.1 0.9];
mpc.gen = [1 {mw} 0 300 -300 1 100 1 {mw} 0; 2 0 0 300 -300 1 100 1 {spare} 0];
mpc.branch = [1 2 0 0.001 0 100 100 100 0 0 1 -360 360; 1 2 0 0.001 0 100 100 100 0 0 1 -360 360];
"""
COSTS = "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 40 0];\n"


def write_case(folder, mw=160, spare=200, costs=""):
    """Two lines of 100 MVA lead to 160 MW of load, beside which a second unit is idle."""
    (folder / "twin.m").write_text(CASE.format(mw=mw, spare=spare) + costs)
    return folder / "twin.m"


def run(*arguments, status=0, how=here):
    workers = ["--workers", "1"] * (arguments[0] not in ("bound", "acopf"))
    done = how(*arguments, *workers)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def answer(*arguments, status=0):
    done = run(*arguments, "--json", status=status)
    return json.loads(done.stdout, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def check_analysis(summary):
    assert [key for key, kind in ANALYSIS_KEYS.items() if not isinstance(summary[key], kind)] == []


def test_violations_are_a_result_and_are_told_in_words(tmp_path):
    done = run("analyse", write_case(tmp_path), "--out", tmp_path / "out", how=in_a_process)
    assert done.stdout.startswith("Not secure. Of 4 contingencies: 2 secure, 2 violated.")
    assert "line 1-2 (2) carries 160 MVA (from 80), 160.0% of 100 MVA" in done.stdout
    assert pd.read_csv(tmp_path / "out" / "violations.csv").after.round(2).tolist() == [160, 160]
    assert gridhedge.load(tmp_path / "out").analysis().summary["violated"] == 2


def test_a_base_case_with_no_solution_gives_plain_json(tmp_path):
    case = write_case(tmp_path, mw=100, spare=20)
    summary = answer("analyze", case)
    check_analysis(summary)
    assert (summary["base_status"], summary["secure"]) == ("diverged", 0)
    strict = answer("solve", case, "--security", "strict", "--out", tmp_path / "out", status=1)
    assert strict["unserved_mw"] == pytest.approx(40, abs=0.01)
    assert answer("acopf", case, "--no-hard-limits")["unserved_mw"] == pytest.approx(40, abs=0.01)


def test_unevaluated_outages_exit_with_3_and_bad_input_with_2(tmp_path):
    case = write_case(tmp_path)
    assert answer("analyse", case, "--time-limit", "0.000001", status=3)["unevaluated"] == 4
    assert "nowhere" in run("analyse", case, tmp_path / "nowhere", status=2).stderr


def test_a_strict_run_its_analysis_and_the_files_that_it_leaves(tmp_path, monkeypatch):
    monkeypatch.setattr("gridhedge.store.checkpoints.Checkpoints.due", True)  # as in a long run
    case, out = write_case(tmp_path, costs=COSTS), tmp_path / "out"
    capped = answer("solve", case, "--security", "strict", "--max-price", "5", "--out", out)
    check_analysis(capped["analysis"])
    assert [each["reason"] for each in capped["unsecured"]] == ["price", "price"]
    assert pd.read_csv(out / "unsecured.csv").reason.tolist() == ["price", "price"]

    done = run("solve", case, "--out", out, "--resume", "--max-price", "inf")
    assert "The cheapest dispatch: Not secure." in done.stdout
    assert "The strict dispatch: Secure." in done.stdout
    assert "earlier run" not in done.stderr
    assert pd.read_csv(out / "unsecured.csv").empty
    assert answer("analyse", case, out)["secure"] == 4

    def stale(done):
        lines = (x for x in done.stderr.splitlines() if x.endswith("is left from an earlier run."))
        return {line.split("/")[-1].split(".")[0] for line in lines}

    strict_tables = {"changes", "binding_limits", "unsecured"}
    assert stale(run("analyse", case, "--out", out)) == strict_tables
    assert stale(run("acopf", case, "--out", out)) == {"outages", "violations", *strict_tables}


def test_invented_costs_are_not_printed_as_money(tmp_path):
    case, out = write_case(tmp_path), tmp_path / "out"
    strict = run("solve", case, "--security", "strict", "--out", out, "--bound").stdout
    assert "The given dispatch: Not secure." in strict
    assert "unit 1 at bus 2 from 0.00 to 60.0" in strict
    for printed in (strict, run("bound", case).stdout, run("acopf", case).stdout):
        assert "$" not in printed


def test_a_corrective_study_lists_its_actions_and_what_they_save(tmp_path):
    path, out = write_case(tmp_path, 300, costs=COSTS), tmp_path / "study"
    (tmp_path / "one.con").write_text(
        "CONTINGENCY ONE\nOPEN BRANCH FROM BUS 1 TO BUS 2\nEND\nEND\n"
    )
    (tmp_path / "rates.csv").write_text("bus,ramp (MW/min)\n1,9\n2,3\n")
    reading = "--contingencies", tmp_path / "one.con", "--ramps", tmp_path / "rates.csv"
    options = "--corrective", 10, "--short-term-rating", "150%"
    done = run("solve", path, *reading, *options, "--out", out)
    assert re.search(r"Corrective actions save (899|900)\.\d\d \$/h", done.stdout)
    assert re.search(r"After ONE: unit 1 at bus \d from", done.stdout)
    actions = pd.read_csv(out / "actions.csv").sort_values("before")
    assert (actions.after - actions.before).tolist() == pytest.approx([30, -30], abs=0.05)
    found = answer("analyse", path, out, *reading[2:], *options, "--n-1-1", "L_1_2_1")
    assert (found["pairs"], found["outages_with_actions"]) == (3, 2)
    refused = run(
        "solve", path, "--controls", "taps", "--security", "penalised", "--out", out, status=2
    )
    assert "--security strict" in refused.stderr
