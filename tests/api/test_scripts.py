"""What the command line does, done from Python."""

import logging
import time

import pytest

import gridhedge
from gridhedge import InputError
from gridhedge.store import checkpoints

SCORES = "objective", "cost", "base_penalty", "contingency_penalty"


class Crash(Exception):
    pass


@pytest.fixture(scope="module")
def solution_files(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("solution")
    study.write_solution_files(folder)
    return folder / "solution1.txt", folder / "solution2.txt"


def test_a_run_stores_its_study_in_a_new_folder(solve, case, tmp_path):
    folder = tmp_path / "new" / "study"
    study = solve(case, folder=str(folder))
    assert gridhedge.load(folder).summary == study.summary
    assert study.conclusive
    assert not (folder / "checkpoint.npz").exists()


def test_a_script_gets_the_log_and_the_library_sets_no_handler(solve, case, caplog):
    with caplog.at_level(logging.INFO, "gridhedge"):
        solve(case)
    assert any("master" in message.lower() for message in caplog.messages)
    assert logging.getLogger("gridhedge").handlers == []


def test_a_crashed_run_resumes_with_what_it_had_verified(solve, case, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "due", True)
    monkeypatch.setattr("gridhedge.cluster.driver.REPORT_SECONDS", 0.0)

    def crash(progress):
        if progress.best_score is not None:
            raise Crash

    with pytest.raises(Crash):
        solve(case, folder=tmp_path, on_progress=crash)
    assert not (tmp_path / "study.npz").exists()
    before = gridhedge.load(tmp_path / "checkpoint.npz").summary["acopf"]
    with pytest.raises(InputError, match="that run had other"):
        solve(case.scale_load(1.01), folder=tmp_path, resume=True)
    # The limit has passed already, so every result must come from the checkpoint.
    spent = {"time_limit": 60, "clock_start": time.monotonic() - 100}
    after = solve(case, folder=tmp_path, resume=True, **spent).summary
    assert (after["objective"], after["unevaluated"]) == (before["objective"], 0)
    assert after["seconds"] >= 100
    finished = solve(case, folder=tmp_path, resume=True).summary
    assert finished["objective"] < before["objective"]
    assert not (tmp_path / "checkpoint.npz").exists()


def test_acopf_gives_the_cheapest_dispatch_and_evaluates_nothing(case, study, tmp_path):
    cheapest = gridhedge.acopf(case, folder=tmp_path)
    assert cheapest.summary["cost"] == pytest.approx(study.summary["acopf"]["cost"])
    assert (cheapest.summary["evaluated"], cheapest.conclusive) == (0, False)
    assert gridhedge.load(tmp_path).summary == cheapest.summary
    cheapest.write_solution_files(tmp_path, contingencies=False)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["solution1.txt", "study.npz"]
    scored = gridhedge.score(case, tmp_path / "solution1.txt")
    assert scored["cost"] == pytest.approx(cheapest.summary["cost"])


def test_score_and_verify_agree_with_the_study(case, study, client, solution_files):
    scored = gridhedge.score(case, *map(str, solution_files))
    verified = gridhedge.verify(case, solution_files[0], fast=True, client=client)
    assert (verified["ending"], verified["warnings"]) == ("converged", [])
    for figures in (scored, verified):
        assert figures["unevaluated"] == 0
        for key in SCORES:
            assert figures[key] == pytest.approx(study.summary[key], rel=1e-6, abs=1e-2)


def test_screen_takes_an_nlp_solver(case, study, client, solution_files):
    screened = gridhedge.screen(case, solution_files[0], nlp_solver="ipopt", client=client)
    assert screened._record.settings.nlp_solver == "ipopt"
    assert screened.summary["acopf"]["cost"] == pytest.approx(study.summary["acopf"]["cost"])


def test_check_and_bound(case, study):
    facts = gridhedge.check(case)
    assert (facts["buses"], facts["contingencies"]) == (14, 4)
    assert gridhedge.bound(case) == pytest.approx(study.with_bound().summary["lower_bound"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c, s, f: gridhedge.solve(c, resume=True), "no folder to resume from"),
        (lambda c, s, f: gridhedge.solve(c, folder=f, resume=True), "nothing to resume"),
        (lambda c, s, f: gridhedge.solve(c, folder=f, resume=True, start=s), "Leave out `start`"),
        (lambda c, s, f: gridhedge.solve(c, folder=__file__), "cannot write there"),
        (lambda c, s, f: gridhedge.solve(c, folder=True), "folder is a bool"),
        (lambda c, s, f: gridhedge.solve(c, clock_start=time.time()), "in the future"),
        (lambda c, s, f: gridhedge.acopf(c, nlp_solver="ipop"), "Did you mean 'ipopt'"),
        (lambda c, s, f: gridhedge.score(c, s), "solution1 is a Study"),
        (lambda c, s, f: gridhedge.verify(c, f / "absent.txt"), "absent.txt"),
        (lambda c, s, f: gridhedge.check("case14"), "gridhedge.read"),
        (lambda c, s, f: gridhedge.bound(s), "A case is needed"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_work(case, study, tmp_path, call, words):
    with pytest.raises(InputError, match=words):
        call(case, study, tmp_path)
