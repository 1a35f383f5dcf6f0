"""How long work takes, as measured, for sizing batches and for keeping the time limit."""

from collections import deque

import numpy as np

from gridhedge.arrays import Bools, Floats
from gridhedge.grid.case import Case

BATCH_SECONDS = 0.25
TASK_SECONDS = 0.005  # what one task costs the driver and the scheduler, who serve all workers
CAUTION = 1.3
FIRST_GUESS = 1e-5  # seconds of one contingency, for each bus
RECENT = 400  # contingencies that stand in for those never met


class Pace:
    def __init__(self, case: Case) -> None:
        self.workers = 1
        self.master = 0.0  # seconds of the last master solve
        self._seconds = np.full(len(case.outages), np.nan)
        self._recent: deque[float] = deque(maxlen=RECENT)
        self._guess = FIRST_GUESS * max(len(case.buses), 5000)

    def record(self, contingency: int, seconds: float) -> None:
        if np.isnan(self._seconds[contingency]):
            self._recent.append(seconds)
        self._seconds[contingency] = seconds

    def needs(self, contingencies: Bools) -> float:
        """Seconds to reserve for these contingencies on all the workers."""
        seconds = self._expected(self._seconds[contingencies])
        shared = max(seconds.sum() / self.workers, self._serving(seconds.sum()))
        return CAUTION * float(shared + seconds.max(initial=0.0))

    def batch(self, queue: list[int]) -> int:
        """How many to take from the front of the queue, leaving a share for the other workers."""
        seconds = np.cumsum(self._expected(self._seconds[queue]))
        longest = min(max(self.master / 10, BATCH_SECONDS), 4 * BATCH_SECONDS)
        limit = min(longest, max(seconds[-1] / self.workers, BATCH_SECONDS / 8))
        # Shorter batches than this would leave many workers queueing for the driver.
        least = min(2 * TASK_SECONDS * self.workers, self._serving(seconds[-1]))
        return max(int(np.searchsorted(seconds, max(limit, least))), 1)

    def _serving(self, work: float) -> float:
        """The least time for this work on any number of workers, who get their tasks in turn."""
        return float(np.sqrt(2 * TASK_SECONDS * work))

    def _expected(self, seconds: Floats) -> Floats:
        """The hard contingencies come first, and a few of them take most of the time. So the
        unknown ones count as the mean of the latest, or as their median while those are few."""
        if not (unknown := np.isnan(seconds)).any():
            return seconds
        typical = np.mean if len(self._recent) > RECENT / 4 else np.median
        return np.where(unknown, typical(self._recent or [self._guess]), seconds)
