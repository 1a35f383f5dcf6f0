"""What the driver asks of a coordinator, and the choices that every coordinator gets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gridhedge.contingency.evaluator import Effort
from gridhedge.grid.case import Case
from gridhedge.nlp import NlpSolver
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.tasks import Result, Task
from gridhedge.scheduling.time_estimates import TimeEstimates


@dataclass(frozen=True)
class Plan:
    weight: float = 0.0  # of each contingency's penalty
    deadline: float = np.inf  # on the clock that `next_task` is given
    effort: Effort = Effort.STANDARD
    polish: bool = True
    block: int | None = None  # if given, run synchronously, with this many outages between masters
    solver: NlpSolver = "auto"

    @property
    def other_solver(self) -> NlpSolver:
        return "pounce" if self.solver == "ipopt" else "ipopt"


class Run(ABC):
    """A state machine: results in, tasks out, with no cluster and no clock."""

    def __init__(self, case: Case, plan: Plan, times: TimeEstimates) -> None:
        self.case, self.plan, self.times = case, plan, times
        self.notes: list[str] = []
        self.out_of_time = self.cluster_lost = False

    @property
    @abstractmethod
    def has_result(self) -> bool:
        """Whether there would be something to keep, if the run ended now."""

    @abstractmethod
    def next_task(self, now: float) -> Task | None:
        """Work for an idle worker. None, while no task is out, means that the run is over."""

    @abstractmethod
    def accept(self, task: Task, result: Result) -> None: ...

    @abstractmethod
    def fail(self, task: Task, reason: str) -> None:
        """A task raised an error, or its worker is gone. It gets one more try."""

    @abstractmethod
    def snapshot(self, seconds: float, tasks: tuple[TaskSpan, ...], done: bool) -> Progress: ...

    def time_is_up(self) -> None:
        """The tasks that are out will not be waited for."""
        self.out_of_time = True
