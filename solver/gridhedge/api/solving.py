"""From a case to a study."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from math import inf
from os import PathLike
from threading import Event
from typing import Any

from distributed import Client

from gridhedge.api.extensive import check_size
from gridhedge.api.files import optional_folder, table_files
from gridhedge.api.runs.choices import Choices
from gridhedge.api.runs.operation import as_listed, checked_options, operated
from gridhedge.api.runs.penalised import solve_penalised
from gridhedge.api.runs.progress_line import progress_line
from gridhedge.api.runs.resuming import Resumed
from gridhedge.api.runs.strict import StrictSolve
from gridhedge.arguments import finite, public
from gridhedge.case.case import check_case
from gridhedge.case.lookup import check_same_grid
from gridhedge.cluster.connection import check_cluster, cluster_for, connect
from gridhedge.errors import InputError
from gridhedge.grid.case import Case
from gridhedge.grid.changes import check_penalised
from gridhedge.nlp import NlpSolver
from gridhedge.nlp.backends import tell_of_missing_ipopt
from gridhedge.results.rescue import rescuing
from gridhedge.results.study import Study, check_study
from gridhedge.runtime.interrupts import stopping
from gridhedge.scheduling.progress import Progress
from gridhedge.scheduling.settings import Method, SecurityMode, Settings
from gridhedge.store.authorship import check_replaceable
from gridhedge.store.checkpoints import Checkpoints
from gridhedge.store.folders import keeping
from gridhedge.store.storage import FILE_NAME

_log = logging.getLogger(__name__)


@public
def solve(
    case: Case,
    *,
    time_limit: float = 600.0,
    security: SecurityMode | None = None,
    max_price: float | None = None,
    controls: str | Iterable[str] | None = None,
    corrective: float | None = None,
    short_term_rating: str | float | None = None,
    method: Method | None = None,
    security_weight: float | None = None,
    synchronous: bool | None = None,
    nlp_solver: NlpSolver | None = None,
    start: Study | None = None,
    folder: str | PathLike[str] | None = None,
    resume: bool = False,
    clock_start: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Study:
    """Search for the cheapest dispatch that survives the case's contingencies.

    It returns a `Study` of that dispatch (SCACOPF), and of the cheapest of all (ACOPF). Both are
    local optima.

    Parameters
    ----------
    time_limit
        Seconds. A run that converges stops early.
    security
        "strict" keeps every limit in a plain power flow after each outage, or says why it could
        not. "penalised" solves the competition's problem, in which a violation has a price. The
        default is strict, except for a competition set that is not a bundled example, for a case
        read with `islands="penalise"`, and with `method` or `security_weight`.
    max_price
        For strict security: leave an outage whose relief costs more than this, in $/MWh. Infinity
        lifts the price that a resumed run had.
    controls
        For strict security: any of "shunts", "taps", "shifters" and "hvdc", which are then chosen
        too, within the case's ranges. Shunts and taps end on whole steps.
    corrective
        For strict security: the minutes in which units may ramp after an outage, and `controls`
        move, before the emergency limits must hold. The study lists those `actions`.
    short_term_rating
        What holds until then: a rating column, such as "C", or a percentage of the emergency
        rating. The default is "125%".
    method
        For the penalised problem: "default", or "paper" for Petra and Aravena's method alone.
        "extensive" solves one model with a copy of the network for each contingency, and refuses
        a case that is too large for that.
    security_weight
        For the penalised problem: multiplies the contingency penalty. Above the default of 1, it
        buys out more of the violations.
    synchronous
        If true, alternate master solves and contingencies. A run that converges is then repeatable.
    nlp_solver
        "ipopt" or "pounce" goes first in the decomposition. The other takes over where it fails.
        The default is "auto".
    start
        An earlier study of the same grid, such as one of the case before an edit. The default
        method goes on from its secure dispatch. Every contingency is still evaluated afresh.
    folder
        Write checkpoints there during the run, and store the study there at its end. If that
        fails, the study goes to the temporary or the home folder, and the error says where. An
        earlier study moves to a subfolder. A folder that another run is using is refused.
    resume
        Go on from the last checkpoint in `folder`, else from the study there, with a new time
        limit. The case must be the same. The stored settings hold unless others are given, and
        the result is never worse than the stored one.
    clock_start
        The `time.monotonic()` from which the time limit counts, so that it can cover reading
        the case. By default it counts from this call.
    workers, scheduler, client
        Give at most one: the size of a new local cluster (by default a worker for each core),
        the address of a dask scheduler, or a dask client. A client is left open. It must be a
        blocking one, with one thread in each worker.
    on_progress
        Called with a `Progress` a few times a second, in the calling thread. It replaces the line
        that a notebook or a terminal otherwise shows.
    stop
        A `threading.Event`. Setting it, like an interrupt, ends the run with the best dispatch
        verified so far.
    """
    started = time.monotonic() if clock_start is None else finite("clock start", clock_start)
    if started > time.monotonic():
        raise InputError("The clock start lies in the future. Take it from time.monotonic().")
    choices = Choices(
        security=security,
        method=method,
        security_weight=security_weight,
        max_price=max_price,
        controls=checked_options(controls).controls if controls is not None else None,
        corrective=corrective,
        short_term_rating=short_term_rating,
        synchronous=synchronous,
        nlp_solver=nlp_solver,
    )
    check_case(case)
    choices.checked(case, time_limit)
    tell_of_missing_ipopt()
    cluster = cluster_for(workers, scheduler, client)
    show, stop = on_progress or progress_line(case.name), stop or Event()
    if resume and folder is None:
        raise InputError("There is no folder to resume from. Give `folder`.")
    if resume and start is not None:
        raise InputError("A resumed run starts from its checkpoint. Leave out `start`.")
    # The extensive form is solved in this thread, where only an exception can stop it.
    with (
        nullcontext() if method == "extensive" else stopping(stop),
        optional_folder(folder) as path,
    ):
        checkpoints, resumed = Checkpoints(path) if path else None, None
        if checkpoints and resume:
            choices = choices.resuming(checkpoints.last)
        settings, options = choices.checked(case, time_limit)
        strict = settings.security == "strict"
        case, notes = operated(case, options) if strict else (as_listed(case), [])
        if checkpoints and resume:
            resumed = Resumed.of(checkpoints.read(case), case, settings)
            notes += resumed.notes
            if not resumed.same_problem:
                checkpoints.keep()
        if path:
            check_replaceable(path, table_files(case, settings.security))
        study = search(
            case, settings, cluster, started, show, stop, start, checkpoints, resumed, notes
        )
        if path and checkpoints:
            with rescuing(study), keeping(path / FILE_NAME):
                study.save(path)
            if resumed and resumed.same_problem and not resumed.is_superseded_by(study._record):
                checkpoints.keep()
            checkpoints.clear()
            _log.info("The study is stored in %s.", path)
    return study


def check_options(
    case: Case | None = None,
    *,
    time_limit: float = 600.0,
    workers: int | None = None,
    scheduler: str | None = None,
    **choices: Any,
) -> None:
    """Raise now what `solve` would raise, before a case is read or a run is queued."""
    settings, _ = Choices(**choices).checked(case, time_limit)
    check_cluster(workers, scheduler)
    if case is not None and settings.security == "penalised":
        check_penalised(case.outages)
    if case is not None and settings.method == "extensive":
        check_size(case)


def count_workers(scheduler: str) -> int:
    with connect(scheduler=scheduler) as client:
        return len(client.nthreads())


def search(
    case: Case,
    settings: Settings,
    cluster: AbstractContextManager[Client],
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
    start: Study | None = None,
    checkpoints: Checkpoints | None = None,
    resumed: Resumed | None = None,
    notes: Sequence[str] = (),
) -> Study:
    """`start` is only a warm start. `resumed` is of the same case, so its results are kept too."""
    if settings.security == "strict":
        if start is not None:
            check_study(start)
            check_same_grid(case, start.case)
        earlier = resumed.record if resumed else start._record if start else None
        # A search keeps the outages that its start secures, whatever their price.
        if earlier and (settings.max_price or inf) < (earlier.settings.max_price or inf):
            earlier = None
        strict = StrictSolve(
            case, settings, started, on_progress, stop, checkpoints, notes, resumed
        )
        return Study(strict.run(cluster, earlier.scacopf.point if earlier else None))
    given = case, settings, cluster, started, on_progress, stop
    return solve_penalised(*given, start, checkpoints, resumed.record if resumed else None)
