"""How flows, voltages and reserves respond to every base set-point, one limit at a time."""

from functools import cached_property

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.case import Equipment
from gridhedge.grid.controls import reactive_shares
from gridhedge.grid.equipment.effects import equipment_effects
from gridhedge.grid.limits import KINDS, Limit, direction_of, on_change, on_interface, on_unit
from gridhedge.grid.physics import State
from gridhedge.powerflow.controls.remote_regulation import by_group, cancelling, plant_gains
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.remote_flow import RemoteFlow
from gridhedge.powerflow.sensitivity import Linearisation


class SetpointSensitivity(Linearisation):
    """Gradients have a column for each output, then for each bus's voltage and shunt, then for each
    setting of `equipment`, and last for each bus's load."""

    def __init__(self, flow: PowerFlow, state: State, equipment: Equipment | None = None) -> None:
        super().__init__(flow, state)
        self._inherits = self._held & flow.holding.regulated
        self._remote = flow.remote if isinstance(flow, RemoteFlow) else None
        self._equipment = equipment_effects(flow.network, state, equipment)

    def quantities(
        self, limits: Ints, saturation: float, per_volt: bool = True
    ) -> tuple[Complexes, Complexes]:
        """What each limit applies to, and its gradient.

        That is P + jQ for a flow, a voltage, or the output beyond the responding units' range. For
        a limit on a change it is the voltage, for an interface its flow, and for a unit its
        Mvar, each in the direction of the limit.
        `per_volt` divides a flow by its voltage where the limit is on current. A unit that is
        `saturation` p.u. past its limit counts as following half of a change of its set-point.
        """
        changes, interfaces, mvar = on_change(limits), on_interface(limits), on_unit(limits)
        if not (changes | interfaces | mvar).any():
            return self._of_elements(limits, saturation, per_volt)
        plain = np.where(changes, limits - limits % KINDS + Limit.HIGH_VOLTAGE, limits)
        units, buses = len(self._state.point.p), len(self._state.point.v)
        value = np.zeros(len(limits), complex)
        gradient = np.zeros((len(limits), units + 3 * buses + len(self._equipment.branch)), complex)
        if (rest := ~(interfaces | mvar)).any():
            value[rest], gradient[rest] = self._of_elements(plain[rest], saturation, per_volt)
        if mvar.any():
            value[mvar], gradient[mvar] = self._of_units(limits[mvar] // KINDS, saturation)
        for row in np.flatnonzero(interfaces).tolist():
            value[row], gradient[row] = self._of_interface(int(limits[row]), saturation)
        return direction_of(limits) * value, direction_of(limits)[:, None] * gradient

    def bus_mvar_gradients(self, buses: Ints, saturation: float) -> Floats:
        """Those of the reactive power that holds each of these buses' voltages, if any does."""
        unknowns, held = 2 * buses + 1, 1.0 * self._held[buses]
        columns = np.c_[unknowns, np.full(len(buses), 2 * self._flow.slack)]
        by_injection = self._factors.solve_rows(
            columns, np.c_[held, held * self._responded[unknowns]]
        )
        return self._in_all(by_injection, np.zeros(by_injection.shape), 0 * held, saturation)

    def _of_units(self, units: Ints, saturation: float) -> tuple[Floats, Floats]:
        """A plant that regulates a remote bus counts as standing there."""
        network = self._network
        held_bus, share = np.arange(len(self._held)), np.ones(len(self._held))
        if remote := self._remote:
            held_bus[remote.plants], share[remote.plants] = remote.buses[remote.group], remote.share
        bus = network.case.generators.bus[units]
        slope = reactive_shares(network)[0][units] * share[bus]
        return self._state.point.q[units], slope[:, None] * self.bus_mvar_gradients(
            held_bus[bus], saturation
        )

    def _of_interface(self, limit: int, saturation: float) -> tuple[float, Floats]:
        ends = self._network.case.interfaces[limit // KINDS].ends
        power, columns, slopes = self._power_partials(ends // 2, ends % 2)
        values = slopes.real * self._network.closed[ends // 2, None]
        row = np.array([limit]), columns.reshape(1, -1), values.reshape(1, -1)
        gradient = self._gradients(*row, saturation)[0]
        gradient[self._settings] += self._equipment.at_ends(ends // 2, ends % 2).real.sum(axis=0)
        return float(power.real.sum()), gradient

    def _of_elements(
        self, limits: Ints, saturation: float, per_volt: bool
    ) -> tuple[Complexes, Complexes]:
        point, (element, kind) = self._state.point, np.divmod(limits, KINDS)
        flow = kind <= Limit.DESTINATION_FLOW
        value, slopes = np.zeros(len(limits), complex), np.zeros((len(limits), 4), complex)
        columns = np.zeros(slopes.shape, dtype=np.int64)
        value[flow], columns[flow], slopes[flow] = self._power_partials(element[flow], kind[flow])
        direct = np.zeros((len(limits), len(self._equipment.branch)), complex)
        direct[flow] = self._equipment.at_ends(element[flow], kind[flow])
        if per_volt:
            at = np.flatnonzero(flow)[self._network.case.branches.limits_current[element[flow]]]
            v = point.v[columns[at, 0] // 2]
            value[at] /= v
            slopes[at, 2] -= value[at]
            slopes[at] /= v[:, None]
            direct[at] /= v[:, None]
        value[~flow], columns[~flow], slopes[~flow] = self._partials(limits[~flow])
        voltage, balance = ~flow & (kind < Limit.SHORTFALL), kind >= Limit.SHORTFALL
        value[voltage], slopes[voltage, 0] = point.v[element[voltage]], 1.0
        value[balance] -= slopes[balance, 0] * self._state.imbalance.real[element[balance]]

        gradient = self._gradients(limits, columns, slopes.real, saturation).astype(complex)
        gradient[flow] += 1j * self._gradients(
            limits[flow], columns[flow], slopes[flow].imag, saturation
        )
        gradient[:, self._settings] += direct
        return value, gradient

    def balance_gradient(self) -> Floats:
        """That of the power which reaches the slack bus. It is zero along any balanced step."""
        none = np.zeros((1, len(self._reach)))
        return self._in_all(
            self._through_plants(self._reach[None], 0.0), none, np.zeros(1), np.inf
        )[0]

    def _gradients(self, limits: Ints, columns: Ints, values: Floats, saturation: float) -> Floats:
        by_injection = self._factors.solve_rows(*self._in_unknowns(limits, columns, values))
        by_injection = self._through_plants(by_injection, 1.0)
        direct = np.zeros(by_injection.shape)
        np.add.at(direct, (np.arange(len(limits))[:, None], columns), values)
        return self._in_all(by_injection, direct, self._reserve_signs(limits), saturation)

    def _in_all(
        self, by_injection: Floats, direct: Floats, reserve: Floats, saturation: float
    ) -> Floats:
        inherited = self._in_setpoints(by_injection, direct, reserve, min(saturation, 1e9))
        by_shunt = by_injection[:, 1::2] * self._state.point.v**2
        by_setting = self._equipment.through(by_injection)
        return np.hstack([inherited, by_shunt, by_setting, -by_injection[:, ::2]])

    @property
    def _settings(self) -> slice:
        first = len(self._state.point.p) + 2 * len(self._state.point.v)
        return slice(first, first + len(self._equipment.branch))

    def _through_plants(self, by_injection: Floats, droop: float) -> Floats:
        """The factors let a remotely regulated bus make its own Mvar. Its plants do so instead.

        `droop` is 1 if the responding units keep the balance, and 0 if the slack bus does.
        """
        if (remote := self._remote) is None or not len(by_injection):
            return by_injection
        held = self._held[remote.buses]
        unknowns, plants = 2 * remote.buses[held] + 1, 2 * remote.plants + 1
        answer = droop * self._responded[unknowns]
        gains = self._plant_gains[held] - np.outer(answer, self._reach[plants])
        made = self._network.at_buses(self._state.point.q)[remote.plants]
        square, own = (by_group(remote, x, made)[:, held] for x in (gains, by_injection[:, plants]))
        weights = cancelling(square.T, own.T).T
        columns = np.tile(np.r_[unknowns, 2 * self._flow.slack], (len(weights), 1))
        values = np.ascontiguousarray(np.c_[weights, weights @ answer])
        return by_injection - self._factors.solve_rows(columns, values)

    @cached_property
    def _plant_gains(self) -> Floats:
        assert self._remote is not None
        return plant_gains(self._remote, self._factors)
