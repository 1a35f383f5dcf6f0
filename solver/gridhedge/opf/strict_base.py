"""The base case of strict security: it balances first, and then keeps what limits it can."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, loading
from gridhedge.nlp import NlpSolver, solving
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.terms import Linear
from gridhedge.nlp.variables import Variables
from gridhedge.opf.laws import compensator_limits, emulation_laws
from gridhedge.opf.master import MasterSolution, MasterSpec, solve_master
from gridhedge.opf.power import (
    angle_limits,
    interface_limits,
    linear_limits,
    power_balance,
    stay_near,
    thermal_limits,
)
from gridhedge.opf.security import Security, add_controls
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import LEEWAY, VOLTAGE_SCALE, WIDEST_BAND
from gridhedge.scoring.penalties import assess, penalty_blocks


def solve_base(
    case: Case, security: Security, deadline: float, solver: NlpSolver
) -> tuple[MasterSolution, MasterSpec | None]:
    """The cheapest dispatch, and the master that gives it with no slack.

    There is no such master if the case cannot balance. The dispatch then has the least penalty.
    """
    network, ratings = _monitored(case), _interface_ratings(case)
    if not case.monitors_all:
        security = replace(security, widened=(network.rating, network.v_min, network.v_max))
    soft = solve_master(case, MasterSpec(security=security), deadline, solver)
    security = replace(security, interface_ratings=ratings if case.interfaces else None)
    state, hard = assess(network, soft.point), MasterSpec("hard", security=security)
    over = np.r_[state.overload, _interface_flows(network, soft.point) - ratings]
    if soft.converged and max(np.abs(state.imbalance).max(), over.max(initial=0)) < 1e-7:
        return soft, hard
    if (nearest := _least_violation(case, security, soft.point, deadline, solver)) is None:
        return soft, None
    hard = replace(hard, security=_widened(network, security, nearest))
    restart = replace(soft.restart, point=nearest, iterate=None)
    solution = solve_master(case, replace(hard, restart=restart), deadline, solver)
    return solution if solution.converged else replace(solution, restart=restart), hard


def _monitored(case: Case) -> Network:
    """With the monitored limits. A regulator's band is also the range of its set-point."""
    network, buses = Network(case, plain=True), case.buses
    low, high = _widest(case)
    kept = buses.monitored | network.regulated
    network.v_min = np.where(kept, buses.v_min, low)
    network.v_max = np.where(kept, buses.v_max, high)
    return network


def _widest(case: Case) -> tuple[Floats, Floats]:
    buses = case.buses
    return np.maximum(buses.v_min - WIDEST_BAND, buses.v_min / 2), buses.v_max + WIDEST_BAND


def _interface_ratings(case: Case) -> Floats:
    return np.array([each.rating for each in case.interfaces])


def _interface_flows(network: Network, point: OperatingPoint) -> Floats:
    flows = branch_flows(network.at(point), point.v, point.theta)
    return np.abs([each.flow(flows) for each in network.case.interfaces])


def _least_violation(
    case: Case, security: Security, start: OperatingPoint, deadline: float, solver: NlpSolver
) -> OperatingPoint | None:
    """A balanced state with the least overload and voltage excess, or None if none is found."""
    network = _monitored(case)
    low, high = network.v_min, network.v_max
    network.v_min, network.v_max = _widest(case)
    state = StateVariables(Variables(), network, start, "quadratic", soft=np.empty(0, np.int64))
    equipment = add_controls(state, security, start)[1]
    live, price = state.live, penalty_blocks(case)[1][0]
    under, over = (state.variables.add(name, live, 0.0) for name in ("under", "over"))
    band = Constraint("band", live, low[live], high[live])
    band.add(Linear(state.v[live])).add(Linear(under)).add(Linear(over, -1.0))
    objective = [
        Linear(state.overload, price),
        Linear(np.r_[under, over], VOLTAGE_SCALE * price),
        stay_near(state.p, start.p, 1e-5 * price),
    ]
    physics = power_balance, thermal_limits, angle_limits, linear_limits
    laws = [*emulation_laws(state), *compensator_limits(state)]
    constraints = [band, *equipment, *laws, *(block(state) for block in physics)]
    if case.interfaces:
        keys = np.arange(len(case.interfaces))
        forward, reverse = (state.variables.add(name, keys, 0.0) for name in ("forward", "reverse"))
        limits = interface_limits(state, _interface_ratings(case))
        constraints.append(limits.add(Linear(forward, -1.0)).add(Linear(reverse)))
        objective.append(Linear(np.r_[forward, reverse], price))
    problem = Problem(state.variables, objective, constraints)
    solution = solving.solve(problem, unit=price, solver=solver, deadline=deadline)
    return state.point(solution.x) if solution.converged else None


def _widened(network: Network, security: Security, point: OperatingPoint) -> Security:
    """The normal limits, with those that this point breaks moved just past it."""
    if (ratings := security.interface_ratings) is not None:
        flows = _interface_flows(network, point)
        ratings = np.where(flows > ratings + 1e-6, flows + LEEWAY * ratings, ratings)
        security = replace(security, interface_ratings=ratings)
    load, low, high = loading(network, point), network.v_min, network.v_max
    broken = load > 1 + 1e-6, point.v < low - 1e-6, point.v > high + 1e-6
    if not any(each.any() for each in broken):
        return security
    widened = (
        network.rating * np.where(broken[0], load + LEEWAY, 1.0),
        np.where(broken[1], point.v - LEEWAY / VOLTAGE_SCALE, low),
        np.where(broken[2], point.v + LEEWAY / VOLTAGE_SCALE, high),
    )
    return replace(security, widened=widened)
