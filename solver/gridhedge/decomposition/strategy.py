"""What the coordinator asks of a method that turns contingency results into master problems."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

import numpy as np

from gridhedge.contingency.evaluator import CutRequest, Evaluation
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.inherited_overloads import InheritedOverloads
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.opf.master import MasterSolution, MasterSpec

Termination = Literal["converged", "stalled", "master failed"]


class Numbered(Protocol):
    number: int
    point: OperatingPoint


def describe_step(case: Case, before: Numbered, after: Numbered) -> str:
    mw = case.base_mva * np.abs(after.point.p - before.point.p).max(initial=0.0)
    pu = np.abs(after.point.v - before.point.v).max(initial=0.0)
    return f"Step {after.number} from {before.number} moved up to {mw:,.2f} MW and {pu:.4f} p.u."


class MasterStrategy(Protocol):
    weight: float  # of each contingency's penalty, in the scores that it is to be given
    # No earlier dispatch is to be gone on from. One that is far too cautious may well look best
    # straight after the weight has risen.
    oldest: int
    termination: Termination  # why `can_improve` last said no
    # The share of the score that its model promised for the last step, had that not been held back.
    stationarity: float | None

    def first(self) -> MasterSpec:
        """The ACOPF problem."""

    def learn(self, dispatch: Dispatch, evaluation: Evaluation) -> None:
        """Take in a result. It is older than one already passed only if it was asked for."""

    def active(self) -> list[int]:
        """The contingencies to evaluate at a new base point before the next master solve."""

    def unmodelled(self, centre: Dispatch) -> list[int]:
        """Those to evaluate again at the best dispatch, for limits that later ones have broken."""

    def cut_requests(self, contingencies: Sequence[int]) -> Mapping[int, CutRequest] | None:
        """What workers need in order to make cuts, or None if the method uses none."""

    def can_improve(self, estimates: Mapping[int, float], least: float = 0.0) -> bool:
        """Whether another master solve may gain, given each recent dispatch's expected score.

        `least` is the share of the score that would pay for its time.
        """

    def propose(self, best: Dispatch, inherited: InheritedOverloads | None = None) -> MasterSpec:
        """The next master problem."""

    def adopt(self, solution: MasterSolution, dispatch: Dispatch) -> None:
        """Take in the answer to the last proposal, and fill in the dispatch's terms."""

    def use_nlp(self, contingencies: Sequence[int]) -> bool:
        """Begin again, with the NLP for these from now on. Returns whether that changes any."""

    def reject(self) -> None:
        """The last proposal had no answer."""
