"""DC links that emulate AC: each follows the angle across it, until it reaches its range."""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.equipment.ac_emulation import Emulation
from gridhedge.powerflow.equations import Coupling
from gridhedge.powerflow.newton import Control, Iterate


class AcEmulation(Control):
    """A link's law is part of the equations, so that every gradient knows of it.

    A link is switched to a limit, and back, only near a solution. Clipping its flow at each
    iteration would let a stiff one swing between its two limits. Call `begin` before each use.
    """

    def __init__(self, links: Emulation) -> None:
        self._links = links

    def begin(self, theta: Floats) -> None:
        self._side = self._beyond(theta)  # 1 or -1 at a limit, and 0 while it follows

    def review(self, at: Iterate, drawn: Complexes) -> bool:
        before, beyond = self._side, self._beyond(at.theta)
        self._side = np.where(beyond == -before, 0, beyond)
        return bool((self._side != before).any())

    def added_load(self, theta: Floats) -> Floats:
        return self._links.added_load(self._flow(theta), len(theta))

    def coupling(self, theta: Floats) -> Coupling:
        links = self._links
        slopes = links.slopes(self._flow(theta)) * links.droop * (self._side == 0)
        rows, columns = np.tile(links.buses, (2, 1)), np.repeat(links.buses, 2, axis=0)
        return Coupling(rows.ravel(), columns.ravel(), np.r_[slopes, -slopes].ravel())

    def _flow(self, theta: Floats) -> Floats:
        most = self._links.most
        limit = np.where(self._side > 0, most[0], -most[1])
        return np.where(self._side == 0, self._links.wanted(theta), limit)

    def _beyond(self, theta: Floats) -> Floats:
        return np.sign(self._links.wanted(theta) - self._links.flow(theta))
