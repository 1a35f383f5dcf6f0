"""The power flow of the competition's problem: voltages are clamped, and imbalance has a price."""

from typing import NamedTuple

from gridhedge.arrays import Complexes, Floats
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.projection import settle
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.powerflow.controls.voltage_clamps import VoltageClamps
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.tuning import Accuracy
from gridhedge.scoring.penalties import Assessment, penalty_blocks


class Step(NamedTuple):
    worth: float  # $/h: with a higher `least_gain`, it would not have been taken
    seconds: float


class ClampedFlow(PowerFlow):
    def __init__(
        self,
        equations: Equations,
        network: Network,
        base: OperatingPoint,
        precision: Precision = FINEST,
    ) -> None:
        super().__init__(equations, network, base)
        self.precision = precision
        self.steps: list[Step] = []  # of relief, so far
        harmless = precision.negligible / 4 / penalty_blocks(network.case)[1][0]
        share = precision.relative_gain / 2
        self.accuracy = Accuracy(precision.patience, harmless, share, precision.rough, True)

    def solve(
        self, start: OperatingPoint, b: Floats, imbalance: Complexes, factored: bool = False
    ) -> Assessment | None:
        """The state with these shunts and this much planned imbalance, or None if it diverges."""
        clamps = VoltageClamps(self.equations, self.network, self.base.v, self.accuracy.harmless)
        at, solved = self.run(start, b, imbalance, [clamps], factored)
        if not solved:
            return None
        return settle(self.network, self.base, at.v, at.theta, b, self.droop.delta)
