"""The last phase: choosing the penalties that are worth an NLP."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.scheduling.tuning import FAIR, MISLEADING, WORTHWHILE


class Polisher:
    """Hands out a dispatch's largest penalties in blocks, until a block gains next to nothing."""

    def __init__(self, weight: float) -> None:
        self._weight = weight
        self._tried: dict[int, list[int]] = {}
        self._before: dict[int, float] = {}
        self._unpolished: dict[int, Floats] = {}

    @property
    def begun(self) -> bool:
        return bool(self._tried)

    def next_block(self, dispatch: Dispatch, best: Dispatch, size: int) -> list[int]:
        score, tried = dispatch.score(self._weight), self._tried.get(dispatch.number, [])
        least = max(WORTHWHILE * abs(score), FAIR * (score - best.score(self._weight)))
        if self._before.get(dispatch.number, np.inf) - score <= least:
            return []
        worst_first = np.argsort(-dispatch.penalties, kind="stable")
        matter = worst_first[self._weight * dispatch.penalties[worst_first] > least]
        block = [k for k in matter.tolist() if k not in tried][:size]
        if block:
            self._unpolished.setdefault(dispatch.number, dispatch.penalties.copy())
            self._tried[dispatch.number], self._before[dispatch.number] = tried + block, score
        return block

    def overstated(self, dispatch: Dispatch) -> list[int]:
        """Outages that the NLP bettered, if by so much that they may have misled the search."""
        before = self._unpolished.get(dispatch.number, dispatch.penalties)
        shares = self._weight * (before - dispatch.penalties) / abs(dispatch.score(self._weight))
        return np.flatnonzero((shares > WORTHWHILE / 2) & (shares.sum() > MISLEADING)).tolist()
