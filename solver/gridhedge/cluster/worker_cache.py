"""A `WorkerCache` for each worker of a cluster.

dask drops the spare copies of a result whenever their workers are between tasks, and with a copy
of a cache would go its factors and start states. So each cache is a result of its own.
"""

from collections.abc import Container

from distributed import Client, Future

from gridhedge.cluster.work import WorkerCache
from gridhedge.cluster.worker_pool import send
from gridhedge.grid.case import Case


def _held(case: Case) -> Case:
    return case


class WorkerCaches:
    def __init__(self, client: Client, case: Case) -> None:
        self._client, self._case = client, case
        self._held: Future | None = None
        self._holder = ""
        self._at: dict[str, Future] = {}

    def at(self, worker: str) -> Future:
        if worker not in self._at:
            # Left to itself, the scheduler may choose a hung worker, which looks idle.
            placing = {"workers": [worker], "allow_other_workers": True}
            if self._held is None:  # as a task's result, the case is sent once for all workers
                self._held, self._holder = send(self._client, _held, self._case, **placing), worker
            self._at[worker] = send(self._client, WorkerCache, self._held, **placing)
        return self._at[worker]

    def keep_only(self, workers: Container[str]) -> set[str]:
        """Returns the workers whose cache may now never be built, so that their tasks would wait.

        dask leaves a task with a worker that it has paused. And once a cluster has had no worker,
        it never runs a task that was placed on a lost one, even with `allow_other_workers`.
        """
        lost = self._held is not None and self._holder not in workers
        if lost:
            self._held = None
        unbuilt = {x for x, at in self._at.items() if not at.done() and (lost or x not in workers)}
        self._at = {x: at for x, at in self._at.items() if x in workers and x not in unbuilt}
        return unbuilt

    @property
    def futures(self) -> list[Future]:
        return [each for each in (self._held, *self._at.values()) if each is not None]
