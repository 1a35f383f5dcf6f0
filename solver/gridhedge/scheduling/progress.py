"""What a run reports while it goes."""

from dataclasses import dataclass
from typing import NamedTuple


class TaskSpan(NamedTuple):
    """A finished task. Times are seconds since the run began."""

    worker: int
    kind: str  # "master", "contingencies" or "polish"
    start: float
    end: float
    contingencies: int


@dataclass(frozen=True)
class Progress:
    """A snapshot of a run. Scores are in $/h and include the security weight.

    In strict security they are costs, and `insecure` counts what the power flows find.

    Attributes
    ----------
    seconds : since the run began.
    phase : "starting", "ACOPF", "hedging", "verifying", "polishing" or "done". An analysis has
        "analysing", and strict security also "explaining" and "scoring".
    workers : on the cluster.
    rounds : master solves after the ACOPF.
    contingencies : in the case.
    evaluated, insecure : counts for the dispatch that is being checked against all of them.
    acopf_score, best_score : None until a dispatch has met every contingency.
    estimate : the expected score of the most promising dispatch. It is not verified.
    tasks : those that finished since the last snapshot.
    """

    seconds: float
    phase: str
    contingencies: int
    workers: int = 0
    rounds: int = 0
    evaluated: int = 0
    insecure: int = 0
    acopf_score: float | None = None
    best_score: float | None = None
    estimate: float | None = None
    tasks: tuple[TaskSpan, ...] = ()
