"""Sharing the time that is left between master solves and sweeps.

Until some dispatch has met every contingency there is no answer, so the sweep of the ACOPF
dispatch comes first. If that would leave no time for a hedged dispatch, the hedged one goes ahead,
and the ACOPF dispatch gets what remains.
"""

import numpy as np

from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.ledger import Ledger
from gridhedge.decomposition.pace import CAUTION, Pace

EARLY_ROUNDS, AMPLE_SWEEPS = 4, 4  # so many masters go early, given the time for so many sweeps
LAST_ROUNDS = 3  # of hedging, for which the ACOPF sweep gives way


class Timetable:
    """`left` is always the seconds to the deadline."""

    def __init__(self, ledger: Ledger, pace: Pace, synchronous: bool) -> None:
        self._ledger, self._pace, self._synchronous = ledger, pace, synchronous

    def masters_wait(self, left: float) -> bool:
        ledger, pace = self._ledger, self._pace
        if self._synchronous or ledger.first.complete:
            return False
        sweep = self._needs(None)
        if pace.workers > 1 and ledger.latest.number < EARLY_ROUNDS and left > AMPLE_SWEEPS * sweep:
            return False
        meeting = pace.needs(ledger.worst(), hedged=True)
        return left > sweep + LAST_ROUNDS * (CAUTION * pace.master + meeting)

    def reserve(self, left: float) -> float:
        """The time to keep back from a master, to verify its answer."""
        ledger, sweep = self._ledger, self._needs(None)
        if ledger.first.complete:
            nothing_to_lose = not ledger.contenders()
        else:
            acopf = self._needs(ledger.first)
            nothing_to_lose = ledger.latest is ledger.first and acopf > CAUTION * left
            sweep += self._synchronous * acopf
        return sweep / CAUTION if nothing_to_lose else sweep

    def sweep(
        self, left: float, present: Dispatch | None, busy: Dispatch | None, last: bool
    ) -> Dispatch | None:
        """Keep to a sweep that can still win. Once no master is to come, turn to the best.

        `busy` has yet to meet the hot contingencies, and `last` says that no master is to come.
        """
        ledger, first = self._ledger, self._ledger.first
        candidates = [each for each in ledger.contenders() if each not in (busy, first)]
        if not ledger.incumbent.complete and self._needs(first) > CAUTION * left:
            hedged = [each for each in ledger.dispatches.values() if each not in (busy, first)]
            candidates = sorted(hedged, key=ledger.estimate)  # any verified answer beats none
        chosen = candidates[0] if candidates else None
        if chosen and present in candidates and not (last and self._needs(chosen) < left):
            chosen = present
        if first.complete:
            return chosen
        if chosen and last and not ledger.incumbent.complete:
            needs = self._needs(chosen)
            if chosen is present or needs / CAUTION < left < needs + self._needs(first):
                return chosen
        return first

    def _needs(self, dispatch: Dispatch | None) -> float:
        """The time to finish its sweep, or to sweep a new one."""
        every = np.ones(len(self._ledger.guesses), dtype=bool)
        missing = np.isnan(dispatch.penalties) if dispatch else every
        return self._pace.needs(missing, hedged=dispatch is not self._ledger.first)
