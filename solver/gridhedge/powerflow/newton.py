"""Newton power flow after an outage, with exact droop, PV/PQ switching and voltage clamping."""

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import VOLTAGE_TOLERANCE, delta_range, settle
from gridhedge.grid.network import Network
from gridhedge.grid.score import Assessment
from gridhedge.powerflow import kernels
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError

MAX_ITERATIONS = 40
SWITCH_PATIENCE = 8


class PowerFlow:
    """The power flow equations of one outage, for one base point.

    Delta balances the island with the most responding capacity. Any other island, and this one
    once its units are saturated, leaves its imbalance at its reference bus.
    """

    def __init__(self, equations: Equations, network: Network, base: OperatingPoint) -> None:
        self.equations, self.network, self.base = equations, network, base
        units = network.case.generators
        self.angle_held = network.dark.copy()
        self.angle_held[network.references] = True
        self._voltage_held = network.regulated
        self.responders = np.flatnonzero(network.droop)
        self.delta_range = delta_range(network, base.p)
        response = np.abs(network.droop) * (units.p_max - units.p_min)
        self.slack = int(
            network.references[np.bincount(network.island[units.bus], response, 1).argmax()]
        )

    def modes(self, v: Floats) -> Ints:
        """Each bus's place on its reactive staircase at these voltages, clamps aside."""
        rise = v - self.base.v
        mode = np.where(rise > VOLTAGE_TOLERANCE, kernels.AT_Q_MIN, kernels.REGULATING)
        mode[(rise < -VOLTAGE_TOLERANCE) | ~self.network.regulated] = kernels.AT_Q_MAX
        mode[self.network.dark] = kernels.REGULATING
        return mode

    def solve(self, start: OperatingPoint, b: Floats, imbalance: Complexes) -> Assessment | None:
        """The state with these shunts and this much planned imbalance, or None if it diverges."""
        try:
            return self._iterate(start, b, imbalance)
        except SingularError:
            return None

    def _iterate(self, start: OperatingPoint, b: Floats, imbalance: Complexes) -> Assessment | None:
        network, equations, angle_held = self.network, self.equations, self.angle_held
        matrix = equations.starts, equations.rows, equations.admittance(network, b)
        load, q_range = network.case.buses.load + imbalance, network.q_range
        staircase = self.base.v, network.v_min, network.v_max, *q_range
        v, theta, delta = start.v.copy(), start.theta.copy(), start.delta
        mode, switches = self.modes(v), network.dark * SWITCH_PATIENCE
        made = network.at_buses(network.output(self.base.p, delta))
        tolerance, before, balanced = 1e-7 + 2e-11 * len(v), np.inf, False
        for iteration in range(MAX_ITERATIONS):
            phasor, drawn = kernels.drawn_power(*matrix, v, theta)
            surplus, error, worst = kernels.residual(drawn + load, made, mode, *q_range, angle_held)
            if not error < 1e9:
                return None
            switched = 0
            if iteration and (worst < 0.1 or iteration >= 3):
                switched, moved = kernels.switch_modes(
                    mode, switches, SWITCH_PATIENCE, v, drawn + load, *staircase
                )
                if moved:
                    phasor, drawn = kernels.drawn_power(*matrix, v, theta)
                if switched:
                    surplus, error, _ = kernels.residual(
                        drawn + load, made, mode, *q_range, angle_held
                    )
                elif error < tolerance and (not balanced or abs(surplus[2 * self.slack]) < 1e-8):
                    return settle(network, self.base, v, theta, b, delta)

            self._voltage_held = voltage_held = mode % 2 == 0
            if iteration == 0 or switched or error > 0.05 * before or worst > 0.01:
                equations.factors.factor(
                    kernels.jacobian_values(*matrix, v, phasor, drawn, angle_held, voltage_held)
                )
                reach = self.slack_sensitivity()
            before = error
            delta, balanced = self._rebalance(delta, reach, surplus)
            was, made = made, network.at_buses(network.output(self.base.p, delta))
            surplus[::2] += made - was
            kernels.take_step(equations.factors.solve(surplus), v, theta, angle_held, voltage_held)
        return None

    def slack_sensitivity(self) -> Floats:
        """For each equation, the share of an injection that reaches the slack bus."""
        unit = np.zeros(2 * len(self.angle_held))
        unit[2 * self.slack] = -1.0
        return self.equations.factors.solve(unit, transposed=True)

    def reactive_gradient(self, by_voltage: Floats, by_output: Floats) -> Floats:
        """The gradient in each bus's reactive injection of a weighted sum of free voltages and of
        the reactive power that holds the others, at the last solution."""
        weights = np.zeros(2 * len(by_voltage))
        weights[1::2] = np.where(self._voltage_held, by_output, by_voltage)
        return self.equations.factors.solve(weights, transposed=True)[1::2]

    def _rebalance(self, delta: float, reach: Floats, surplus: Floats) -> tuple[float, bool]:
        """The delta that cancels the surplus at the slack bus, and whether the units can do so."""
        units, g = self.network.case.generators, self.responders
        weight, droop = reach[2 * units.bus[g]], self.network.droop[g]
        base_p, p_min, p_max = self.base.p[g], units.p_min[g], units.p_max[g]
        total = weight @ np.clip(base_p + droop * delta, p_min, p_max) - reach @ surplus
        delta = kernels.delta_for(total, weight, base_p, droop, p_min, p_max, *self.delta_range)
        return delta, self.delta_range[0] < delta < self.delta_range[1]
