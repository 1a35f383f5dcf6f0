"""Workers that crash or hang in native code, on a real cluster."""

import ctypes

from distributed import WorkerPlugin
from numba import njit

import gridhedge
from gridhedge import compiling
from gridhedge.contingency.ladder import Effort
from gridhedge.decomposition.cluster import connect


def test_compiling_counts_as_progress(monkeypatch):
    pulses = []
    monkeypatch.setattr(compiling.watchdog, "pulse", lambda: pulses.append(1))
    assert njit(lambda: 7)() == 7
    assert len(pulses) == 2


def test_a_hung_acopf_goes_to_the_other_solver_and_a_crashing_outage_is_marked(monkeypatch):
    class Saboteur(WorkerPlugin):
        """It is set up on every worker, and on each that replaces one."""

        def setup(self, worker):
            from gridhedge.decomposition import tasks

            solve_master, evaluate = tasks.solve_master, tasks.Ladder.evaluate

            def hanging(case, spec, deadline, solver):
                if solver != "ipopt" and spec.restart is None:
                    ctypes.PyDLL(None).sleep(3600)  # it holds the interpreter's lock
                return solve_master(case, spec, deadline, solver)

            def crashing(ladder, base, k, effort, *more):
                if ladder.case.outages[k].label == "G_2_1" and effort != Effort.NONE:
                    ctypes.string_at(0)
                return evaluate(ladder, base, k, effort, *more)

            tasks.solve_master, tasks.Ladder.evaluate = hanging, crashing

    case = gridhedge.read("case14")
    with connect(workers=2) as client:
        gridhedge.solve(case, client=client, nlp_solver="ipopt")  # compiling must not look hung
        client.register_plugin(Saboteur())
        monkeypatch.setattr("gridhedge.decomposition.driver.HANG_SECONDS", 6.0)
        study = gridhedge.solve(case, client=client)
    status, warnings = study.contingencies.scacopf_status, " ".join(study.summary["warnings"])
    assert status.pop("G_2_1") == "unsolved"
    assert set(status) <= {"secure", "insecure"}
    assert "A master solve failed: its worker died, hung or left" in warnings
    assert "contingency G_2_1 failed" in warnings
