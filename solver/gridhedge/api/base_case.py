"""`gridhedge.acopf`: the base case alone, solved in this process."""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import get_args

from gridhedge.api.files import optional_folder
from gridhedge.api.runs.choices import Choices
from gridhedge.api.runs.operation import checked_options, report_controls
from gridhedge.arguments import check_choice, public
from gridhedge.case.case import check_case
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.errors import SolveError
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case, Operation
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.nlp import NlpSolver
from gridhedge.nlp.backends import tell_of_missing_ipopt
from gridhedge.opf.master import MasterSolution, MasterSpec, solve_master
from gridhedge.opf.prices import nodal_prices
from gridhedge.opf.rounding import Movable, decisions, move_price, roundings
from gridhedge.opf.security import Security
from gridhedge.results.figures import money
from gridhedge.results.rescue import rescuing
from gridhedge.results.study import Study
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.score import generation_cost
from gridhedge.store import storage
from gridhedge.store.folders import keeping
from gridhedge.store.record import Record

_log = logging.getLogger(__name__)


@public
def acopf(
    case: Case,
    *,
    hard_limits: bool | None = None,
    controls: str | Iterable[str] | None = None,
    nlp_solver: NlpSolver = "auto",
    folder: str | PathLike[str] | None = None,
) -> Study:
    """Find the cheapest dispatch of the base case. It needs no cluster.

    It returns a `Study` in which both dispatches are this one, and no contingency is evaluated.

    Parameters
    ----------
    hard_limits
        Forbid imbalance and overload, as PGLib does, or give them the competition's prices. By
        default they are forbidden wherever `solve` would be strict.
    controls, nlp_solver
        As for `solve`.
    folder
        Store the study there, as `solve` does.
    """
    started = time.monotonic()
    check_case(case)
    check_choice("NLP solver", nlp_solver, get_args(NlpSolver))
    tell_of_missing_ipopt()
    chosen = checked_options(controls).controls
    if hard_limits is None:
        hard_limits = Choices(controls=chosen).security_for(case) == "strict"
    with optional_folder(folder) as path:
        record = _solved(case, chosen, hard_limits, nlp_solver, started)
        if path is not None:
            with rescuing(Study(record)), keeping(path / storage.FILE_NAME):
                storage.save(record, path)
    return Study(record)


def _solved(
    case: Case, chosen: tuple[str, ...], hard_limits: bool, nlp_solver: NlpSolver, started: float
) -> Record:
    report = Report()
    if chosen or case.operation:
        case = replace(case, operation=Operation(chosen) if chosen else None)
    report_controls(case, chosen, report)
    spec = MasterSpec("hard" if hard_limits else "exact")
    with NATIVE_LOCK:
        solution = solve_master(case, spec, solver=nlp_solver)
        if movable := decisions(case, chosen):
            solution = _with_controls(case, spec, movable, solution, nlp_solver)
    if not solution.converged:
        advice = "Look at the warnings of `gridhedge check`."
        if hard_limits:
            advice = "Solve it without hard limits (--no-hard-limits), to see what cannot be met."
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
    return Record(
        case,
        settings,
        dispatch,
        dispatch,
        seconds,
        "converged",
        notes=report.warnings,
        termination="no search",
    )


def _with_controls(
    case: Case, spec: MasterSpec, movable: Movable, plain: MasterSolution, solver: NlpSolver
) -> MasterSolution:
    """Choose them as continuous, and solve again on whole steps. `plain` has none of them."""
    energy = StrictProblem(case, spec).priced_at(plain.point).energy_price
    price = move_price(case, generation_cost(case, plain.point), energy)
    free = Security(movable=movable, move_price=price, shares_reactive=False)

    def solved(own: Movable, start: MasterSolution) -> MasterSolution:
        restart = replace(start.restart, iterate=None) if start.converged else None
        security = replace(free, movable=own)
        return solve_master(case, replace(spec, security=security, restart=restart), solver=solver)

    def merit(each: MasterSolution) -> tuple[bool, float]:
        return not each.converged, Dispatch(case, each.point).score(0) + free.cost_of_moves(
            each.point
        )

    relaxed = solved(movable, plain)
    if any(each.kind == Kind.SHUNT for each in movable):  # which `plain` has between their steps
        plain = solved(tuple(each.fixed(each.filed) for each in movable), plain)
    rounded = [solved(each, relaxed) for each in roundings(movable, relaxed.point)]
    return min(plain, *(rounded or [relaxed]), key=merit)
