"""A cache that fills itself with what the user is likely to ask for next."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Executor, Future
from threading import Lock
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Lookahead(Generic[Key, Value]):
    """Each value is computed once, on the executor. A request goes before all waiting guesses."""

    def __init__(self, compute: Callable[[Key], Value], executor: Executor, size: int) -> None:
        self._compute, self._executor, self._size = compute, executor, size
        self._futures: OrderedDict[Key, Future[Value]] = OrderedDict()
        self._guesses: set[Key] = set()
        self._lock = Lock()

    def get(self, key: Key) -> Value:
        with self._lock:
            for guess in self._guesses - {key}:
                if guess in self._futures and self._futures[guess].cancel():
                    del self._futures[guess]
            self._guesses.clear()
            future = self._future(key)
        return future.result()

    def expect(self, keys: Iterable[Key]) -> None:
        with self._lock:
            for key in keys:
                if key not in self._futures:
                    self._guesses.add(key)
                self._future(key)

    def _future(self, key: Key) -> Future[Value]:
        if key not in self._futures:
            self._futures[key] = self._executor.submit(self._compute, key)
        self._futures.move_to_end(key)
        if len(self._futures) > self._size:
            self._futures.popitem(last=False)
        return self._futures[key]
