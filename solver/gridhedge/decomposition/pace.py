"""How long work takes, as measured, for sizing batches and for keeping the time limit."""

import numpy as np

from gridhedge.arrays import Bools, Floats

BATCH_SECONDS = 0.25  # dask spends some milliseconds on each task
CAUTION = 1.3


class Pace:
    def __init__(self, contingencies: int) -> None:
        self.workers = 1
        self.master = 0.0  # seconds of the last master solve
        self._seconds = np.full(contingencies, np.nan)

    def record(self, contingency: int, seconds: float) -> None:
        self._seconds[contingency] = seconds

    def _expected(self) -> Floats:
        """The first contingencies are the hard ones, so the median stands in for the unknown."""
        known = ~np.isnan(self._seconds)
        typical = np.median(self._seconds[known]) if known.any() else BATCH_SECONDS
        return np.where(known, self._seconds, typical)

    def needs(self, contingencies: Bools) -> float:
        """Seconds to reserve for these contingencies on all the workers."""
        seconds = self._expected()[contingencies]
        return CAUTION * float(seconds.sum() / self.workers + seconds.max(initial=0.0))

    def batch(self, queue: list[int]) -> int:
        """How many to take from the front of the queue, leaving a share for the other workers."""
        seconds = np.cumsum(self._expected()[queue])
        limit = min(BATCH_SECONDS, max(seconds[-1] / self.workers, BATCH_SECONDS / 8))
        return max(int(np.searchsorted(seconds, limit)), 1)
