"""The state from which every outage of a base point is solved.

An optimal base point has many voltages and regulators exactly at a limit, so the slightest outage
violates some. Shunts are free to move after an outage. Moving them once, to win margins back,
spares most outages both the relief program and several rounds of PV/PQ switching.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.contingency.relief import NEGLIGIBLE_PENALTY, relieve
from gridhedge.grid.case import Case, OperatingPoint, Outage
from gridhedge.grid.limits import KINDS
from gridhedge.grid.network import Network
from gridhedge.grid.physics import flow_limits
from gridhedge.grid.score import Assessment
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.newton import PowerFlow
from gridhedge.powerflow.sensitivity import Linearisation

VOLTAGE_MARGIN = 0.025
REACTIVE_MARGIN = 0.05
REACTIVE_WEIGHT = 0.005  # p.u. of voltage that count as much as one of reactive power
INNER_MARGIN, INNER_WEIGHT = 0.004, 10.0  # the last of a voltage's margin counts most
FLOW_MARGIN, FLOW_WEIGHT = 0.02, 10.0
STEPS = 25


def resting_state(case: Case, equations: Equations, base: Assessment) -> OperatingPoint:
    """The base point with other shunt settings, and no violation that it does not have itself."""
    if not (case.buses.switched_max > case.buses.switched_min).any():
        return base.point
    flow = PowerFlow(equations, _intact(case), base.point)
    roomy = _roomiest(case, equations, base)
    state = flow.solve(roomy, roomy.b, base.imbalance)
    if state and state.penalty > base.penalty + NEGLIGIBLE_PENALTY:
        state = relieve(flow, state).state
    if state is None or state.penalty > base.penalty + NEGLIGIBLE_PENALTY:
        return base.point
    return replace(state.point, delta=0.0)


def _intact(case: Case) -> Network:
    """Emergency limits with nothing lost, and every unit taking up the change in losses."""
    network = Network(case, Outage("none"))
    network.droop = case.generators.droop * network.on
    return network


def _roomiest(case: Case, equations: Equations, base: Assessment) -> OperatingPoint:
    from scipy.optimize import minimize

    buses, point, network = case.buses, base.point, _intact(case)
    shunts = np.flatnonzero(buses.switched_max > buses.switched_min)
    v_min, v_max, (low, high) = network.v_min, network.v_max, network.q_range
    network.v_min, network.v_max = v_min - 0.2, v_max + 0.2  # a clamp would hide the gradient
    flow = PowerFlow(equations, network, point)
    q_margin = np.minimum(REACTIVE_MARGIN, (high - low) / 2)
    best, least, scale = point, np.inf, 0.0

    def crowding(setting: Floats) -> tuple[float, Floats]:
        """The sum of the squared shortfalls of the margins, and its gradient."""
        nonlocal best, least, scale
        b = point.b.copy()
        b[shunts] = setting
        state = flow.solve(best, b, base.imbalance)
        if state is None:
            return 2.0, np.zeros(len(shunts))
        v, q = state.point.v, network.at_buses(state.point.q)
        outer = v - np.clip(v, v_min + VOLTAGE_MARGIN, v_max - VOLTAGE_MARGIN)
        outer = np.where(network.regulated, v - point.v, outer)
        inner = (v - np.clip(v, v_min + INNER_MARGIN, v_max - INNER_MARGIN)) * ~network.regulated
        by_q = REACTIVE_WEIGHT * (q - np.clip(q, low + q_margin, high - q_margin))
        value = float(outer @ outer + INNER_WEIGHT * inner @ inner + by_q @ by_q)
        gradient = flow.reactive_gradient(outer + INNER_WEIGHT * inner, REACTIVE_WEIGHT * by_q)
        over = np.abs(state.flows) - flow_limits(network, v) * (1 - FLOW_MARGIN)
        if len(near := np.flatnonzero(over.max(axis=0) > 0)):
            side = over[:, near].argmax(axis=0)
            by_flow = FLOW_WEIGHT * over[side, near]
            value += float(by_flow @ over[side, near])
            gradient += by_flow @ Linearisation(flow, state).rows(KINDS * near + side)[1][:, 1::2]
        if value < least:
            best, least = state.point, value
        scale = scale or 1 / max(value, 1e-9)  # keeps the first step short
        return scale * value, 2 * scale * (gradient * v**2)[shunts]

    bounds = np.c_[buses.switched_min, buses.switched_max][shunts]
    options = {"maxiter": STEPS, "maxfun": 2 * STEPS}
    with suppress(SingularError):
        minimize(
            crowding, point.b[shunts], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best
