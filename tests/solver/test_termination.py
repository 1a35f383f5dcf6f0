"""How a search says that it ended, which dispatch it keeps, and what it logs and leaves alone."""

import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import gridhedge
import support
from gridhedge.api.runs.penalised import coordinator_for
from gridhedge.cluster.connection import connect
from gridhedge.cluster.work import perform
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Outage
from gridhedge.nlp import backends
from gridhedge.scheduling.settings import Settings
from gridhedge.scheduling.tasks import Evaluate, SolveMaster
from grids import acopf, build, line, run_here


@pytest.fixture(scope="module")
def case():
    return gridhedge.read("case14")


def searched(case, method="default", **how):
    coordinator = coordinator_for(case, Settings(method, synchronous=True))
    run_here(coordinator, **how)
    return coordinator


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_search_with_nothing_left_to_gain_has_converged(case, method):
    assert searched(case, method).termination == "converged"


def test_a_search_whose_steps_never_keep_their_promise_has_stalled(case):
    def misleading(cache, task):
        """Every hedged dispatch turns out worse than the ACOPF one."""
        result = perform(cache, task)
        if isinstance(task, Evaluate) and task.dispatch:
            worse = [
                replace(each, summary=each.summary._replace(penalty=1e9))
                for each in result.evaluations
            ]
            return replace(result, evaluations=worse)
        return result

    coordinator = searched(case, perform=misleading)
    assert coordinator.candidates.incumbent is coordinator.candidates.first
    assert coordinator.termination == "stalled"
    assert coordinator.stationarity > 1e-4


@pytest.mark.parametrize(("load", "cost"), [(2.0, 6000), (1.7, 4500)])
def test_a_cut_from_beyond_a_saturated_unit_does_not_hold_the_search(load, cost):
    """The cheap unit gives what one line carries. The first cut would keep it off."""
    units = [{"p_max": 4.0, "droop": 4.0}, {"bus": 1, "p_max": 4.0, "droop": 4.0, "price": 50}]
    lines = [line(0, 1, series=-100j, rating=1.0, emergency_rating=1.0)] * 2
    case = build([{}, {"load": load + 0j}], units, lines, [Outage("one", branches=(0,))])
    coordinator = searched(case)
    assert coordinator.candidates.incumbent.cost == pytest.approx(cost, rel=1e-3)
    assert coordinator.termination == "converged"
    assert coordinator.stationarity < 1e-4


def test_a_feasible_dispatch_beats_a_cheaper_one_that_breaks_a_hard_limit(case):
    """The first solve fails at the point that ignores a user's limit, and scores best."""
    free = searched(case).candidates.incumbent.point
    limited = case.with_limit("cap", units=[(1, "1")], max_mw=100 * free.p[0] - 40)

    def failing_first(cache, task):
        result = perform(cache, task)
        if isinstance(task, SolveMaster) and task.spec.restart is None:
            start = replace(result.master.restart, point=replace(free, p=free.p.copy()))
            return replace(result, master=replace(result.master, restart=start, converged=False))
        return result

    coordinator = searched(limited, perform=failing_first)
    candidates = coordinator.candidates
    if candidates.incumbent is candidates.first:  # it was secure, so no master followed
        feasible = searched(limited).candidates.incumbent
        feasible.number = candidates.latest.number + 1
        assert coordinator.termination == "master failed"
        candidates.add(feasible)
    best, first = candidates.incumbent, candidates.first
    assert first.infeasibility == pytest.approx(0.4)
    assert first.score(candidates.weight) < best.score(candidates.weight)
    assert best.infeasibility == 0
    assert 0 not in candidates.estimates()


def test_a_feasible_state_beats_a_cheaper_one_that_breaks_a_control_law(case):
    base = acopf(case)
    sound = Evaluator(case).evaluate(base, 0, Effort.NONE)
    broken = replace(sound, summary=sound.summary._replace(penalty=0.0, hard_violation=0.1))
    for order in ([sound, broken], [broken, sound]):
        dispatch = Dispatch(case, base.point)
        for evaluation in order:
            dispatch.record(evaluation)
        assert (dispatch.penalties[0], dispatch.infeasibility) == (sound.summary.penalty, 0)


def test_the_log_has_each_master_solve_with_its_step_and_gain(case, caplog):
    with connect(workers=1) as client, caplog.at_level(logging.INFO, "gridhedge"):
        summary = gridhedge.solve(case, client=client, security="penalised").summary
    assert summary["termination"] == "converged"
    solved = [
        n for n in range(1, summary["rounds"] + 1) if f"Step {n} goes back" not in caplog.text
    ]
    assert len(solved) > 5
    for n in solved:
        for words in (f"Master solve {n} converged", f"Step {n} from", f"Step {n} gained"):
            assert words in caplog.text


def test_a_failover_on_a_worker_reaches_the_log(case, caplog, monkeypatch):
    support.needs("cyipopt")
    run = backends.run

    def only_ipopt(backend, problem, monitor, start, options):
        if backend == "pounce":
            return start[0], np.zeros(len(problem.lower)), False
        return run(backend, problem, monitor, start, options)

    monkeypatch.setattr(backends, "run", only_ipopt)
    with caplog.at_level(logging.INFO, "gridhedge"):
        searched(replace(case, outages=()))
    assert "pounce with a cold start did not converge. Trying ipopt" in caplog.text


def test_the_callers_process_keeps_its_allocator_and_environment():
    script = """
import os, distributed, gridhedge, numba
from gridhedge.runtime.memory import keep_freed_memory
if __name__ == "__main__":
    with distributed.Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as c:
        before = dict(os.environ), numba.config.CACHE_DIR
        gridhedge.solve(gridhedge.read("case14"), client=c, security="penalised").inspect("G_2_1")
        print(keep_freed_memory.cache_info().misses, before == (os.environ, numba.config.CACHE_DIR))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "0 True\n", done.stderr
