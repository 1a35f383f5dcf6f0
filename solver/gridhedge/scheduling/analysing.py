"""Coordinating the plain power flows of given dispatches."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from gridhedge.contingency.evaluator import Effort
from gridhedge.contingency.prescreening import prescreen
from gridhedge.decomposition.strict.bars import Bars
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Batch
from gridhedge.decomposition.strict.modelling import ModelRequest
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case
from gridhedge.runtime import logs
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.queues import Batcher, Queue
from gridhedge.scheduling.run import Plan, Run
from gridhedge.scheduling.tasks import Result, RunFlows, Task
from gridhedge.scheduling.time_estimates import TimeEstimates

_log = logging.getLogger(__name__)


class AnalysisRun(Run):
    """Takes the dispatches in turn, and their largest units and branches first."""

    def __init__(self, case: Case, plan: Plan, dispatches: Sequence[Candidate] = ()) -> None:
        self._order = prescreen(case)
        super().__init__(case, plan, TimeEstimates(case, np.argsort(self._order)))
        self._batcher, self._dispatches = Batcher(self.times), dispatches
        self._running: dict[RunFlows, Queue[Candidate]] = {}
        self._given_up: set[int] = set()  # outages that failed twice: they stay unevaluated
        self._queues = [self._queue(each) for each in dispatches]

    @property
    def has_result(self) -> bool:
        return any(each.analysis for each in self._dispatches)

    def next_task(self, now: float) -> Task | None:
        queue = next((each for each in self._queues if self._has_work(each)), None)
        if queue and now >= self.plan.deadline:
            self.out_of_time = True
            return None
        return self._batch(queue, self.plan.deadline - now) if queue else None

    def accept(self, task: Task, result: Result) -> None:
        assert isinstance(task, RunFlows) and result.batch is not None
        logs.replay(result.messages)
        queue, batch = self._finish(task), result.batch
        queue.waiting[:0] = task.contingencies[len(batch.durations) :]
        for k, seconds in batch.durations.items():
            self.times.record(k, seconds, 0.0, False)
        queue.dispatch.take(batch.outcomes)
        self._took(queue.dispatch, batch)

    def fail(self, task: Task, reason: str) -> None:
        assert isinstance(task, RunFlows)
        _log.info("Failover: A batch of power flows failed: %s", reason)
        queue, batch = self._finish(task), list(task.contingencies)
        if not batch:
            raise SolveError(f"The base power flow of {self.case.name} failed: {reason}")
        if self._batcher.retry(queue, batch):
            self._given_up.add(queue.waiting.pop(0))
            label = self.case.outages[batch[0]].label
            self.notes.append(f"The power flow of contingency {label} failed: {reason}")

    def snapshot(self, seconds: float, tasks: tuple[TaskSpan, ...], done: bool) -> Progress:
        busy = (each.dispatch for each in self._queues if each.busy)
        shown = next(busy, self._dispatches[-1])
        return self._progress(seconds, "done" if done else "analysing", shown, tasks)

    def _progress(
        self, seconds: float, phase: str, shown: Candidate | None, tasks: tuple[TaskSpan, ...]
    ) -> Progress:
        counts = (len(shown.outages), len(shown.insecure())) if shown else (0, 0)
        known = seconds, phase, len(self.case.outages), self.times.workers
        return Progress(*known, 0, *counts, tasks=tasks)

    def _took(self, dispatch: Candidate, batch: Batch) -> None:
        """A batch has been added to the dispatch's analysis."""

    def _queue(self, dispatch: Candidate, wanted: Sequence[int] | None = None) -> Queue[Candidate]:
        """The outages, by default all, that it has not met and is not meeting now."""
        tasks = (task for task, queue in self._running.items() if queue.dispatch is dispatch)
        had = self._given_up.union(dispatch.outages, *(task.contingencies for task in tasks))
        listed = self._order.tolist() if wanted is None else wanted
        return Queue(dispatch, Effort.FAST, [k for k in listed if k not in had])

    def _has_work(self, queue: Queue[Candidate] | None) -> bool:
        """With no outage at all, the base power flow is still to be solved."""
        return bool(queue and (queue.waiting or not (queue.running or queue.dispatch.analysis)))

    def _batch(
        self,
        queue: Queue[Candidate],
        left: float,
        requests: Mapping[int, ModelRequest | None] | None = None,
        saturation: float = 1.0,
        bars: Bars | None = None,
    ) -> RunFlows:
        batch, dispatch = self._batcher.take(queue)[0], queue.dispatch
        if requests is not None:
            requests = {k: requests[k] for k in batch if k in requests}
        given = dispatch.number, dispatch.point, dispatch.as_filed
        task = RunFlows(*given, batch, left, requests, saturation, bars)
        self._running[task] = queue
        return task

    def _finish(self, task: RunFlows) -> Queue[Candidate]:
        queue = self._running.pop(task)
        queue.running -= 1
        return queue
