"""Runs a coordinator on dask futures."""

import logging
import queue
import time
from collections.abc import Callable
from threading import Event

from distributed import Client, Future

from gridhedge.cluster.tuning import (
    ACOPF_GRACE_SECONDS,
    CENSUS_SECONDS,
    GRACE_SECONDS,
    PAUSED_WAIT_SECONDS,
    REPORT_SECONDS,
    STALL_SECONDS,
    WORKER_WAIT_SECONDS,
)
from gridhedge.cluster.warm_up import warm_up
from gridhedge.cluster.work import perform
from gridhedge.cluster.worker_cache import WorkerCaches
from gridhedge.cluster.worker_pool import ClusterLostError, WorkerPool
from gridhedge.runtime import watchdog
from gridhedge.runtime.interrupts import interruptible
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.run import Run
from gridhedge.scheduling.tasks import Result, Task, kind_of

_NO_WORKERS = "The dask cluster has no workers. Start one with `dask worker`."
_ALL_PAUSED = (
    "dask has paused every worker, for lack of memory or to retire it. Raise their "
    "--memory-limit, or start others."
)

_log = logging.getLogger(__name__)


class Driver:
    """Keeps one task on each worker, so that no short task waits behind a long one."""

    def __init__(self, coordinator: Run, client: Client, started: float) -> None:
        self._coordinator, self._client, self._started = coordinator, client, started
        self._pool = WorkerPool(client, coordinator.notes)
        self._caches = WorkerCaches(client, coordinator.case)
        self._running: dict[Future, tuple[Task, str]] = {}
        self._stalled: dict[Future, float] = {}  # since when each has waited on a paused worker
        self._withdrawn: list[Task] = []
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._warming: list[Future] = []
        self._workers: list[str] = []
        self._numbers: dict[str, int] = {}
        self._spans: list[TaskSpan] = []
        self._counted = self._reported = -CENSUS_SECONDS
        self._had_workers = self._now()
        self._patience = watchdog.patience(len(coordinator.case.buses))

    def run(self, report: Callable[[Progress], None], stop: Event) -> None:
        """Returns when the work is done, time is up, `stop` is set or the cluster is lost."""
        coordinator = self._coordinator
        try:
            while not stop.is_set() and self._hand_out():
                if self._now() - self._reported >= REPORT_SECONDS:
                    progress = self._snapshot(done=False)
                    with interruptible():
                        report(progress)
                grace = GRACE_SECONDS if coordinator.has_result else ACOPF_GRACE_SECONDS
                if self._now() > coordinator.plan.deadline + grace:
                    coordinator.time_is_up()
                    break
                self._collect()
        except KeyboardInterrupt:
            if not coordinator.has_result:
                raise
            stop.set()
        except ClusterLostError as error:
            if not coordinator.has_result:
                raise
            coordinator.cluster_lost = True
            coordinator.notes.append(f"{error} The best dispatch verified until then is kept.")
        finally:
            if self._client.status == "running":
                self._client.cancel([*self._running, *self._warming, *self._caches.futures])
        report(self._snapshot(done=True))

    def _now(self) -> float:
        return time.monotonic() - self._started

    def _hand_out(self) -> bool:
        """Give each idle worker a task. Returns whether there is anything to wait for."""
        self._count_workers()
        busy = {worker for _, worker in self._running.values()}
        for worker in (worker for worker in self._workers if worker not in busy):
            if (task := self._next_task()) is None:
                self._warm_up(worker)
                break
            cache = self._caches.at(worker)
            future = self._pool.submit(worker, self._patience, perform, cache, task)
            self._running[future] = task, worker
            future.add_done_callback(self._finished.put)
        return bool(self._running) or not self._workers

    def _next_task(self) -> Task | None:
        if self._withdrawn:
            return self._withdrawn.pop(0)
        return self._coordinator.next_task(self._now())

    def _warm_up(self, worker: str) -> None:
        """Nothing waits for it but that worker's next task, which would need the same kernels."""
        first = [kind_of(task) for task, _ in self._running.values()] == ["master"]
        if first and not (self._warming or self._numbers) and self._coordinator.case.outages:
            self._warming = [self._pool.submit(worker, self._patience, warm_up)]

    def _count_workers(self, now: bool = False) -> None:
        recent = not now and self._now() - self._counted < CENSUS_SECONDS
        if self._workers and recent and self._client.status == "running":
            return
        self._workers, self._counted = self._pool.present(), self._now()
        self._coordinator.times.workers = max(len(self._workers), 1)
        present = {*self._workers, *self._pool.paused}
        for future in [each for each, (_, at) in self._running.items() if at not in present]:
            self._coordinator.fail(self._running.pop(future)[0], "its worker died, hung or left.")
            future.cancel()
        self._withdraw_stalled(self._caches.keep_only(set(self._workers)))
        self._check_for_workers()

    def _withdraw_stalled(self, without_cache: set[str]) -> None:
        """A paused worker ends the task that it has begun, and begins no other. Such a task has
        not failed: it goes to another worker as it is."""
        now, paused, earlier = self._now(), self._pool.paused, self._stalled
        waiting = {future: at for future, (_, at) in self._running.items() if not future.done()}
        idle = [future for future, at in waiting.items() if at in paused and not paused[at]]
        self._stalled = {future: earlier.get(future, now) for future in idle}
        for future, at in waiting.items():
            if at in without_cache or now - self._stalled.get(future, now) > STALL_SECONDS:
                _log.info("Failover: A task that could not start at %s goes out again.", at)
                self._withdrawn.append(self._running.pop(future)[0])
                future.cancel()

    def _check_for_workers(self) -> None:
        paused = self._pool.paused
        if self._workers or any(paused.values()):
            self._had_workers = self._now()
            return
        patience = PAUSED_WAIT_SECONDS if paused else WORKER_WAIT_SECONDS
        if self._now() > min(self._had_workers + patience, self._coordinator.plan.deadline):
            raise ClusterLostError(_ALL_PAUSED if paused else _NO_WORKERS)

    def _collect(self) -> None:
        try:
            future = self._finished.get(timeout=REPORT_SECONDS)
        except queue.Empty:
            return
        if future not in self._running:
            return
        try:
            result: Result = future.result(timeout=CENSUS_SECONDS)
        except Exception as error:  # whatever the task raised, or the loss of its result
            self._count_workers(now=True)
            if future in self._running:
                self._coordinator.fail(
                    self._running.pop(future)[0], f"{type(error).__name__}: {error}"
                )
            return
        task, worker = self._running.pop(future)
        self._coordinator.accept(task, result)
        number, now = self._numbers.setdefault(worker, len(self._numbers)), self._now()
        self._spans.append(TaskSpan(number, kind_of(task), now - result.elapsed, now, result.count))

    def _snapshot(self, done: bool) -> Progress:
        spans, self._spans, self._reported = tuple(self._spans), [], self._now()
        return self._coordinator.snapshot(self._now(), spans, done)
