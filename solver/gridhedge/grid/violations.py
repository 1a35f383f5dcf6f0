"""How far a state is from meeting the hard limits and the control laws."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.runtime.compiling import compiled

HARD_TOLERANCE = 1e-6


def hard_violation(
    network: Network, point: OperatingPoint, base: OperatingPoint | None = None
) -> float:
    """The largest breach of a hard limit or, given the base point, of a control law."""
    buses, units, branches = network.case.buses, network.case.generators, network.case.branches
    below_q_max = network.on * units.q_max - point.q
    above_q_min = point.q - network.on * units.q_min
    breaches = [
        _beyond(point.v, network.v_min, network.v_max),
        _beyond(point.b, buses.switched_min, buses.switched_max),
        -below_q_max,
        -above_q_min,
    ]
    if base is None:
        angle = (point.theta[branches.origin] - point.theta[branches.destination])[network.closed]
        breaches += [
            network.on * units.p_min - point.p,
            point.p - network.on * units.p_max,
            branches.angle_min[network.closed] - angle,
            angle - branches.angle_max[network.closed],
        ]
    else:
        rise = point.v[units.bus] - base.v[units.bus]
        breaches += [
            np.abs(point.p - network.output(base.p, point.delta)),
            np.minimum(below_q_max, -rise),
            np.minimum(above_q_min, rise),
        ]
    return float(np.concatenate(breaches).max(initial=0.0))


@compiled
def _beyond(values: Floats, low: Floats, high: Floats) -> Floats:
    """How far each value is outside its range, for those that are, or are NaN."""
    found = np.empty(len(values))
    count = 0
    for i in range(len(values)):
        if not low[i] <= values[i] <= high[i]:
            found[count] = np.maximum(low[i] - values[i], values[i] - high[i])
            count += 1
    return found[:count]
