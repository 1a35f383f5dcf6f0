"""The exact score of ARPA-E's GO Challenge 1: costs, penalties and hard limits."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.compiling import compiled
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, flow_limits, imbalance, overloads

BLOCK_WIDTHS_MVA = np.array([2.0, 50.0, np.inf])
BLOCK_PRICES = np.array([1e3, 5e3, 1e6])  # $/h for each MVA
BASE_WEIGHT = 0.5
HARD_TOLERANCE = 1e-6
SECURE_PENALTY = 100.0  # $/h: violations that add up to 0.1 MVA or less count as secure


def contingency_weight(case: Case) -> float:
    return (1 - BASE_WEIGHT) / max(len(case.outages), 1)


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


def generation_cost(case: Case, point: OperatingPoint) -> float:
    return float(case.costs.at(point.p)[case.generators.in_service].sum())


@dataclass(frozen=True, eq=False)
class Assessment:
    """A state with its violations of the soft limits."""

    point: OperatingPoint
    flows: Complexes
    imbalance: Complexes
    overload: Floats  # at the worse end of each branch; negative is margin
    penalty: float  # unweighted


def assess(network: Network, point: OperatingPoint, flows: Complexes | None = None) -> Assessment:
    if flows is None:
        flows = branch_flows(network, point.v, point.theta)
    surplus = imbalance(network, point, flows)
    overload, mva = overloads(flows, flow_limits(network, point.v)), network.case.base_mva
    price = penalty(surplus.view(np.float64), mva) + penalty(overload[~(overload <= 0)], mva)
    return Assessment(point, flows, surplus, overload, price)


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
