"""The admittance matrix and the Jacobian's factors, shared by every outage of a case."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridhedge.arrays import Bools, Complexes, Floats, Indices, Ints
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.ac_emulation import emulating_links
from gridhedge.grid.network import Network
from gridhedge.grid.physics import phasors
from gridhedge.powerflow import kernels
from gridhedge.powerflow.factors import BatchFactors, Factors, SingularError


class Coupling(NamedTuple):
    """Besides the branches: the slopes of the active power drawn at some buses in some angles."""

    rows: Ints
    columns: Ints
    slopes: Floats


class Expansion(NamedTuple):
    """All that a Jacobian depends on."""

    closed: Bools
    y: Complexes
    b: Floats
    v: Floats
    phasor: Complexes
    angle_held: Bools
    voltage_held: Bools
    coupling: Coupling | None = None


SavedFactors = tuple[Expansion | None, Floats]


class Equations:
    """Holds one set of LU factors, so it serves one outage at a time."""

    def __init__(self, case: Case) -> None:
        self.case, n = case, len(case.buses)
        o, d, every = case.branches.origin, case.branches.destination, np.arange(n)
        links = emulating_links(case, case.devices.dc_terminals.in_service, every * 0)
        a, b = links.buses if links else (every[:0], every[:0])
        rows, columns = np.r_[o, o, d, d, a, b, every], np.r_[o, d, o, d, b, a, every]
        self._entries, target = np.unique(rows * n + columns, return_inverse=True)
        rows, columns = np.divmod(self._entries, n)
        self.pattern = rows.astype(np.uint32), columns.astype(np.uint32)
        self._of_branch, self._diagonal = target[: 4 * len(o)].reshape(4, -1), target[-n:]
        self._y = np.zeros(len(rows), dtype=np.complex128)
        np.add.at(self._y, self._of_branch, case.branches.admittances * case.branches.in_service)
        self._y[self._diagonal] += case.buses.shunt
        self.factors = Factors(rows, columns)
        self._starts = np.searchsorted(rows, np.arange(n + 1))
        self._mirror = np.searchsorted(self._entries, columns * n + rows)
        self._at: Expansion | None = None
        self.has_negative_reactance = bool((case.branches.series.imag > 0).any())
        self.work = 0  # so far, in Newton iterations

    @cached_property
    def batch_factors(self) -> BatchFactors:
        return BatchFactors(self.factors)

    @property
    def branch_slots(self) -> Indices:
        """In the factors: each branch's blocks, in its origin's row and in its destination's."""
        return self.factors.slots[self._of_branch[1:3]]

    def admittance(self, network: Network) -> Complexes:
        """The entries of this network's matrix, without the switched shunts."""
        branches, y = self.case.branches, self._y
        if len(opened := np.flatnonzero(branches.in_service != network.closed)):
            y = y.copy()
            for e in opened.tolist():
                y[self._of_branch[:, e]] -= branches.admittances[:, e]
        own = network.case.branches
        if own.tap is not branches.tap:
            y, moved = y.copy(), np.flatnonzero((own.tap != branches.tap) & network.closed)
            np.add.at(
                y, self._of_branch[:, moved], (own.admittances - branches.admittances)[:, moved]
            )
        if network.changes:
            y = y.copy()
            y[self._diagonal] += network.shunt - self.case.buses.shunt
        return y

    def drawn(
        self, y: Complexes, b: Floats, v: Floats, theta: Floats
    ) -> tuple[Complexes, Complexes]:
        """The voltage phasors, and the power that the network draws from each bus."""
        phasor, self.work = phasors(v, theta), self.work + 1
        return phasor, kernels.drawn_power(*self.pattern, y, b, phasor)

    def redraw(
        self, y: Complexes, b: Floats, phasor: Complexes, drawn: Complexes, moved: Ints
    ) -> None:
        """Bring `drawn` up to date, after the phasors of these buses have moved."""
        kernels.redraw(self._starts, self.pattern[1], y, b, phasor, drawn, moved)

    def factor(self, at: Expansion, drawn: Complexes) -> None:
        """Factor the Jacobian at this state. Raises SingularError."""
        factors, self._at = self.factors, None
        self.work += 3
        factors.values.fill(0.0)
        place = factors.values, factors.slots, factors.first_upper
        kernels.fill_jacobian(*place, *self.pattern, *at[1:-1], drawn)
        if more := at.coupling:
            entries = np.searchsorted(self._entries, more.rows * len(at.v) + more.columns)
            slopes = more.slopes * ~at.angle_held[more.columns]
            np.add.at(factors.values[:, 0], factors.slots[entries], slopes)
        factors.factor()
        self._at = at

    def factor_unloaded(self, closed: Bools, angle_held: Bools, voltage_held: Bools) -> None:
        """That of the series impedances alone, with no flow. Raises SingularError."""
        y, n = np.zeros_like(self._y), len(angle_held)
        np.add.at(y, self._of_branch, np.outer([1, -1, -1, 1], self.case.branches.series * closed))
        flat = np.zeros(n), np.ones(n), np.ones(n, complex)
        self.factor(Expansion(closed, y, *flat, angle_held, voltage_held), np.zeros(n, complex))

    def sign(self) -> int:
        """That of the factored Jacobian's determinant, in the unknowns that are not held."""
        if (at := self._at) is None:
            return 1
        held = np.count_nonzero(at.angle_held) + np.count_nonzero(at.voltage_held)
        return self.factors.sign() * (-1) ** int(held)

    def adapt(self, to: Expansion) -> bool:
        """Give the factors these branches and held unknowns, at the state where they were made.

        Returns False, and leaves them void, where factoring anew is the better way.
        """
        old, self._at = self._at, None
        if old is None or old.coupling or to.coupling:
            return False
        held = (to.angle_held != old.angle_held) | (to.voltage_held != old.voltage_held)
        changed = np.flatnonzero(held).tolist()  # first, since they may be about to be cut off
        if to.closed is not old.closed:
            branches, e = self.case.branches, np.flatnonzero(to.closed != old.closed)
            changed += [*branches.origin[e].tolist(), *branches.destination[e].tolist()]
        if len(changed) > self.factors.updates_per_factor:
            return False
        new = to._replace(b=old.b, v=old.v, phasor=old.phasor)
        try:
            for j in dict.fromkeys(changed):
                span = slice(self._starts[j], self._starts[j + 1])
                less = self._column(old, j, span) - self._column(new, j, span)
                self.factors.reduce_column(j, self.pattern[1][span], less)
        except SingularError:
            return False
        self._at = new
        return True

    def save(self) -> SavedFactors:
        return self._at, self.factors.values.copy()

    def restore(self, saved: SavedFactors) -> None:
        self._at, self.factors.values[:] = saved

    def _column(self, at: Expansion, j: int, span: slice) -> Floats:
        entries = self.pattern[1][span], at.y[self._mirror[span]], at.y[span]
        held = at.angle_held[j], at.voltage_held[j]
        return kernels.jacobian_column(j, *entries, at.b[j], at.v[j], at.phasor, *held)

    def voltage_jacobian(self, y: Complexes, b: Floats, v: Floats, theta: Floats) -> csr_array:
        """A row for each voltage: its effect on the drawn P and Q of each bus, by turns."""
        (rows, columns), (phasor, drawn) = self.pattern, self.drawn(y, b, v, theta)
        entries = phasor[columns] * np.conj(y[self._mirror] * phasor[rows])
        entries[self._diagonal] += drawn - 1j * b * v**2
        entries /= v[rows]
        equations = (2 * columns[:, None].astype(np.int64) + [0, 1]).ravel()
        matrix = entries.view(np.float64), equations, 2 * self._starts
        return csr_array(matrix, shape=(len(v), 2 * len(v)))
