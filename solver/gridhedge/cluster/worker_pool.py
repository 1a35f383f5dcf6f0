"""The workers of a cluster that can take this version's tasks. They may come and go."""

import asyncio
import os
from collections.abc import Callable
from concurrent import futures
from functools import partial
from importlib.metadata import version
from typing import Any
from uuid import uuid4

import dask
from distributed import Client, Future

from gridhedge.cluster.tuning import ANSWER_SECONDS, VETTING_SECONDS
from gridhedge.errors import SolveError
from gridhedge.runtime import watchdog
from gridhedge.runtime.memory import keep_freed_memory

PACKAGE = "gridhedge"
_IMPORT = uuid4()
_LOST = "The connection to the dask scheduler was lost."


class ClusterLostError(SolveError):
    pass


def send(
    client: Client, function: Callable[..., Any], *arguments: object, **placing: Any
) -> Future:
    """Submit a task, without dask's warning that its data are large: they are used only once."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100 GB"}):
        return client.submit(function, *arguments, pure=False, **placing)


def _this_process() -> tuple[object, int]:
    """A fork shares the first, and another machine may share the second."""
    return _IMPORT, os.getpid()


def _watched(caller: object, patience: float, function: Callable[..., Any], *given: object) -> Any:
    """Workers can be threads of the user's own process, which must not be ended or changed."""
    if caller == _this_process():
        return function(*given)
    keep_freed_memory()
    with watchdog.watching(patience):
        return function(*given)


class WorkerPool:
    """The workers that may get tasks.

    Raises SolveError if the scheduler, or a worker that is there at the start, has another
    version of gridhedge. One that joins with another is left idle, and gets a note, as long as
    some worker has had the right one.
    """

    def __init__(self, client: Client, notes: list[str]) -> None:
        self._client, self._notes, self._version = client, notes, version(PACKAGE)
        self.paused: dict[str, bool] = {}  # at the last count: whether each is still at a task
        self._fit: dict[str, bool] = {}
        self._asked: dict[str, futures.Future[dict[str, object]]] = {}
        addresses = list(self._census())
        try:
            found: object = client.run_on_scheduler(version, PACKAGE)
        except ImportError as error:
            found = error
        except OSError:
            raise ClusterLostError(_LOST) from None
        if found != self._version:
            raise SolveError(self._complaint("The dask scheduler", found))
        if complaints := self._vet(addresses):
            raise SolveError(complaints[0])

    def present(self) -> list[str]:
        """Those that would start a task now. Raises ClusterLostError.

        The others are `paused`: dask has found them short of memory, or is retiring them.
        """
        workers = self._census()
        complaints = self._vet(list(workers))
        if complaints and not any(self._fit.values()):
            raise SolveError(complaints[0])
        self._notes += [f"{complaint} It was left idle." for complaint in complaints]
        fit = sorted(each for each in workers if self._fit.get(each))
        self.paused = {
            each: bool(workers[each]["metrics"].get("task_counts", {}).get("executing"))
            for each in fit
            if workers[each]["status"] not in ("init", "running")
        }
        return [each for each in fit if each not in self.paused]

    def submit(
        self, worker: str, patience: float, function: Callable[..., Any], *arguments: object
    ) -> Future:
        """The worker is ended if the task shows no progress for `patience` seconds. If the worker
        is gone or paused, the future may never finish: see if it is `present`."""
        watch = _this_process(), patience
        return send(self._client, _watched, *watch, function, *arguments, workers=[worker])

    def _census(self) -> dict[str, Any]:
        client = self._client
        try:
            if client.status == "running":
                asking = partial(client.scheduler.identity, n_workers=-1)
                return client.sync(asking, callback_timeout=ANSWER_SECONDS)["workers"]
        except (OSError, AttributeError, asyncio.CancelledError):  # the second: closed meanwhile
            pass
        raise ClusterLostError(_LOST)

    def _vet(self, addresses: list[str]) -> list[str]:
        """A hung worker never answers, so a late answer is left for a later call."""
        new = {a: self._ask(a) for a in addresses if a not in self._fit and a not in self._asked}
        futures.wait(new.values(), VETTING_SECONDS)
        self._asked |= new
        complaints = []
        for address in [a for a, answer in self._asked.items() if answer.done()]:
            answer = self._asked.pop(address)
            found = None if answer.cancelled() or answer.exception() else answer.result()[address]
            if isinstance(found, str | ImportError):  # else the worker has just left
                self._fit[address] = found == self._version
                if not self._fit[address]:
                    complaints.append(self._complaint(f"The worker at {address}", found))
        return complaints

    def _ask(self, address: str) -> futures.Future[dict[str, object]]:
        client: Any = self._client  # dask does not declare its loop in full
        asking = client.run(
            version, PACKAGE, workers=[address], on_error="return", asynchronous=True
        )
        return asyncio.run_coroutine_threadsafe(asking, client.loop.asyncio_loop)

    def _complaint(self, who: str, found: object) -> str:
        has = f"gridhedge {found}" if isinstance(found, str) else "no gridhedge"
        return (
            f"{who} has {has}, but this program is gridhedge {self._version}. Install the same "
            "version there, and restart it."
        )
