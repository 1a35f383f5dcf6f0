"""The workers of a cluster that can take this version's tasks. They may come and go."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

from distributed import Client, Future

from gridhedge.errors import SolveError

PACKAGE = "gridhedge"


@cache
def _own_version() -> str:
    return version(PACKAGE)


def _on_version(wanted: str, function: Callable[..., Any], *arguments: object) -> Any:
    if _own_version() != wanted:
        raise SolveError(f"It reached a worker with gridhedge {_own_version()}, not {wanted}.")
    return function(*arguments)


class Staff:
    """Raises SolveError if the scheduler, or a worker that is there at the start, has another
    version of gridhedge. A worker that joins with one is left idle, and gets a note."""

    def __init__(self, client: Client, notes: list[str]) -> None:
        self._client, self._notes, self._version = client, notes, _own_version()
        self._fit: dict[str, bool] = {}
        try:
            found: object = client.run_on_scheduler(version, PACKAGE)
        except ImportError as error:
            found = error
        if found != self._version:
            raise SolveError(self._complaint("The dask scheduler", found))
        if complaints := self._vet(list(client.nthreads())):
            raise SolveError(complaints[0])

    def present(self) -> list[str]:
        if self._client.status != "running":
            raise SolveError("The connection to the dask scheduler was lost.")
        addresses = sorted(self._client.nthreads())
        complaints = self._vet([each for each in addresses if each not in self._fit])
        self._notes += [f"{complaint} It was left idle." for complaint in complaints]
        return [each for each in addresses if self._fit.get(each)]

    def submit(
        self, worker: str, function: Callable[..., Any], *arguments: object, priority: int = 0
    ) -> Future:
        """If that worker leaves, dask moves the task to any other."""
        placing = {"workers": [worker], "allow_other_workers": True, "priority": priority}
        return self._client.submit(
            _on_version, self._version, function, *arguments, pure=False, **placing
        )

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
