"""From any voltages to a state that meets every hard limit, with what is left as imbalance."""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import VOLTAGE_TOLERANCE, share_reactive
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, demand
from gridhedge.runtime.compiling import compiled
from gridhedge.scoring.penalties import Assessment, assess


def settle(
    network: Network, base: OperatingPoint, v: Floats, theta: Floats, b: Floats, delta: float
) -> Assessment:
    """Apply the control laws at these voltages. What they cannot balance is left as imbalance."""
    buses = network.case.buses
    v = _within(v, network.v_min, network.v_max)
    flows = branch_flows(network, v, theta)
    ranges = *network.q_range, buses.switched_min, buses.switched_max
    q, b = _regulate(demand(network, v, theta, b, flows), v, base.v, b, *ranges)
    p = network.output(base.p, delta)
    return assess(network, OperatingPoint(v, theta, b, p, share_reactive(network, q), delta), flows)


@compiled
def _within(v: Floats, low: Floats, high: Floats) -> Floats:
    within = np.empty(len(v))
    for i in range(len(v)):
        nearest = np.minimum(np.maximum(v[i], low[i]), high[i])
        within[i] = nearest if abs(v[i] - nearest) > VOLTAGE_TOLERANCE else v[i]
    return within


@compiled
def _regulate(
    drawn: Complexes,
    v: Floats,
    target: Floats,
    b: Floats,
    q_low: Floats,
    q_high: Floats,
    b_low: Floats,
    b_high: Floats,
) -> tuple[Floats, Floats]:
    """The reactive power that each bus's units may give, and its shunt set to give the rest."""
    q, shunt = np.empty(len(v)), np.empty(len(v))
    for i in range(len(v)):
        wanted, low, high = drawn[i].imag, q_low[i], q_high[i]
        given = np.minimum(np.maximum(wanted, low), high)
        given = high if v[i] < target[i] - VOLTAGE_TOLERANCE else given
        q[i] = given = low if v[i] > target[i] + VOLTAGE_TOLERANCE else given
        needed = b[i] + (wanted - given) / (v[i] * v[i])
        shunt[i] = np.minimum(np.maximum(needed, b_low[i]), b_high[i])
    return q, shunt


def frozen_state(network: Network, base: OperatingPoint) -> Assessment:
    """The base voltages with delta = 0: costly, but always feasible."""
    return settle(network, base, base.v, base.theta, base.b, 0.0)
