"""Commands on one dispatch that need no cluster: solving the ACOPF, and scoring solution files."""

import time
from dataclasses import replace
from pathlib import Path

from gridhedge.contingency.evaluator import Evaluation
from gridhedge.contingency.summary import Source, summarise
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.errors import SolveError
from gridhedge.formats.competition.solution import read_solution1, read_solution2
from gridhedge.grid.case import Case
from gridhedge.grid.network import Network
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSpec, solve_master
from gridhedge.opf.prices import nodal_prices
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.penalties import assess
from gridhedge.store.record import Record


def acopf(case: Case, hard_limits: bool = False, solver: NlpSolver = "auto") -> Record:
    """The cheapest dispatch, with no contingency evaluated."""
    started = time.monotonic()
    with NATIVE_LOCK:
        solution = solve_master(case, MasterSpec("hard" if hard_limits else "exact"), solver=solver)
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
    settings = Settings("acopf", nlp_solver=solver)
    return Record(case, settings, dispatch, dispatch, seconds, "converged", termination="no search")


def score_files(case: Case, solution1: Path, solution2: Path | None) -> Dispatch:
    """Score the states as written. As in the competition, delta sets each output."""
    dispatch = Dispatch(case, read_solution1(solution1, case))
    position = {outage.label: k for k, outage in enumerate(case.outages)}
    for outage, point in read_solution2(solution2, case) if solution2 else ():
        network = Network(case, outage)
        state = assess(network, replace(point, p=network.output(dispatch.point.p, point.delta)))
        summary = summarise(network, dispatch.point, state, Source.FILE)
        dispatch.record(Evaluation(position[outage.label], summary))
    return dispatch
