"""Newton power flow after an outage, with exact droop, PV/PQ switching and voltage clamping."""

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.contingency.precision import Precision
from gridhedge.contingency.projection import settle
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import delta_range
from gridhedge.grid.network import Network
from gridhedge.grid.physics import phasors
from gridhedge.powerflow import kernels
from gridhedge.powerflow.equations import Equations, Expansion
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.remote_slack import RemoteSlack
from gridhedge.scoring.penalties import Assessment, penalty_blocks

MAX_ITERATIONS = 40
MAX_SETBACKS, HOPELESS_ERROR = 3, 100.0  # steps that fail to halve so many p.u. of mismatch
SOLVES_PER_ITERATION = 2.0  # in time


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
        self.precision = precision = Precision.of(network.case)
        self._harmless = precision.negligible / 4 / penalty_blocks(network.case)[1][0]
        self._share = precision.relative_gain / 2
        self._switching = precision.patience, self._harmless, self._share
        self.admittance = equations.admittance(network)
        g = np.flatnonzero(network.droop)
        responders = base.p[g], network.droop[g], units.p_min[g], units.p_max[g]
        self._responders = units.bus[g], np.array(responders)
        self.delta_range = delta_range(network, base.p)
        response = np.abs(network.droop) * (units.p_max - units.p_min)
        self.slack = int(
            network.references[np.bincount(network.island[units.bus], response, 1).argmax()]
        )

    def modes(self, v: Floats) -> Ints:
        """Each bus's place on its reactive staircase at these voltages, clamps aside."""
        return kernels.modes(v, self.base.v, self.network.regulated, self.network.dark)

    def solve(
        self, start: OperatingPoint, b: Floats, imbalance: Complexes, factored: bool = False
    ) -> Assessment | None:
        """The state with these shunts and this much planned imbalance, or None if it diverges.

        `factored` says that the equations' factors were made near the start, so that a few
        changes of columns may spare a factorisation.
        """
        try:
            return self._iterate(start, b, imbalance, factored)
        except SingularError:
            return None

    def factor(self, point: OperatingPoint, voltage_held: Bools) -> None:
        """Raises SingularError."""
        phasor, drawn = self.equations.drawn(self.admittance, point.b, point.v, point.theta)
        self.equations.factor(self._expansion(point.b, point.v, phasor, voltage_held), drawn)

    def _expansion(self, b: Floats, v: Floats, phasor: Complexes, held: Bools) -> Expansion:
        return Expansion(self.network.closed, self.admittance, b, v, phasor, self.angle_held, held)

    def _iterate(
        self, start: OperatingPoint, b: Floats, imbalance: Complexes, factored: bool
    ) -> Assessment | None:
        network, equations, angle_held = self.network, self.equations, self.angle_held
        matrix, limits = (self.admittance, b), self.delta_range
        load, q_range = network.case.buses.load + imbalance, network.q_range
        planned = np.abs(imbalance.view(np.float64)).sum() if self.precision.rough else 0.0
        levers = RemoteSlack(equations, network, self._harmless)
        staircase = self.base.v, levers.v_min, levers.v_max, *q_range
        v, theta, delta = start.v.copy(), start.theta.copy(), start.delta
        mode, switches = self.modes(v), network.dark * self.precision.patience
        made = network.at_buses(network.output(self.base.p, delta))
        tolerance, before, balanced, setbacks = 1e-7 + 2e-11 * len(v), np.inf, False, 0
        aim = max(tolerance, self._leeway(planned))
        for iteration in range(MAX_ITERATIONS):
            phasor, drawn = equations.drawn(*matrix, v, theta)
            surplus, error, worst = kernels.residual(drawn, load, made, mode, *q_range, angle_held)
            rate, switched = error / before, 0
            setbacks += rate > 0.5 and error > HOPELESS_ERROR
            if setbacks > MAX_SETBACKS or not error < 1e9:
                return None
            if iteration and (worst < 0.1 or iteration >= 3):
                pulled = levers.move(v, load)
                switched, moved, staying = kernels.switch_modes(
                    mode, switches, *self._switching, v, drawn, load, *staircase
                )
                if len(moved):
                    phasor[moved] = phasors(v[moved], theta[moved])
                    equations.redraw(*matrix, phasor, drawn, moved)
                if switched or pulled:
                    surplus, error, _ = kernels.residual(
                        drawn, load, made, mode, *q_range, angle_held
                    )
                unmet = balanced * abs(surplus[2 * self.slack])
                exact = not (switched or pulled) and error < tolerance and unmet < 1e-8
                if exact or error + unmet < self._leeway(staying + planned):
                    return settle(network, self.base, v, theta, b, delta)

            # Old factors serve while they would finish sooner than new ones could be made.
            spare = 2 + equations.factors.solves_per_factor / SOLVES_PER_ITERATION
            serves = factored and error * min(rate, 1.0) ** spare < aim
            if iteration == 0 or switched or not serves:
                at = self._expansion(b, v.copy(), phasor, (mode & 1) == 0)
                if not (serves and equations.adapt(at)):
                    equations.factor(at, drawn)
                if iteration == 0 or not serves:
                    reach, factored = self.slack_sensitivity(), True
            before = max(error, 1e-300)
            delta = kernels.rebalance(surplus, made, reach, *self._responders, delta, *limits)
            balanced = limits[0] < delta < limits[1]
            step = equations.factors.solve(surplus)
            kernels.take_step(step, v, theta, angle_held, at.voltage_held)
        return None

    def _leeway(self, mismatch: float) -> float:
        """The error that may be left in a state which has this much mismatch in any case."""
        return max(self._harmless, self._share * mismatch) if self.precision.rough else 0.0

    def slack_sensitivity(self) -> Floats:
        """For each equation, the share of an injection that reaches the slack bus."""
        unit = np.zeros(2 * len(self.angle_held))
        unit[2 * self.slack] = -1.0
        return self.equations.factors.solve(unit, transposed=True)
