"""The power flow after an outage: Newton's method with droop and voltage regulators."""

from collections.abc import Sequence

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.powerflow.controls.ac_emulation import AcEmulation
from gridhedge.powerflow.controls.droop import Droop, main_reference
from gridhedge.powerflow.controls.reactive_limits import ReactiveLimits
from gridhedge.powerflow.equations import Equations, Expansion
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.newton import Control, Iterate, Newton
from gridhedge.powerflow.stability import is_stable
from gridhedge.powerflow.switching import REGULATING, BusModes, modes_at
from gridhedge.powerflow.tuning import Accuracy


class PowerFlow(Newton):
    """One network, with the outputs and voltages of `base` as its set-points.

    Droop balances the island with the most responding capacity. Any other island, and this one
    once its units are saturated, leaves its imbalance at its reference bus.
    """

    def __init__(self, equations: Equations, network: Network, base: OperatingPoint) -> None:
        super().__init__(equations, network)
        self.base, self.slack, self.accuracy = base, main_reference(network), Accuracy()
        self.droop = Droop(network, base.p, self.slack)
        self.regulators = ReactiveLimits(network, base.v)
        self.holding = network  # has the reactive ranges at the buses whose voltage they hold
        self._links = AcEmulation(network.emulation) if network.emulation else None

    def modes(self, v: Floats) -> Ints:
        return modes_at(v, self.base.v, self.holding.regulated, self.network.dark)

    def run(
        self,
        start: OperatingPoint,
        b: Floats,
        imbalance: Complexes | complex = 0j,
        controls: Sequence[Control] = (),
        factored: bool = False,
        mode: Ints | None = None,
    ) -> tuple[Iterate, bool]:
        """The last iterate, and whether it is a solution. Its delta is `self.droop.delta`.

        `imbalance` is added to the load. `controls` act besides droop and the regulators.
        With `mode`, each bus stays in that one, whatever its limits and its set-point say.
        """
        network, v, switching = self.network, start.v.copy(), [self.regulators]
        if mode is not None:
            v, switching = np.where((mode == REGULATING) & ~network.dark, self.base.v, v), []
        at = Iterate(
            v,
            start.theta.copy(),
            b,
            network.load + imbalance,
            network.at_buses(network.output(self.base.p, start.delta)),
            BusModes(self.holding, self.modes(v) if mode is None else mode.copy(), self.accuracy),
        )
        self.droop.begin(start.delta)
        rough = self.accuracy.rough
        planned = np.abs(np.atleast_1d(imbalance).view(np.float64)).sum() if rough else 0.0
        acting = [*controls, *switching, *self._controls(at, start)]
        if self._links:
            self._links.begin(start.theta)
            acting.append(self._links)
        try:
            return at, self.iterate(at, acting, factored, planned)
        except SingularError:
            return at, False

    def without_hold(self, start: OperatingPoint) -> Ints:
        """The regulated buses whose voltage their plants can hardly move."""
        return np.empty(0, dtype=np.int64)

    def residual(self, at: Iterate, drawn: Complexes) -> tuple[Floats, float, float]:
        if self._links:
            drawn = drawn + self._links.added_load(at.theta)
        return super().residual(at, drawn)

    def factor(self, point: OperatingPoint, voltage_held: Bools) -> None:
        if self._links:
            self._links.begin(point.theta)
        super().factor(point, voltage_held)

    def is_sound(self, at: Iterate) -> bool:
        """For the solution just found: every regulator keeps its law, and it is stable."""
        locked = (at.modes.switches >= self.accuracy.patience) & ~at.modes.held
        lawful = not locked.any() or (self.wanted_modes(at) == at.modes.mode).all()
        return bool(lawful) and self.is_stable(at)

    def is_stable(self, at: Iterate) -> bool:
        return is_stable(self.equations, self.network, self.angle_held, at.modes.held)

    def wanted_modes(self, at: Iterate) -> Ints:
        drawn = self.equations.drawn(self.admittance, at.b, at.v, at.theta)[1]
        return self.regulators.wanted(at, drawn)

    def _expansion(
        self, b: Floats, v: Floats, theta: Floats, phasor: Complexes, held: Bools
    ) -> Expansion:
        plain = super()._expansion(b, v, theta, phasor, held)
        return plain._replace(coupling=self._links.coupling(theta)) if self._links else plain

    def _controls(self, at: Iterate, start: OperatingPoint) -> Sequence[Control]:
        return [self.droop]
