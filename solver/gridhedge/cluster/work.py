"""What a worker does with a task."""

import time
from dataclasses import replace
from typing import Any

from gridhedge.contingency.evaluator import CutRequest, Evaluator
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.trials import Judge
from gridhedge.grid.case import Case
from gridhedge.grid.network import Network
from gridhedge.opf.master import solve_master
from gridhedge.opf.strict_base import solve_base
from gridhedge.runtime import logs, stopwatch, watchdog
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.tasks import (
    Evaluate,
    Result,
    RunFlows,
    RunTrial,
    SolveBase,
    SolveMaster,
    Task,
)
from gridhedge.scoring.penalties import assess


class WorkerCache:
    """A case with its cached matrices. Only the case travels between processes."""

    def __init__(self, case: Case) -> None:
        self.case, self.evaluator, self.analyser = case, Evaluator(case), Analyser(case)

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerCache, (self.case,)


def perform(cache: WorkerCache, task: Task) -> Result:
    started = time.monotonic()
    with NATIVE_LOCK, logs.collected() as messages:
        began = stopwatch.reading()
        result = _perform(cache, task, started + task.budget)
        seconds = stopwatch.reading() - began
    return replace(result, seconds=seconds, elapsed=time.monotonic() - started, messages=messages)


def _perform(cache: WorkerCache, task: Task, deadline: float) -> Result:
    match task:
        case SolveMaster():
            return Result(master=solve_master(cache.case, task.spec, deadline, task.solver))
        case SolveBase():
            solution, base = solve_base(cache.case, task.security, deadline, task.solver)
            return Result(master=solution, base=base)
        case RunFlows():
            flows = cache.analyser.flows(task.setpoints, task.as_filed)
            asked = task.contingencies, task.requests, task.saturation
            return Result(batch=cache.analyser.run(flows, *asked, deadline, task.bars))
        case RunTrial():
            return Result(trial=Judge(cache.analyser, task.trial, deadline, task.solver).run())
        case Evaluate():
            return _evaluate(cache, task, deadline)


def _evaluate(cache: WorkerCache, task: Evaluate, deadline: float) -> Result:
    base, evaluations, durations = assess(Network(cache.case), task.point), [], []
    cache.evaluator.solver, cache.evaluator.precision = task.solver, task.precision
    starts, plain = cache.evaluator.start_states(base), CutRequest(bar=task.bar)
    for k in task.contingencies:
        watchdog.pulse()
        if time.monotonic() >= deadline:
            break
        began = stopwatch.reading() - starts.seconds
        request = None if task.cut_requests is None else task.cut_requests.get(k, plain)
        shunt_start = task.shunt_starts.get(k)
        evaluations.append(
            cache.evaluator.evaluate(base, k, task.effort, request, deadline, shunt_start)
        )
        durations.append(stopwatch.reading() - starts.seconds - began)
    return Result(evaluations=evaluations, durations=durations)
