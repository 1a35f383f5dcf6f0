"""Evaluating every contingency for a given base point."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from os import PathLike
from threading import Event
from typing import Any, get_args

from distributed import Client

from gridhedge.api.files import checked_path
from gridhedge.api.runs.progress_line import progress_line
from gridhedge.api.runs.termination import ending_of
from gridhedge.arguments import check_choice, public
from gridhedge.case.case import check_case
from gridhedge.cluster.connection import cluster_for
from gridhedge.cluster.driver import Driver
from gridhedge.contingency.evaluator import Effort
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.formats.competition.solution import read_solution1
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.changes import check_penalised
from gridhedge.grid.guess import clipped_guess
from gridhedge.grid.network import Network
from gridhedge.nlp import NlpSolver
from gridhedge.nlp.backends import tell_of_missing_ipopt
from gridhedge.opf.master import MasterSpec
from gridhedge.results.figures import figures
from gridhedge.runtime.interrupts import stopping
from gridhedge.scheduling.coordinator import NOT_CHEAPEST, Coordinator
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.score import contingency_weight
from gridhedge.store.record import Record

_log = logging.getLogger(__name__)


@public
def verify(
    case: Case,
    solution1: str | PathLike[str],
    *,
    fast: bool = False,
    nlp_solver: NlpSolver = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> dict[str, Any]:
    """Score the dispatch in a solution1.txt, by evaluating every contingency for it.

    Unlike `screen`, it solves no ACOPF, has no time limit and makes no study. It gives the figures
    that `gridhedge screen --json` prints, with the run's `ending` and its own `warnings`. The
    other arguments are those of `screen`.
    """
    started, stop = time.monotonic(), stop or Event()
    check_case(case)
    check_choice("NLP solver", nlp_solver, get_args(NlpSolver))
    tell_of_missing_ipopt()
    cluster = cluster_for(workers, scheduler, client)
    point = read_solution1(checked_path("solution1", solution1), case)
    show = on_progress or progress_line(case.name)
    _log.info("Evaluating %d contingencies for %s.", len(case.outages), solution1)
    with stopping(stop):
        run = evaluate_alone(case, point, cluster, show, stop, fast, nlp_solver)
    return figures(case, run.candidates.first) | {
        "seconds": time.monotonic() - started,
        "ending": ending_of([run], stop),
        "warnings": list(run.notes),
    }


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
    """Solve the ACOPF, then evaluate every contingency for the point and for that dispatch."""
    check_penalised(case.outages)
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


def evaluate_alone(
    case: Case,
    point: OperatingPoint,
    cluster: AbstractContextManager[Client],
    on_progress: Callable[[Progress], None] = lambda progress: None,
    stop: Event | None = None,
    fast: bool = False,
    solver: NlpSolver = "auto",
) -> Coordinator:
    """Evaluate the point with no time limit. Its dispatch is the first of the candidates."""
    check_penalised(case.outages)
    coordinator = Coordinator(case, _plan(contingency_weight(case), math.inf, fast, solver), point)
    with cluster as client:
        Driver(coordinator, client, time.monotonic()).run(on_progress, stop or Event())
    return coordinator


def _plan(weight: float, deadline: float, fast: bool, solver: NlpSolver) -> Plan:
    """A plan that only evaluates. With `fast`, it uses no NLP."""
    effort = Effort.FAST if fast else Effort.STANDARD
    return Plan(weight, deadline, effort, polish=not fast, solver=solver)
