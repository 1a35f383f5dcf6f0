"""The sound state of one network or, where it has none, what is lacking.

A state is sound if each regulator holds its set-point, or is at its upper Mvar limit below it, or
at its lower one above it, and if it lies on the stable side of the PV curve.
"""

from dataclasses import replace

import numpy as np

from gridhedge.analysis import tuning
from gridhedge.analysis.solution import Solution, state_at
from gridhedge.arrays import Bools
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, imbalance
from gridhedge.grid.regulation import holds_mvar, swing_units
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.guesses import flat_guess
from gridhedge.powerflow.newton import Iterate
from gridhedge.powerflow.regulator_search import search_modes
from gridhedge.powerflow.remote_flow import regulated_flow
from gridhedge.powerflow.switching import REGULATING
from gridhedge.powerflow.tuning import Accuracy

_ACCURACY = Accuracy(tuning.PATIENCE, tuning.HARMLESS_MVAR, stalls=tuning.MAX_STALLS)


def solve_network(
    equations: Equations,
    network: Network,
    setpoints: OperatingPoint,
    start: OperatingPoint,
    factored: bool = False,
) -> Solution:
    """After an outage, `start` is the state before it. For the base case, it is only a guess."""

    def flow_of(own: Network) -> PowerFlow:
        flow = regulated_flow(equations, own, setpoints)
        flow.accuracy = _ACCURACY
        return flow

    flow = flow_of(network)
    at, solved = flow.run(start, start.b, factored=factored)
    direct = _solution(flow, at) if solved and flow.is_sound(at) else None
    if direct and at.v[~network.dark].min(initial=1.0) > tuning.SUSPECT_VOLTAGE:
        return direct
    found, swing_buses = search_modes(flow, start), _swing_buses(network)
    if found.nearest is None and found.sound is None and network.outage is None:
        # The guess is too far off for Newton's method, or no Mvar would be enough.
        free = flow_of(network.lifted(network.regulated | swing_buses))
        near = flat_guess(free, start)
        unlimited = _step_in(free, state_at(free, near.v, near.theta, 0.0).point)
        if unlimited.reached < 1:
            return direct or unlimited
        found = search_modes(flow, start := unlimited.state.point)
    if found.sound:
        return _solution(flow, found.sound)
    if direct:
        return direct

    if network.outage is None:
        # Where the swing unit cannot save the base case, the units that ran out last are named.
        ran_out = found.wrong[network.case.generators.regulated_bus] & ~holds_mvar(network.case)
        choices = [swing_buses, network.at_buses(ran_out) > 0]
    else:
        before = beyond_limits(network, start)
        choices = [before] * bool((before & ~swing_buses).any()) + [before | swing_buses]
    lifted = [flow_of(network.lifted(buses)) for buses in choices]
    for each in lifted:
        freed = each.holding.q_range[1] > flow.holding.q_range[1]
        matters = (freed & (found.limited | ~flow.holding.regulated)).any()  # else it fails alike
        if matters and (sound := search_modes(each, start).sound):
            return _solution(each, sound)
    if network.outage is None:
        near = found.nearest or start
        return _step_in(lifted[0], state_at(lifted[0], near.v, near.theta, 0.0).point)
    holds = (lifted[-1].modes(start.v) == REGULATING)[freed].all()
    return _step_in(lifted[-1] if holds else flow, start)


def beyond_limits(network: Network, point: OperatingPoint) -> Bools:
    """The buses whose units are beyond their reactive limits at this point."""
    units = network.case.generators
    return network.at_buses(np.abs(point.q - point.q.clip(units.q_min, units.q_max))) > 0


def _swing_buses(network: Network) -> Bools:
    """Those that hold their voltage when the network runs out of Mvar."""
    regulating = network.on & ~holds_mvar(network.case)
    swing = swing_units(network, regulating if regulating.any() else network.on)
    return network.at_buses(swing) > 0


def _solution(flow: PowerFlow, at: Iterate) -> Solution:
    return Solution(flow, state_at(flow, at.v, at.theta, flow.droop.delta))


def _step_in(flow: PowerFlow, start: OperatingPoint) -> Solution:
    """Continuation: injections make the start a solution, and are then withdrawn in steps."""
    network, reached, failed = flow.network, 0.0, 1.0
    start = replace(start, p=network.output(flow.base.p, 0.0), b=flow.base.b)
    injections = imbalance(network, start, branch_flows(network, start.v, start.theta))
    state = state_at(flow, start.v, start.theta, 0.0, injections)
    while reached < 1:
        # A share that failed from afar gets a last try from close by.
        last_try = failed - reached < tuning.LEAST_STEP
        share = failed if last_try else (reached + failed) / 2
        planned = (1 - share) * injections
        if at := search_modes(flow, state.point, planned).sound:
            state, reached = state_at(flow, at.v, at.theta, flow.droop.delta, planned), share
            failed = 1.0 if last_try else failed
        elif last_try:
            break
        else:
            failed = share
    return Solution(flow, state, reached, rest=(reached - 1) * injections)
