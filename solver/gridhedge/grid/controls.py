"""The control laws: from voltages and delta to a state that meets every hard limit."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.network import Network

VOLTAGE_TOLERANCE = 1e-9  # a voltage this near a set-point or a limit is at it


def reactive_shares(network: Network) -> tuple[Floats, Floats]:
    """Slope and offset of each unit's Q in its bus's total: all reach their limits together."""
    units = network.case.generators
    width, low = units.q_max - units.q_min, network.at_buses(units.q_min)[units.bus]
    if network.unlimited is not None:  # units with no range share equally
        width = width + (network.unlimited & (network.at_buses(width) == 0))[units.bus]
    total = network.at_buses(width)[units.bus]
    slope = network.on * width / np.where(total > 0, total, 1.0)
    return slope, network.on * units.q_min - slope * low


def share_reactive(network: Network, q_at_bus: Floats) -> Floats:
    units = network.case.generators
    slope, offset = reactive_shares(network)
    wanted = offset + slope * q_at_bus[units.bus]
    within = np.minimum(np.maximum(wanted, units.q_min), units.q_max) * network.on
    if network.unlimited is None:
        return within
    return np.where(network.unlimited[units.bus], wanted, within)


def delta_range(
    network: Network, base_p: Floats, droop: Floats | None = None
) -> tuple[float, float]:
    """The values of delta beyond which every responding unit is saturated."""
    units, droop = network.case.generators, network.droop if droop is None else droop
    moves = droop != 0
    breakpoints = (np.array([units.p_min, units.p_max]) - base_p)[:, moves] / droop[moves]
    return float(breakpoints.min(initial=0.0)), float(breakpoints.max(initial=0.0))
