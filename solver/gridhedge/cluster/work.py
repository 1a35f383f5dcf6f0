"""What a worker does with a task."""

import time
from dataclasses import replace
from typing import Any

from gridhedge.contingency.evaluator import CutRequest, Evaluator
from gridhedge.grid.case import Case
from gridhedge.grid.network import Network
from gridhedge.opf.master import solve_master
from gridhedge.runtime import logs, watchdog
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.tasks import Result, SolveMaster, Task
from gridhedge.scoring.penalties import assess


class WorkerCache:
    """A case with its cached matrices. Only the case travels between processes."""

    def __init__(self, case: Case) -> None:
        self.case, self.evaluator = case, Evaluator(case)

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerCache, (self.case,)


def perform(cache: WorkerCache, task: Task) -> Result:
    with logs.collected() as messages:
        return replace(_perform(cache, task), messages=messages)


def _perform(cache: WorkerCache, task: Task) -> Result:
    started = time.monotonic()
    deadline = started + task.budget
    with NATIVE_LOCK:
        if isinstance(task, SolveMaster):
            solution = solve_master(cache.case, task.spec, deadline, task.solver)
            return Result(time.monotonic() - started, master=solution)
        base, evaluations, durations = assess(Network(cache.case), task.point), [], []
        starts, plain = cache.evaluator.start_states(base), CutRequest(bar=task.bar)
        cache.evaluator.solver = task.solver
        for k in task.contingencies:
            watchdog.pulse()
            if time.monotonic() >= deadline:
                break
            began = time.monotonic() - starts.seconds
            request = None if task.cut_requests is None else task.cut_requests.get(k, plain)
            shunt_start = task.shunt_starts.get(k)
            evaluations.append(
                cache.evaluator.evaluate(base, k, task.effort, request, deadline, shunt_start)
            )
            durations.append(time.monotonic() - starts.seconds - began)
    return Result(time.monotonic() - started, evaluations=evaluations, durations=durations)
