"""Every dispatch that is still of interest, and which of them is best."""

import numpy as np

from gridhedge.arrays import Ints
from gridhedge.contingency.ladder import Evaluation
from gridhedge.contingency.prescreening import prescreen
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case, OperatingPoint


class Ledger:
    """A result counts toward the score of the dispatch that it was computed for, and no other.
    For other dispatches it is only a guess, used to choose what to work on."""

    def __init__(self, case: Case, weight: float) -> None:
        self._case, self.weight = case, weight
        self.dispatches: dict[int, Dispatch] = {}
        self.order = prescreen(case)
        self.guesses = np.zeros(len(case.outages))
        self._guessed_at = np.full(len(case.outages), -1)

    def create(self, point: OperatingPoint) -> Dispatch:
        return Dispatch(self._case, point, max(self.dispatches, default=-1) + 1)

    def add(self, dispatch: Dispatch) -> None:
        self.dispatches[dispatch.number] = dispatch

    def keep_only(self, numbers: set[int]) -> None:
        kept = numbers | {0, self.latest.number, self.incumbent.number}
        self.dispatches = {n: each for n, each in self.dispatches.items() if n in kept}

    def record(self, number: int, evaluation: Evaluation) -> bool:
        """Returns whether this is the newest word on its contingency."""
        k = evaluation.contingency
        self.dispatches[number].record(evaluation)
        if number < self._guessed_at[k]:
            return False
        self.guesses[k], self._guessed_at[k] = evaluation.summary.penalty, number
        return True

    @property
    def first(self) -> Dispatch:
        return self.dispatches[0]

    @property
    def latest(self) -> Dispatch:
        return self.dispatches[max(self.dispatches)]

    @property
    def incumbent(self) -> Dispatch:
        """The best dispatch that has met every contingency; the first, until one has."""
        verified = [each for each in self.dispatches.values() if each.complete]
        return min(verified, key=lambda each: each.score(self.weight), default=self.first)

    def estimate(self, dispatch: Dispatch) -> float:
        return dispatch.score(self.weight, self.guesses)

    def beaten(self, dispatch: Dispatch) -> bool:
        """Whether what is known already makes it no better than the incumbent."""
        best = self.incumbent
        return best.complete and dispatch.score(self.weight) >= best.score(self.weight)

    def outstanding(self, dispatch: Dispatch) -> Ints:
        """Its unevaluated contingencies, those longest unseen first."""
        missing = self.order[np.isnan(dispatch.penalties[self.order])]
        return missing[np.argsort(self._guessed_at[missing], kind="stable")]
