"""Which bus each plant regulates, and how the plants that regulate one bus share its Mvar."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.grid.network import Network

# A unit with a narrower reactive range holds its Mvar, and not a voltage, as in Open Load Flow.
LEAST_REGULATING_MVAR = 1.0
_UNSTATED_SHARE = 100.0  # RAW's default


@dataclass(frozen=True, eq=False)
class RemoteRegulators:
    """Groups of plants, each of which holds one bus that is not just its own.

    A plant is the running units of a bus. It gives its share of a signal that is common to its
    group, within its reactive limits.
    """

    buses: Ints  # the one that each group holds
    plants: Ints
    group: Ints  # of each plant
    share: Floats  # they add up to 1 in a group
    q_min: Floats
    q_max: Floats

    def totals(self, of_plants: Floats) -> Floats:
        return np.bincount(self.group, of_plants, len(self.buses)).astype(np.float64)


def holds_mvar(case: Case) -> Bools:
    """The units that keep their reactive power, and not a voltage."""
    units = case.generators
    return ~units.regulates | ((units.q_max - units.q_min) * case.base_mva < LEAST_REGULATING_MVAR)


def chooses_mvar(case: Case) -> Bools:
    """The units whose reactive power is a set-point that a dispatch may move."""
    units = case.generators
    return units.in_service & holds_mvar(case) & (units.q_max > units.q_min)


def swing_units(network: Network, able: Bools) -> Bools:
    """Of these running units, those at a swing bus. If none is, the largest."""
    buses, units = network.case.buses, network.case.generators
    if (swing := able & buses.is_slack[units.bus]).any() or not able.any():
        return swing
    largest = np.lexsort((-buses.number[units.bus], units.p_max, able))[-1]
    return np.arange(len(units)) == largest


def remote_regulators(network: Network) -> RemoteRegulators | None:
    """The first unit speaks for its plant. One that is cut off from that bus holds its own."""
    case, units = network.case, network.case.generators
    if not (network.on & (units.regulated_bus != units.bus)).any():
        return None
    wide = network.on & ~holds_mvar(case)
    plants, first = np.unique(units.bus[wide], return_index=True)
    target, percent = units.regulated_bus[wide][first], units.q_share[wide][first]
    target = np.where(network.island[target] == network.island[plants], target, plants)
    if not (kept := np.isin(target, target[target != plants])).any():
        return None
    plants, percent = plants[kept], percent[kept]
    buses, group = np.unique(target[kept], return_inverse=True)
    low, high = (side[plants] for side in network.q_range)
    usable = np.bincount(group, ~(percent > 0)) == 0
    stated = usable & (np.bincount(group, percent != _UNSTATED_SHARE) > 0)
    weight = np.where(stated[group], percent, network.at_buses(units.q_max - units.q_min)[plants])
    return RemoteRegulators(
        buses, plants, group, weight / np.bincount(group, weight)[group], low, high
    )


def scheduled_buses(network: Network) -> Bools:
    """Those whose voltage is a set-point."""
    scheduled = network.regulated.copy()
    if remote := remote_regulators(network):
        scheduled[remote.plants] = False
        scheduled[remote.buses] = True
    return scheduled
