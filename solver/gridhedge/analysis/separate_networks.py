"""Separate networks are solved apart, so that a fault of one hides nothing in another."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridhedge.analysis.solution import Solution, state_at
from gridhedge.analysis.sound_states import beyond_limits
from gridhedge.analysis.tuning import BALANCE_TOLERANCE
from gridhedge.arrays import Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, imbalance
from gridhedge.powerflow.remote_flow import regulated_flow


def is_one_network(network: Network) -> bool:
    """Every island that is not dark has a running unit."""
    islands = network.island[network.case.generators.bus[network.on]]
    return bool((islands == islands[:1]).all())


def solve_apart(
    solve: Callable[[Network], Solution],
    network: Network,
    setpoints: OperatingPoint,
    start: OperatingPoint,
) -> Solution:
    """All the networks in one solution or, if some have none, the foremost of those.

    Each has its own delta. The whole has that of the foremost, since its gradients are wanted.
    """
    of_unit = network.island[network.case.generators.bus]
    parts = {
        i: solve(network.without(network.island != i)) for i in _to_solve(network, setpoints, start)
    }
    failed = [i for i, each in parts.items() if not each.converged]
    whole = network.without(np.isin(network.island, failed))
    if failed and not whole.on.any():
        return parts[failed[0]]
    v, theta, p = start.v.copy(), start.theta.copy(), setpoints.p.copy()
    delta, droop = 0.0, np.zeros(len(p))
    beyond = beyond_limits(network, start) & ~np.isin(network.island, list(parts))
    solved = [i for i in parts if i not in failed]
    for i in solved:
        own, point, buses = parts[i].flow.network, parts[i].state.point, network.island == i
        v[buses], theta[buses] = point.v[buses], point.theta[buses]
        beyond |= beyond_limits(own, point)
        if i == solved[0]:
            delta, droop = point.delta, own.droop
        else:
            p[of_unit == i] = point.p[of_unit == i]
    whole = whole.lifted(beyond) if beyond.any() else whole
    whole.droop = droop
    equations = next(iter(parts.values())).flow.equations
    flow = regulated_flow(equations, whole, replace(setpoints, p=p))
    flow.accuracy = next(iter(parts.values())).flow.accuracy
    together = Solution(flow, state_at(flow, v, theta, delta))
    return replace(parts[failed[0]], others=together) if failed else together


def _to_solve(network: Network, setpoints: OperatingPoint, start: OperatingPoint) -> list[int]:
    """The outage's own first, then the largest. Any that the start solves is left out."""
    island: Ints = network.island
    live = np.unique(island[network.case.generators.bus[network.on]])
    touched, sizes = np.isin(live, island[network.touched]), np.bincount(island)[live]
    order = np.lexsort((-sizes, ~touched))
    if network.outage is None:
        return live[order].tolist()
    point = replace(start, p=network.output(setpoints.p, 0.0))
    left = imbalance(network, point, branch_flows(network, start.v, start.theta))
    disturbed = touched | (np.bincount(island, np.abs(left))[live] > BALANCE_TOLERANCE)
    return live[order][disturbed[order]].tolist() or live[order][:1].tolist()
