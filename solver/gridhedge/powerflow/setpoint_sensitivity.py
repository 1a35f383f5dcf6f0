"""How flows, voltages and reserves respond to every base set-point, one limit at a time."""

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.limits import KINDS, Limit, direction_of, on_change, on_interface
from gridhedge.powerflow.sensitivity import Linearisation


class SetpointSensitivity(Linearisation):
    """Gradients have a column for each output, then for each bus's voltage, shunt and load."""

    def quantities(
        self, limits: Ints, saturation: float, per_volt: bool = True
    ) -> tuple[Complexes, Complexes]:
        """What each limit applies to, and its gradient.

        That is P + jQ for a flow, a voltage, or the output beyond the responding units' range. For
        a limit on a change it is the voltage, and for an interface its flow, each in the direction
        of the limit.
        `per_volt` divides a flow by its voltage where the limit is on current. A unit that is
        `saturation` p.u. past its limit counts as following half of a change of its set-point.
        """
        changes, interfaces = on_change(limits), on_interface(limits)
        if not (changes | interfaces).any():
            return self._of_elements(limits, saturation, per_volt)
        plain = np.where(changes, limits - limits % KINDS + Limit.HIGH_VOLTAGE, limits)
        units, buses = len(self._state.point.p), len(self._state.point.v)
        value = np.zeros(len(limits), complex)
        gradient = np.zeros((len(limits), units + 3 * buses), complex)
        if not interfaces.all():
            own = self._of_elements(plain[~interfaces], saturation, per_volt)
            value[~interfaces], gradient[~interfaces] = own
        for row in np.flatnonzero(interfaces).tolist():
            value[row], gradient[row] = self._of_interface(int(limits[row]), saturation)
        return direction_of(limits) * value, direction_of(limits)[:, None] * gradient

    def _of_interface(self, limit: int, saturation: float) -> tuple[float, Floats]:
        ends = self._network.case.interfaces[limit // KINDS].ends
        power, columns, slopes = self._power_partials(ends // 2, ends % 2)
        values = slopes.real * self._network.closed[ends // 2, None]
        row = np.array([limit]), columns.reshape(1, -1), values.reshape(1, -1)
        return float(power.real.sum()), self._gradients(*row, saturation)[0]

    def _of_elements(
        self, limits: Ints, saturation: float, per_volt: bool
    ) -> tuple[Complexes, Complexes]:
        point, (element, kind) = self._state.point, np.divmod(limits, KINDS)
        flow = kind <= Limit.DESTINATION_FLOW
        value, slopes = np.zeros(len(limits), complex), np.zeros((len(limits), 4), complex)
        columns = np.zeros(slopes.shape, dtype=np.int64)
        value[flow], columns[flow], slopes[flow] = self._power_partials(element[flow], kind[flow])
        if per_volt:
            at = np.flatnonzero(flow)[self._network.case.branches.limits_current[element[flow]]]
            v = point.v[columns[at, 0] // 2]
            value[at] /= v
            slopes[at, 2] -= value[at]
            slopes[at] /= v[:, None]
        value[~flow], columns[~flow], slopes[~flow] = self._partials(limits[~flow])
        voltage, balance = ~flow & (kind < Limit.SHORTFALL), kind >= Limit.SHORTFALL
        value[voltage], slopes[voltage, 0] = point.v[element[voltage]], 1.0
        value[balance] -= slopes[balance, 0] * self._state.imbalance.real[element[balance]]

        gradient = self._gradients(limits, columns, slopes.real, saturation).astype(complex)
        gradient[flow] += 1j * self._gradients(
            limits[flow], columns[flow], slopes[flow].imag, saturation
        )
        return value, gradient

    def balance_gradient(self) -> Floats:
        """That of the power which reaches the slack bus. It is zero along any balanced step."""
        none = np.zeros((1, len(self._reach)))
        return self._in_all(self._reach[None], none, np.zeros(1), np.inf)[0]

    def _gradients(self, limits: Ints, columns: Ints, values: Floats, saturation: float) -> Floats:
        by_injection = self._factors.solve_rows(*self._in_unknowns(limits, columns, values))
        direct = np.zeros(by_injection.shape)
        np.add.at(direct, (np.arange(len(limits))[:, None], columns), values)
        return self._in_all(by_injection, direct, self._reserve_signs(limits), saturation)

    def _in_all(
        self, by_injection: Floats, direct: Floats, reserve: Floats, saturation: float
    ) -> Floats:
        inherited = self._in_setpoints(by_injection, direct, reserve, min(saturation, 1e9))
        by_shunt = by_injection[:, 1::2] * self._state.point.v**2
        return np.hstack([inherited, by_shunt, -by_injection[:, ::2]])
