"""From a case to a study."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from threading import Event

from distributed import Client

from gridhedge.contingency.ladder import Effort
from gridhedge.decomposition.bundle import BundleSteering
from gridhedge.decomposition.cluster import connect
from gridhedge.decomposition.coordinator import Coordinator, Plan
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.driver import Driver
from gridhedge.decomposition.progress import Progress, TaskSpan
from gridhedge.decomposition.surrogates import SurrogateSteering
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.score import contingency_weight
from gridhedge.study.record import Record
from gridhedge.study.settings import Method, Settings, check_cluster, checked_settings
from gridhedge.study.study import Study

PAPER_BLOCK = 32  # contingencies between synchronous master solves, besides the hot ones


def solve(
    case: Case,
    *,
    time_limit: float = 600.0,
    method: Method = "default",
    security_weight: float = 1.0,
    synchronous: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Study:
    """Find the cheapest dispatch that survives the case's contingencies.

    Parameters
    ----------
    time_limit
        Seconds. A run that converges stops early.
    method
        "paper" runs Petra and Aravena's method alone.
    security_weight
        Multiplies the contingency penalty. Above 1, it buys out more of the violations.
    synchronous
        Alternate master solves and contingencies. A run that converges is then repeatable.
    workers, scheduler, client
        Give at most one: the size of a new local cluster (by default a worker for each core),
        the address of a dask scheduler, or a dask client.
    on_progress
        Called a few times a second, in the calling thread.
    stop
        Setting it, like Ctrl-C, ends the run with the best dispatch verified so far.
    """
    started = time.monotonic()
    settings = checked_settings(method, time_limit, synchronous, security_weight)
    check_cluster(workers, scheduler, client is not None)
    cluster = nullcontext(client) if client else connect(workers, scheduler)
    return run(coordinator_for(case, settings), settings, cluster, started, on_progress, stop)


def run(
    coordinator: Coordinator,
    settings: Settings,
    cluster: AbstractContextManager[Client],
    started: float,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Study:
    case, stop = coordinator.case, stop or Event()
    history: list[tuple[float, float]] = []
    timeline: list[TaskSpan] = []

    def report(progress: Progress) -> None:
        timeline.extend(progress.tasks)
        if progress.best_score is not None and (
            not history or progress.best_score < history[-1][1]
        ):
            history.append((progress.seconds, progress.best_score))
        if on_progress:
            on_progress(progress)

    report(Progress(0.0, "starting", len(case.outages)))
    with cluster as client:
        Driver(coordinator, client, started).run(report, stop)
    ledger = coordinator.ledger
    if not ledger.dispatches:
        raise SolveError("The run was stopped before it had a dispatch.")
    ending = (
        "stopped" if stop.is_set() else "time limit" if coordinator.out_of_time else "converged"
    )
    course = time.monotonic() - started, ending, ledger.latest.number, coordinator.notes
    return Study(Record(case, settings, ledger.first, ledger.incumbent, *course, history, timeline))


def screen(
    case: Case,
    point: OperatingPoint,
    fast: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] = lambda progress: None,
) -> Dispatch:
    """Evaluate every contingency for a given dispatch. `fast` leaves out the NLP."""
    check_cluster(workers, scheduler)
    effort = Effort.FAST if fast else Effort.STANDARD
    coordinator = Coordinator(
        case, Plan(contingency_weight(case), effort=effort, polish=not fast), point
    )
    with connect(workers, scheduler) as client:
        Driver(coordinator, client, time.monotonic()).run(on_progress, Event())
    return coordinator.ledger.first


def coordinator_for(case: Case, settings: Settings) -> Coordinator:
    weight = settings.security_weight * contingency_weight(case)
    closing = 1.5 + 1e-4 * len(case.buses)  # to close the cluster and store the study
    deadline = max(settings.time_limit - closing, 0.8 * settings.time_limit)
    if settings.method == "paper":
        block = PAPER_BLOCK if settings.synchronous else None
        plan = Plan(weight, deadline, Effort.PAPER, polish=False, block=block)
        return Coordinator(case, plan, SurrogateSteering(case, weight))
    block = max(len(case.outages), 1) if settings.synchronous else None
    return Coordinator(case, Plan(weight, deadline, block=block), BundleSteering(case, weight))
