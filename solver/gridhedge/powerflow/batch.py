"""Newton's method for several outages at once, in the lanes of vector instructions.

It has droop and local voltage regulators, and no other control. Each lane has its own factors, in
single precision, and its mismatch in double precision. No lane's result depends on another's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gridhedge.arrays import Bools, Floats
from gridhedge.grid.case import OperatingPoint, Outage
from gridhedge.grid.controls import delta_range
from gridhedge.grid.islands import cut_off
from gridhedge.grid.network import UNLIMITED
from gridhedge.powerflow import batch_kernels as kernels
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.switching import REGULATING
from gridhedge.powerflow.tuning import (
    BATCH_ITERATIONS,
    BATCH_PATIENCE,
    HOPELESS_ERROR,
    REVIEW_ITERATION,
    REVIEW_MISMATCH,
    mismatch_tolerance,
)
from gridhedge.runtime.vectors import WIDTH


@dataclass(frozen=True, eq=False)
class BatchStates:
    """The last axis of each array has the lanes. Those that are not `solved` mean nothing."""

    solved: Bools
    v: Floats
    theta: Floats
    delta: Floats
    p: Floats
    on: Bools
    responds: Bools
    dark: Bools
    flow: Floats  # at both ends of each branch, as its rating measures it


class BatchFlow:
    """The outages of one solved base case, whose set-points are `held`."""

    def __init__(
        self, base: PowerFlow, start: OperatingPoint, held: OperatingPoint, sign: int
    ) -> None:
        """`sign` is that of the determinant of the base case's Jacobian."""
        self._sign = sign
        self._base, self._start, self._target = base, start, held.v
        self._case = case = base.network.case
        units, branches, network = case.generators, case.branches, base.network
        self._ends = np.array([branches.origin, branches.destination])
        self._factors = base.equations.batch_factors
        self._slots = base.equations.branch_slots
        self._units = np.array([held.p, units.p_min, units.p_max])
        self._buses, place = np.unique(units.bus, return_inverse=True)
        self._at_buses = csr_array((np.ones(len(units)), (place, np.arange(len(units)))))
        self._mode = (base.modes(start.v) - REGULATING)[self._buses, None].astype(float)
        by_area = case.droop_by_area and not case.swing_response
        self._zone = case.buses.area if by_area else case.topology.island
        self._apart = network.island != network.island[base.slack]
        self._widest = 1 + max(map(abs, delta_range(network, held.p, units.droop * network.on)))
        own = network.shunt + 1j * held.b
        np.add.at(own, self._ends, branches.admittances[::3] * network.closed)
        self._own = _lanes(np.column_stack([own.real, -own.imag]))
        self._q_load = np.ascontiguousarray(network.load.imag)
        self._injected = _lanes(-np.column_stack([network.load.real, network.load.imag]))

    def run(self, outages: Sequence[Outage]) -> BatchStates:
        """Up to WIDTH outages. A lane stays unsolved if the outage has other changes or is not
        within the slack's island, if its units run out, if it is slow to converge, or if its
        solution may be past the nose of the PV curve."""
        base, units, buses, target = self._base, self._case.generators, self._buses, self._target
        running, on, closed, dark, droop, own = self._apply(outages)
        q_range = np.stack(
            [self._at_buses @ (q[:, None] * on) for q in (units.q_min, units.q_max)], 1
        )
        if not self._case.reactive_limits:
            regulates = self._at_buses @ (units.regulates[:, None] & on) > 0
            q_range += UNLIMITED * regulates[:, None] * [[-1], [1]]
        side = np.where(q_range[:, 1] > q_range[:, 0], self._mode, -1.0)
        held = np.stack([dark, dark], axis=1)
        held[base.network.references, 0] = True
        held[buses, 1] |= side == 0
        injected, base_p = self._injected.copy(), self._units[0, :, None]
        injected[buses, 0] += self._at_buses @ (base_p * on)
        injected[buses, 1] += np.where(side > 0, q_range[:, 0], q_range[:, 1])

        v, theta, factors = _lanes(self._start.v), _lanes(self._start.theta), self._factors
        phasor, mutual = np.empty_like(injected), np.empty_like(injected)
        surplus, reach = factors.sides
        delta, switched, errors = np.zeros(WIDTH), np.zeros(WIDTH), np.empty((2, WIDTH))
        switches, solved = np.zeros(side.shape), np.zeros(WIDTH, dtype=bool)
        stable = np.zeros(WIDTH, dtype=bool)
        y, tolerance = self._case.branches.admittances, mismatch_tolerance(len(v))
        branches = self._ends, self._slots, y, closed, v, theta, phasor, mutual, factors.values
        balances = (
            own,
            mutual,
            injected,
            held,
            v,
            target,
            base.slack,
            factors.values,
            surplus,
            errors,
        )
        state = own, mutual, self._q_load, injected, held, v, target, switched
        for iteration in range(BATCH_ITERATIONS + 1):
            kernels.branch_terms(*branches, factors.first_upper)
            kernels.bus_terms(*balances)
            running &= errors[1] < (HOPELESS_ERROR if iteration else np.inf)
            if iteration:
                near = running & ((errors[1] < REVIEW_MISMATCH) | (iteration >= REVIEW_ITERATION))
                kernels.switch(buses, q_range, side, switches, near, base.accuracy.harmless, *state)
                solved |= near & (errors[0] < tolerance) & (switched == 0)
                running &= ~solved & (np.abs(delta) < self._widest)
                if switched.any():
                    kernels.bus_terms(*balances)
            if iteration == BATCH_ITERATIONS or not running.any():
                break
            factors.factor()
            np.copyto(stable, factors.signs() == self._sign, where=running)
            reach.fill(0.0)
            reach[base.slack, 0] = kernels.STIFF
            factors.solve(reach, transposed=True)
            response = units.bus, self._units, droop, delta, self._widest
            kernels.rebalance(surplus, injected, reach, *response, running)
            factors.solve(surplus)
            kernels.take_step(surplus, v, theta, held, target, running)
        solved &= stable & (switches.max(axis=0, initial=0.0) < BATCH_PATIENCE)
        moved = np.clip(base_p + droop.T * delta, units.p_min[:, None], units.p_max[:, None])
        p = np.where(droop.T != 0, moved, base_p) * on
        flow = kernels.end_flows(
            self._ends, y, closed, self._case.branches.limits_current, v, phasor
        )
        return BatchStates(solved, v, theta, delta, p, on, droop.T != 0, dark, flow)

    def _apply(
        self, outages: Sequence[Outage]
    ) -> tuple[Bools, Bools, Bools, Bools, Floats, Floats]:
        """Which lanes can be solved, what is on, closed and dark in each, the droop of each lane's
        units, and the buses' own admittances."""
        case, network, topology = self._case, self._base.network, self._case.topology
        units, branches = case.generators, case.branches
        on, closed, dark = _lanes(network.on), _lanes(network.closed), _lanes(network.dark)
        running, droop = np.zeros(WIDTH, dtype=bool), np.zeros((WIDTH, len(units)))
        zone_of_unit = self._zone[units.bus]
        for lane, outage in enumerate(outages):
            touched = [units.bus[g] for g in outage.generators]
            for g in outage.generators:
                on[g, lane] = False
            for e in outage.branches:
                closed[e, lane] = False
                touched += branches.origin[e], branches.destination[e]
            for zone in {self._zone[bus] for bus in touched}:
                np.copyto(droop[lane], units.droop, where=zone_of_unit == zone)
            island, references = topology.without(outage.branches)
            if len(references) > len(topology.references):
                dark[:, lane] |= cut_off(case, island, outage.generators)
                closed[:, lane] &= ~dark[branches.origin, lane]
                on[:, lane] &= ~dark[units.bus, lane]
            running[lane] = not (outage.changes or any(self._apart[bus] for bus in touched))
        droop *= on.T
        running &= ~dark[self._base.slack] & droop.any(axis=1)
        running &= ~droop[:, self._apart[units.bus]].any(axis=1)
        own = self._own.copy()
        opened, lanes = np.nonzero(closed != network.closed[:, None])
        lost, places = branches.admittances[::3, opened], 2 * WIDTH * self._ends[:, opened] + lanes
        np.add.at(own.reshape(-1), places, -lost.real)
        np.add.at(own.reshape(-1), places + WIDTH, lost.imag)
        return running, on, closed, dark, droop, own


def _lanes(values: np.ndarray) -> np.ndarray:
    """The same values in every lane."""
    return np.repeat(values[..., None], WIDTH, axis=-1)
