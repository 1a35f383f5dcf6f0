"""The control laws: from voltages and delta to a state that meets every hard limit."""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.compiling import compiled
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, demand
from gridhedge.grid.score import Assessment, assess

VOLTAGE_TOLERANCE = 1e-9  # a voltage this near a set-point or a limit is at it


def reactive_shares(network: Network) -> tuple[Floats, Floats]:
    """Slope and offset of each unit's Q in its bus's total: all reach their limits together."""
    units = network.case.generators
    low, high = (bound[units.bus] for bound in network.q_range)
    slope = network.on * (units.q_max - units.q_min) / np.where(high > low, high - low, 1.0)
    return slope, network.on * units.q_min - slope * low


def share_reactive(network: Network, q_at_bus: Floats) -> Floats:
    units = network.case.generators
    slope, offset = reactive_shares(network)
    wanted = offset + slope * q_at_bus[units.bus]
    return np.minimum(np.maximum(wanted, units.q_min), units.q_max) * network.on


def delta_range(network: Network, base_p: Floats) -> tuple[float, float]:
    """The values of delta beyond which every responding unit is saturated."""
    units, moves = network.case.generators, network.droop != 0
    breakpoints = (np.array([units.p_min, units.p_max]) - base_p)[:, moves] / network.droop[moves]
    return float(breakpoints.min(initial=0.0)), float(breakpoints.max(initial=0.0))


def settle(
    network: Network, base: OperatingPoint, v: Floats, theta: Floats, b: Floats, delta: float
) -> Assessment:
    """Apply the control laws at these voltages. What they cannot balance is left as imbalance."""
    buses = network.case.buses
    v = _within(v, network.v_min, network.v_max)
    flows = branch_flows(network, v, theta)
    ranges = *network.q_range, buses.switched_min, buses.switched_max
    q, b = _regulate(demand(network, v, b, flows), v, base.v, b, *ranges)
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
