"""`gridhedge.acopf`: the base case alone, solved in this process."""

import logging
import time
from os import PathLike
from typing import get_args

from gridhedge.api.files import checked_folder
from gridhedge.arguments import check_choice, public
from gridhedge.case.case import check_case
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSpec, solve_master
from gridhedge.opf.prices import nodal_prices
from gridhedge.results.figures import money
from gridhedge.results.study import Study
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.settings import Settings
from gridhedge.store import storage
from gridhedge.store.record import Record

_log = logging.getLogger(__name__)


@public
def acopf(
    case: Case,
    *,
    hard_limits: bool = False,
    nlp_solver: NlpSolver = "auto",
    folder: str | PathLike[str] | None = None,
) -> Study:
    """Find the cheapest dispatch of the base case. It needs no cluster.

    It returns a `Study` in which both dispatches are this one, and no contingency is evaluated.

    Parameters
    ----------
    hard_limits
        Forbid imbalance and overload, as PGLib does.
    nlp_solver
        As for `solve`.
    folder
        Store the study there.
    """
    started = time.monotonic()
    check_case(case)
    check_choice("NLP solver", nlp_solver, get_args(NlpSolver))
    path = None if folder is None else checked_folder(folder)
    spec = MasterSpec("hard" if hard_limits else "exact")
    with NATIVE_LOCK:
        solution = solve_master(case, spec, solver=nlp_solver)
    if not solution.converged:
        advice = "Look at the warnings of `gridhedge check`."
        if hard_limits:
            advice = "Solve it without hard limits, to see what cannot be met."
        elif case.limits:
            advice = "Its limits on flows and units may be impossible to meet. Widen them."
        raise SolveError(f"No ACOPF solution of {case.name} was found. {advice}")
    dispatch = Dispatch(case, solution.point)
    dispatch.prices = nodal_prices(case, solution)
    seconds = time.monotonic() - started
    unit = money(not case.has_costs)
    _log.info(
        "The ACOPF of %s converged in %.1f s, at %.2f %s.", case.name, seconds, dispatch.cost, unit
    )
    settings = Settings("acopf", nlp_solver=nlp_solver)
    record = Record(
        case, settings, dispatch, dispatch, seconds, "converged", termination="no search"
    )
    if path is not None:
        storage.save(record, path)
    return Study(record)
