"""The control laws: from voltages and delta to a state that meets every hard limit."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.network import Network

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


def delta_range(
    network: Network, base_p: Floats, droop: Floats | None = None
) -> tuple[float, float]:
    """The values of delta beyond which every responding unit is saturated."""
    units, droop = network.case.generators, network.droop if droop is None else droop
    moves = droop != 0
    breakpoints = (np.array([units.p_min, units.p_max]) - base_p)[:, moves] / droop[moves]
    return float(breakpoints.min(initial=0.0)), float(breakpoints.max(initial=0.0))
