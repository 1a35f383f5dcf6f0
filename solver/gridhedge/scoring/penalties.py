"""The competition's penalties on imbalance and overload."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import State, branch_flows, flow_limits, imbalance, overloads
from gridhedge.runtime.compiling import compiled

BLOCK_WIDTHS_MVA = np.array([2.0, 50.0, np.inf])
BLOCK_PRICES = np.array([1e3, 5e3, 1e6])  # $/h for each MVA
SECURE_PENALTY = 100.0  # $/h: violations that add up to 0.1 MVA or less count as secure


def penalty_blocks(case: Case) -> tuple[Floats, Floats]:
    """Widths and prices of the penalty's blocks, in per unit."""
    return BLOCK_WIDTHS_MVA / case.base_mva, BLOCK_PRICES * case.base_mva


@compiled
def penalty(violations: Floats, mva: float = 1.0) -> float:
    """Dollars an hour for violations of either sign, given in units of `mva`."""
    total = 0.0
    for violation in violations:
        left = abs(violation) * mva
        for block in range(len(BLOCK_PRICES)):
            if not left > BLOCK_WIDTHS_MVA[block]:
                total += BLOCK_PRICES[block] * left
                break
            total += BLOCK_PRICES[block] * BLOCK_WIDTHS_MVA[block]
            left -= BLOCK_WIDTHS_MVA[block]
    return total


@dataclass(frozen=True, eq=False)
class Assessment(State):
    """A state with its overloads, and the penalty on those and on its imbalance."""

    overload: Floats  # at the worse end of each branch; negative is margin
    penalty: float  # unweighted


def assess(network: Network, point: OperatingPoint, flows: Complexes | None = None) -> Assessment:
    network = network.at(point)
    if flows is None:
        flows = branch_flows(network, point.v, point.theta)
    surplus = imbalance(network, point, flows)
    overload, mva = overloads(flows, flow_limits(network, point.v)), network.case.base_mva
    price = penalty(surplus.view(np.float64), mva) + penalty(overload[~(overload <= 0)], mva)
    return Assessment(point, flows, surplus, overload, price)
