"""Contingencies that wait for workers, and the batches that they leave in."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from gridhedge.contingency.evaluator import Effort
from gridhedge.decomposition.strategy import Numbered
from gridhedge.scheduling.time_estimates import TimeEstimates

D = TypeVar("D", bound=Numbered)


@dataclass(eq=False)
class Queue(Generic[D]):
    dispatch: D
    effort: Effort
    waiting: list[int]
    running: int = 0  # batches

    @property
    def busy(self) -> bool:
        return bool(self.waiting or self.running)


class Batcher:
    """Cuts queues into batches. A contingency from a failed task is suspect, and goes alone from
    then on. A suspect that fails again gets the fallback state."""

    def __init__(self, times: TimeEstimates) -> None:
        self._times = times
        self.suspect: set[int] = set()
        self._hopeless: set[int] = set()

    def take(self, queue: Queue[D]) -> tuple[list[int], Effort]:
        alone = queue.effort >= Effort.THOROUGH or not queue.waiting
        size = 1 if alone else self._times.batch(queue.waiting, queue.dispatch.number > 0)
        suspects = [i for i, k in enumerate(queue.waiting[:size]) if k in self.suspect]
        size = max(suspects[0], 1) if suspects else size
        batch, queue.waiting = queue.waiting[:size], queue.waiting[size:]
        queue.running += 1
        return batch, Effort.NONE if self._hopeless.intersection(batch[:1]) else queue.effort

    def retry(self, queue: Queue[D], batch: list[int]) -> bool:
        """Returns whether it is given up."""
        hopeless = len(batch) == 1 and batch[0] in self.suspect
        (self._hopeless if hopeless else self.suspect).update(batch)
        queue.waiting[:0] = batch
        return hopeless
