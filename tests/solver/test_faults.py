"""Workers that crash or hang in native code, on a real cluster."""

import ctypes
from dataclasses import replace

import pytest
from distributed import Client, WorkerPlugin
from numba import njit

import gridhedge
from gridhedge.api.runs.penalised import coordinator_for
from gridhedge.cluster import work
from gridhedge.cluster.connection import connect
from gridhedge.contingency.evaluator import Effort
from gridhedge.runtime import compiling
from gridhedge.scheduling.settings import Settings
from grids import acopf, run_here


def test_compiling_counts_as_progress(monkeypatch):
    pulses = []
    monkeypatch.setattr(compiling.watchdog, "pulse", lambda: pulses.append(1))
    assert njit(lambda: 7)() == 7
    assert len(pulses) == 2


@pytest.fixture(scope="module")
def case():
    return gridhedge.read("case14")


@pytest.fixture
def client(case):
    with connect(workers=2) as client:
        gridhedge.solve(
            case, client=client, nlp_solver="ipopt", security="penalised"
        )  # compiling must not look hung
        yield client


def sabotage(client, in_master, in_outage):
    """These happen to POUNCE in the ACOPF, and to one outage whatever the solver."""

    class Saboteur(WorkerPlugin):
        """It is set up on every worker, and on each that replaces one."""

        def setup(self, worker):
            from gridhedge.cluster import work

            solve_master, evaluate = work.solve_master, work.Evaluator.evaluate
            faults = {
                "hang": lambda: ctypes.PyDLL(None).sleep(3600),  # it holds the interpreter's lock
                "crash": lambda: ctypes.string_at(0),
                None: lambda: None,
            }

            def master(case, spec, deadline, solver):
                if solver != "ipopt" and spec.restart is None:
                    faults[in_master]()
                return solve_master(case, spec, deadline, solver)

            def outage(evaluator, base, k, effort, *more):
                if evaluator.case.outages[k].label == "G_2_1" and effort != Effort.NONE:
                    faults[in_outage]()
                return evaluate(evaluator, base, k, effort, *more)

            work.solve_master, work.Evaluator.evaluate = master, outage

    client.register_plugin(Saboteur())


@pytest.mark.parametrize("faults", [("hang", "crash"), ("crash", "hang")])
def test_the_acopf_goes_to_the_other_solver_and_the_outage_is_marked(
    case, client, faults, monkeypatch
):
    sabotage(client, *faults)
    monkeypatch.setattr("gridhedge.runtime.watchdog.HANG_SECONDS", 6.0)
    study = gridhedge.solve(case, client=client, security="penalised")
    status, warnings = study.contingencies.scacopf_status, " ".join(study.summary["warnings"])
    assert status.pop("G_2_1") == "unsolved"
    assert set(status) <= {"secure", "insecure"}
    assert "A master solve failed: its worker died, hung or left" in warnings
    assert "contingency G_2_1 failed" in warnings


def test_the_time_limit_does_not_wait_for_a_hung_worker(case, client):
    sabotage(client, None, "hang")
    study = gridhedge.solve(case, client=client, time_limit=6, security="penalised")
    assert study.contingencies.scacopf_status["G_2_1"] == "unevaluated"
    assert study.summary["ending"] == "time limit"
    assert study.summary["seconds"] < 6 + 3  # the promise, not a measure of speed


def test_the_time_limit_does_not_wait_for_a_hung_acopf_and_resuming_solves_it(case, client):
    sabotage(client, "hang", None)
    study = gridhedge.solve(case, client=client, time_limit=2, security="penalised")
    summary = study.summary
    assert (summary["ending"], summary["evaluated"], summary["feasible"]) == ("time limit", 0, True)
    assert "not the cheapest" in summary["warnings"][-2]
    assert "before any contingency was evaluated" in summary["warnings"][-1]
    assert summary["seconds"] < 2 + 3

    coordinator = coordinator_for(case, Settings())
    coordinator.earlier = [study._record.acopf]
    run_here(coordinator)
    assert coordinator.candidates.first.point.p == pytest.approx(acopf(case).point.p, abs=1e-6)
    assert (coordinator.candidates.incumbent.insecure, coordinator.notes) == (0, [])


def test_the_acopf_of_a_screening_survives_a_hang_and_keeps_the_time_limit(
    case, client, monkeypatch
):
    study = gridhedge.solve(case, client=client, security="penalised")
    sabotage(client, "hang", None)
    monkeypatch.setattr("gridhedge.runtime.watchdog.HANG_SECONDS", 6.0)
    summary = gridhedge.screen(case, study, client=client).summary
    assert summary["acopf"]["cost"] == pytest.approx(study.summary["acopf"]["cost"])
    assert "A master solve failed: its worker died, hung or left" in summary["warnings"][0]
    assert summary["unevaluated"] == 0

    monkeypatch.undo()
    client.wait_for_workers(2)
    summary = gridhedge.screen(case, study, client=client, time_limit=2).summary
    assert (summary["ending"], summary["evaluated"]) == ("time limit", 0)
    assert summary["seconds"] < 2 + 3

    after = gridhedge.solve(
        case, client=client, nlp_solver="ipopt", security="penalised"
    )  # beside the hung worker
    assert after.summary["ending"] == "converged"
    assert {span.worker for span in after._record.timeline} == {0}


def test_screening_outlives_master_solves_that_always_fail(case, monkeypatch):
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as client:
        study = gridhedge.solve(case, client=client, security="penalised")
        monkeypatch.setattr(work, "solve_master", lambda *given: 1 / 0)
        summary = gridhedge.screen(case, study, client=client).summary
        with pytest.raises(gridhedge.SolveError, match=r"near these set-points.*ZeroDivision"):
            gridhedge.screen(case.scale_load(1.05), study, client=client)
    assert (summary["cost"], summary["unevaluated"]) == (study.summary["cost"], 0)
    assert "not the cheapest" in summary["warnings"][-1]


def test_a_search_that_ends_on_masters_that_do_not_converge_says_so(case, monkeypatch):
    solve_master = work.solve_master

    def diverging(case, spec, *more):
        return replace(solve_master(case, spec, *more), converged=not spec.cuts)

    monkeypatch.setattr(work, "solve_master", diverging)
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as client:
        summary = gridhedge.solve(case, client=client, security="penalised").summary
    assert summary["objective"] == summary["acopf"]["objective"]
    assert "master solves did not converge, so a better" in summary["warnings"][-1]
    assert (summary["ending"], summary["termination"]) == ("converged", "master failed")
