"""What the coordinator asks of a method that turns contingency results into master problems."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from gridhedge.contingency.ladder import Briefing, Evaluation
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.models.master import MasterSolution, MasterSpec

TOLERANCE = 2e-6  # of the score: a smaller gain is not worth another step


class Steering(Protocol):
    def first(self) -> MasterSpec:
        """The ACOPF problem."""

    def learn(self, dispatch: Dispatch, evaluation: Evaluation) -> None:
        """Take in a result. The coordinator passes none that is older than one already passed."""

    def hot(self) -> list[int]:
        """The contingencies to evaluate at a new base point before the next master solve."""

    def briefings(self, contingencies: Sequence[int]) -> Mapping[int, Briefing] | None:
        """What workers need in order to make cuts, or None if the method uses none."""

    def hopeful(self, estimates: Mapping[int, float]) -> bool:
        """Whether another master solve may gain, given each recent dispatch's expected score."""

    def propose(self, best: Dispatch) -> MasterSpec:
        """The next master problem."""

    def adopt(self, solution: MasterSolution, dispatch: Dispatch) -> None:
        """Take in the answer to the last proposal, and fill in the dispatch's terms."""

    def reject(self) -> None:
        """The last proposal had no answer."""
