"""How long work takes, as measured, for sizing batches and for keeping the time limit."""

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.scheduling.tuning import (
    BATCH_SECONDS,
    CAUTION,
    ENOUGH,
    FIRST_GUESS,
    MARGIN_SHARE,
    STRATA,
    TASK_SECONDS,
)


class TimeEstimates:
    """`rank` is shared with `Candidates`, and is lowest for the contingencies that look hardest.

    Times are kept as for the ACOPF dispatch.
    """

    def __init__(self, case: Case, rank: Ints) -> None:
        self.workers = 1
        self.master = 0.0  # seconds that the next master solve should take
        self._seconds = np.full(len(case.outages), np.nan)
        self._cutting = np.zeros(len(case.outages))
        self._rank = rank
        self.margins = False  # whether hedged dispatches keep them
        self._guess = FIRST_GUESS * max(len(case.buses), 5000)

    def record(self, contingency: int, seconds: float, cutting: float, hedged: bool) -> None:
        """`cutting` is the part that went into cuts. Early results get them and few later ones do,
        so it says nothing about other contingencies."""
        self._seconds[contingency] = (seconds - cutting) / self._share(hedged)
        self._cutting[contingency] = cutting

    def shorten(self, contingency: int, seconds: float) -> None:
        self._seconds[contingency] = max(self._seconds[contingency] - seconds, 0.0)

    @property
    def measured(self) -> float:
        """The seconds of every contingency that has been timed, once each."""
        return float(np.nansum(self._seconds))

    @property
    def reliable(self) -> bool:
        """Whether every stretch of the order has enough times to speak for it."""
        timed = self._rank[~np.isnan(self._seconds)] * STRATA // max(len(self._rank), 1)
        return bool(np.bincount(timed, minlength=STRATA).min() >= ENOUGH)

    def needs(self, contingencies: Bools, hedged: bool) -> float:
        """Seconds to reserve for these contingencies on all the workers."""
        seconds = self._expected(hedged)[contingencies]
        shared = max(seconds.sum() / self.workers, self._serving(seconds.sum()))
        return CAUTION * float(shared + seconds.max(initial=0.0))

    def batch(self, queue: list[int], hedged: bool) -> int:
        """How many to take from the front of the queue, leaving a share for the other workers."""
        seconds = np.cumsum(self._expected(hedged)[queue])
        longest = min(max(self.master / 10, BATCH_SECONDS), 4 * BATCH_SECONDS)
        limit = min(longest, max(seconds[-1] / self.workers, BATCH_SECONDS / 8))
        # Shorter batches than this would leave many workers queueing for the driver.
        least = min(2 * TASK_SECONDS * self.workers, self._serving(seconds[-1]))
        return max(int(np.searchsorted(seconds, max(limit, least))), 1)

    def _share(self, hedged: bool) -> float:
        return MARGIN_SHARE if hedged and self.margins else 1.0

    def _serving(self, work: float) -> float:
        """The least time for this work on any number of workers, who get their tasks in turn."""
        return float(np.sqrt(2 * TASK_SECONDS * work))

    def _expected(self, hedged: bool) -> Floats:
        """A few contingencies take most of the time, and they come early. So one that was never
        met counts as the mean of its stratum, or until that is known as the median of all."""
        known, each = ~np.isnan(self._seconds), self._share(hedged) * self._seconds
        if known.all():
            return each + self._cutting
        stratum = self._rank * STRATA // len(known)
        seconds, strata = each[known], stratum[known]
        counts = np.bincount(strata, minlength=STRATA)
        means = np.bincount(strata, seconds, STRATA) / np.maximum(counts, 1)
        if counts.min() < ENOUGH:
            means = np.where(
                counts < ENOUGH, np.median(seconds) if len(seconds) else self._guess, means
            )
        return np.where(known, each + self._cutting, means[stratum])
