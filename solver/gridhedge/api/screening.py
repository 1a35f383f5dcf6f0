"""`gridhedge.screen`: a dispatch from anywhere, evaluated against every contingency."""

import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any, get_args

import numpy as np
import pandas as pd
from distributed import Client

from gridhedge.api.evaluating import evaluate, solve_alone
from gridhedge.api.extensive import point_of
from gridhedge.api.runs.progress_line import progress_line
from gridhedge.api.runs.setpoints import table_setpoints
from gridhedge.arguments import check_choice, positive, public
from gridhedge.case.case import check_case
from gridhedge.case.lookup import check_same_grid
from gridhedge.cluster.connection import cluster_for
from gridhedge.errors import InputError, SolveError
from gridhedge.formats.competition.solution import read_solution1
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.costs import Costs
from gridhedge.grid.equipment.settings import check_unmoved
from gridhedge.grid.network import Network
from gridhedge.grid.violations import HARD_TOLERANCE, hard_violation
from gridhedge.nlp import NlpSolver
from gridhedge.nlp.backends import tell_of_missing_ipopt
from gridhedge.opf.master import MasterSpec, Restart
from gridhedge.results.study import Study
from gridhedge.runtime.interrupts import stopping
from gridhedge.scheduling.progress import Progress
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.penalties import assess

STIFFNESS = 100.0  # $/h for each MVA of base, on the square of a step from a set-point


@public
def screen(
    case: Case,
    dispatch: Any,
    *,
    fast: bool = False,
    time_limit: float = 600.0,
    nlp_solver: NlpSolver = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Study:
    """Find the penalised state of every contingency for a given dispatch.

    It returns a `Study` with that dispatch in the ``scacopf_`` columns, beside the case's ACOPF.
    For plain power flows, use `analyse`. The arguments that are not listed are those of `solve`.

    Parameters
    ----------
    dispatch
        A solved `pyomo_model` or the path of a solution1.txt, which is taken as it stands. Or a
        table with `p_mw` and `v_pu` for each running unit, or a study of the same grid for its
        secure dispatch. Those two are set-points: the nearest state that balances the case is
        screened, and a warning says how far it lies from them.
    fast
        Use power flows only, and no NLP.
    """
    started = time.monotonic()
    check_case(case)
    check_choice("NLP solver", nlp_solver, get_args(NlpSolver))
    tell_of_missing_ipopt()
    settings = Settings("screen", positive("time limit", time_limit), nlp_solver=nlp_solver)
    cluster = cluster_for(workers, scheduler, client)
    point, notes, balanced = _point(case, dispatch)
    show, stop = on_progress or progress_line(case.name), stop or Event()
    with stopping(stop), ExitStack() as stack:
        if not balanced:
            client = stack.enter_context(cluster)
            point, moves = _balance(case, point, settings, client, started, stop)
            notes += moves
            cluster = nullcontext(client)
        record = evaluate(case, point, settings, cluster, started, show, stop, fast)
    return Study(replace(record, notes=[*notes, *record.notes]))


def _point(case: Case, dispatch: Any) -> tuple[OperatingPoint, list[str], bool]:
    """The dispatch as a base point, notes on reading it, and whether it is balanced."""
    if isinstance(dispatch, str | PathLike):
        return read_solution1(Path(dispatch), case), [], True
    if isinstance(dispatch, pd.DataFrame):
        point, notes, _ = table_setpoints(case, dispatch)
        return point, notes, False
    if isinstance(dispatch, Study):
        check_same_grid(case, dispatch.case)
        network, earlier = Network(case), dispatch._record.scacopf
        check_unmoved(dispatch.case, earlier.point, "A screening", "Use gridhedge.analyse.")
        drift = np.abs(assess(network, earlier.point).imbalance - earlier.base.imbalance).max()
        balanced = max(drift, hard_violation(network, earlier.point)) <= HARD_TOLERANCE
        return earlier.point, [], balanced
    if hasattr(dispatch, "component_objects"):  # any Pyomo model, with no need to load Pyomo
        return point_of(case, dispatch), [], True
    raise InputError(
        f"The dispatch is a {type(dispatch).__name__}. Give a study, a solved Pyomo model, the "
        "path of a solution1.txt, or a DataFrame with p_mw and v_pu for each unit."
    )


def _balance(
    case: Case,
    wanted: OperatingPoint,
    settings: Settings,
    client: Client,
    started: float,
    stop: Event,
) -> tuple[OperatingPoint, list[str]]:
    """The nearest state within the hard limits. Ratings play no part: overloads must show."""
    unrated = replace(case.branches, rating=np.full(len(case.branches), np.inf))
    free = replace(case, branches=unrated, costs=Costs.build(len(wanted.p), {}, {}), limits=())
    spec = MasterSpec(restart=Restart(wanted, None, None, None), proximal=STIFFNESS * case.base_mva)
    deadline = settings.deadline(case)
    plan, notes = Plan(0.0, deadline, solver=settings.nlp_solver), list[str]()
    solution = solve_alone(free, spec, plan, client, started, lambda _: None, stop, notes)
    if solution is None:
        if stop.is_set():
            raise SolveError("The run was stopped before these set-points were balanced.")
        if time.monotonic() - started >= deadline:
            raise SolveError("The time ran out before these set-points were balanced. Allow more.")
        raise SolveError(
            " ".join([f"No state of {case.name} was found near these set-points.", *notes])
        )
    point, network = solution.point, Network(case)
    mw = case.base_mva * np.abs(point.p - wanted.p)[network.on].max(initial=0.0)
    pu = np.abs(point.v - wanted.v)[network.regulated].max(initial=0.0)
    return point, [
        *notes,
        f"To balance the case, outputs moved by up to {mw:,.2f} MW from their set-points, and "
        f"voltages by up to {pu:.4f} p.u.",
    ]
