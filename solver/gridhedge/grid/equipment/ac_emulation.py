"""DC links that emulate AC: each one's flow follows the angle across it, within its range."""

from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.links import line_resistance, running_links

_UNLIMITED = 1e3  # p.u., for a link that states no range
_SIGNS = np.array([[1.0], [-1.0]])


class Emulation(NamedTuple):
    """A flow is what the sending end draws, and is positive from the first end to the second.

    The arrays with two rows have one for the first ends, and one for the second.
    """

    terminals: Ints
    buses: Ints
    filed: Floats  # what each end draws in the case's load
    most: Floats  # this and the losses are for the direction in which that end sends
    loss_rate: Floats
    resistance: Floats
    droop: Floats
    offset: Floats

    def wanted(self, theta: Floats) -> Floats:
        """The flows that these angles ask for."""
        return self.offset + self.droop * (theta[self.buses[0]] - theta[self.buses[1]])

    def flow(self, theta: Floats) -> Floats:
        return self.wanted(theta).clip(-self.most[1], self.most[0])

    def drawn(self, flow: Floats) -> Floats:
        """At each end. The one that receives bears the losses."""
        received = (-_SIGNS * flow).clip(0)
        return _SIGNS * flow + (self.loss_rate[::-1] + self.resistance[::-1] * received) * received

    def slopes(self, flow: Floats) -> Floats:
        """Those of `drawn`."""
        received = (-_SIGNS * flow).clip(0)
        lost = self.loss_rate[::-1] + 2 * self.resistance[::-1] * received
        return _SIGNS * (1 - lost * (received > 0))

    def added_load(self, flow: Floats, buses: int) -> Floats:
        """At each bus, beyond what the case has."""
        more = np.bincount(self.buses.ravel(), (self.drawn(flow) - self.filed).ravel(), buses)
        return more.astype(np.float64, copy=False)


def emulating_links(case: Case, on: Bools, island: Ints) -> Emulation | None:
    """Angles of separate islands do not compare, so a link between two keeps its schedule."""
    own = case.devices.dc_terminals
    if not own.angle_droop.any():
        return None
    pairs = [rows for rows in running_links(own) if len(rows) == 2 and on[rows].all()]
    pairs = [x for x in pairs if own.angle_droop[x[0]] and np.ptp(island[own.bus[x]]) == 0]
    if not pairs:
        return None
    rows = np.array(pairs).T
    return Emulation(
        rows,
        own.bus[rows],
        own.power.real[rows],
        np.fmin(own.p_max[rows], _UNLIMITED),
        np.nan_to_num(own.loss_rate[rows]),
        line_resistance(case, rows),
        own.angle_droop[rows[0]],
        own.angle_offset[rows[0]],
    )
