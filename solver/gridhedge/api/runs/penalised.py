"""A run for the penalised problem, by any of its methods."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from threading import Event

from distributed import Client

from gridhedge.api.evaluating import evaluate
from gridhedge.api.extensive import check_size, solve_extensive
from gridhedge.api.runs.termination import concluded, ending_of
from gridhedge.api.runs.verdict import search_deadline, with_verdict
from gridhedge.api.runs.warm_start import master_start_from
from gridhedge.cluster.driver import Driver
from gridhedge.contingency.evaluator import Effort
from gridhedge.decomposition.bundle import BundleStrategy, MasterStart
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.surrogates import SurrogateStrategy
from gridhedge.errors import InputError, SolveError
from gridhedge.grid.case import Case
from gridhedge.grid.changes import check_penalised
from gridhedge.grid.equipment.settings import check_unmoved
from gridhedge.opf.recourse import setpoints
from gridhedge.results.study import Study
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.settings import Settings
from gridhedge.store.checkpoints import Checkpoints
from gridhedge.store.packing import differences
from gridhedge.store.record import Record

PAPER_BLOCK = 32  # contingencies between synchronous master solves, besides the active ones
EXTENSIVE_SHARE = 0.8  # of the time: the rest is for evaluating the answer


def solve_penalised(
    case: Case,
    settings: Settings,
    cluster: AbstractContextManager[Client],
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
    start: Study | None,
    checkpoints: Checkpoints | None,
    resumed: Record | None,
) -> Study:
    check_penalised(case.outages)
    if resumed:
        check_unmoved(case, resumed.scacopf.point, "A penalised run", "Leave out --resume.")
    if resumed and settings.method == "default":
        start = Study(resumed)
    master_start = None if start is None else master_start_from(case, start, settings.method)
    if settings.method == "extensive":
        if resumed:
            raise InputError("The extensive method cannot resume. Leave out --resume.")
        check_size(case)
    last = Progress(0.0, "starting", len(case.outages))

    def searching(progress: Progress) -> None:
        nonlocal last
        last = progress
        if progress.phase != "done":
            on_progress(progress)
        elif not stop.is_set():
            on_progress(replace(progress, phase="verifying"))

    def analysing(progress: Progress) -> None:
        on_progress(replace(last, seconds=progress.seconds, phase="analysing", tasks=()))

    on_progress(last)
    with cluster as client:
        given = settings, client, started, searching, stop
        if settings.method == "extensive":
            record = _run_extensive(case, *given)
        else:
            coordinator = coordinator_for(case, settings, master_start)
            if resumed:
                hedged = (setpoints(resumed.acopf.point) != setpoints(resumed.scacopf.point)).any()
                coordinator.earlier = [resumed.acopf, resumed.scacopf][: 1 + int(hedged)]
            record = _run(coordinator, *given, checkpoints)
        if resumed and _has_verdict_on(resumed, record):
            record = replace(record, scacopf_analysis=resumed.scacopf_analysis)
        else:
            record = with_verdict(record, client, started, analysing, stop)
    seconds = time.monotonic() - started
    on_progress(replace(last, seconds=seconds, phase="done", tasks=()))
    return Study(replace(record, seconds=seconds))


def _has_verdict_on(earlier: Record, record: Record) -> bool:
    unmoved = earlier.scacopf.point is record.scacopf.point
    return (
        unmoved
        and earlier.has_power_flows("scacopf")
        and not differences(record.case, earlier.case)
    )


def _run_extensive(
    case: Case,
    settings: Settings,
    client: Client,
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
) -> Record:
    on_progress(Progress(0.0, "hedging", len(case.outages)))
    allowed = EXTENSIVE_SHARE * settings.deadline(case)
    with NATIVE_LOCK:
        point, solved = solve_extensive(case, settings.security_weight, allowed)
    late = time.monotonic() - started >= allowed
    record = evaluate(case, point, settings, nullcontext(client), started, on_progress, stop)
    if late and record.ending == "converged":
        record = replace(record, ending="time limit")
    weight, acopf = settings.weight(case), record.acopf
    if acopf.complete and acopf.merit(weight) < record.scacopf.merit(weight):
        note = "The extensive form's dispatch scored no better than the ACOPF one, which is kept."
        record = replace(record, scacopf=acopf, notes=[*record.notes, note])
    return concluded(record, "converged" if solved else "master failed")


def _run(
    coordinator: Coordinator,
    settings: Settings,
    client: Client,
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
    checkpoints: Checkpoints | None,
) -> Record:
    case, candidates = coordinator.case, coordinator.candidates
    history: list[tuple[float, float]] = []
    timeline: list[TaskSpan] = []

    def record(ending: str, answer: Dispatch) -> Record:
        course = time.monotonic() - started, ending, candidates.latest.number, coordinator.notes
        return Record(
            case,
            settings,
            candidates.first,
            answer,
            *course,
            history,
            timeline,
            None,
            "interrupted",
        )

    def report(progress: Progress) -> None:
        timeline.extend(progress.tasks)
        if progress.best_score is not None and (
            not history or progress.best_score != history[-1][1]
        ):
            history.append((progress.seconds, progress.best_score))
        if checkpoints and checkpoints.due and progress.evaluated and progress.phase != "done":
            # Until a hedged dispatch is verified, store the one that is being evaluated.
            hedged = (
                coordinator.under_evaluation if candidates.incumbent is candidates.first else None
            )
            checkpoints.write(record("unfinished", hedged or candidates.incumbent))
        on_progress(progress)

    Driver(coordinator, client, started).run(report, stop)
    if not candidates.dispatches:
        raise SolveError("The run was stopped before it had a dispatch.")
    ended = record(ending_of([coordinator], stop), candidates.incumbent)
    return concluded(ended, coordinator.termination, coordinator.stationarity)


def coordinator_for(
    case: Case, settings: Settings, start: MasterStart | None = None
) -> Coordinator:
    weight, deadline = settings.weight(case), search_deadline(case, settings)
    if settings.method == "paper":
        block = PAPER_BLOCK if settings.synchronous else None
        plan = Plan(
            weight, deadline, Effort.PAPER, polish=False, block=block, solver=settings.nlp_solver
        )
        return Coordinator(case, plan, SurrogateStrategy(case, weight))
    block = max(len(case.outages), 1) if settings.synchronous else None
    strategy = BundleStrategy(case, weight, start)
    return Coordinator(
        case, Plan(weight, deadline, block=block, solver=settings.nlp_solver), strategy
    )
