"""Putting a dispatch that the decomposition did not find through every contingency."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from threading import Event

from distributed import Client

from gridhedge.api.termination import ending_of
from gridhedge.cluster.driver import Driver
from gridhedge.contingency.evaluator import Effort
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.guess import clipped_guess
from gridhedge.grid.network import Network
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSpec
from gridhedge.scheduling.coordinator import NOT_CHEAPEST, Coordinator, Plan
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.score import contingency_weight
from gridhedge.store.record import Record


def evaluate(
    case: Case,
    point: OperatingPoint,
    settings: Settings,
    cluster: AbstractContextManager[Client],
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
    fast: bool = False,
) -> Record:
    """The point, and then the ACOPF dispatch."""
    weight = settings.weight(case)
    plan = _plan(weight, settings.deadline(case), fast, settings.nlp_solver)
    notes: list[str] = []
    timeline: list[TaskSpan] = []

    def verified(dispatch: Dispatch) -> float | None:
        return dispatch.score(weight) if dispatch.complete else None

    def report(progress: Progress) -> None:
        timeline.extend(progress.tasks)
        progress = replace(progress, acopf_score=verified(acopf), best_score=verified(given))
        on_progress(replace(progress, phase="verifying"))

    def waiting(progress: Progress) -> None:
        on_progress(Progress(progress.seconds, "ACOPF", len(case.outages)))

    def late() -> bool:
        return time.monotonic() - started >= plan.deadline

    waiting(Progress(time.monotonic() - started, "ACOPF", 0))
    with nullcontext() if late() else cluster as client:  # starting one would only overrun
        cheapest = None
        if client:
            cheapest = solve_alone(case, MasterSpec(), plan, client, started, waiting, stop, notes)
        points = point, cheapest.point if cheapest else clipped_guess(Network(case))
        runs = [Coordinator(case, plan, each) for each in points]
        given, acopf = (run.candidates.first for run in runs)
        if cheapest:
            acopf.prices = cheapest.prices
        else:
            runs[1].notes.append(NOT_CHEAPEST)
        for run in runs:
            if client and not late():
                Driver(run, client, started).run(report, stop)
            else:
                run.time_is_up()
            if run.cluster_lost:
                break
    seconds = time.monotonic() - started
    on_progress(
        Progress(
            seconds,
            "done",
            len(case.outages),
            runs[0].times.workers,
            evaluated=len(given.summaries),
            insecure=given.insecure,
            acopf_score=verified(acopf),
            best_score=verified(given),
        )
    )
    ending = ending_of(runs, stop)
    notes += [note for run in runs for note in run.notes]
    record = Record(case, settings, acopf, given, seconds, ending, notes=notes, timeline=timeline)
    return replace(record, termination="no search")


def solve_alone(
    case: Case,
    spec: MasterSpec,
    plan: Plan,
    client: Client,
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
    notes: list[str],
) -> Dispatch | None:
    """One base case NLP, or None if it was not solved in time. It runs on a worker, because a
    hang or a crash in native code could not be survived here."""
    run = Coordinator(replace(case, outages=()), plan, spec)
    Driver(run, client, started).run(on_progress, stop)
    notes += run.notes
    return run.candidates.dispatches.get(0)


def verify(
    case: Case,
    point: OperatingPoint,
    cluster: AbstractContextManager[Client],
    on_progress: Callable[[Progress], None] = lambda progress: None,
    fast: bool = False,
    solver: NlpSolver = "auto",
) -> Coordinator:
    """The point alone, with no time limit. Its dispatch is the first in the ledger."""
    plan = _plan(contingency_weight(case), math.inf, fast, solver)
    coordinator = Coordinator(case, plan, point)
    with cluster as client:
        Driver(coordinator, client, time.monotonic()).run(on_progress, Event())
    return coordinator


def _plan(weight: float, deadline: float, fast: bool, solver: NlpSolver) -> Plan:
    """`fast` leaves out the NLP."""
    effort = Effort.FAST if fast else Effort.STANDARD
    return Plan(weight, deadline, effort, polish=not fast, solver=solver)
