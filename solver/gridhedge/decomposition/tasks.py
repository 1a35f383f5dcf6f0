"""The work that the coordinator hands out, as plain data, and the bench that carries it out."""

import ctypes
import platform
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridhedge import watchdog
from gridhedge.contingency.ladder import Briefing, Effort, Evaluation, Ladder
from gridhedge.contingency.lessons import Remedy
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.score import assess
from gridhedge.models.master import MasterSolution, MasterSpec, solve_master
from gridhedge.nlp import NlpSolver

# MUMPS is not thread-safe, and a ladder has one set of LU factors.
NATIVE_LOCK = threading.RLock()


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
    briefings: Mapping[int, Briefing] | None  # None asks for no cuts
    budget: float
    bar: float = 0.0  # for contingencies that have no briefing of their own
    solver: NlpSolver = "auto"
    remedies: Mapping[int, Remedy] = field(default_factory=dict)


Task = SolveMaster | Evaluate


@dataclass(frozen=True, eq=False)
class Result:
    """A batch that ran out of time leaves its last contingencies out."""

    seconds: float
    master: MasterSolution | None = None
    evaluations: Sequence[Evaluation] = ()
    durations: Sequence[float] = ()  # without the work that all outages of a base point share


def _keep_freed_memory() -> None:
    """dask tells glibc to hand each freed array back to the system. Faulting the pages in again
    nearly doubles the time of an outage at 10,000 buses."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # their numbers in malloc.h
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


class Workbench:
    """A case with its cached matrices. Only the case travels between processes."""

    def __init__(self, case: Case) -> None:
        self.case, self.ladder = case, Ladder(case)
        _keep_freed_memory()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workbench, (self.case,)


def perform(bench: Workbench, task: Task) -> Result:
    started = time.monotonic()
    deadline = started + task.budget
    with NATIVE_LOCK:
        if isinstance(task, SolveMaster):
            solution = solve_master(bench.case, task.spec, deadline, task.solver)
            return Result(time.monotonic() - started, master=solution)
        base, evaluations, durations = assess(Network(bench.case), task.point), [], []
        rests, plain = bench.ladder.resting_states(base), Briefing(bar=task.bar)
        bench.ladder.solver = task.solver
        for k in task.contingencies:
            watchdog.pulse()
            if time.monotonic() >= deadline:
                break
            began = time.monotonic() - rests.seconds
            briefing = None if task.briefings is None else task.briefings.get(k, plain)
            remedy = task.remedies.get(k)
            evaluations.append(
                bench.ladder.evaluate(base, k, task.effort, briefing, deadline, remedy)
            )
            durations.append(time.monotonic() - rests.seconds - began)
    return Result(time.monotonic() - started, evaluations=evaluations, durations=durations)
