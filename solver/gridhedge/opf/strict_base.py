"""The base case of strict security: it balances first, and then keeps what limits it can."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import loading
from gridhedge.nlp import NlpSolver, solving
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.terms import Linear
from gridhedge.nlp.variables import Variables
from gridhedge.opf.master import MasterSolution, MasterSpec, solve_master
from gridhedge.opf.power import (
    angle_limits,
    linear_limits,
    power_balance,
    stay_near,
    thermal_limits,
)
from gridhedge.opf.security import Security, hold_shunts
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import LEEWAY, VOLTAGE_SCALE, WIDEST_BAND
from gridhedge.scoring.penalties import assess, penalty_blocks


def solve_base(
    case: Case, security: Security, deadline: float, solver: NlpSolver
) -> tuple[MasterSolution, MasterSpec | None]:
    """The cheapest dispatch, and the master that gives it with no slack.

    There is no such master if the case cannot balance. The dispatch then has the least penalty.
    """
    soft = solve_master(case, MasterSpec(security=security), deadline, solver)
    state, hard = assess(Network(case), soft.point), MasterSpec("hard", security=security)
    if soft.converged and max(np.abs(state.imbalance).max(), state.overload.max(initial=0)) < 1e-7:
        return soft, hard
    if (nearest := _least_violation(case, security, soft.point, deadline, solver)) is None:
        return soft, None
    hard = replace(hard, security=replace(security, widened=_widened(case, nearest)))
    restart = replace(soft.restart, point=nearest, iterate=None)
    solution = solve_master(case, replace(hard, restart=restart), deadline, solver)
    return solution if solution.converged else replace(solution, restart=restart), hard


def _least_violation(
    case: Case, security: Security, start: OperatingPoint, deadline: float, solver: NlpSolver
) -> OperatingPoint | None:
    """A balanced state with the least overload and voltage excess, or None if none is found."""
    network, buses = Network(case), case.buses
    network.v_min = np.maximum(buses.v_min - WIDEST_BAND, buses.v_min / 2)
    network.v_max = buses.v_max + WIDEST_BAND
    state = StateVariables(Variables(), network, start, "quadratic", soft=np.empty(0, np.int64))
    hold_shunts(state, security)
    live, price = state.live, penalty_blocks(case)[1][0]
    under, over = (state.variables.add(name, live, 0.0) for name in ("under", "over"))
    band = Constraint("band", live, buses.v_min[live], buses.v_max[live])
    band.add(Linear(state.v[live])).add(Linear(under)).add(Linear(over, -1.0))
    objective = [
        Linear(state.overload, price),
        Linear(np.r_[under, over], VOLTAGE_SCALE * price),
        stay_near(state.p, start.p, 1e-5 * price),
    ]
    physics = power_balance, thermal_limits, angle_limits, linear_limits
    problem = Problem(state.variables, objective, [band, *(block(state) for block in physics)])
    solution = solving.solve(problem, unit=price, solver=solver, deadline=deadline)
    return state.point(solution.x) if solution.converged else None


def _widened(case: Case, point: OperatingPoint) -> tuple[Floats, Floats, Floats] | None:
    """The normal limits, with those that this point breaks moved just past it."""
    network = Network(case)
    load, low, high = loading(network, point), network.v_min, network.v_max
    broken = load > 1 + 1e-6, point.v < low - 1e-6, point.v > high + 1e-6
    if not any(each.any() for each in broken):
        return None
    return (
        network.rating * np.where(broken[0], load + LEEWAY, 1.0),
        np.where(broken[1], point.v - LEEWAY / VOLTAGE_SCALE, low),
        np.where(broken[2], point.v + LEEWAY / VOLTAGE_SCALE, high),
    )
