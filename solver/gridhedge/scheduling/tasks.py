"""The work that the coordinator hands out, and its results, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridhedge.contingency.evaluator import CutRequest, Effort, Evaluation
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.decomposition.strict.bars import Bars
from gridhedge.decomposition.strict.evaluating import Batch
from gridhedge.decomposition.strict.modelling import ModelRequest
from gridhedge.decomposition.strict.trials import Trial, TrialResult
from gridhedge.grid.case import OperatingPoint
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSolution, MasterSpec
from gridhedge.opf.security import Security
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
    precision: Precision = FINEST


@dataclass(frozen=True, eq=False)
class RunFlows:
    """Plain power flows."""

    dispatch: int
    setpoints: OperatingPoint
    as_filed: bool
    contingencies: Sequence[int]
    budget: float
    requests: Mapping[int, ModelRequest | None] | None = None  # None asks for no limit models
    saturation: float = 1.0
    bars: Bars | None = None


@dataclass(frozen=True, eq=False)
class SolveBase:
    """The first master of strict security."""

    security: Security
    budget: float
    solver: NlpSolver = "auto"


@dataclass(frozen=True, eq=False)
class RunTrial:
    trial: Trial
    budget: float
    solver: NlpSolver = "auto"


Task = SolveMaster | Evaluate | RunFlows | SolveBase | RunTrial


def kind_of(task: Task) -> str:
    """Its name in the timeline of a run."""
    if isinstance(task, SolveMaster | SolveBase):
        return "master"
    thorough = isinstance(task, Evaluate) and task.effort == Effort.THOROUGH
    return "polish" if thorough or isinstance(task, RunTrial) else "contingencies"


@dataclass(frozen=True, eq=False)
class Result:
    """A batch that ran out of time leaves its last contingencies out."""

    seconds: float = 0.0  # of the work itself
    elapsed: float = 0.0  # with compiling, and waiting for another thread
    master: MasterSolution | None = None
    evaluations: Sequence[Evaluation] = ()
    durations: Sequence[float] = ()  # without the work that all outages of a base point share
    batch: Batch | None = None  # of RunFlows
    base: MasterSpec | None = None  # of SolveBase, unless the case cannot balance
    trial: TrialResult | None = None  # of RunTrial
    messages: Sequence[Message] = ()  # for the log

    @property
    def count(self) -> int:
        """Of the contingencies that it has."""
        return len(self.batch.durations if self.batch else self.evaluations)
