"""A cache that computes in advance what the user is likely to ask for next."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import RLock
from typing import Any

Job = tuple[Callable[[Any], Any], Hashable]  # a function and its argument


class PrefetchCache:
    """Runs each job once, in one thread. A request goes before all waiting prefetches."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, RLock()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gridhedge-prefetch")
        self._futures: OrderedDict[Job, Future[Any]] = OrderedDict()
        self._prefetched: set[Job] = set()

    def get(self, job: Job) -> Any:
        with self._lock:
            self.cancel_prefetches()
            future = self._future(job)
        return future.result()

    def prefetch(self, jobs: Iterable[Job]) -> None:
        with self._lock:
            for job in jobs:
                if job not in self._futures:
                    self._prefetched.add(job)
                self._future(job)

    def cancel_prefetches(self) -> None:
        """Cancel the prefetches that have not begun."""
        with self._lock:
            for job in self._prefetched:
                if job in self._futures and self._futures[job].cancel():
                    del self._futures[job]
            self._prefetched.clear()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _future(self, job: Job) -> Future[Any]:
        if job not in self._futures:
            self._futures[job] = self._thread.submit(*job)
        self._futures.move_to_end(job)
        if len(self._futures) > self._size:
            self._futures.popitem(last=False)
        return self._futures[job]
