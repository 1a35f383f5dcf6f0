"""Measure what a task costs the coordinator and dask, then simulate large clusters.

    python benchmarks/scheduling.py [CASE] [--time-limit S] [--recording FILE]

A real run on this machine is recorded. Its results and task times are then replayed through the
real coordinator on a simulated clock, on which the coordinator's own time and dask's pass in turn.
"""

import argparse
import heapq
import pickle
import time
from collections import defaultdict, deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

from common import case_folder, print_heading, print_row
from gridhedge import Case, read
from gridhedge.api.solving import coordinator_for, run
from gridhedge.cluster.connection import connect
from gridhedge.cluster.tuning import HANG_SECONDS, REPORT_SECONDS
from gridhedge.cluster.work import WorkerCache, perform
from gridhedge.cluster.worker_pool import WorkerPool
from gridhedge.contingency.evaluator import Effort, Evaluation
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.scheduling.progress import snapshot
from gridhedge.scheduling.settings import Settings
from gridhedge.scheduling.tasks import Evaluate, Result, SolveMaster, Task

WORKERS = 2, 144, 1000
PROBES = 200


@dataclass
class Recording:
    masters: list[Result] = field(default_factory=list)
    # For each contingency, its result and its seconds at each dispatch that it met.
    outages: dict[int, dict[int, tuple[Evaluation, float]]] = field(default_factory=dict)
    preparations: list[float] = field(default_factory=list)
    tasks: int = 0
    coordinator_seconds: float = 0.0

    def add(self, task: Task, result: Result) -> None:
        self.tasks += 1
        if isinstance(task, SolveMaster):
            self.masters.append(result)
            return
        self.preparations.append(result.seconds - sum(result.durations))
        for each, seconds in zip(result.evaluations, result.durations, strict=True):
            self.outages.setdefault(each.contingency, {}).setdefault(task.dispatch, (each, seconds))

    def master(self, task: SolveMaster, number: int) -> Result:
        result = self.masters[number]
        prices = defaultdict(lambda: 1e9, result.master.cut_prices)
        return replace(result, master=replace(result.master, cut_prices=prices))

    def batch(self, task: Task, preparation: float) -> Result:
        met = (self.outages[k] for k in task.contingencies)
        nearest = (each[min(each, key=lambda n: abs(n - task.dispatch))] for each in met)
        evaluations, durations = zip(*nearest, strict=True)
        return Result(preparation + sum(durations), evaluations=evaluations, durations=durations)


def record(case: Case, settings: Settings) -> Recording:
    recording, coordinator = Recording(), coordinator_for(case, settings)
    coordinator.plan = replace(coordinator.plan, polish=False)
    accept, next_task = coordinator.accept, coordinator.next_task

    def timed(function, *arguments):
        started = time.thread_time()
        answer = function(*arguments)
        recording.coordinator_seconds += time.thread_time() - started
        return answer

    coordinator.accept = lambda *done: (recording.add(*done), timed(accept, *done))
    coordinator.next_task = lambda now: timed(next_task, now)
    run(coordinator, settings, connect(), time.monotonic())
    return recording


def dask_seconds(case: Case, recording: Recording) -> float:
    """The processor time of the client and the scheduler for one task that does no work."""
    task = Evaluate(0, recording.masters[0].master.point, [0], Effort.FAST, {}, budget=0.0)
    with connect() as client:
        pool, cache = WorkerPool(client, []), client.submit(WorkerCache, case)
        worker = pool.present()[0]
        for _ in range(2):  # the first pass warms up
            started = time.process_time()
            for _ in range(PROBES):
                pool.submit(worker, HANG_SECONDS, perform, cache, task).result()
        return (time.process_time() - started) / PROBES


class Replay:
    """A worker spends the recorded time to prepare for each dispatch that is new to it."""

    def __init__(
        self, coordinator: Coordinator, recording: Recording, workers: int, dask: float
    ) -> None:
        self.dask = dask
        self.coordinator, self.recording, coordinator.times.workers = (
            coordinator,
            recording,
            workers,
        )
        self.now = self.serving = self.working = self.reported = 0.0
        self.tasks = self.masters = self.evaluated = 0
        self.idle, self.out, self.prepared = deque(range(workers)), [], set()
        self.verified = None  # when the ACOPF dispatch had met every contingency
        self.preparation = median(sorted(recording.preparations)[-2 * len(recording.masters) :])

    def run(self) -> "Replay":
        """Until the run ends, or asks for a master solve beyond the recorded ones."""
        while self._hand_out() and self.out:
            due, _, worker, task, result = heapq.heappop(self.out)
            self.now = max(self.now, due)
            self._serve(pickle.loads, pickle.dumps(result.evaluations))
            self._serve(self.coordinator.accept, task, result)
            self.idle.appendleft(worker)
            self.evaluated += len(result.evaluations)
            self.working += result.seconds
            if self.verified is None and self.coordinator.candidates.first.complete:
                self.verified = self.now - self.recording.masters[0].seconds
            if self.now - self.reported >= REPORT_SECONDS:
                self._serve(snapshot, self.coordinator, self.now, (), False)
                self.reported = self.now
        return self

    def _serve(self, function, *arguments, extra=0.0):
        started = time.process_time()
        answer = function(*arguments)
        spent = time.process_time() - started + extra
        self.now, self.serving = self.now + spent, self.serving + spent
        return answer

    def _hand_out(self) -> bool:
        while self.idle and (task := self._serve(self.coordinator.next_task, self.now)):
            self._serve(pickle.dumps, getattr(task, "briefings", None), extra=self.dask)
            worker, self.tasks = self.idle.popleft(), self.tasks + 1
            if not isinstance(task, SolveMaster):
                new = (worker, task.dispatch) not in self.prepared
                self.prepared.add((worker, task.dispatch))
                result = self.recording.batch(task, new * self.preparation)
            elif self.masters == len(self.recording.masters):
                return False
            else:
                result, self.masters = self.recording.master(task, self.masters), self.masters + 1
            heapq.heappush(self.out, (self.now + result.seconds, self.tasks, worker, task, result))
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="13R_s5")
    parser.add_argument("--time-limit", type=float, default=600.0)
    parser.add_argument("--recording", type=Path, help="keep the recording here, or use it again")
    chosen = parser.parse_args()
    case, settings = read(case_folder(chosen.case)), Settings(time_limit=chosen.time_limit)
    if chosen.recording and chosen.recording.exists():
        recording = pickle.loads(chosen.recording.read_bytes())
    else:
        recording = record(case, settings)
        if chosen.recording:
            chosen.recording.write_bytes(pickle.dumps(recording))
    own, dask = recording.coordinator_seconds / recording.tasks, dask_seconds(case, recording)
    print(f"Measured, in ms a task: coordinator {1e3 * own:.2f}, dask {1e3 * dask:.2f}\n")
    titles = "Master solves", "Seconds", "ACOPF verified, s", "Evaluations a second", "Tasks"
    print_heading("Simulated workers", "Scheduling", *titles, "Driver busy", "Workers busy")
    for workers in WORKERS:
        for synchronous in (False, True):
            coordinator = coordinator_for(case, replace(settings, synchronous=synchronous))
            coordinator.plan = replace(coordinator.plan, polish=False)
            done = Replay(coordinator, recording, workers, dask).run()
            print_row(
                workers,
                "synchronous" if synchronous else "asynchronous",
                done.masters,
                done.now,
                done.verified,
                round(done.evaluated / done.now),
                done.tasks,
                f"{done.serving / done.now:.0%}",
                f"{done.working / done.now / workers:.0%}",
            )


if __name__ == "__main__":
    main()
