"""How the limits after an outage respond to injections and to the base set-points."""

import numpy as np
from scipy.sparse import csc_array

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.physics import branch_flows, flow_limits
from gridhedge.grid.score import Assessment
from gridhedge.powerflow import kernels
from gridhedge.powerflow.newton import PowerFlow

# A saturated unit is this far (in per unit) past its limit when it half ignores its set-point.
SATURATION_SCALE = 0.2


class Linearisation:
    """The power flow near one state, with regulators kept in their present modes.

    Each limit is written as excess <= 0. Injections are laid out as the equations: P and Q by
    turns. It uses the shared LU factors, so it is void after the next power flow. Raises
    SingularError.
    """

    def __init__(self, flow: PowerFlow, state: Assessment) -> None:
        self._flow, self._state, self._factors = flow, state, flow.equations.factors
        network, equations, point = flow.network, flow.equations, state.point
        self._network, units = network, network.case.generators
        regulating = flow.modes(point.v) == kernels.REGULATING
        self._held = regulating & (np.abs(state.imbalance.imag) < 1e-6)
        self._inherits = regulating & network.regulated
        matrix = equations.starts, equations.rows, equations.admittance(network, point.b)
        self._at_state = *matrix, point.v, *kernels.drawn_power(*matrix, point.v, point.theta)
        self._factors.factor(kernels.jacobian_values(*self._at_state, flow.angle_held, self._held))

        self._reach = flow.slack_sensitivity()
        follows = network.droop * ((point.p > units.p_min) & (point.p < units.p_max))
        if abs(self._reach[2 * units.bus] @ follows) < 1e-9:
            follows = network.droop * (units.p_max > units.p_min)
        self._response = np.zeros(len(self._reach))  # injections that add one unit at the slack
        self._response[::2] = network.at_buses(follows)
        gain = self._reach @ self._response
        self._response *= 1 / gain if abs(gain) > 1e-9 else 0.0

    def pressing(self, injection: Floats | None = None) -> tuple[Ints, Floats]:
        """The limits that are reached, now or after a change of injections, and their excess."""
        network, point, flows = self._network, self._state.point, self._state.flows
        v, change = point.v, np.zeros(len(self._reach))
        if injection is not None:
            change = self._factors.solve(injection - (self._reach @ injection) * self._response)
            v = v + change[1::2] * ~self._held
            flows = branch_flows(network, v, point.theta + change[::2] * ~self._flow.angle_held)
        over = np.abs(flows) - flow_limits(network, v)
        branch = np.flatnonzero(over.max(axis=0) > -1e-7)
        side = over[:, branch].argmax(axis=0)
        limits, excess = [KINDS * branch + side], [over[side, branch]]
        for kind, gap in (
            (Limit.LOW_VOLTAGE, network.v_min - v),
            (Limit.HIGH_VOLTAGE, v - network.v_max),
        ):
            bus = np.flatnonzero((gap > -1e-8) & ~self._held & ~network.dark)
            limits.append(KINDS * bus + kind)
            excess.append(10 * gap[bus] + np.abs(self._state.imbalance.imag[bus]))
        return np.concatenate(limits), np.concatenate(excess)

    def balance_limits(self) -> Ints:
        """Both balance limits of the slack's island and of each island that is out of balance."""
        network = self._network
        off = np.bincount(network.island, np.abs(self._state.imbalance.real)) > 1e-7
        buses = np.union1d(network.references[off], self._flow.slack)
        return np.r_[KINDS * buses + Limit.SHORTFALL, KINDS * buses + Limit.SURPLUS]

    def rows(self, limits: Ints) -> tuple[Floats, Floats]:
        """The excess of each limit, and its gradient in the injections once delta has answered."""
        excess, by_state, _ = self._partials(limits)
        gradient = self._factors.solve(by_state, transposed=True)
        follows_delta = self._reserve_signs(limits) == 0
        gradient -= np.outer(follows_delta * (gradient @ self._response), self._reach)
        return excess, gradient

    def setpoint_gradient(self, limits: Ints, weights: Floats, by_injection: Floats) -> Floats:
        """The gradient of weights @ excess in the base outputs and voltages.

        `by_injection` is the same sum of the gradients from `rows`.
        """
        network, flow, units = self._network, self._flow, self._network.case.generators
        by_output = by_injection[2 * units.bus] * network.on
        reserve = weights @ self._reserve_signs(limits)  # no set-point changes a unit's capacity
        by_output += reserve * self._reach[2 * units.bus] * (network.droop != 0)
        # A saturated unit ignores a small change of its set-point, but not a large one.
        beyond = np.abs(flow.base.p + network.droop * self._state.point.delta - self._state.point.p)
        by_output *= SATURATION_SCALE / (SATURATION_SCALE + beyond)

        free = np.zeros(len(self._held), dtype=bool)
        structure = flow.equations.jacobian_rows, flow.equations.jacobian_starts
        jacobian = csc_array((kernels.jacobian_values(*self._at_state, free, free), *structure))
        by_voltage = weights @ self._partials(limits)[2] - (by_injection @ jacobian)[1::2]
        return np.r_[by_output, by_voltage * (self._held & self._inherits)]

    def _reserve_signs(self, limits: Ints) -> Floats:
        """1 for the upward reserve behind delta, -1 for the downward one, 0 for other limits."""
        first = KINDS * self._flow.slack
        return (limits == first + Limit.SHORTFALL) * 1.0 - (limits == first + Limit.SURPLUS)

    def _partials(self, limits: Ints) -> tuple[Floats, Floats, Floats]:
        """Excess, its derivative in the Newton unknowns, and its derivative in every voltage."""
        network, point = self._network, self._state.point
        element, kind = np.divmod(limits, KINDS)
        excess, partial = np.zeros(len(limits)), np.zeros((len(limits), len(self._reach)))
        row = np.flatnonzero(kind <= Limit.DESTINATION_FLOW)
        excess[row] = self._flow_partials(element[row], kind[row], row, partial)
        for which, sign, bound in (
            (Limit.LOW_VOLTAGE, -1.0, network.v_min),
            (Limit.HIGH_VOLTAGE, 1.0, network.v_max),
        ):
            row = np.flatnonzero(kind == which)
            excess[row] = sign * (point.v - bound)[element[row]]
            partial[row, 2 * element[row] + 1] = sign
        by_voltage = partial[:, 1::2].copy()
        partial[:, ::2] *= ~self._flow.angle_held
        partial[:, 1::2] *= ~self._held

        units = network.case.generators
        reach = self._reach[2 * units.bus] * (network.droop != 0)
        for which, sign, bound in (
            (Limit.SHORTFALL, 1.0, units.p_max),
            (Limit.SURPLUS, -1.0, units.p_min),
        ):
            row = np.flatnonzero(kind == which)
            excess[row] = (element[row] == self._flow.slack) * sign * (reach @ (point.p - bound))
            partial[row, 2 * element[row]] = sign
        return excess, partial, by_voltage

    def _flow_partials(self, branch: Ints, side: Ints, row: Ints, partial: Floats) -> Floats:
        branches, point = self._network.case.branches, self._state.point
        ends = np.array([branches.origin[branch], branches.destination[branch]])
        near, far = np.where(side, ends[::-1], ends)
        power, vi, vj = self._state.flows[side, branch], point.v[near], point.v[far]
        own = np.conj(branches.admittances[3 * side, branch]) * vi**2
        mutual, along = power - own, np.conj(power) / np.maximum(np.abs(power), 1e-12)
        rating, by_current = self._network.rating[branch], branches.limits_current[branch]
        partial[row, 2 * near] = (along * 1j * mutual).real
        partial[row, 2 * far] -= (along * 1j * mutual).real
        partial[row, 2 * near + 1] = (along * (2 * own + mutual)).real / vi - rating * by_current
        partial[row, 2 * far + 1] += (along * mutual).real / vj
        return np.abs(power) - rating * np.where(by_current, vi, 1.0)
