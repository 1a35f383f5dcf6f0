"""Sharing the time that is left between master solves and full evaluations.

Until some dispatch has met every contingency there is no answer, so the ACOPF dispatch is
evaluated first. If that would leave no time for a hedged dispatch, the hedged one goes ahead,
and the ACOPF dispatch gets what remains.
"""

import numpy as np

from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.scheduling.candidates import Candidates
from gridhedge.scheduling.queues import Queue
from gridhedge.scheduling.time_estimates import TimeEstimates
from gridhedge.scheduling.tuning import (
    AMPLE_EVALUATIONS,
    AMPLE_GAIN,
    CAUTION,
    EARLY_ROUNDS,
    GAIN_RATE,
    LAST_ROUNDS,
    MANY_WORKERS,
    QUICK_ROUND,
)

LEAST_SHARE = 1e-7  # of the score, below which two dispatches are alike


def _worth(seconds: float) -> float:
    """The share of the score that pays for so much time."""
    return min(GAIN_RATE * max(seconds - QUICK_ROUND, 0.0), AMPLE_GAIN)


class TimeBudget:
    """`left` is always the seconds to the deadline."""

    def __init__(self, candidates: Candidates, times: TimeEstimates, synchronous: bool) -> None:
        self._candidates, self._times, self._synchronous = candidates, times, synchronous

    def masters_wait(self, left: float) -> bool:
        candidates, times = self._candidates, self._times
        if self._synchronous or candidates.first.complete:
            return False
        full = self._needs(None)
        if (
            times.workers > 1
            and not (times.reliable and full < times.master)  # else it is worth the short wait
            and candidates.latest.number < EARLY_ROUNDS
            and left > AMPLE_EVALUATIONS * full
        ):
            return False
        meeting = times.needs(candidates.worst(), hedged=True)
        return left > full + LAST_ROUNDS * (CAUTION * times.master + meeting)

    def waits_for(self, active: Queue[Dispatch], waited: float) -> bool:
        """Whether a master still waits for the last active contingencies, which are under way.

        One NLP can take as long as several rounds, and would keep many workers idle.
        """
        many = self._times.workers >= MANY_WORKERS and not self._synchronous
        return bool(active.waiting) or not many or waited < max(self._times.master, QUICK_ROUND / 4)

    def reserve(self, left: float) -> float:
        """The time to keep back from a master, to verify its answer."""
        candidates, full = self._candidates, self._needs(None)
        if candidates.first.complete:
            nothing_to_lose = not self._contenders()
        else:
            acopf = self._needs(candidates.first)
            nothing_to_lose = candidates.latest is candidates.first and acopf > CAUTION * left
            full += self._synchronous * acopf
        return full / CAUTION if nothing_to_lose else full

    def next_to_evaluate(
        self, left: float, present: Dispatch | None, busy: Dispatch | None, last: bool
    ) -> Dispatch | None:
        """Stay with the present dispatch while it can win, and at the end turn to the best.

        `busy` has yet to meet the active contingencies, and `last` says that no master is to come.
        """
        candidates, first = self._candidates, self._candidates.first
        choices = [each for each in self._contenders() if each not in (busy, first)]
        if not candidates.incumbent.complete and self._needs(first) > CAUTION * left:
            hedged = [each for each in candidates.dispatches.values() if each not in (busy, first)]
            choices = sorted(hedged, key=candidates.outlook)  # any verified answer beats none
        elif (
            last
            and not (choices or self._synchronous)
            and self._needs(None) < min(QUICK_ROUND, left)
        ):
            # Guesses from a step that failed can hide a good dispatch, and it is quick to find out.
            choices = [x for x in candidates.hopefuls(AMPLE_GAIN) if x not in (busy, first)]
        chosen = choices[0] if choices else None
        if chosen and present in choices and not (last and self._replaces(chosen, present, left)):
            chosen = present
        if first.complete:
            return chosen
        if chosen and last and not candidates.incumbent.complete:
            needs = self._needs(chosen)
            if chosen is present or needs / CAUTION < left < needs + self._needs(first):
                return chosen
        return first

    def least_gain(self, active: list[int]) -> float:
        """The share of the score that pays for another round, and for verifying its answer."""
        if self._synchronous:
            return 0.0
        meets = np.zeros(len(self._candidates.guesses), dtype=bool)
        meets[active] = True
        seconds = self._times.master + self._times.needs(meets, hedged=True)
        return _worth(seconds + self._verifying_again())

    def affordable(self, left: float) -> bool:
        """Whether there is time for another master, and for verifying its answer."""
        return left >= self.reserve(left) + CAUTION * self._times.master

    def may_confirm(self, left: float) -> bool:
        """Whether masters may go on with no time to verify them, to learn if that is a loss."""
        hedged = self._candidates.incumbent is not self._candidates.first
        return hedged and not self._contenders() and left > 3 * CAUTION * self._times.master

    def _replaces(self, chosen: Dispatch, present: Dispatch | None, left: float) -> bool:
        """Whether it is enough better to pay for the work that turning to it would lose."""
        assert present is not None
        needs, outlook = self._needs(chosen), self._candidates.outlook
        lost = 0.0 if self._synchronous else max(needs - self._needs(present), 0.0)
        infeasibility, score = outlook(present)
        bar = infeasibility, score - _worth(lost) * abs(score)
        return needs < left and outlook(chosen) <= bar

    def _contenders(self) -> list[Dispatch]:
        return self._candidates.contenders(max(_worth(self._verifying_again()), LEAST_SHARE))

    def _verifying_again(self) -> float:
        """The seconds of a full evaluation, once a hedged dispatch has had one."""
        hedged = self._candidates.incumbent is not self._candidates.first
        return self._needs(None) if hedged and not self._synchronous else 0.0

    def _needs(self, dispatch: Dispatch | None) -> float:
        """The time to finish its full evaluation, or for that of a new dispatch."""
        every = np.ones(len(self._candidates.guesses), dtype=bool)
        missing = np.isnan(dispatch.penalties) if dispatch else every
        return self._times.needs(missing, hedged=dispatch is not self._candidates.first)
