"""A first run compiles in the middle of its tasks. That must not make later ones look slow."""

import time
from types import SimpleNamespace

import pytest
from numba import njit

import gridhedge
from gridhedge.analysis.batches import Batches
from gridhedge.cluster import work
from gridhedge.contingency import evaluator, relief
from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.evaluator import Effort
from gridhedge.opf.master import MasterSpec
from gridhedge.scheduling.tasks import Evaluate, RunFlows, SolveMaster
from grids import acopf

HOUR = 3600.0


@pytest.fixture
def compiles_in(monkeypatch):
    """The next call of that function compiles a kernel, which takes an hour on the clock."""
    hours = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(hours))
    for module in ("runtime.stopwatch", "cluster.work", "decomposition.strict.evaluating"):
        monkeypatch.setattr(f"gridhedge.{module}.time", clock)
    monkeypatch.setattr(evaluator, "time", clock)

    def patch(owner, name):
        plain, kernel = getattr(owner, name), njit(lambda: 7)
        monkeypatch.setattr(kernel, "add_overload", lambda _: hours.append(HOUR))

        def compiling(*given, **named):
            if not hours:
                kernel.compile(())
            return plain(*given, **named)

        monkeypatch.setattr(owner, name, compiling)

    return patch


@pytest.mark.parametrize(
    ("kind", "owner", "name"),
    [
        ("master", work, "solve_master"),
        ("flows", Batches, "add"),
        ("penalties", ClampedFlow, "factor"),
        ("penalties", relief, "ReliefProgram"),
        ("penalties", evaluator, "find_cuts"),
    ],
)
def test_only_the_timeline_has_the_time_of_compiling(compiles_in, kind, owner, name):
    case = gridhedge.read("case14")
    point, outages, budget = acopf(case).point, range(len(case.outages)), 10 * HOUR
    task = {
        "master": SolveMaster(MasterSpec(), budget),
        "flows": RunFlows(0, point, False, outages, budget),
        "penalties": Evaluate(0, point, outages, Effort.FAST, {}, budget),
    }[kind]
    compiles_in(owner, name)
    result = work.perform(work.WorkerCache(case), task)
    measured = [result.seconds, *result.durations]
    measured += result.batch.durations.values() if result.batch else []
    for each in result.evaluations:
        measured += [each.cutting, *(step.seconds for step in each.steps)]
    assert result.elapsed > HOUR
    assert 0 <= min(measured) <= max(measured) < 0.01 * HOUR
