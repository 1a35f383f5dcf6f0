"""Plain AC power flows: droop and regulators act within their limits, and nothing else moves."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.analysis.tuning import (
    BALANCE_TOLERANCE,
    FIRST_STEP,
    HARMLESS_MVAR,
    LEAST_STEP,
    MAX_STALLS,
    PATIENCE,
    SUSPECT_VOLTAGE,
)
from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint, Outage
from gridhedge.grid.changes import Changes
from gridhedge.grid.controls import share_reactive
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.settings import adjusted, with_settings
from gridhedge.grid.guess import first_guess
from gridhedge.grid.network import Network
from gridhedge.grid.physics import State, branch_flows, demand, imbalance
from gridhedge.grid.regulation import LEAST_REGULATING_MVAR, scheduled_buses
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.newton import Iterate
from gridhedge.powerflow.remote_flow import RemoteFlow, regulated_flow
from gridhedge.powerflow.switching import REGULATING
from gridhedge.powerflow.tuning import Accuracy
from gridhedge.runtime import watchdog

_ACCURACY = Accuracy(PATIENCE, HARMLESS_MVAR, stalls=MAX_STALLS)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved power flow or, if `reached` is below 1, the last one on the way to it."""

    flow: PowerFlow
    state: State  # its imbalance is what the responding units could not cover
    reached: float = 1.0  # the share of the outage that was stepped in
    cycled: int = -1  # a bus that kept switching, and was left at its reactive limit
    rest: Complexes | None = None  # the load that the rest of the outage would add

    @property
    def shortfall(self) -> float:
        """Active power that is lacking, in p.u. Negative is power that no unit can shed."""
        left = self.state.imbalance.real[self.flow.network.references]
        worst = float(left[np.abs(left).argmax()])
        return -worst if abs(worst) > BALANCE_TOLERANCE else 0.0

    @property
    def converged(self) -> bool:
        return self.reached == 1 and not self.shortfall


class PowerFlows:
    """The base case at these set-points, and any outage from there.

    The set-points are the outputs, the voltages of regulated buses, and the shunts. `as_filed`
    makes units at the file's load buses hold their reactive power, and not their voltage.
    """

    def __init__(
        self, case: Case, equations: Equations, setpoints: OperatingPoint, as_filed: bool = False
    ) -> None:
        self._unadjusted, self._equations = _as_operated(case, setpoints, as_filed), equations
        self.case = adjusted(self._unadjusted, setpoints.equipment)
        self.setpoints, self.as_filed = setpoints, as_filed
        self.base = base = self._solve_base(setpoints)
        self._start = point = replace(base.state.point, delta=0.0)
        scheduled = base.flow.holding.regulated
        self._held = replace(point, v=np.where(scheduled, base.flow.base.v, point.v))
        # Every outage is then a power flow with droop and local regulators, and no more.
        self.plain = not (
            isinstance(base.flow, RemoteFlow)
            or setpoints.equipment
            or case.devices.dc_terminals.in_service.any()
        )
        with suppress(SingularError):  # then the factors are void, and are made anew
            base.flow.factor(point, base.flow.modes(point.v) == REGULATING)
        self._factors = equations.save()

    def after(self, outage: Outage) -> Solution:
        """It depends on the set-points and the outage alone."""
        self._equations.restore(self._factors)
        network, held, start = self._energised(outage), self._held, self._start
        if changes := network.changes:
            b = start.b * changes.shunts_on
            held = replace(held, p=changes.outputs(held.p, network.on), b=b)
            return self._solve(network, held, replace(start, b=b))
        return self._solve(network, held, start, factored=True)

    @property
    def start(self) -> tuple[OperatingPoint, OperatingPoint]:
        """The state that every outage starts from, and the set-points that it keeps."""
        return self._start, self._held

    def solution_at(self, outage: Outage, v: Floats, theta: Floats, delta: float) -> Solution:
        """For a plain outage whose state was found elsewhere."""
        flow = PowerFlow(self._equations, self._energised(outage), self._held)
        return Solution(flow, _state(flow, v, theta, delta, 0j))

    def adjust(self, solution: Solution, kind: Ints, element: Ints, value: Floats) -> Solution:
        """From the state after an outage, with these outputs and settings. Droop acts anew."""
        held = with_settings(_setpoints_of(solution), kind, element, value)
        network = self._energised(solution.flow.network.outage, held)
        if len(moved := element[kind == Kind.LINK]):  # droop then acts at both of its ends
            links = self.case.devices.dc_terminals
            network.touched = np.r_[
                network.touched, links.bus[np.isin(links.link, links.link[moved])]
            ]
        return self._from(solution, network, held)

    def then(self, solution: Solution, outage: Outage) -> Solution:
        """The second part of an N-1-1 outage, from the state in which the first part ended."""
        held = _setpoints_of(solution)
        network = self._energised(outage, held)
        if outage.last.changes:
            changes = Changes(self.case, outage.last)
            p, b = changes.outputs(held.p, network.on), held.b * changes.shunts_on
            held = replace(held, p=p, b=b)
        return self._from(solution, network, held)

    def _from(self, solution: Solution, network: Network, held: OperatingPoint) -> Solution:
        return self._solve(network, held, replace(solution.state.point, b=held.b, delta=0.0))

    def before_collapse(self, solution: Solution) -> Solution:
        """For a solution whose regulators cycled, the last sound one on the way to it."""
        solution.flow.accuracy = _ACCURACY
        return _step_in(solution.flow, self._start)

    def _energised(self, outage: Outage | None, held: OperatingPoint | None = None) -> Network:
        """An island with no running unit is dark, like one that an outage cuts off."""
        moved = held is not None and held.equipment is not self.setpoints.equipment
        case = adjusted(self._unadjusted, held.equipment) if held and moved else self.case
        network = Network(case, outage, plain=True)
        fed = np.zeros(len(network.references), dtype=bool)
        fed[network.island[self.case.generators.bus[network.on]]] = True
        if not fed.all():
            network.switch_off(~fed[network.island] & self.case.buses.in_service)
        if outage and len(case.devices.dc_terminals):
            network.block_links(network.dark & ~self.base.flow.network.dark)
        return network

    def _solve_base(self, setpoints: OperatingPoint) -> Solution:
        """Units share the mismatch by their droop or, if those run out, all by their range."""
        network, units = self._energised(None), self.case.generators
        guess = first_guess(Network(replace(self.case, recorded=setpoints)))
        v = np.where(scheduled_buses(network), setpoints.v, np.where(guess.v > 0.5, guess.v, 1.0))
        start = replace(guess, v=v, p=setpoints.p * network.on, delta=0.0)
        network.droop = units.droop.clip(0) * network.on
        solution = self._solve(network, start, start)
        if not solution.converged:
            network = copy(network)
            network.droop = (units.p_max - units.p_min) * network.on
            solution = max(self._solve(network, start, start), solution, key=lambda s: s.reached)
        return solution

    def _solve(
        self,
        network: Network,
        setpoints: OperatingPoint,
        start: OperatingPoint,
        factored: bool = False,
    ) -> Solution:
        """Each island has its own delta, so those with responding units are solved in turn."""
        of_unit = network.island[self.case.generators.bus]
        responding = of_unit[network.droop != 0]
        if (responding == responding[:1]).all():
            return self._solve_island(network, setpoints, start, factored)
        # The solution has the last one's droop, and its gradients are wanted at the outage.
        own = network.island[network.touched[:1]]
        for island in sorted(np.unique(responding), key=lambda each: each in own):
            part = copy(network)
            part.droop = network.droop * (of_unit == island)
            solution = self._solve_island(part, setpoints, start, factored=False)
            if solution.reached < 1:
                break
            start = replace(solution.state.point, delta=0.0)
            setpoints = replace(setpoints, p=start.p)
        return solution

    def _solve_island(
        self, network: Network, setpoints: OperatingPoint, start: OperatingPoint, factored: bool
    ) -> Solution:
        flow = regulated_flow(self._equations, network, setpoints)
        direct = None
        for accuracy in (_ACCURACY, _ACCURACY._replace(outer_loop=True)):
            flow.accuracy = accuracy
            at, solved = flow.run(start, start.b, factored=factored and not accuracy.outer_loop)
            if solved:
                cycled = _cycled(at)
                state = _state(flow, at.v, at.theta, flow.droop.delta, 0j)
                direct = Solution(flow, state, cycled=cycled)
                sound = at.v[~network.dark].min(initial=1.0) > SUSPECT_VOLTAGE
                if sound and (accuracy.outer_loop or cycled < 0):
                    return direct
        flow.accuracy = _ACCURACY
        stepped = _step_in(flow, start)
        return direct if direct and stepped.reached < 1 else stepped


def _as_operated(case: Case, setpoints: OperatingPoint, as_filed: bool) -> Case:
    """What is cut off goes dark, and a unit outside its range is not forced back into it.

    A unit that does not regulate gets its present reactive power as both limits.
    """
    units = case.generators
    narrow = (units.q_max - units.q_min) * case.base_mva < LEAST_REGULATING_MVAR
    moves = (units.q_max > units.q_min) | ((setpoints.q != units.q_min) & as_filed)
    fixed = units.in_service & moves & (narrow | (~units.regulates & as_filed))
    if (
        fixed.any()
        or ((setpoints.p.clip(units.p_min, units.p_max) != setpoints.p) & units.in_service).any()
    ):
        units = replace(
            units,
            p_min=np.minimum(units.p_min, setpoints.p),
            p_max=np.maximum(units.p_max, setpoints.p),
            q_min=np.where(fixed, setpoints.q, units.q_min),
            q_max=np.where(fixed, setpoints.q, units.q_max),
        )
    if units is case.generators and case.islands == "trip":
        return case
    return replace(case, generators=units, islands="trip")


def _setpoints_of(solution: Solution) -> OperatingPoint:
    return replace(solution.flow.base, p=solution.state.point.p)


def _cycled(at: Iterate) -> int:
    stuck = (at.modes.switches >= PATIENCE) & ~at.modes.held
    return int(stuck.argmax()) if stuck.any() else -1


def _state(
    flow: PowerFlow, v: Floats, theta: Floats, delta: float, planned: Complexes | complex
) -> State:
    network, b = flow.network, flow.base.b
    flows = branch_flows(network, v, theta)
    needed, p = demand(network, v, b, flows) + planned, network.output(flow.base.p, delta)
    point = OperatingPoint(
        v, theta, b, p, share_reactive(network, needed.imag), delta, flow.base.equipment
    )
    left = (network.at_buses(p) - needed.real) * ~network.dark
    return State(point, flows, left.astype(np.complex128))


def _step_in(flow: PowerFlow, start: OperatingPoint) -> Solution:
    """Continuation: injections make the start a solution, and are then withdrawn in steps."""
    network = flow.network
    start = replace(start, p=network.output(flow.base.p, 0.0), b=flow.base.b)
    injections = imbalance(network, start, branch_flows(network, start.v, start.theta))
    state, reached, step = _state(flow, start.v, start.theta, 0.0, injections), 0.0, FIRST_STEP
    while reached < 1 and step >= LEAST_STEP:
        watchdog.pulse()
        share = min(reached + step, 1.0)
        planned = (1 - share) * injections
        at, solved = flow.run(state.point, start.b, planned)
        if solved and _cycled(at) < 0:
            state, reached = _state(flow, at.v, at.theta, flow.droop.delta, planned), share
        else:
            step = (share - reached) / 2
    return Solution(flow, state, reached, rest=(reached - 1) * injections)
