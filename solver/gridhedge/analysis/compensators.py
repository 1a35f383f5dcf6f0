"""Static var compensators, whose Mvar limits follow the square of their voltage."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from gridhedge.analysis.solution import Solution
from gridhedge.analysis.tuning import COMPENSATOR_ROUNDS, COMPENSATOR_TOLERANCE
from gridhedge.arrays import Floats
from gridhedge.grid.network import Network


def solve_with_compensators(
    solve: Callable[[Network], Solution], network: Network, v: Floats
) -> Solution:
    """Solve with the limits at the voltages `v`, and then at those found, until they agree."""
    units = network.case.generators
    if not (own := units.is_compensator & network.on).any():
        return solve(network)

    def limits_at(v: Floats) -> Floats:
        return np.array([units.q_min, units.q_max]) * np.where(own, v[units.bus] ** 2, 1.0)

    limits = limits_at(v)
    for _ in range(COMPENSATOR_ROUNDS):
        case = copy(network.case)
        vars(case)["generators"] = replace(units, q_min=limits[0], q_max=limits[1])
        solution = solve(network.of(case))
        if (solved := solution.others or solution).reached < 1:
            break
        point, used = solved.state.point, limits
        limits = limits_at(point.v)
        # A limit matters if the unit is at it or beyond it, where it was or where it is now.
        room = np.min([[point.q - low, high - point.q] for low, high in (used, limits)], axis=0)
        matters = own & solved.flow.network.on & (room < COMPENSATOR_TOLERANCE)
        if np.abs(limits - used)[matters].max(initial=0.0) < COMPENSATOR_TOLERANCE:
            break
    return solution
