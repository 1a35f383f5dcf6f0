"""What every master of a strict search shares: the objective, the prices and the base limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridhedge.analysis.limits import bounds, tolerances
from gridhedge.arrays import Floats
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.settings import equipment_at
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows
from gridhedge.grid.regulation import scheduled_buses
from gridhedge.opf.master import MasterSolution, MasterSpec, Restart
from gridhedge.opf.prices import nodal_prices
from gridhedge.opf.security import Security, controls, excess_scale
from gridhedge.opf.tuning import VOLTAGE_STIFFNESS
from gridhedge.scoring.score import generation_cost


@dataclass(frozen=True, eq=False)
class StrictProblem:
    case: Case
    master: MasterSpec  # of the base case alone
    energy_price: float = 1.0  # $/h for a p.u., on average: the scale of all other prices
    max_price: float = np.inf  # of relief, in the same unit

    @property
    def security(self) -> Security:
        assert self.master.security is not None
        return self.master.security

    def priced_at(self, point: OperatingPoint) -> "StrictProblem":
        average = abs(generation_cost(self.case, point)) / max(np.abs(point.p).sum(), 1e-6)
        least = tuning.LEAST_ENERGY_PRICE * self.case.base_mva
        return replace(self, energy_price=max(average * self.case.has_costs, least))

    def scale(self, candidate: Candidate) -> float:
        """The $/h of which tolerances are shares."""
        if self.case.has_costs:
            return max(abs(candidate.objective), 1e-3 * self.energy_price)
        return tuning.UNCOSTED_SCALE * max(candidate.objective, 1e-3 * self.energy_price)

    def candidate(self, solution: MasterSolution, number: int) -> Candidate:
        candidate = self.at(solution.point, number)
        candidate.nodal_prices = nodal_prices(self.case, solution) if solution.converged else None
        return candidate

    def at(self, point: OperatingPoint, number: int) -> Candidate:
        objective, network = generation_cost(self.case, point), self._network
        if anchor := self.security.anchor:
            voltages = VOLTAGE_STIFFNESS * (point.v - anchor.v)[scheduled_buses(network)]
            moves = np.r_[voltages, point.b - anchor.b]
            objective += self.security.anchor_weight * float(moves @ moves)
        objective += self.security.cost_of_moves(point)
        flows = branch_flows(network.at(point), point.v, point.theta)
        return Candidate(number, point, flows, False, objective)

    def nearest_to(self, point: OperatingPoint, restart: Restart) -> MasterSpec:
        """The master for the base point nearest to one that may be of another load or limit."""
        start, weight = replace(restart, point=point, iterate=None), self.energy_price
        security = replace(self.security, inertia=tuning.START_PROXIMAL * weight)
        return replace(
            self.master,
            security=security,
            restart=start,
            proximal=weight,
            cost_weight=tuning.FEASIBILITY_COST_WEIGHT,
        )

    def toward_reactive_limits(
        self, point: OperatingPoint, restart: Restart, sign: int
    ) -> MasterSpec:
        """The master for a point near this one, with units at their upper or lower Mvar limits.

        Shunts and other units make up the difference at next to no cost. But a unit at its limit
        lets its voltage move after an outage, so the search may find a better optimum from there.
        """
        price = -sign * tuning.REACTIVE_PRICE * self.energy_price
        near = self.nearest_to(point, restart)
        security, proximal = (
            replace(near.security or self.security, reactive_price=price),
            tuning.START_PROXIMAL * near.proximal,
        )
        return replace(near, security=security, proximal=proximal)

    def region(self, centre: OperatingPoint, radius: float) -> tuple[Floats, Floats]:
        values = controls(centre)
        return values - radius * self._ranges, values + radius * self._ranges

    def reach(self, radius: float) -> float:
        """About the most that a step in this region changes an excess."""
        return tuning.REACH * radius * float(self._ranges[0])

    def accepted(self, limit: int) -> float:
        """The excess that the search may leave at a limit."""
        if limit % KINDS >= Limit.MVAR_MAX:
            return tuning.RESERVE_MARGIN
        one = np.array([limit])
        tolerance = float(tolerances(one, bounds(self.case, one))[0])
        return tuning.ACCEPTED * abs(excess_scale(limit)) * tolerance

    def length(self, start: OperatingPoint, end: OperatingPoint) -> float:
        """The radius of the least region that holds this step."""
        return float((np.abs(controls(end) - controls(start)) / self._ranges).max())

    @cached_property
    def _network(self) -> Network:
        return Network(self.case)

    @cached_property
    def _ranges(self) -> Floats:
        units, buses, network = self.case.generators, self.case.buses, self._network
        load = np.abs(buses.load.real).sum()
        output = max(min(((units.p_max - units.p_min) * network.on).max(initial=0.0), load), 1e-3)
        shunt = max((buses.switched_max - buses.switched_min).max(), 1e-3)
        voltage = np.where(scheduled_buses(network), tuning.VOLTAGE_RANGE, np.inf)
        point = replace(
            self.case.recorded, equipment=equipment_at(self.case.recorded, self.security.movable)
        )
        equipment = equipment_scales(point, output)
        return np.r_[np.full(len(units), output), voltage, np.full(len(buses), shunt), equipment]


def equipment_scales(point: OperatingPoint, output: float) -> Floats:
    """The move of each tap, phase shifter and DC link that compares with this one in output."""
    if point.equipment is None:
        return np.empty(0)
    kind = point.equipment.kind
    others = np.where(kind == Kind.TAP, tuning.VOLTAGE_RANGE, tuning.SHIFT_RANGE)
    return np.where(kind == Kind.LINK, output, others)
