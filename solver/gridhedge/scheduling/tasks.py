"""The work that the coordinator hands out, and its results, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridhedge.contingency.evaluator import CutRequest, Effort, Evaluation
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.grid.case import OperatingPoint
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSolution, MasterSpec
from gridhedge.runtime.logs import Message


@dataclass(frozen=True, eq=False)
class SolveMaster:
    spec: MasterSpec
    budget: float  # seconds from its start: clocks differ between machines
    solver: NlpSolver = "auto"


@dataclass(frozen=True, eq=False)
class Evaluate:
    dispatch: int  # the number of the base point that the results will belong to
    point: OperatingPoint
    contingencies: Sequence[int]
    effort: Effort
    cut_requests: Mapping[int, CutRequest] | None  # None asks for no cuts
    budget: float
    bar: float = 0.0  # for contingencies that have no cut request of their own
    solver: NlpSolver = "auto"
    shunt_starts: Mapping[int, ShuntStart] = field(default_factory=dict)


Task = SolveMaster | Evaluate


@dataclass(frozen=True, eq=False)
class Result:
    """A batch that ran out of time leaves its last contingencies out."""

    seconds: float
    master: MasterSolution | None = None
    evaluations: Sequence[Evaluation] = ()
    durations: Sequence[float] = ()  # without the work that all outages of a base point share
    messages: Sequence[Message] = ()  # for the log
