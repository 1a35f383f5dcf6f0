"""Overloads after an outage, as they follow the same branch's flow before it.

A branch at its limit is overloaded a little by thousands of outages. They cannot all have cuts, but
together they pay for a margin on that branch, and its base flow alone tells how much.
"""

from collections.abc import Sequence

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.contingency.summary import Summary
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.tuning import BRANCHES_AN_OUTAGE, LEAST_SHARING, PIECE_GROWTH
from gridhedge.grid.case import Case
from gridhedge.opf.margins import MarginPrice
from gridhedge.scoring.penalties import penalty_blocks


class InheritedOverloads:
    """For each outage, the branches that it has overloaded, and the base margin that each needs."""

    def __init__(self, case: Case) -> None:
        self._case, self._price = case, float(penalty_blocks(case)[1][0])
        self._branch = np.zeros((len(case.outages), BRANCHES_AN_OUTAGE), dtype=np.int64)
        self._needed = np.full(self._branch.shape, -np.inf)

    def record(self, dispatch: Dispatch, contingency: int, summary: Summary) -> None:
        branch, needed = self._branch[contingency], self._needed[contingency]
        worst, overload = summary.worst_branch, summary.worst_overload_mva / self._case.base_mva
        np.minimum(needed, overload - dispatch.base.overload[branch], out=needed)
        if worst >= 0 and np.isfinite(before := dispatch.base.overload[worst]):
            same = np.flatnonzero(branch == worst)
            place = same[0] if len(same) else (needed + dispatch.base.overload[branch]).argmin()
            branch[place], needed[place] = worst, overload - before

    def penalties(self, dispatch: Dispatch, which: int | slice = slice(None)) -> Floats:
        """The part of these outages' penalties that their overloads would have at this dispatch."""
        overloads = self._needed[which] + dispatch.base.overload[self._branch[which]]
        return self._price * overloads.clip(0).sum(axis=-1)

    def prices(self, weight: float, left_out: Sequence[int]) -> list[MarginPrice]:
        """For the master. Outages that need much the same margin make one piece of it."""
        counts = self._needed > 0
        counts[list(left_out)] = False
        branch, needed, found = self._branch[counts], self._needed[counts], []
        for e in np.flatnonzero(np.bincount(branch) >= LEAST_SHARING).tolist():
            margins = -np.sort(-needed[branch == e].clip(0, self._case.branches.rating[e] / 2))
            pieces = int(np.log(len(margins)) / np.log(PIECE_GROWTH)) + 1
            starts = np.r_[0, np.unique(np.geomspace(1, len(margins), pieces + 1).astype(int))[:-1]]
            sizes = np.diff(starts, append=len(margins))
            means = np.add.reduceat(margins, starts) / sizes
            found.append(MarginPrice(e, means, weight * self._price * sizes))
        return found
