"""From a relaxed solution to one that obeys the control laws: the paper's Algorithms 1 and 2."""

from functools import partial

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.contingency.projection import frozen_state, settle
from gridhedge.contingency.tuning import NEAR_Q_LIMIT, NLP_LOADING
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import delta_range
from gridhedge.grid.network import Network
from gridhedge.grid.physics import loading
from gridhedge.nlp import NlpSolver, solving
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.starts import WarmStart
from gridhedge.opf.contingency import DroopRegime, RecoveryModel, RegulatorRegime
from gridhedge.opf.state import Softness
from gridhedge.opf.tuning import EPSILON, FINE_EPSILON
from gridhedge.powerflow.controls.droop import delta_for
from gridhedge.scoring.penalties import Assessment


def crush_droop(network: Network, base_p: Floats, relaxed_p: Floats) -> DroopRegime:
    """Find the delta that gives the relaxed change in production, and the regime around it."""
    units, g = network.case.generators, np.flatnonzero(network.droop)
    droop, limits = network.droop[g], np.array([units.p_min[g], units.p_max[g]])
    low, high = delta_range(network, base_p)
    delta = delta_for(relaxed_p[g].sum(), np.ones(len(g)), base_p[g], droop, *limits, low, high)
    breakpoints = np.unique(np.r_[low, high, ((limits - base_p[g]) / droop).ravel()])
    if len(breakpoints) > 1:
        above = np.clip(np.searchsorted(breakpoints, delta, "right"), 1, len(breakpoints) - 1)
        low, high = breakpoints[above - 1 : above + 1].tolist()
    middle = (low + high) / 2
    unclipped = base_p + network.droop * middle
    follows = (network.droop != 0) & (unclipped > units.p_min) & (unclipped < units.p_max)
    return DroopRegime(low, high, follows, network.output(base_p, middle))


def crush_regulators(network: Network, relaxed_q: Floats) -> RegulatorRegime:
    low, high = network.q_range
    used = (network.at_buses(relaxed_q) - low) / np.where(network.regulated, high - low, 1.0)
    return RegulatorRegime(
        network.regulated & (used < NEAR_Q_LIMIT), network.regulated & (used > 1 - NEAR_Q_LIMIT)
    )


def relax_and_crush(
    network: Network,
    base: OperatingPoint,
    deadline: float,
    guess: OperatingPoint | None = None,
    soft: Ints | None = None,
    solver: NlpSolver = "auto",
) -> tuple[Assessment, float]:
    """A state that is feasible even if a solve fails, and the relaxed problem's penalty.

    With no guess this is the paper's procedure: from the base point, with every thermal limit
    and quadratic penalties. A guess picks the limits to monitor, and brings exact penalties, on
    the `soft` balances if they are given.
    """
    softness: Softness = "quadratic" if guess is None else "exact"
    monitored = None if guess is None else _heavy(network, guess)
    unit = 1e3 * network.case.base_mva
    solve = partial(solving.solve, unit=unit, plan=solving.NEARBY, solver=solver, deadline=deadline)
    model = RecoveryModel(network, base, guess or base, softness, monitored, soft)
    problem = model.relaxed(FINE_EPSILON if guess is None else EPSILON)
    solution = solve(problem)
    x = solution.x
    relaxed = model.point(x)
    recourse = Problem(model.state.variables, [model.state.penalty(1.0)], []).objective(x)

    regimes = crush_droop(network, base.p, relaxed.p), crush_regulators(network, relaxed.q)
    if monitored is not None:
        monitored = np.union1d(monitored, _heavy(network, relaxed))
    model = RecoveryModel(network, base, relaxed, softness, monitored, soft)
    warm_start = WarmStart.of(problem, x, solution.multipliers) if solution.converged else None
    crushed = model.point(solve(model.crushed(*regimes), warm_start=warm_start).x)
    state = settle(network, base, crushed.v, crushed.theta, crushed.b, crushed.delta)
    return min(state, frozen_state(network, base), key=lambda each: each.penalty), recourse


def _heavy(network: Network, point: OperatingPoint) -> Ints:
    return np.flatnonzero(loading(network, point) > NLP_LOADING)
