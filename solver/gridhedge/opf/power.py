"""The AC network as blocks: bus balances and branch limits."""

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, Term, product, square
from gridhedge.opf.flows import apparent_power, entering_power
from gridhedge.opf.state import StateVariables


def power_balance(state: StateVariables) -> Constraint:
    """At each live bus, what is drawn minus what is made is zero: P rows, then Q rows."""
    network, live = state.network, state.live
    buses, units = network.case.buses, network.case.generators
    p_row = np.zeros(len(buses), dtype=np.int64)
    p_row[live] = np.arange(len(live))
    q_row = p_row + len(live)
    load = np.r_[network.load.real[live], network.load.imag[live]]
    balance = Constraint("balance", state.balances, -load, -load)

    closed = np.flatnonzero(network.closed)
    terminals = network.case.branches.origin[closed], network.case.branches.destination[closed]
    rows = np.array([row[bus] for bus in terminals for row in (p_row, q_row)])
    balance.add(entering_power(state, closed), rows)
    for admittance, row in ((network.shunt.real, p_row), (-network.shunt.imag, q_row)):
        at = live[admittance[live] != 0]
        balance.add(square(Linear(state.v[at]), admittance[at]), row[at])
    at = live[(buses.switched_min[live] != 0) | (buses.switched_max[live] != 0)]
    balance.add(product(state.b[at], state.v[at], -1.0, (1, 2)), q_row[at])
    balance.add(Linear(state.p[network.on], -1.0), p_row[units.bus[network.on]])
    at = np.unique(units.bus[network.on])
    balance.add(Linear(state.q[at], -1.0), q_row[at])
    for term, keys in state.drawn:
        balance.add(term, np.where(keys % 2, q_row[keys // 2], p_row[keys // 2]))
    balance.add(Linear(state.surplus), state.soft_rows)
    return balance.add(Linear(state.shortfall, -1.0), state.soft_rows)


def thermal_limits(state: StateVariables) -> Constraint:
    """p**2 + q**2 <= (limit + overload)**2 at both ends, which share one overload."""
    return limits_on_flow("thermal", state, state.monitored, state.overload)


def limits_on_flow(
    name: str, state: StateVariables, limited: Ints, slacks: Ints, margin: Floats | float = 0.0
) -> Constraint:
    """These branches keep a margin from their ratings, less the sum of their rows of slacks."""
    network, ends = state.network, np.r_[2 * limited, 2 * limited + 1]
    branches = network.case.branches
    near = np.r_[branches.origin[limited], branches.destination[limited]]
    rating = network.rating[ends // 2]
    by_current = branches.limits_current[ends // 2]
    overload = np.tile(slacks, 2)
    allowed = Linear(
        np.vstack([state.v[near], overload]),
        np.vstack([rating * by_current, np.ones(overload.shape)]),
        rating * ~by_current - np.tile(margin * np.ones(len(limited)), 2),
    )
    scale = 0.5 / np.maximum(rating, 0.1)  # near the limit, a row then reads as power
    limits = Constraint(name, ends, upper=0.0)
    return limits.add(apparent_power(state, ends, scale, 2)).add(square(allowed, -scale))


def angle_limits(state: StateVariables) -> Constraint:
    branches = state.network.case.branches
    limited = np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max)
    e = np.flatnonzero(state.network.closed & limited)
    ends = np.array([state.theta[branches.origin[e]], state.theta[branches.destination[e]]])
    limits = Constraint("angle", e, branches.angle_min[e], branches.angle_max[e])
    return limits.add(Linear(ends, np.array([[1.0], [-1.0]])))


def linear_limits(state: StateVariables) -> Constraint:
    """The user's limits on sums of flows and outputs. An open branch carries nothing."""
    listed = state.network.case.limits
    lower, upper = np.array([(each.lower, each.upper) for each in listed]).reshape(-1, 2).T
    limits = Constraint("linear", np.arange(len(listed)), lower, upper)
    for row, limit in enumerate(listed):
        closed = state.network.closed[limit.ends // 2]
        ends = limit.ends[closed]
        weights = np.zeros((4, len(ends)))
        weights[2 * (ends % 2), np.arange(len(ends))] = limit.end_weights[closed]
        limits.add(entering_power(state, ends // 2, weights), np.full(weights.shape, row))
        limits.add(Linear(state.p[limit.units], limit.unit_weights), np.full(len(limit.units), row))
    return limits


def interface_limits(state: StateVariables, ratings: Floats) -> Constraint:
    """Each interface's flow is within its rating both ways."""
    listed = state.network.case.interfaces
    limits = Constraint("interface", np.arange(len(listed)), -ratings, ratings)
    add_entering(limits, state, [each.ends for each in listed], np.arange(len(listed)), 1.0)
    return limits


def add_entering(
    rows: Constraint, state: StateVariables, groups: list[Ints], at: Ints, weight: Floats | float
) -> None:
    """Add to each row `at` the weighted active power that enters its group of branch ends."""
    if not groups:
        return
    ends, sizes = np.concatenate(groups), [len(each) for each in groups]
    closed = state.network.closed[ends // 2]
    weights = np.zeros((4, len(ends)))
    weights[2 * (ends % 2), np.arange(len(ends))] = np.repeat(weight * np.ones(len(at)), sizes)
    row = np.repeat(at, sizes)[closed]
    rows.add(entering_power(state, ends[closed] // 2, weights[:, closed]), np.tile(row, (4, 1)))


def stay_near(columns: Ints, centre: Floats, weight: Floats | float) -> Term:
    return square(Linear(columns, 1.0, -centre), weight)
