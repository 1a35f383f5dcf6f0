"""Analyses and strict studies that end early, or whose workers crash or hang."""

import ctypes
import time
from itertools import count
from threading import Event
from types import SimpleNamespace

import pytest
from distributed import Client, WorkerPlugin

import gridhedge
from controlled_cases import shifted_lines
from gridhedge.api.runs import strict
from gridhedge.cluster import driver, work
from gridhedge.cluster.connection import connect
from gridhedge.cluster.worker_pool import ClusterLostError
from gridhedge.scheduling.tasks import SolveBase
from gridhedge.scheduling.time_estimates import TimeEstimates

OPTIONS = {"controls": "shifters", "corrective": 10}
ENDINGS = {
    "stop": "stopped",
    "interrupt": "stopped",
    "deadline": "time limit",
    "scheduler": "cluster lost",
}


@pytest.fixture(scope="module")
def threads():
    """Each task has one outage, so that the count of results does not depend on the clock."""
    with (
        pytest.MonkeyPatch.context() as patch,
        Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as connected,
    ):
        patch.setattr(TimeEstimates, "batch", lambda *_: 1)
        yield connected


def solved(client, **how):
    return gridhedge.solve(
        shifted_lines(), security="strict", synchronous=True, client=client, **OPTIONS, **how
    )


def befall(monkeypatch, fault, moment):
    """The fault comes as the driver next looks for work, after `moment` results."""
    stop, results, skipped = Event(), count(), [0.0]
    hand_out, accepted = driver.Driver._hand_out, driver.TaskSpan
    clock, due = SimpleNamespace(monotonic=lambda: time.monotonic() + skipped[0]), []

    def span(*given):
        if next(results) == moment:
            stop.set() if fault == "stop" else due.append(fault)
        return accepted(*given)

    def handing_out(self):
        if due and due.pop():
            skipped[0] = 1e4 * (fault == "deadline")
            if fault != "deadline":
                raise KeyboardInterrupt if fault == "interrupt" else ClusterLostError("Lost.")
        return hand_out(self)

    monkeypatch.setattr(driver, "TaskSpan", span)
    monkeypatch.setattr(driver.Driver, "_hand_out", handing_out)
    for module in (driver, strict):
        monkeypatch.setattr(module, "time", clock)
    return stop


def statuses(analysis):
    return analysis.outages.set_index("contingency").status


def check_claims(study, client):
    claimed = statuses(study.analysis())
    fresh = statuses(gridhedge.analyse(shifted_lines(), study, client=client, **OPTIONS))
    assert (fresh[claimed == "secure"] == "secure").all()
    assert set(study.unsecured.contingency) == set(claimed.index[claimed != "secure"])
    assert study.conclusive == ("unevaluated" not in set(claimed))


@pytest.fixture(scope="module")
def moments(threads):
    """Results after which a search has begun, is in its midst, or has just ended."""
    with pytest.MonkeyPatch.context() as patch:
        tasks, perform = [], work._perform
        patch.setattr(work, "_perform", lambda *given: tasks.append(given[1]) or perform(*given))
        solved(threads)
    starts = [n for n, task in enumerate(tasks) if isinstance(task, SolveBase)]
    return [1, starts[1] - 1, starts[1], starts[-1] + 2]


@pytest.mark.parametrize("moment", range(4))
@pytest.mark.parametrize("fault", ENDINGS)
def test_a_strict_study_keeps_what_it_has(threads, moments, fault, moment, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        study = solved(threads, folder=tmp_path, stop=befall(patch, fault, moments[moment]))
    summary = gridhedge.load(tmp_path).summary
    assert (summary["ending"], summary["termination"]) == (ENDINGS[fault], "interrupted")
    assert moment == 0 or study.unsecured.empty
    check_claims(study, threads)


@pytest.mark.parametrize("fault", ["interrupt", "scheduler", "error"])
def test_a_later_search_that_has_no_dispatch_yet_loses_no_answer(threads, fault, monkeypatch):
    first, hand_out = [], driver.Driver._hand_out
    errors = {"interrupt": KeyboardInterrupt(), "scheduler": ClusterLostError("Lost.")}

    def handing_out(self):
        first[:] = first or [self]
        if self is not first[0] and not self._coordinator.has_result:
            raise errors.get(fault, gridhedge.SolveError("Broken."))
        return hand_out(self)

    monkeypatch.setattr(driver.Driver, "_hand_out", handing_out)
    study = solved(threads)
    monkeypatch.undo()
    assert study.summary["termination"] == ("master failed" if fault == "error" else "interrupted")
    assert study.unsecured.empty
    check_claims(study, threads)


@pytest.mark.parametrize(
    "options", [{}, {"corrective": 10, "first_outages": ["L_1_2_1"]}, {"regulate": "taps"}]
)
@pytest.mark.parametrize("fault", ENDINGS)
def test_an_analysis_calls_the_rest_unevaluated(threads, fault, options, monkeypatch, tmp_path):
    case, how = gridhedge.read("case14"), {"client": threads, "time_limit": 600, **options}
    whole = gridhedge.analyse(case, **how).outages.status
    stop = befall(monkeypatch, fault, 0)
    summary = gridhedge.analyse(case, folder=tmp_path, stop=stop, **how).summary
    status = gridhedge.load(tmp_path).analysis().outages.status
    done = status != "unevaluated"
    assert (summary["ending"], summary["unevaluated"]) == (ENDINGS[fault], (~done).sum())
    assert 1 < done.sum() < len(done) and status[done].equals(whole[done])


def sabotage(client, folder):
    """A worker that meets the first outage deletes a file there, and suffers the fault it names."""

    class Saboteur(WorkerPlugin):
        def setup(self, worker):
            perform = work._perform

            def performing(cache, task, deadline):
                if 0 in getattr(task, "contingencies", ()):
                    for file in sorted(folder.iterdir())[:1]:
                        file.unlink()
                        hang = file.name == "hang"
                        ctypes.PyDLL(None).sleep(3600) if hang else ctypes.string_at(0)
                return perform(cache, task, deadline)

            work._perform = performing

    client.register_plugin(Saboteur())


def test_an_outage_that_ends_its_workers_never_looks_secure(threads, tmp_path, monkeypatch):
    solved(threads)  # compiling must not look hung
    monkeypatch.setattr("gridhedge.runtime.watchdog.HANG_SECONDS", 5.0)
    with connect(workers=2) as client:
        sabotage(client, tmp_path)
        for name in ("crash", "hang"):
            (tmp_path / name).touch()
        analysis = gridhedge.analyse(shifted_lines(), corrective=10, client=client)
        assert statuses(analysis)["B0"] == "unevaluated" != statuses(analysis)["B2"]
        assert "contingency B0 failed: its worker died, hung" in analysis.summary["warnings"][-1]

        for name in ("crash", "crash again"):
            (tmp_path / name).touch()
        study = gridhedge.solve(shifted_lines(), security="strict", client=client)
    assert study.analysis().outages.status.tolist() == ["secure", "unevaluated", "secure"]
    assert (study.unsecured.contingency.tolist(), study.conclusive) == (["B0"], False)
