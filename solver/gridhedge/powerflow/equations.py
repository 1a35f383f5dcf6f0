"""The admittance matrix and the Jacobian's pattern, shared by every outage of a case."""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.grid.case import Case
from gridhedge.grid.network import Network
from gridhedge.powerflow.factors import best_factors


class Equations:
    """Holds one set of LU factors, so it serves one outage at a time."""

    def __init__(self, case: Case) -> None:
        self._case, n = case, len(case.buses)
        o, d, every = case.branches.origin, case.branches.destination, np.arange(n)
        rows, columns = np.r_[o, o, d, d, every], np.r_[o, d, o, d, every]
        entries, target = np.unique(columns * n + rows, return_inverse=True)
        self.rows, self.starts = entries % n, np.searchsorted(entries // n, np.arange(n + 1))
        self._of_branch, self._diagonal = target[:-n].reshape(4, -1), target[-n:]
        self._y = np.zeros(len(entries), dtype=np.complex128)
        np.add.at(self._y, self._of_branch, case.branches.admittances * case.branches.in_service)
        self._y[self._diagonal] += case.buses.shunt

        pairs = np.split((2 * self.rows[:, None] + [0, 1]).ravel(), 2 * self.starts[1:-1])
        self.jacobian_rows = np.concatenate([column for column in pairs for _ in range(2)])
        self.jacobian_starts = np.r_[0, np.cumsum(np.repeat(2 * np.diff(self.starts), 2))]
        self.factors = best_factors(self.jacobian_starts, self.jacobian_rows)

    def admittance(self, network: Network, b: Floats) -> Complexes:
        """The matrix's entries, column by column, for this network and these switched shunts."""
        branches, y = self._case.branches, self._y.copy()
        opened = np.flatnonzero(branches.in_service != network.closed)
        np.subtract.at(y, self._of_branch[:, opened], branches.admittances[:, opened])
        y[self._diagonal] += 1j * b
        return y
