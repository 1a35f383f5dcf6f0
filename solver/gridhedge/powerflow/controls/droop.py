"""Droop: the responding units share an island's imbalance, each within its limits."""

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.controls import delta_range
from gridhedge.grid.network import Network
from gridhedge.powerflow.newton import Control, Iterate, Newton
from gridhedge.runtime.compiling import compiled


def main_reference(network: Network) -> int:
    """The reference bus of the island with the most responding capacity."""
    units = network.case.generators
    response = np.abs(network.droop) * (units.p_max - units.p_min)
    return int(network.references[np.bincount(network.island[units.bus], response, 1).argmax()])


class Droop(Control):
    """Moves delta until `slack` is in balance. Once the units are saturated, the rest stays there.

    Set `delta` with `begin` before each power flow.
    """

    def __init__(self, network: Network, base_p: Floats, slack: int) -> None:
        units, g = network.case.generators, np.flatnonzero(network.droop)
        responders = base_p[g], network.droop[g], units.p_min[g], units.p_max[g]
        self._responders, self._slack = (units.bus[g], np.array(responders)), slack
        self._range = delta_range(network, base_p)
        self.begin(0.0)

    def begin(self, delta: float) -> None:
        self.delta, self._balances = delta, False

    def factored(self, newton: Newton) -> None:
        self._reach = newton.slack_sensitivity(self._slack)

    def before_step(self, at: Iterate, surplus: Floats) -> None:
        low, high = self._range
        self.delta = _rebalance(
            surplus, at.p, self._reach, *self._responders, self.delta, low, high
        )
        self._balances = low < self.delta < high

    def unmet(self, surplus: Floats) -> float:
        return abs(surplus[2 * self._slack]) if self._balances else 0.0


@compiled
def _rebalance(
    surplus: Floats,
    made: Floats,
    reach: Floats,
    buses: Ints,
    units: Floats,
    delta: float,
    low: float,
    high: float,
) -> float:
    """Move delta to cancel what reaches the slack bus, and with it `made` and `surplus`.

    `units` has the base output, the droop and both limits of the units that respond at `buses`.
    """
    base_p, droop, p_min, p_max = units[0], units[1], units[2], units[3]
    weight, before, total = np.empty(len(buses)), np.empty(len(buses)), 0.0
    for i in range(len(reach)):
        total -= reach[i] * surplus[i]
    for g in range(len(buses)):
        weight[g] = reach[2 * buses[g]]
        before[g] = min(max(base_p[g] + droop[g] * delta, p_min[g]), p_max[g])
        total += weight[g] * before[g]
    delta = delta_for(total, weight, base_p, droop, p_min, p_max, low, high, delta)
    for g in range(len(buses)):
        more = min(max(base_p[g] + droop[g] * delta, p_min[g]), p_max[g]) - before[g]
        made[buses[g]] += more
        surplus[2 * buses[g]] += more
    return delta


@compiled
def delta_for(
    total: float,
    weight: Floats,
    base_p: Floats,
    droop: Floats,
    p_min: Floats,
    p_max: Floats,
    low: float,
    high: float,
    start: float = 0.0,
) -> float:
    """The delta in [low, high] at which the weighted output is `total`, else the nearer end.

    Output is piecewise linear in delta, so Newton's method inside a bracket ends exactly.
    """
    delta, first, last = min(max(start, low), high), low, high
    for _ in range(200):
        gap, slope = total, 0.0
        for g in range(len(droop)):
            p = base_p[g] + droop[g] * delta
            gap -= weight[g] * min(max(p, p_min[g]), p_max[g])
            if p_min[g] < p < p_max[g]:
                slope += weight[g] * droop[g]
        if abs(gap) < 1e-12:
            break
        if gap > 0:
            low = delta
        else:
            high = delta
        if high - low < 1e-15 * (last - first) + 1e-300:
            return last if gap > 0 and high == last else first if low == first else delta
        guess = delta + gap / slope if slope > 0 else np.inf
        delta = guess if low < guess < high else 0.5 * (low + high)
    return delta
