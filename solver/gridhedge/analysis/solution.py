"""The result of one plain power flow."""

from dataclasses import dataclass

import numpy as np

from gridhedge.analysis.tuning import BALANCE_TOLERANCE
from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import share_reactive
from gridhedge.grid.physics import State, branch_flows, demand
from gridhedge.powerflow.flow import PowerFlow


@dataclass(frozen=True, eq=False)
class Solution:
    """A sound state or, if `reached` is below 1, the last one on the way to it.

    In an island that has run out of Mvar, the swing unit is beyond its reactive limits.
    """

    flow: PowerFlow
    state: State  # its imbalance is what the responding units could not cover
    reached: float = 1.0  # the share of the outage that was stepped in
    rest: Complexes | None = None  # the load that the rest of the outage would add
    others: "Solution | None" = None  # if it has not converged, the separate networks that have

    @property
    def unbalanced_bus(self) -> int:
        """The reference bus with the largest imbalance."""
        references = self.flow.network.references
        return int(references[np.abs(self.state.imbalance.real[references]).argmax()])

    @property
    def shortfall(self) -> float:
        """Active power that is lacking, in p.u. Negative is power that no unit can shed."""
        left = float(self.state.imbalance.real[self.unbalanced_bus])
        return -left if abs(left) > BALANCE_TOLERANCE else 0.0

    @property
    def converged(self) -> bool:
        return self.reached == 1 and not self.shortfall


def state_at(
    flow: PowerFlow, v: Floats, theta: Floats, delta: float, planned: Complexes | complex = 0j
) -> State:
    """`planned` is added to the load."""
    network, b = flow.network, flow.base.b
    flows = branch_flows(network, v, theta)
    needed, p = demand(network, v, theta, b, flows) + planned, network.output(flow.base.p, delta)
    point = OperatingPoint(
        v, theta, b, p, share_reactive(network, needed.imag), delta, flow.base.equipment
    )
    left = (network.at_buses(p) - needed.real) * ~network.dark
    return State(point, flows, left.astype(np.complex128))
