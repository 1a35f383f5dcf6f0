"""Plain AC power flows: droop and regulators act within their limits, and nothing else moves."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from gridhedge.analysis.compensators import solve_with_compensators
from gridhedge.analysis.separate_networks import is_one_network, solve_apart
from gridhedge.analysis.solution import Solution, state_at
from gridhedge.analysis.sound_states import solve_network
from gridhedge.analysis.unit_rules import as_operated, respond_by_swing
from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint, Outage
from gridhedge.grid.changes import Changes
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.settings import adjusted, with_settings
from gridhedge.grid.guess import first_guess
from gridhedge.grid.network import Network
from gridhedge.grid.regulation import scheduled_buses
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.remote_flow import RemoteFlow
from gridhedge.powerflow.switching import REGULATING


class PowerFlows:
    """The base case at these set-points, and any outage from there.

    The set-points are the outputs, the voltages of regulated buses, the Mvar of the units that
    regulate none, and the shunts. `as_filed` says that they are the file's own.

    Attributes
    ----------
    whole_base : the base power flow, which has converged only if each separate network has.
    base : the same or, if some networks have no solution and others have one, that of the others.
    """

    def __init__(
        self, case: Case, equations: Equations, setpoints: OperatingPoint, as_filed: bool = False
    ) -> None:
        self._unadjusted, self._equations = as_operated(case, setpoints), equations
        self.case = adjusted(self._unadjusted, setpoints.equipment)
        self.setpoints, self.as_filed = setpoints, as_filed
        self.whole_base = self._solve_base(setpoints)
        self.base = base = self.whole_base.others or self.whole_base
        network = base.flow.network
        self._unsolved = network.left_out  # the buses of networks with no solution
        self._unfed = network.dark & ~network.left_out
        self._start = point = replace(base.state.point, delta=0.0)
        self._held = replace(
            point,
            v=np.where(base.flow.holding.regulated, base.flow.base.v, point.v),
            p=np.where(network.on, point.p, setpoints.p * self._unsolved[case.generators.bus]),
        )
        # Every outage is then a power flow with droop and local regulators, and no more.
        self.plain = not (
            isinstance(base.flow, RemoteFlow)
            or setpoints.equipment
            or case.devices.dc_terminals.in_service.any()
            or (case.generators.is_compensator & network.on).any()
            or (network.unlimited is not None and case.reactive_limits)
        )
        with suppress(SingularError):  # then the factors are void, and are made anew
            base.flow.factor(point, base.flow.modes(point.v) == REGULATING)
        self._factors, self.sign = equations.save(), equations.sign()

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
        return Solution(flow, state_at(flow, v, theta, delta))

    def adjust(self, solution: Solution, kind: Ints, element: Ints, value: Floats) -> Solution:
        """From the state after an outage, with these outputs and settings. Droop acts anew."""
        held = with_settings(_setpoints_of(solution), kind, element, value)
        links = self.case.devices.dc_terminals
        # Droop acts at both ends of a link that is moved.
        ends = links.bus[np.isin(links.link, links.link[element[kind == Kind.LINK]])]
        return self._from(solution, self._energised(solution.flow.network.outage, held, ends), held)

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

    def _energised(
        self, outage: Outage | None, held: OperatingPoint | None = None, touched: Ints | None = None
    ) -> Network:
        """An island with no running unit is dark, like one that an outage cuts off.

        A network with no solution in the base case is left out, unless the outage touches it.
        """
        moved = held is not None and held.equipment is not self.setpoints.equipment
        case = adjusted(self._unadjusted, held.equipment) if held and moved else self.case
        network = Network(case, outage, plain=True)
        fed = np.zeros(len(network.references), dtype=bool)
        fed[network.island[self.case.generators.bus[network.on]]] = True
        if not fed.all():
            network.switch_off(~fed[network.island] & self.case.buses.in_service)
        if outage:
            network.left_out = self._unfed
            if len(case.devices.dc_terminals):
                network.block_links(network.dark & ~self._unfed)
        if touched is not None:
            network.touched = np.r_[network.touched, touched]
        if outage and self._unsolved.any():
            island = case.topology.island
            network = network.without(self._unsolved & ~np.isin(island, island[network.touched]))
        if case.swing_response:
            respond_by_swing(network)
        if case.reactive_limits:
            return network
        return network.lifted(network.at_buses(case.generators.regulates) > 0)

    def _solve_base(self, setpoints: OperatingPoint) -> Solution:
        """Units share the mismatch by their droop or, if those run out, all by their range."""
        network, units = self._energised(None), self.case.generators
        guess = first_guess(Network(replace(self.case, recorded=setpoints)))
        v = np.where(scheduled_buses(network), setpoints.v, np.where(guess.v > 0.5, guess.v, 1.0))
        q = guess.q.clip(units.q_min, units.q_max)
        start = replace(guess, v=v, p=setpoints.p * network.on, q=q, delta=0.0)
        if not self.case.swing_response:
            network.droop = units.droop.clip(0) * network.on

        def solve(part: Network) -> Solution:
            solution = solve_network(self._equations, part, start, start)
            if solution.converged or self.case.swing_response:
                return solution
            part = copy(part)
            part.droop = (units.p_max - units.p_min) * part.on
            by_range = solve_network(self._equations, part, start, start)
            return max(by_range, solution, key=lambda each: each.reached)

        def solve_all(own: Network) -> Solution:
            return solve(own) if is_one_network(own) else solve_apart(solve, own, start, start)

        return solve_with_compensators(solve_all, network, start.v)

    def _solve(
        self,
        network: Network,
        setpoints: OperatingPoint,
        start: OperatingPoint,
        factored: bool = False,
    ) -> Solution:
        def solve(part: Network, factored: bool = False) -> Solution:
            return solve_network(self._equations, part, setpoints, start, factored)

        def solve_all(own: Network) -> Solution:
            if is_one_network(own):
                return solve(own, factored)
            return solve_apart(solve, own, setpoints, start)

        return solve_with_compensators(solve_all, network, start.v)


def _setpoints_of(solution: Solution) -> OperatingPoint:
    return replace(solution.flow.base, p=solution.state.point.p)
