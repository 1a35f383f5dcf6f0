"""The power flow of a network whose plants regulate remote buses."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.regulation import RemoteRegulators, remote_regulators
from gridhedge.powerflow.controls.reactive_limits import ReactiveLimits
from gridhedge.powerflow.controls.remote_regulation import (
    RemoteRegulation,
    by_group,
    cancelling,
    plant_gains,
)
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.newton import Control, Iterate
from gridhedge.powerflow.switching import REGULATING
from gridhedge.powerflow.tuning import WEAK_HOLD


class RemoteFlow(PowerFlow):
    """The set-points are the voltages of `base` at the regulated buses."""

    def __init__(
        self, equations: Equations, network: Network, base: OperatingPoint, remote: RemoteRegulators
    ) -> None:
        super().__init__(equations, network, base)
        low, high = (side.copy() for side in network.q_range)
        for side, own in ((low, remote.q_min), (high, remote.q_max)):
            side[remote.plants] = 0.0
            side[remote.buses] += remote.totals(own)
        self.remote, self.holding = remote, copy(network)
        self.holding.q_range, self.holding.regulated = (low, high), high > low
        self.regulators = ReactiveLimits(self.holding, base.v)

    def residual(self, at: Iterate, drawn: Complexes) -> tuple[Floats, float, float]:
        self._regulation.drawn = drawn
        return super().residual(at, drawn)

    def without_hold(self, start: OperatingPoint) -> Ints:
        remote = self.remote
        try:
            self.factor(start, self.modes(self.base.v) == REGULATING)
            middle = (remote.q_min + remote.q_max) / 2
            gains = by_group(remote, plant_gains(remote, self.equations.factors), middle)
            # Another group that holds its own bus may undo what this one does.
            needed = cancelling(gains, np.eye(len(gains))).diagonal()
        except SingularError:
            return remote.buses[:0]
        return remote.buses[(gains.diagonal() > -WEAK_HOLD) | (np.abs(needed) > 1 / WEAK_HOLD)]

    def _controls(self, at: Iterate, start: OperatingPoint) -> Sequence[Control]:
        guess = self.network.at_buses(start.q)
        fixed = self.holding.q_range[0][self.remote.buses] - self.remote.totals(self.remote.q_min)
        self._regulation = RemoteRegulation(self.remote, self.equations.factors, at, guess, fixed)
        return [*super()._controls(at, start), self._regulation]


def regulated_flow(equations: Equations, network: Network, base: OperatingPoint) -> PowerFlow:
    """The power flow in which each plant regulates the bus that the case names."""
    if remote := remote_regulators(network):
        return RemoteFlow(equations, network, base, remote)
    return PowerFlow(equations, network, base)
