"""A resumed run never ends worse than it began, and keeps the settings that it is not given."""

import json
import shutil
import time
from dataclasses import replace
from functools import partial
from threading import Event

import pytest

import gridhedge
from command_line import here
from gridhedge.api.runs.choices import Choices
from gridhedge.api.runs.operation import operated
from gridhedge.api.runs.resuming import KEPT
from gridhedge.scheduling.settings import Settings
from gridhedge.store.checkpoints import Checkpoints
from gridhedge.store.packing import differences


class Crash(Exception):
    pass


@pytest.fixture(scope="module")
def finished(solve, case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, solve(case, security="strict", folder=folder).summary


@pytest.fixture
def folder(finished, tmp_path):
    """It holds only a checkpoint, with a secure dispatch."""
    shutil.copy(finished[0] / "study.npz", tmp_path / "checkpoint.npz")
    return tmp_path


@pytest.fixture
def resume(case, client, tmp_path):
    return partial(gridhedge.solve, case, client=client, folder=tmp_path, resume=True)


@pytest.fixture
def every_checkpoint(monkeypatch):
    """The records that are written, at each report of progress."""
    written, write = [], Checkpoints.write
    monkeypatch.setattr(Checkpoints, "due", True)
    monkeypatch.setattr(Checkpoints, "write", lambda x, new: written.append(new) or write(x, new))
    monkeypatch.setattr("gridhedge.cluster.driver.REPORT_SECONDS", 0.0)
    return written


def stopping_when(condition):
    stop = Event()
    return {"stop": stop, "on_progress": lambda now: condition(now) and stop.set()}


def result(summary):
    return summary["analysis"]["secure"], pytest.approx(summary["cost"], rel=1e-6)


@pytest.mark.parametrize(
    "early_end",
    [
        lambda: {"time_limit": 60, "clock_start": time.monotonic() - 100},
        lambda: stopping_when(lambda now: True),
        lambda: stopping_when(lambda now: now.best_score),
        dict,
    ],
)
def test_a_strict_run_and_its_checkpoints_are_never_worse(
    finished, folder, resume, every_checkpoint, early_end
):
    study = resume(**early_end())
    assert study.conclusive and study.unsecured.empty
    for each in (study, gridhedge.load(folder), *map(gridhedge.Study, every_checkpoint)):
        assert each.summary["analysis"]["secure"] == finished[1]["analysis"]["secure"]
        assert each.summary["cost"] <= finished[1]["cost"] * (1 + 1e-6)
    assert not (folder / "checkpoint.npz").exists()
    assert len(study.binding_limits) and study.summary["evaluated"]


def test_a_crashed_strict_run_goes_on_to_the_same_answer(
    solve, case, finished, resume, tmp_path, every_checkpoint
):
    def crash(now):
        if now.best_score:
            raise Crash

    with pytest.raises(Crash):
        solve(case, security="strict", folder=tmp_path, on_progress=crash)
    assert every_checkpoint[-1].findings.unsecured
    summary = resume().summary
    assert summary["cost"] == pytest.approx(finished[1]["cost"], rel=1e-4)
    assert (summary["unsecured"], KEPT in summary["warnings"]) == ([], False)


def test_other_settings_keep_the_dispatch_until_there_is_a_better_one(finished, folder, resume):
    summary = resume(corrective=10, **stopping_when(lambda now: now.best_score)).summary
    assert summary["analysis"]["secure"] == finished[1]["analysis"]["secure"]
    assert summary["cost"] <= finished[1]["cost"] * (1 + 1e-6)
    assert summary["analysis"]["corrective_minutes"] == 10
    assert gridhedge.load(folder / "earlier-1").summary["cost"] == finished[1]["cost"]


def test_a_lower_price_may_secure_less_and_the_checkpoint_stays(finished, folder, resume):
    assert "price" in set(resume(max_price=5).unsecured.reason)
    assert gridhedge.load(folder / "earlier-1").summary["cost"] == finished[1]["cost"]
    assert "price" in set(resume().unsecured.reason)


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_penalised_run_keeps_its_settings_and_its_result(solve, case, resume, tmp_path, method):
    first = solve(case, folder=tmp_path, method=method, security_weight=3, nlp_solver="ipopt")
    again = resume(time_limit=60, clock_start=time.monotonic() - 100)
    for key in ("security", "method", "security_weight", "objective"):
        assert again.summary[key] == first.summary[key]
    assert again.summary["analysis"]["secure"] == first.summary["analysis"]["secure"]
    other = resume(security_weight=5, synchronous=False)._record.settings
    assert (other.method, other.nlp_solver) == (method, "ipopt")
    assert (other.security_weight, other.synchronous) == (5, False)
    assert resume(security="strict").summary["security_weight"] == 1


def test_a_hedged_dispatch_that_is_not_yet_verified_is_not_deleted(
    solve, case, resume, tmp_path, every_checkpoint
):
    study = solve(case)
    hedged = type(study._record.scacopf)(case, study._record.scacopf.point)
    Checkpoints(tmp_path).write(replace(study._record, scacopf=hedged, scacopf_analysis=None))
    resume(time_limit=60, clock_start=time.monotonic() - 100)
    assert gridhedge.load(tmp_path / "earlier-1").summary["cost"] == study.summary["cost"]


@pytest.mark.parametrize("rating", [None, "100%", "133%", "B"])
def test_controls_and_actions_are_stored_settings(solve, rating):
    case = gridhedge.read("case14").select_contingencies(["L_2_3_1"])
    options = {"controls": "shunts", "corrective": 7, "short_term_rating": rating}
    record = gridhedge.analyse(case, client=solve.keywords["client"], **options)._as_record()
    record = replace(record, settings=Settings(security="strict"))
    again = operated(case, Choices().resuming(record).checked(case, 600)[1])[0]
    assert differences(again, record.case) == []


def test_the_command_line_keeps_the_settings_and_the_dispatch(tmp_path):
    def run(*flags):
        done = here("solve", "case14", "--out", tmp_path, "--workers", 1, "--json", *flags)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    first, again = run("--corrective", 10), run("--resume", "--time-limit", 0.01)
    assert result(again) == result(first)
    assert again["analysis"]["corrective_minutes"] == 10
    assert KEPT in again["warnings"]
