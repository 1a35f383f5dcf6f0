"""Plants that hold the voltage of another bus.

Newton's method holds that bus as if the plants stood there, with the sum of their reactive
limits. This control moves what the bus would make to the plants, so the Jacobian keeps its pattern.
"""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.regulation import RemoteRegulators
from gridhedge.powerflow.controls.droop import delta_for
from gridhedge.powerflow.factors import Factors, SingularError
from gridhedge.powerflow.newton import Control, Iterate, Newton

_LEAST_GAIN = 1e-7  # keeps the gains regular where a plant has no hold on its bus
_ROWS = 64  # of the inverse Jacobian, that are in memory at once


class RemoteRegulation(Control):
    """For one power flow. Its owner keeps `drawn` up to date."""

    def __init__(
        self, remote: RemoteRegulators, factors: Factors, at: Iterate, q: Floats, fixed: Floats
    ) -> None:
        """`q` is a guess at what each bus's units make.

        `fixed` is what the units that regulate nothing make at each regulated bus.
        """
        self._remote, self._factors, self._at, self._fixed = remote, factors, at, fixed
        self._range = remote.totals(remote.q_min), remote.totals(remote.q_max)
        self._total, self._made = np.zeros(len(remote.buses)), np.zeros(len(remote.plants))
        self._gains: tuple[bytes, Floats] | None = None
        self.drawn: Complexes = np.zeros(len(q), complex)
        self._move(remote.totals(q[remote.plants]).clip(*self._range), np.zeros(2 * len(q)))

    def factored(self, newton: Newton) -> None:
        self._gains = None

    def before_step(self, at: Iterate, surplus: Floats) -> None:
        buses, (low, high) = self._remote.buses, self._range
        held = at.modes.held[buses]
        self._move(np.where(held, self._total, at.modes.q[buses] - self._fixed), surplus)
        if not held.any():
            return
        if self._gains is None or self._gains[0] != held.tobytes():
            self._gains = held.tobytes(), plant_gains(self._remote, self._factors)
        gains = by_group(self._remote, self._gains[1], self._made)
        lacking = self._lacking() + self._factors.solve(surplus)[2 * buses + 1]
        total, free = self._total.copy(), held.copy()
        while free.any():  # a group that runs out leaves the rest to the others
            total[free] = self._total[free]
            left = lacking + gains @ (total - self._total)
            total[free] -= cancelling(gains[np.ix_(free, free)], left[free])
            beyond = (total < low) | (total > high)
            total, free = total.clip(low, high), free & ~beyond & beyond.any()
        self._move(total, surplus)

    def unmet(self, surplus: Floats) -> float:
        """Scaled, so that it need be no smaller than the mismatch of the equations.

        What a group at its limit cannot give is left to the switching of its bus.
        """
        lacking, (low, high) = self._lacking(), self._range
        able = np.where(lacking > 0, self._total < high, self._total > low)
        return 0.01 * float(np.abs(lacking[able & self._at.modes.held[self._remote.buses]]).sum())

    def _lacking(self) -> Floats:
        buses = self._remote.buses
        return self.drawn.imag[buses] + self._at.load.imag[buses] - self._fixed - self._total

    def _move(self, total: Floats, surplus: Floats) -> None:
        remote, at = self._remote, self._at
        made, added = shared_out(remote, total), np.zeros(len(at.v))
        added[remote.buses] = total - self._total
        added[remote.plants] -= made - self._made
        at.load += 1j * added
        surplus[1::2] -= added * ~at.modes.held
        self._total, self._made = total, made


def cancelling(gains: Floats, lacking: Floats) -> Floats:
    """Solve for the groups' Mvar. Raises SingularError."""
    try:
        change = np.linalg.solve(gains - _LEAST_GAIN * np.eye(len(gains)), lacking)
    except np.linalg.LinAlgError:
        raise SingularError from None
    if not np.isfinite(change).all():
        raise SingularError
    return np.asarray(change, dtype=np.float64)


def shared_out(remote: RemoteRegulators, total: Floats) -> Floats:
    """What each plant makes, for these totals of the groups."""
    made = remote.share * total[remote.group]
    within = made.clip(remote.q_min, remote.q_max)
    for group in np.unique(remote.group[made != within]).tolist():
        own = remote.group == group
        share, low, high = remote.share[own], remote.q_min[own], remote.q_max[own]
        ends = float((low / share).min()), float((high / share).max())
        ones, zeros = np.ones(len(share)), np.zeros(len(share))
        signal = delta_for(float(total[group]), ones, zeros, share, low, high, *ends)
        within[own] = (share * signal).clip(low, high)
    return within


def plant_gains(remote: RemoteRegulators, factors: Factors) -> Floats:
    """How the Mvar that each regulated bus would have to make change with each plant's."""
    rows = (2 * remote.buses + 1)[:, None]
    parts = [rows[first : first + _ROWS] for first in range(0, len(rows), _ROWS)]
    return np.vstack(
        [factors.solve_rows(x, np.ones(x.shape))[:, 2 * remote.plants + 1] for x in parts]
    )


def by_group(remote: RemoteRegulators, gains: Floats, made: Floats) -> Floats:
    """From a column for each plant to one for each group, whose plants at a limit stay there."""
    slope = remote.share * ((made > remote.q_min + 1e-7) & (made < remote.q_max - 1e-7))
    slope = np.where(remote.totals(slope)[remote.group] > 0, slope, remote.share)
    order = np.argsort(remote.group, kind="stable")
    starts = np.searchsorted(remote.group[order], np.arange(len(remote.buses)))
    return np.add.reduceat((gains * slope)[:, order], starts, axis=1) / remote.totals(slope)
