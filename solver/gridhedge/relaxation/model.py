"""The second-order cone relaxation of the base case.

Power is linear in w = |V|**2 at each bus and W = Vi * conj(Vj) for each pair of joined buses. The
relaxation keeps |W|**2 <= wi * wj, and forgets that angles add up to zero around each loop.
"""

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.relaxation.conic import Affine, ConicProgram, stack
from gridhedge.relaxation.envelope import curve_lines, polynomial_lines
from gridhedge.scoring.penalties import penalty_blocks
from gridhedge.scoring.score import BASE_WEIGHT

PRICE_UNIT = 10.0  # $/MWh


class Relaxation:
    """A convex program whose optimum is at most the cost and weighted penalty of any base point."""

    def __init__(self, case: Case, hard_limits: bool) -> None:
        self.case, self.hard_limits, self.program = case, hard_limits, ConicProgram()
        self.unit = PRICE_UNIT * case.base_mva
        self._closed = np.flatnonzero(case.branches.in_service)
        self.w = self.program.variables(case.buses.v_min**2, case.buses.v_max**2)
        self._add_generation()
        self._add_flows()
        self._add_balances()
        self._add_thermal_limits()
        self._add_linear_limits()

    def _slack(self, most: Floats) -> Affine:
        """A violation that pays the penalty. No state needs more than `most`."""
        total = Affine(np.zeros((len(most), 0)))
        if self.hard_limits:
            return total
        widths, prices = penalty_blocks(self.case)
        for width, price in zip(widths[:-1], prices[:-1], strict=True):
            total += self.program.variables(0.0, np.full(len(most), width), BASE_WEIGHT * price)
        rest = self.program.variables(0.0, most, BASE_WEIGHT * prices[-1], implied=True)
        self.program.positive(rest)
        return total + rest

    def _add_generation(self) -> None:
        """A convex quadratic cost is exact. Any other is replaced by lines below it."""
        case, program, units = self.case, self.program, self.case.generators
        on, costs = units.in_service, np.pad(case.costs.polynomial, ((0, 0), (0, 2)))
        exact = on & (costs[:, 2] >= 0) & ~costs[:, 3:].any(axis=1)
        constant, price, square = (exact * costs[:, power] for power in range(3))
        self.p = program.variables(on * units.p_min, on * units.p_max, price, square)
        self.q = program.variables(on * units.q_min, on * units.q_max)
        program.add_constant(constant.sum())

        curved = np.flatnonzero(on & (np.diff(case.costs.starts) > 0)).tolist()
        others = np.flatnonzero(on & ~exact).tolist()
        lines = [curve_lines(case, g) for g in curved] + [polynomial_lines(case, g) for g in others]
        if not lines:
            return
        owner = np.repeat(np.arange(len(lines)), [len(slopes) for slopes, _ in lines])
        g, (slope, intercept) = np.array(curved + others)[owner], np.hstack(lines) / self.unit
        ends = slope * np.array([units.p_min[g], units.p_max[g]]) + intercept
        low, high = np.full((2, len(lines)), -np.inf)
        np.maximum.at(low, owner, ends.min(axis=0))
        np.maximum.at(high, owner, ends.max(axis=0))
        cost = program.variables(low, high, self.unit, implied=True)
        program.positive(cost[owner] - slope * self.p[g] - intercept)

    def _add_flows(self) -> None:
        """Parallel branches share one W, which is written in terms of the stiffest of them."""
        program, w, branches, e = self.program, self.w, self.case.branches, self._closed
        v_max = self.case.buses.v_max
        o, d, y, tap = (
            branches.origin[e],
            branches.destination[e],
            branches.series[e],
            branches.tap[e],
        )
        key = np.minimum(o, d) * len(w) + np.maximum(o, d)
        order = np.lexsort((-np.abs(y), key))
        keys, first = np.unique(key[order], return_index=True)
        lead, pair = order[first], np.searchsorted(keys, key)
        i, j, turn = o[lead], d[lead], tap[lead]

        # W is nearly wi, and flows come from the difference. So with U = Vi / tap and the drop
        # U - Vj = z * I, the variables are U * conj(I) and |I|**2. Any z > 0 gives the same
        # relaxation. Halfway between 1 and the impedance, Clarabel is most accurate.
        z = np.abs(y[lead]).clip(1) ** -0.5
        u_max = v_max[i] / np.abs(turn)
        current_max = (u_max + v_max[j]) / z
        s_max = u_max * current_max
        real, imaginary = (program.variables(-s_max, s_max, implied=True) for _ in "PQ")
        current = program.variables(0.0, current_max**2, implied=True)
        u = np.abs(turn) ** -2 * w[i]
        product = turn * (u - z * (real + 1j * imaginary))
        wj = u - 2 * z * real + z**2 * current
        program.zero(w[j] - wj)
        program.norm_at_most(u + current, u - current, 2 * real, 2 * imaginary)

        forward = o == i[pair]
        own, other = pair + len(lead) * ~forward, pair + len(lead) * forward
        squares, products = stack(w[i], wj), stack(product, product.conj())
        into_origin = np.conj(y) * (np.abs(tap) ** -2 * squares[own] - 1 / tap * products[own])
        into_destination = np.conj(y) * (squares[other] - 1 / np.conj(tap) * products[other])
        shunts = np.r_[branches.origin_shunt[e], branches.destination_shunt[e]]
        self._near, far = np.r_[o, d], np.r_[d, o]
        self.flows = stack(into_origin, into_destination) + np.conj(shunts) * w[self._near]
        oo, od, do, dd = np.abs(branches.admittances[:, e])
        near_max = v_max[self._near]
        self._most_flow = near_max * (np.r_[oo, dd] * near_max + np.r_[od, do] * v_max[far])

        low, high = np.full(len(lead), -np.inf), np.full(len(lead), np.inf)
        least, most = branches.angle_min[e], branches.angle_max[e]
        np.maximum.at(low, pair, np.where(forward, least, -most))
        np.minimum.at(high, pair, np.where(forward, most, -least))
        # Over more than half a turn, or on one side alone, an angle limit cuts off no half-plane.
        at = high - low <= np.pi
        self._add_angle_limits(product[at], i[at], j[at], low[at], high[at])

    def _add_angle_limits(
        self, product: Affine, i: Ints, j: Ints, low: Floats, high: Floats
    ) -> None:
        """W lies in a sector, and beyond a chord of it."""
        program, w, buses = self.program, self.w, self.case.buses
        program.positive((np.exp(-1j * low) * product).imag)
        program.positive(-1 * (np.exp(-1j * high) * product).imag)
        # Along the sector's middle, W is at least vi * vj * cos(half its width). Below vi * vj lie
        # its two McCormick planes, and below each v lies the secant of the square root of w.
        along = (np.exp(-0.5j * (low + high)) * product).real
        v = 1 / (buses.v_min + buses.v_max) * (w + buses.v_min * buses.v_max)
        for corner in (buses.v_min, buses.v_max):
            plane = corner[j] * v[i] + corner[i] * v[j] - corner[i] * corner[j]
            program.positive(along - np.cos((high - low) / 2) * plane)

    def _add_balances(self) -> None:
        """A switched shunt gives b * w, which is anything between its limits times w."""
        program, w, buses, units = self.program, self.w, self.case.buses, self.case.generators
        n, w_max = len(buses), buses.v_max**2
        at = np.flatnonzero(buses.switched_min < buses.switched_max)
        span = (buses.switched_max - buses.switched_min)[at]
        above_least = program.variables(0.0, span * w_max[at], implied=True)
        program.positive(stack(above_least, span * w[at] - above_least))
        shunt = np.conj(buses.shunt + 1j * buses.switched_min)
        made = (self.p + 1j * self.q).summed(units.bus, n) + 1j * above_least.summed(at, n)
        surplus = made - buses.load - shunt * w - self.flows.summed(self._near, n)

        output = np.abs([units.p_min, units.p_max, units.q_min, units.q_max]).max(axis=0)
        most = (
            np.abs(buses.load) + (np.abs(shunt) + buses.switched_max - buses.switched_min) * w_max
        )
        most += np.bincount(units.bus, output, n) + np.bincount(self._near, self._most_flow, n)
        live = buses.in_service
        for part in (surplus.real, surplus.imag):
            program.zero(part[live] - self._slack(most[live]) + self._slack(most[live]))

    def _add_thermal_limits(self) -> None:
        """A limit on current is rating * v, and v**2 <= w loses nothing, since more v is better."""
        program, buses, branches, e = (
            self.program,
            self.case.buses,
            self.case.branches,
            self._closed,
        )
        rated = np.flatnonzero(np.isfinite(branches.rating[e]))
        ends, e = np.r_[rated, rated + len(e)], np.tile(e[rated], 2)
        by_current, near = branches.limits_current[e], self._near[ends]
        at = np.unique(near[by_current])
        v = program.variables(buses.v_min[at], buses.v_max[at], implied=True)
        program.norm_at_most(self.w[at] + 1, self.w[at] - 1, 2 * v)
        scale = by_current * v.summed(at, len(buses))[near] + 1.0 * ~by_current
        overload = self._slack(self._most_flow[ends].reshape(2, -1).max(axis=0))
        flows = self.flows[ends]
        limit = branches.rating[e] * scale + stack(overload, overload)
        program.norm_at_most(limit, flows.real, flows.imag)

    def _add_linear_limits(self) -> None:
        ends = np.r_[2 * self._closed, 2 * self._closed + 1]
        active = self.flows.real.summed(ends, 2 * len(self.case.branches))
        for limit in self.case.limits:
            terms = stack(
                limit.end_weights * active[limit.ends], limit.unit_weights * self.p[limit.units]
            )
            total = terms.summed(np.zeros(len(terms), dtype=np.int64), 1)
            self.program.between(np.array([limit.lower]), total, np.array([limit.upper]))
