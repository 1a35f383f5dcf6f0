"""The workers of a cluster that can take this version's tasks. They may come and go."""

import asyncio
from collections.abc import Callable
from contextlib import nullcontext
from importlib.metadata import version
from typing import Any
from uuid import uuid4

import dask
from distributed import Client, Future

from gridhedge import watchdog
from gridhedge.errors import SolveError

PACKAGE = "gridhedge"
ANSWER_SECONDS = 10.0
_THIS_PROCESS = uuid4()


class ClusterLostError(SolveError):
    pass


def send(
    client: Client, function: Callable[..., Any], *arguments: object, **placing: Any
) -> Future:
    """Submit a task, without dask's warning that its data are large: they are used only once."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100 GB"}):
        return client.submit(function, *arguments, pure=False, **placing)


def _watched(caller: object, patience: float, function: Callable[..., Any], *given: object) -> Any:
    """Workers can be threads of the user's own process, which must not be ended."""
    with nullcontext() if caller == _THIS_PROCESS else watchdog.watching(patience):
        return function(*given)


class Staff:
    """Raises SolveError if the scheduler, or a worker that is there at the start, has another
    version of gridhedge. A worker that joins with one is left idle, and gets a note."""

    def __init__(self, client: Client, notes: list[str]) -> None:
        self._client, self._notes, self._version = client, notes, version(PACKAGE)
        self._fit: dict[str, bool] = {}
        try:
            found: object = client.run_on_scheduler(version, PACKAGE)
        except ImportError as error:
            found = error
        if found != self._version:
            raise SolveError(self._complaint("The dask scheduler", found))
        if complaints := self._vet(self._addresses()):
            raise SolveError(complaints[0])

    def present(self) -> list[str]:
        """Raises ClusterLostError."""
        addresses = self._addresses()
        complaints = self._vet([each for each in addresses if each not in self._fit])
        self._notes += [f"{complaint} It was left idle." for complaint in complaints]
        return [each for each in addresses if self._fit.get(each)]

    def submit(
        self, worker: str, patience: float, function: Callable[..., Any], *arguments: object
    ) -> Future:
        """The worker is ended if the task shows no progress for `patience` seconds. If the worker
        is gone, the future never finishes: look for it among those `present`."""
        watch = _THIS_PROCESS, patience
        return send(self._client, _watched, *watch, function, *arguments, workers=[worker])

    def _addresses(self) -> list[str]:
        client = self._client
        try:
            if client.status == "running":
                return sorted(client.sync(client.scheduler.ncores, callback_timeout=ANSWER_SECONDS))
        except (OSError, AttributeError, asyncio.CancelledError):  # the second: closed meanwhile
            pass
        raise ClusterLostError("The connection to the dask scheduler was lost.")

    def _vet(self, addresses: list[str]) -> list[str]:
        if not addresses:
            return []
        answers = self._client.run(version, PACKAGE, workers=addresses, on_error="return")
        # Any other error is from a worker that has just left.
        known = {a: found for a, found in answers.items() if isinstance(found, str | ImportError)}
        self._fit |= {address: found == self._version for address, found in known.items()}
        return [self._complaint(f"The worker at {a}", known[a]) for a in known if not self._fit[a]]

    def _complaint(self, who: str, found: object) -> str:
        has = f"gridhedge {found}" if isinstance(found, str) else "no gridhedge"
        return (
            f"{who} has {has}, but this program is gridhedge {self._version}. Install the same "
            "version there, and restart it."
        )
