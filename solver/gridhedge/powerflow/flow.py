"""The power flow after an outage: Newton's method with droop and voltage regulators."""

from collections.abc import Sequence

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.powerflow.controls.droop import Droop, main_reference
from gridhedge.powerflow.controls.reactive_limits import ReactiveLimits
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.newton import Control, Iterate, Newton
from gridhedge.powerflow.switching import BusModes, modes_at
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

    def modes(self, v: Floats) -> Ints:
        return modes_at(v, self.base.v, self.holding.regulated, self.network.dark)

    def run(
        self,
        start: OperatingPoint,
        b: Floats,
        imbalance: Complexes | complex = 0j,
        controls: Sequence[Control] = (),
        factored: bool = False,
    ) -> tuple[Iterate, bool]:
        """The last iterate, and whether it is a solution. Its delta is `self.droop.delta`.

        `imbalance` is added to the load. `controls` act besides droop and the regulators.
        """
        network = self.network
        at = Iterate(
            start.v.copy(),
            start.theta.copy(),
            b,
            network.load + imbalance,
            network.at_buses(network.output(self.base.p, start.delta)),
            BusModes(self.holding, self.modes(start.v), self.accuracy),
        )
        self.droop.begin(start.delta)
        rough = self.accuracy.rough
        planned = np.abs(np.atleast_1d(imbalance).view(np.float64)).sum() if rough else 0.0
        try:
            return at, self.iterate(at, [*controls, *self._controls(at, start)], factored, planned)
        except SingularError:
            return at, False

    def _controls(self, at: Iterate, start: OperatingPoint) -> Sequence[Control]:
        return [self.regulators, self.droop]
