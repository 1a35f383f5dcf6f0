"""A cache that fills itself with what the user is likely to ask for next."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import RLock
from typing import Any

Job = tuple[Callable[[Any], Any], Hashable]  # a function and its argument


class Lookahead:
    """Runs each job once, in one thread. A request goes before all waiting guesses."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, RLock()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gridhedge-lookahead")
        self._futures: OrderedDict[Job, Future[Any]] = OrderedDict()
        self._guesses: set[Job] = set()

    def get(self, job: Job) -> Any:
        with self._lock:
            self.drop_guesses()
            future = self._future(job)
        return future.result()

    def expect(self, jobs: Iterable[Job]) -> None:
        with self._lock:
            for job in jobs:
                if job not in self._futures:
                    self._guesses.add(job)
                self._future(job)

    def drop_guesses(self) -> None:
        """Those that have not begun."""
        with self._lock:
            for job in self._guesses:
                if job in self._futures and self._futures[job].cancel():
                    del self._futures[job]
            self._guesses.clear()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _future(self, job: Job) -> Future[Any]:
        if job not in self._futures:
            self._futures[job] = self._thread.submit(*job)
        self._futures.move_to_end(job)
        if len(self._futures) > self._size:
            self._futures.popitem(last=False)
        return self._futures[job]
