"""The state from which every outage of a base point is solved.

An optimal base point has many voltages and regulators exactly at a limit, so the slightest outage
violates some. Shunts are free to move after an outage. Moving them once, to win margins back,
spares most outages both the relief program and several rounds of PV/PQ switching.
"""

from contextlib import suppress

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.case import Case, OperatingPoint, Outage
from gridhedge.grid.network import Network
from gridhedge.grid.score import Assessment
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.newton import PowerFlow

VOLTAGE_MARGIN = 0.025
REACTIVE_MARGIN = 0.05
REACTIVE_WEIGHT = 0.005  # p.u. of voltage that count as much as one of reactive power
STEPS = 15


def resting_state(case: Case, equations: Equations, base: Assessment) -> OperatingPoint:
    from scipy.optimize import minimize

    buses, point = case.buses, base.point
    shunts = np.flatnonzero(buses.switched_max > buses.switched_min)
    if not len(shunts):
        return point
    network = Network(case, Outage("none"))
    flow = PowerFlow(equations, network, point)
    low, high = network.q_range
    q_margin = np.minimum(REACTIVE_MARGIN, (high - low) / 2)
    best, least = point, np.inf

    def crowding(setting: Floats) -> tuple[float, Floats]:
        """The sum of the squared shortfalls of the margins, and its gradient."""
        nonlocal best, least
        b = point.b.copy()
        b[shunts] = setting
        state = flow.solve(best, b, base.imbalance)
        if state is None:
            raise SingularError
        v, q = state.point.v, network.at_buses(state.point.q)
        by_v = v - np.clip(v, network.v_min + VOLTAGE_MARGIN, network.v_max - VOLTAGE_MARGIN)
        by_v = np.where(network.regulated, v - point.v, by_v)
        by_q = REACTIVE_WEIGHT * (q - np.clip(q, low + q_margin, high - q_margin))
        by_q -= REACTIVE_WEIGHT * (state.imbalance - base.imbalance).imag
        value = by_v @ by_v + by_q @ by_q
        if value < least and _strain(state) <= _strain(base) + 1e-5:
            best, least = state.point, value
        gradient = flow.reactive_gradient(by_v, REACTIVE_WEIGHT * by_q)
        return 1e4 * value, 2e4 * (gradient * v**2)[shunts]

    bounds = np.c_[buses.switched_min, buses.switched_max][shunts]
    options = {"maxiter": STEPS, "maxfun": 2 * STEPS}
    with suppress(SingularError):
        minimize(
            crowding, point.b[shunts], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best


def _strain(state: Assessment) -> float:
    """Violations that every outage would inherit. A change in losses is not one: delta takes it."""
    return float(np.abs(state.imbalance.imag).sum() + state.overload.clip(0).sum())
