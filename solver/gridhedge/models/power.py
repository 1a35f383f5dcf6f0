"""The AC network as blocks: branch flows, bus balances and branch limits."""

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.models.state import StateVariables
from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, Product, SumOfSquares, Term


class Flow(Term):
    """Power entering a branch: Re(own * vi**2 + mutual * vi * vj * exp(j * (ti - tj))).

    The columns are vi, vj, ti and tj, where i is the near end.
    """

    def __init__(self, columns: Ints, own: Complexes, mutual: Complexes) -> None:
        self.columns, self._own, self._mutual = columns, own.real, mutual

    def _wave(self, z: Floats) -> tuple[Floats, Floats]:
        """The angle-dependent factor, and its derivative."""
        turned = self._mutual * np.exp(1j * (z[2] - z[3]))
        return turned.real, -turned.imag

    def value(self, z: Floats) -> Floats:
        return z[0] * (self._own * z[0] + z[1] * self._wave(z)[0])

    def gradient(self, z: Floats) -> Floats:
        (wave, slope), vi, vj = self._wave(z), z[0], z[1]
        by_angle = vi * vj * slope
        return np.array([2 * self._own * vi + vj * wave, vi * wave, by_angle, -by_angle])

    def hessian(self, z: Floats) -> Floats:
        (wave, slope), vi, vj = self._wave(z), z[0], z[1]
        i, j, bend = vj * slope, vi * slope, vi * vj * wave
        return np.array(
            [
                [2 * self._own, wave, i, -i],
                [wave, np.zeros_like(wave), j, -j],
                [i, j, -bend, bend],
                [-i, -j, bend, -bend],
            ]
        )


def end_flows(
    state: StateVariables, ends: Ints, weights: Floats | float = 1.0
) -> tuple[Flow, Flow, Ints]:
    """P and Q entering these branch ends, times their weights, and their buses.

    End 2 * e is the origin of branch e, and end 2 * e + 1 its destination.
    """
    branches, branch, side = state.network.case.branches, ends // 2, ends % 2
    terminals = np.array([branches.origin, branches.destination])
    near, far = terminals[side, branch], terminals[1 - side, branch]
    own: Complexes = np.conj(weights * branches.admittances[3 * side, branch])
    mutual: Complexes = np.conj(weights * branches.admittances[1 + side, branch])
    columns = np.array([state.v[near], state.v[far], state.theta[near], state.theta[far]])
    return Flow(columns, own, mutual), Flow(columns, -1j * own, -1j * mutual), near


def power_balance(state: StateVariables) -> Constraint:
    """At each live bus, what is drawn minus what is made is zero: P rows, then Q rows."""
    network, live = state.network, state.live
    buses, units = network.case.buses, network.case.generators
    p_row = np.zeros(len(buses), dtype=np.int64)
    p_row[live] = np.arange(len(live))
    q_row = p_row + len(live)
    load = np.r_[buses.load.real[live], buses.load.imag[live]]
    balance = Constraint("balance", state.balances, -load, -load)

    closed = np.flatnonzero(network.closed)
    p, q, near = end_flows(state, np.r_[2 * closed, 2 * closed + 1])
    balance.add(p, p_row[near]).add(q, q_row[near])
    for admittance, row in ((buses.shunt.real, p_row), (-buses.shunt.imag, q_row)):
        at = live[admittance[live] != 0]
        balance.add(SumOfSquares(Linear(state.v[at]), weight=admittance[at]), row[at])
    at = live[(buses.switched_min[live] != 0) | (buses.switched_max[live] != 0)]
    balance.add(Product(Linear(state.b[at], -1.0), SumOfSquares(Linear(state.v[at]))), q_row[at])
    balance.add(Linear(state.p[network.on], -1.0), p_row[units.bus[network.on]])
    at = np.unique(units.bus[network.on])
    balance.add(Linear(state.q[at], -1.0), q_row[at])
    balance.add(Linear(state.surplus), state.soft_rows)
    return balance.add(Linear(state.shortfall, -1.0), state.soft_rows)


def thermal_limits(state: StateVariables) -> Constraint:
    """p**2 + q**2 <= (limit + overload)**2 at both ends, which share one overload."""
    network, ends = state.network, np.r_[2 * state.monitored, 2 * state.monitored + 1]
    p, q, near = end_flows(state, ends)
    rating = network.rating[ends // 2]
    by_current = network.case.branches.limits_current[ends // 2]
    overload = np.tile(state.overload, 2)
    allowed = Linear(
        np.vstack([state.v[near], overload]),
        np.vstack([rating * by_current, np.ones(overload.shape)]),
        rating * ~by_current,
    )
    scale = 0.5 / np.maximum(rating, 0.1)  # near the limit, a row then reads as power
    limits = Constraint("thermal", ends, upper=0.0)
    return limits.add(SumOfSquares(p, q, weight=scale)).add(SumOfSquares(allowed, weight=-scale))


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
        flows = end_flows(state, limit.ends[closed], limit.end_weights[closed])[0]
        limits.add(flows, np.full(closed.sum(), row))
        limits.add(Linear(state.p[limit.units], limit.unit_weights), np.full(len(limit.units), row))
    return limits


def stay_near(columns: Ints, centre: Floats, weight: Floats | float) -> Term:
    return SumOfSquares(Linear(columns, 1.0, -centre), weight=weight)
