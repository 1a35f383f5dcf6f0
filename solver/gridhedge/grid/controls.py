"""The control laws: from voltages and delta to a state that meets every hard limit."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, demand
from gridhedge.grid.score import Assessment, assess

VOLTAGE_TOLERANCE = 1e-9  # a voltage this near a set-point or a limit is at it


def reactive_shares(network: Network) -> tuple[Floats, Floats]:
    """Slope and offset of each unit's Q in its bus's total: all reach their limits together."""
    units, (low, high) = network.case.generators, network.q_range
    width = np.where(network.regulated, high - low, 1.0)[units.bus]
    slope = network.on * (units.q_max - units.q_min) / width
    return slope, network.on * units.q_min - slope * low[units.bus]


def share_reactive(network: Network, q_at_bus: Floats) -> Floats:
    units = network.case.generators
    slope, offset = reactive_shares(network)
    return np.clip(offset + slope * q_at_bus[units.bus], units.q_min, units.q_max) * network.on


def delta_range(network: Network, base_p: Floats) -> tuple[float, float]:
    """The values of delta beyond which every responding unit is saturated."""
    units, moves = network.case.generators, network.droop != 0
    breakpoints = (np.array([units.p_min, units.p_max]) - base_p)[:, moves] / network.droop[moves]
    return float(breakpoints.min(initial=0.0)), float(breakpoints.max(initial=0.0))


def settle(
    network: Network, base: OperatingPoint, v: Floats, theta: Floats, b: Floats, delta: float
) -> Assessment:
    """Apply the control laws at these voltages. What they cannot balance is left as imbalance."""
    buses, (low, high) = network.case.buses, network.q_range
    within = np.clip(v, network.v_min, network.v_max)
    v = np.where(np.abs(v - within) > VOLTAGE_TOLERANCE, within, v)
    flows = branch_flows(network, v, theta)
    wanted = demand(network, v, b, flows).imag
    q = np.where(v < base.v - VOLTAGE_TOLERANCE, high, np.clip(wanted, low, high))
    q = np.where(v > base.v + VOLTAGE_TOLERANCE, low, q)
    b = np.clip(b + (wanted - q) / v**2, buses.switched_min, buses.switched_max)
    p = network.output(base.p, delta)
    return assess(network, OperatingPoint(v, theta, b, p, share_reactive(network, q), delta), flows)


def frozen_state(network: Network, base: OperatingPoint) -> Assessment:
    """The base voltages with delta = 0: costly, but always feasible."""
    return settle(network, base, base.v, base.theta, base.b, 0.0)
