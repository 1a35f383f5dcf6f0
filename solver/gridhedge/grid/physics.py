"""AC branch flows and bus balances."""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network


def branch_flows(network: Network, v: Floats, theta: Floats) -> Complexes:
    """Power entering each branch: one row for the origins and one for the destinations."""
    branches = network.case.branches
    oo, od, do, dd = branches.admittances
    phasor = v * np.exp(1j * theta)
    uo, ud = phasor[branches.origin], phasor[branches.destination]
    flows = np.array([uo * np.conj(oo * uo + od * ud), ud * np.conj(do * uo + dd * ud)])
    return flows * network.closed


def flow_limits(network: Network, v: Floats) -> Floats:
    """The apparent power allowed at each branch end, laid out as `branch_flows`."""
    branches = network.case.branches
    at_ends = np.array([v[branches.origin], v[branches.destination]])
    return network.rating * np.where(branches.limits_current, at_ends, 1.0)


def demand(network: Network, v: Floats, b: Floats, flows: Complexes) -> Complexes:
    """What the load, the shunts and the branches draw from each bus."""
    buses, branches = network.case.buses, network.case.branches
    drawn = buses.load + np.conj(buses.shunt + 1j * b) * v**2
    np.add.at(drawn, branches.origin, flows[0])
    np.add.at(drawn, branches.destination, flows[1])
    drawn[network.dark] = 0
    return drawn


def imbalance(network: Network, point: OperatingPoint, flows: Complexes) -> Complexes:
    """Surplus at each bus: positive is production shed, negative is load shed."""
    made = network.at_buses(point.p) + 1j * network.at_buses(point.q)
    return made - demand(network, point.v, point.b, flows)
