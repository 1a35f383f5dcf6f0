"""What a small move of each tap, phase shifter and DC link does, with the voltages kept."""

from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.case import Equipment
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.links import link_model
from gridhedge.grid.network import Network
from gridhedge.grid.physics import State


class Effects(NamedTuple):
    """With a column for each setting."""

    branch: Ints  # -1 for a DC link
    buses: Ints  # a row for each end
    drawn: Complexes  # the slope of the power that is drawn there

    def at_ends(self, branch: Ints, side: Ints) -> Complexes:
        """The slopes of the power that enters these branch ends."""
        return self.drawn[side] * (branch[:, None] == self.branch)

    def through(self, by_injection: Floats) -> Floats:
        """From rows of gradients in each bus's P and Q, by turns."""
        active, reactive = by_injection[:, 2 * self.buses], by_injection[:, 2 * self.buses + 1]
        return -(active * self.drawn.real + reactive * self.drawn.imag).sum(axis=1)


_NONE = Effects(np.empty(0, np.int64), np.empty((2, 0), np.int64), np.empty((2, 0), complex))


def equipment_effects(network: Network, state: State, equipment: Equipment | None) -> Effects:
    if equipment is None:
        return _NONE
    case, link, count = network.case, equipment.kind == Kind.LINK, len(equipment.kind)
    buses, drawn = np.empty((2, count), np.int64), np.empty((2, count), complex)

    branches, e = case.branches, equipment.element[~link]
    buses[:, ~link] = ends = np.array([branches.origin[e], branches.destination[e]])
    squares, ratio = state.point.v[ends] ** 2, np.abs(branches.tap[e])
    mutual = state.flows[:, e] - np.conj(branches.admittances[::3, e]) * squares
    by_ratio = -mutual / ratio
    by_ratio[0] -= 2 * np.conj(branches.series[e]) * squares[0] / ratio**3
    by_shift = mutual * np.array([[-1j], [1j]])
    is_tap = equipment.kind[~link] == Kind.TAP
    drawn[:, ~link] = np.where(is_tap, by_ratio, by_shift) * network.closed[e]

    model = link_model(case, equipment.element[link])
    buses[:, link] = case.devices.dc_terminals.bus[model.terminals]
    drawn[:, link] = model.slope * network.terminals_on[model.terminals]
    return Effects(np.where(link, -1, equipment.element), buses, drawn)
