"""What the coordinator asks of a method that turns contingency results into master problems."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from gridhedge.contingency.ladder import Briefing, Evaluation
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case
from gridhedge.models.master import MasterSolution, MasterSpec
from gridhedge.models.prices import nodal_prices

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


class Priced:
    """Any steering, with the master's prices kept on each dispatch."""

    def __init__(self, case: Case, steering: Steering) -> None:
        self._case, self._steering = case, steering

    def __getattr__(self, name: str) -> Any:
        return getattr(self._steering, name)

    def adopt(self, solution: MasterSolution, dispatch: Dispatch) -> None:
        if solution.converged:
            dispatch.prices = nodal_prices(self._case, solution)
        self._steering.adopt(solution, dispatch)
