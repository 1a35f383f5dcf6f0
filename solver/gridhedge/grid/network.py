"""A case as it stands in the base case or after one outage."""

from copy import copy
from functools import cached_property

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint, Outage
from gridhedge.grid.changes import Changes, check_penalised
from gridhedge.grid.equipment.ac_emulation import Emulation, emulating_links
from gridhedge.grid.equipment.links import blocked
from gridhedge.grid.equipment.settings import adjusted
from gridhedge.grid.islands import cut_off
from gridhedge.runtime.compiling import compiled

UNLIMITED = 1e4  # p.u., beyond anything that a unit can be asked for


class Network:
    """What is in service, which limits apply and which units respond.

    `plain` is for the analysis and strict security. Only the monitored limits then apply: the other
    ratings are infinite, and the other voltage limits NaN. Its caller must also follow `changes`
    to the set-points, so without it an outage that has such changes is refused.
    """

    def __init__(self, case: Case, outage: Outage | None = None, plain: bool = False) -> None:
        self.case, self.outage = case, outage
        buses, units, branches = case.buses, case.generators, case.branches
        self.on, self.closed = units.in_service.copy(), branches.in_service.copy()
        self.dark = np.zeros(len(buses), dtype=bool)
        self.left_out = self.dark  # dark buses whose load this outage is not to blame for
        self.unlimited: Bools | None = None  # buses whose units may go beyond their reactive limits
        self.load, self.shunt = buses.load, buses.shunt
        self.changes: Changes | None = None
        self.terminals_on = case.devices.dc_terminals.in_service
        self.v_min, self.v_max, self.rating = buses.v_min, buses.v_max, branches.rating
        if outage is not None:
            self.v_min, self.v_max = buses.emergency_v_min, buses.emergency_v_max
            self.rating = branches.emergency_rating
        if plain and not case.monitors_all:
            self.v_min, self.v_max = np.where(buses.monitored, [self.v_min, self.v_max], np.nan)
            self.rating = np.where(branches.monitored, self.rating, np.inf)
        if outage is None:
            self.island, self.references = case.topology.without(())
            return
        if outage.changes:
            check_penalised([] if plain else [outage])
            self.changes = Changes(case, outage)
            self.load, self.shunt = self.changes.load, self.changes.shunt
            self.terminals_on = self.changes.devices.dc_terminals.in_service
        self.on[list(outage.generators)] = False
        self.closed[list(outage.branches)] = False
        self.island, self.references = case.topology.without(outage.branches)
        if case.islands == "trip" and len(self.references) > len(case.topology.references):
            self.switch_off(cut_off(case, self.island, outage.generators))

    def switch_off(self, buses: Bools) -> None:
        """Make whole islands dark. Call it before any other use."""
        self.dark = self.dark | buses
        self.on = self.on & ~self.dark[self.case.generators.bus]
        self.closed = self.closed & ~self.dark[self.case.branches.origin]

    def without(self, buses: Bools) -> "Network":
        """A copy that leaves these whole islands out. Their load does not count as lost."""
        new = self._copy()
        new.left_out = self.left_out | (buses & ~self.dark)
        new.switch_off(buses)
        new.droop = self.droop * new.on
        return new

    def lifted(self, buses: Bools) -> "Network":
        """A copy in which the units of these buses hold their voltage, whatever Mvar that takes."""
        new = self._copy()
        new.unlimited = buses if self.unlimited is None else buses | self.unlimited
        return new

    def of(self, case: Case) -> "Network":
        """A copy for a case that differs in its units' limits alone."""
        new = self._copy()
        new.case = case
        return new

    def _copy(self) -> "Network":
        new = copy(self)
        for cached in ("q_range", "regulated"):
            vars(new).pop(cached, None)
        return new

    def block_links(self, dark: Bools) -> None:
        """Stop the DC links that have an end at these buses. Call it before any other use."""
        terminals = self.case.devices.dc_terminals
        if (lost := blocked(terminals, dark) & self.terminals_on).any():
            self.load = self.load - terminals.total(terminals.power * lost, len(self.load))
            self.terminals_on = self.terminals_on & ~lost

    def at(self, point: OperatingPoint) -> "Network":
        """With the equipment where this point has it."""
        if point.equipment is None:
            return self
        new = copy(self)
        new.case = adjusted(self.case, point.equipment)
        before, after = self.case.devices.dc_terminals, new.case.devices.dc_terminals
        more = (after.power - before.power) * self.terminals_on
        new.load = self.load + after.total(more, len(self.load))
        return new

    @property
    def lost_load(self) -> float:
        """The active power of the loads that go dark, and of those that the outage names."""
        cut, changes = self.dark & ~self.left_out, self.changes
        if changes is None:
            return float(self.case.demand @ cut)
        return float(changes.devices.demand(len(cut)) @ cut) + changes.removed_load

    @cached_property
    def emulation(self) -> Emulation | None:
        return emulating_links(self.case, self.terminals_on, self.island)

    def load_at(self, theta: Floats) -> Complexes:
        """With the flows that these angles give the DC links that emulate AC."""
        if (links := self.emulation) is None:
            return self.load
        return self.load + links.added_load(links.flow(theta), len(theta))

    @cached_property
    def touched(self) -> Ints:
        """The buses of the failed elements, and of the changes."""
        if self.outage is None:
            return np.empty(0, dtype=np.int64)
        outage, terminals = self.outage.last, self.case.devices.dc_terminals
        units, branches = list(outage.generators), list(outage.branches)
        ends = self.case.branches.origin[branches], self.case.branches.destination[branches]
        changed = [[x.bus, x.bus if x.to_bus < 0 else x.to_bus] for x in outage.changes]
        converters = terminals.bus[terminals.in_service != self.terminals_on]
        return np.concatenate([self.case.generators.bus[units], *ends, *changed, converters])

    @cached_property
    def droop(self) -> Floats:
        """Each unit's response to delta: zero unless it runs in a zone that the outage touches."""
        case = self.case
        zone = case.buses.area if case.droop_by_area else case.topology.island
        responds = (zone[self.touched, None] == zone[case.generators.bus]).any(axis=0)
        if self.changes:
            responds &= ~self.changes.held
        return case.generators.droop * (responds & self.on)

    @cached_property
    def q_range(self) -> tuple[Floats, Floats]:
        """The least and the most reactive power that the running units of each bus can give."""
        units = self.case.generators
        low, high = self.at_buses(units.q_min), self.at_buses(units.q_max)
        if self.unlimited is None:
            return low, high
        more = UNLIMITED * (self.unlimited & ~self.dark)
        return low - more, high + more

    @cached_property
    def regulated(self) -> Bools:
        """Buses whose units can move reactive power, and so must hold their voltage."""
        return self.q_range[1] > self.q_range[0]

    def at_buses(self, values: Floats | Bools) -> Floats:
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
