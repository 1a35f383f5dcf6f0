"""Simulate a large cluster.

    python benchmarks/scheduling.py [CASE] [--workers N ...] [--score TARGET]

The real coordinator hands out real tasks, which this process performs one by one. Only the clock is
simulated: each task ends its own processor time after it began, on one of the imagined workers.
The coordinator's own time and dask's, as measured here, pass on that clock in turn.
"""

import argparse
import heapq
import pickle
import time
from collections import deque
from dataclasses import replace

import numpy as np

from common import case_folder, print_heading, print_row
from gridhedge import Case, read
from gridhedge.api.runs.penalised import coordinator_for
from gridhedge.cluster.connection import connect
from gridhedge.cluster.tuning import REPORT_SECONDS
from gridhedge.cluster.work import WorkerCache, perform
from gridhedge.cluster.worker_pool import WorkerPool
from gridhedge.contingency.evaluator import Effort
from gridhedge.contingency.start_states import start_state_areas
from gridhedge.grid.network import Network
from gridhedge.runtime.memory import keep_freed_memory
from gridhedge.runtime.watchdog import HANG_SECONDS
from gridhedge.scheduling.settings import Settings
from gridhedge.scheduling.tasks import Evaluate, Result, SolveMaster, Task
from gridhedge.scoring.penalties import assess

PROBES = 200


def dask_seconds(case: Case) -> float:
    """The processor time of the client and the scheduler for one task that does no work."""
    task = Evaluate(0, case.recorded, [0], Effort.FAST, {}, budget=0.0)
    with connect(workers=1) as client:
        pool, cache = WorkerPool(client, []), client.submit(WorkerCache, case)
        worker = pool.present()[0]
        for _ in range(2):  # the first pass warms up
            started = time.process_time()
            for _ in range(PROBES):
                pool.submit(worker, HANG_SECONDS, perform, cache, task).result()
        return (time.process_time() - started) / PROBES


class Cluster:
    """Start states are found once here, and each worker is charged for all of a base point's."""

    def __init__(self, case: Case, workers: int, dask: float, settings: Settings) -> None:
        self.coordinator, self._dask = coordinator_for(case, settings), dask
        self.coordinator.times.workers = workers
        self.now = self.serving = self.working = self._reported = 0.0
        self.masters = self.evaluated = self._tasks = 0
        self.history: list[tuple[float, float]] = []  # of the best verified score
        self._idle, self._out = deque(range(workers)), []
        self._case, self._caches, self._prepared = case, {}, set()

    def run(self) -> "Cluster":
        coordinator = self.coordinator
        while self._hand_out():
            if self._idle and self._out[0][0] > self.now + REPORT_SECONDS:  # as the driver polls
                self.now += REPORT_SECONDS
                continue
            due, _, worker, task, result = heapq.heappop(self._out)
            self.now = max(self.now, due)
            self._serve(pickle.loads, pickle.dumps(result))
            self._serve(coordinator.accept, task, result)
            self._idle.appendleft(worker)
            self.evaluated, self.working = (
                self.evaluated + result.count,
                self.working + result.seconds,
            )
            if self.now - self._reported >= REPORT_SECONDS or not self._out:
                best = self._serve(coordinator.snapshot, self.now, (), False).best_score
                self._reported = self.now
                self.history += [(self.now, best)] * (best is not None)
        return self

    def _serve(self, function, *arguments, extra=0.0):
        started = time.process_time()
        answer = function(*arguments)
        spent = time.process_time() - started + extra
        self.now, self.serving = self.now + spent, self.serving + spent
        return answer

    def _hand_out(self) -> bool:
        while self._idle and (task := self._serve(self.coordinator.next_task, self.now)):
            self._serve(pickle.dumps, task, extra=self._dask)
            worker, self._tasks = self._idle.popleft(), self._tasks + 1
            result = self._perform(worker, task)
            heapq.heappush(
                self._out, (self.now + result.seconds, self._tasks, worker, task, result)
            )
        return bool(self._out)

    def _perform(self, worker: int, task: Task) -> Result:
        if isinstance(task, SolveMaster):
            self.masters += 1
            return perform(WorkerCache(self._case), task)
        key = task.point.p.tobytes()
        cache, seconds = self._caches[key] = self._caches.pop(key, None) or self._prepare(task)
        self._caches = dict(list(self._caches.items())[-8:])
        new, result = (worker, key) not in self._prepared, perform(cache, task)
        self._prepared.add((worker, key))
        return replace(result, seconds=result.seconds + new * seconds)

    def _prepare(self, task: Evaluate) -> tuple[WorkerCache, float]:
        cache = WorkerCache(self._case)
        cache.evaluator.precision = task.precision
        starts = cache.evaluator.start_states(assess(Network(self._case), task.point))
        for area in start_state_areas(self._case):
            starts.prepare(area)
        return cache, starts.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="09R_s27")
    parser.add_argument("--workers", type=int, nargs="+", default=[144])
    parser.add_argument("--score", type=float, default=np.nan, help="say when this is reached")
    parser.add_argument("--synchronous", action="store_true")
    chosen = parser.parse_args()
    keep_freed_memory()
    case, settings = read(case_folder(chosen.case)), Settings(synchronous=chosen.synchronous)
    dask = dask_seconds(case)
    print(f"dask takes {1e3 * dask:.1f} ms for each task.\n")
    time.monotonic = time.process_time  # so that other work on this machine does not count
    titles = "Score", "Seconds", "To the target, s", "Rounds", "Master solves", "Evaluations"
    print_heading("Simulated workers", *titles, "Driver busy", "Workers busy")
    for workers in chosen.workers:
        done = Cluster(case, workers, dask, settings).run()
        print_row(
            workers,
            done.history[-1][1],
            done.now,
            next((at for at, score in done.history if score <= chosen.score), "not reached"),
            done.coordinator.candidates.latest.number,
            done.masters,
            done.evaluated,
            f"{done.serving / done.now:.0%}",
            f"{done.working / done.now / workers:.0%}",
        )


if __name__ == "__main__":
    main()
