"""How the limits after an outage respond to injections and to the base set-points."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.physics import State, branch_flows, flow_limits, overloads
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.switching import REGULATING
from gridhedge.powerflow.tuning import SATURATION_SCALE


def near_flow_limits(flows: Complexes, limits: Floats, margin: float) -> tuple[Ints, Floats]:
    """The worse end's limit of each branch that has less than this margin, and its excess."""
    branch = np.flatnonzero(overloads(flows, limits) > -margin)
    over = np.abs(flows[:, branch]) - limits[:, branch]
    return KINDS * branch + over.argmax(axis=0), over.max(axis=0)


class Derivatives(NamedTuple):
    """A row for each of some limits: its excess, and its slopes in a few Newton unknowns."""

    excess: Floats
    columns: Ints
    values: Floats

    def after(self, earlier: "Derivatives | None") -> "Derivatives":
        if earlier is None:
            return self
        return Derivatives(
            np.concatenate([earlier.excess, self.excess]),
            np.vstack([earlier.columns, self.columns]),
            np.vstack([earlier.values, self.values]),
        )


class Linearisation:
    """The power flow near one state, with regulators kept in their present modes.

    Each limit is written as excess <= 0. Injections are laid out as the equations: P and Q by
    turns. A regulator holds its voltage, but the gradient of that bus's voltage limits can count
    each unit of reactive power as `give` in voltage. It uses the shared LU factors, so it is void
    after the next power flow. Raises SingularError.
    """

    def __init__(self, flow: PowerFlow, state: State, give: float = 0.0) -> None:
        self._give = give
        self._flow, self._state, self._factors = flow, state, flow.equations.factors
        network, point = flow.network, state.point
        self._network, units = network, network.case.generators
        regulating = flow.modes(point.v) == REGULATING
        self._held = regulating & (np.abs(state.imbalance.imag) < 1e-6)
        self._inherits = regulating & network.regulated
        self._at_state = flow.admittance, point.b, point.v, point.theta
        flow.factor(point, self._held)

        self._reach = flow.slack_sensitivity(flow.slack)
        follows = network.droop * ((point.p > units.p_min) & (point.p < units.p_max))
        if abs(self._reach[2 * units.bus] @ follows) < 1e-9:
            follows = network.droop * (units.p_max > units.p_min)
        self._response = np.zeros(len(self._reach))  # injections that add one unit at the slack
        self._response[::2] = network.at_buses(follows)
        gain = self._reach @ self._response
        self._response *= 1 / gain if abs(gain) > 1e-9 else 0.0
        self._responded = self._factors.solve(self._response)

    def reached_limits(self, injection: Floats | None = None) -> tuple[Ints, Floats]:
        """The limits that are reached, now or after a change of injections, and their excess."""
        network, point, flows = self._network, self._state.point, self._state.flows
        v, change = point.v, np.zeros(len(self._reach))
        if injection is not None:
            change = self._factors.solve(injection) - (self._reach @ injection) * self._responded
            v = v + change[1::2] * ~self._held
            flows = branch_flows(network, v, point.theta + change[::2] * ~self._flow.angle_held)
        limits, excess = ([each] for each in near_flow_limits(flows, flow_limits(network, v), 1e-7))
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

    def derivatives(self, limits: Ints) -> Derivatives:
        excess, columns, values = self._partials(limits)
        return Derivatives(excess, *self._in_unknowns(limits, columns, values))

    def rows(self, limits: Derivatives) -> Floats:
        """The gradient of each limit in the injections, once delta has answered."""
        return self._factors.solve_rows(limits.columns, limits.values)

    def gradient(self, limits: Derivatives, weights: Floats) -> Floats:
        """The weighted sum of the gradients from `rows`, for the price of one."""
        summed = self._summed(limits.columns, limits.values, weights)
        return self._factors.solve(summed, transposed=True)

    def setpoint_gradient(self, limits: Ints, weights: Floats, by_injection: Floats) -> Floats:
        """The gradient of weights @ excess in the base outputs and voltages.

        `by_injection` is the same sum of the gradients from `rows`.
        """
        direct = self._summed(*self._partials(limits)[1:], weights)
        reserve = np.array([weights @ self._reserve_signs(limits)])
        return self._in_setpoints(by_injection[None], direct[None], reserve, SATURATION_SCALE)[0]

    def _in_setpoints(
        self, by_injection: Floats, direct: Floats, reserve: Floats, saturation: float
    ) -> Floats:
        """Rows of gradients in the base outputs and voltages. `direct` has the partials."""
        network, flow, units = self._network, self._flow, self._network.case.generators
        by_output = by_injection[:, 2 * units.bus] * network.on
        # No set-point changes a unit's capacity.
        by_output += np.outer(reserve, self._reach[2 * units.bus] * (network.droop != 0))
        # A saturated unit ignores a small change of its set-point, but not a large one.
        beyond = np.abs(flow.base.p + network.droop * self._state.point.delta - self._state.point.p)
        by_output *= saturation / (saturation + beyond)
        by_voltage = direct[:, 1::2] - (self._voltage_jacobian @ by_injection.T).T
        return np.hstack([by_output, by_voltage * (self._held & self._inherits)])

    @cached_property
    def _voltage_jacobian(self) -> csr_array:
        return self._flow.equations.voltage_jacobian(*self._at_state)

    def _reserve_signs(self, limits: Ints) -> Floats:
        """1 for the upward reserve behind delta, -1 for the downward one, 0 for other limits."""
        first = KINDS * self._flow.slack
        return (limits == first + Limit.SHORTFALL) * 1.0 - (limits == first + Limit.SURPLUS)

    def _summed(self, columns: Ints, values: Floats, weights: Floats) -> Floats:
        total = np.zeros(len(self._reach))
        np.add.at(total, columns, values * weights[:, None])
        return total

    def _in_unknowns(self, limits: Ints, columns: Ints, values: Floats) -> tuple[Ints, Floats]:
        """Derivatives in angles and voltages, as derivatives in the Newton unknowns."""
        kind, bus = limits[:, None] % KINDS, columns // 2
        held = np.where(columns % 2, self._held[bus], self._flow.angle_held[bus])
        instead = np.where(kind >= Limit.SHORTFALL, 1.0, -self._give * (kind >= Limit.LOW_VOLTAGE))
        values = np.where(held, instead, 1.0) * values
        # Delta hands whatever reaches the slack bus back to the responding units.
        answer = (values * self._responded[columns]).sum(axis=1) * (
            self._reserve_signs(limits) == 0
        )
        slack = np.full(len(limits), 2 * self._flow.slack)
        return np.column_stack([columns, slack]), np.column_stack([values, answer])

    def _partials(self, limits: Ints) -> tuple[Floats, Ints, Floats]:
        """Excess, the four angles and voltages that it depends on, and its derivatives in them.

        A balance limit has the angle of its island's reference, which stands for the injection.
        """
        network, point = self._network, self._state.point
        element, kind = np.divmod(limits, KINDS)
        excess, values = np.zeros(len(limits)), np.zeros((len(limits), 4))
        columns = np.zeros(values.shape, dtype=np.int64)
        if len(row := np.flatnonzero(kind <= Limit.DESTINATION_FLOW)):
            excess[row], columns[row], values[row] = self._flow_partials(element[row], kind[row])
        for which, sign, bound in (
            (Limit.LOW_VOLTAGE, -1.0, network.v_min),
            (Limit.HIGH_VOLTAGE, 1.0, network.v_max),
        ):
            if len(row := np.flatnonzero(kind == which)):
                bus = element[row]
                excess[row] = sign * (point.v[bus] - bound[bus])
                columns[row, 0], values[row, 0] = 2 * bus + 1, sign

        units = network.case.generators
        for which, sign, bound in (
            (Limit.SHORTFALL, 1.0, units.p_max),
            (Limit.SURPLUS, -1.0, units.p_min),
        ):
            if len(row := np.flatnonzero(kind == which)):
                reach = self._reach[2 * units.bus] * (network.droop != 0)
                excess[row] = (
                    (element[row] == self._flow.slack) * sign * (reach @ (point.p - bound))
                )
                columns[row, 0], values[row, 0] = 2 * element[row], sign
        return excess, columns, values

    def _flow_partials(self, branch: Ints, side: Ints) -> tuple[Floats, Ints, Floats]:
        branches, point = self._network.case.branches, self._state.point
        power, columns, slopes = self._power_partials(branch, side)
        along = np.conj(power) / np.maximum(np.abs(power), 1e-12)
        rating, by_current = self._network.rating[branch], branches.limits_current[branch]
        values = (along[:, None] * slopes).real
        values[:, 2] -= rating * by_current
        allowed = rating * np.where(by_current, point.v[columns[:, 0] // 2], 1.0)
        return np.abs(power) - allowed, columns, values

    def _power_partials(self, branch: Ints, side: Ints) -> tuple[Complexes, Ints, Complexes]:
        """The power entering these ends, both angles and both voltages, and its slopes in them."""
        branches, point = self._network.case.branches, self._state.point
        ends = np.array([branches.origin[branch], branches.destination[branch]])
        near, far = np.where(side, ends[::-1], ends)
        power, vi, vj = self._state.flows[side, branch], point.v[near], point.v[far]
        own = np.conj(branches.admittances[3 * side, branch]) * vi**2
        mutual = power - own
        return (
            power,
            np.column_stack([2 * near, 2 * far, 2 * near + 1, 2 * far + 1]),
            np.column_stack([1j * mutual, -1j * mutual, (2 * own + mutual) / vi, mutual / vj]),
        )
