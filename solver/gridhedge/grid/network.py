"""A case as it stands in the base case or after one outage."""

from functools import cached_property

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case, Outage
from gridhedge.runtime.compiling import compiled


class Network:
    """What is in service, which limits apply and which units respond."""

    def __init__(self, case: Case, outage: Outage | None = None) -> None:
        self.case, self.outage = case, outage
        buses, units, branches = case.buses, case.generators, case.branches
        self.on, self.closed = units.in_service.copy(), branches.in_service.copy()
        self.dark = np.zeros(len(buses), dtype=bool)
        if outage is None:
            self.v_min, self.v_max, self.rating = buses.v_min, buses.v_max, branches.rating
            self.island, self.references = case.topology.without(())
            return
        self.v_min, self.v_max = buses.emergency_v_min, buses.emergency_v_max
        self.rating = branches.emergency_rating
        self.on[list(outage.generators)] = False
        self.closed[list(outage.branches)] = False
        self.island, self.references = case.topology.without(outage.branches)
        if case.islands == "trip" and len(self.references) > len(case.topology.references):
            self.switch_off(case.topology.cut_off(self.island))

    def switch_off(self, buses: Bools) -> None:
        """Make whole islands dark. Call it before any other use."""
        self.dark = self.dark | buses
        self.on &= ~self.dark[self.case.generators.bus]
        self.closed &= ~self.dark[self.case.branches.origin]

    @cached_property
    def touched(self) -> Ints:
        """The buses of the failed elements."""
        if self.outage is None:
            return np.empty(0, dtype=np.int64)
        units, branches = list(self.outage.generators), list(self.outage.branches)
        ends = self.case.branches.origin[branches], self.case.branches.destination[branches]
        return np.concatenate([self.case.generators.bus[units], *ends])

    @cached_property
    def droop(self) -> Floats:
        """Each unit's response to delta: zero unless it runs in a zone that the outage touches."""
        case = self.case
        zone = case.buses.area if case.droop_by_area else case.topology.island
        responds = (zone[self.touched, None] == zone[case.generators.bus]).any(axis=0)
        return case.generators.droop * (responds & self.on)

    @cached_property
    def q_range(self) -> tuple[Floats, Floats]:
        """The least and the most reactive power that the running units of each bus can give."""
        units = self.case.generators
        return self.at_buses(units.q_min), self.at_buses(units.q_max)

    @cached_property
    def regulated(self) -> Bools:
        """Buses whose units can move reactive power, and so must hold their voltage."""
        return self.q_range[1] > self.q_range[0]

    def at_buses(self, values: Floats) -> Floats:
        """Sum a quantity over the running units of each bus."""
        total = np.bincount(self.case.generators.bus, values * self.on, len(self.case.buses))
        return total.astype(np.float64, copy=False)

    def output(self, base_p: Floats, delta: float) -> Floats:
        """Active power of each unit under the droop law."""
        units = self.case.generators
        return _output(base_p, delta, self.droop, units.p_min, units.p_max, self.on)


@compiled
def _output(
    base_p: Floats, delta: float, droop: Floats, low: Floats, high: Floats, on: Bools
) -> Floats:
    p = np.empty(len(on))
    for g in range(len(on)):
        moved = np.minimum(np.maximum(base_p[g] + droop[g] * delta, low[g]), high[g])
        p[g] = (moved if droop[g] != 0 else base_p[g]) * on[g]
    return p
