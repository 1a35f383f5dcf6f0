"""A nonlinear program, assembled from terms through indices that are computed once."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array

from gridhedge.arrays import Floats, Ints
from gridhedge.nlp.terms import Term
from gridhedge.nlp.variables import Group, Variables


class Constraint:
    """A block of rows, one for each key: lower <= the sum of the row's terms <= upper."""

    def __init__(
        self, name: str, keys: Ints, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
    ) -> None:
        self.name, self.keys = name, keys
        self.lower, self.upper = (np.broadcast_to(side, len(keys)) for side in (lower, upper))
        self.terms: list[tuple[Term, Ints]] = []

    def add(self, term: Term, rows: Ints | None = None) -> "Constraint":
        """Add element i of the term to row rows[i], or to row i."""
        self.terms.append((term, np.arange(len(self.keys)) if rows is None else rows))
        return self


class _Pattern:
    """Sums entries that may repeat into one sparse structure."""

    def __init__(self, rows: list[Ints], columns: list[Ints], width: int) -> None:
        none = np.empty(0, dtype=np.int64)
        flat = np.concatenate([none, *rows]) * width + np.concatenate([none, *columns])
        unique, self._target = np.unique(flat, return_inverse=True)
        self.structure = unique // width, unique % width

    def gather(self, entries: list[Floats]) -> Floats:
        values = np.concatenate([np.empty(0), *entries])
        return np.bincount(self._target, values, len(self.structure[0])).astype(np.float64)


class Problem:
    """Minimise the sum of the objective's terms. The callbacks are those that cyipopt expects."""

    def __init__(
        self, variables: Variables, objective: Sequence[Term], constraints: Sequence[Constraint]
    ) -> None:
        self.variables = variables
        self.lower = np.concatenate([np.empty(0), *(block.lower for block in constraints)])
        self.upper = np.concatenate([np.empty(0), *(block.upper for block in constraints)])
        self.groups: list[Group] = []
        placed, first = [], 0
        for block in constraints:
            self.groups.append(Group(block.name, block.keys, first + np.arange(len(block.keys))))
            placed += [(term, first + rows) for term, rows in block.terms if len(rows)]
            first += len(block.keys)
        self._objective = [term for term in objective if term.columns.size]
        self._curved = [(term, rows) for term, rows in placed if term.curved]
        self._index_jacobian([(term, rows) for term, rows in placed if not term.curved])
        self._index_hessian()

    def _index_jacobian(self, linear: list[tuple[Term, Ints]]) -> None:
        """Linear terms are summed once, into a constant matrix and a constant vector."""
        both, shape = linear + self._curved, (len(self.lower), len(self.variables))
        self._jacobian = _Pattern(
            [np.broadcast_to(rows, term.columns.shape).ravel() for term, rows in both],
            [term.columns.ravel() for term, _ in both],
            shape[1],
        )
        self._slopes = [term.gradient(np.zeros(term.columns.shape)).ravel() for term, _ in linear]
        fixed = self._slopes + [np.zeros(term.columns.size) for term, _ in self._curved]
        self._matrix = coo_array((self._jacobian.gather(fixed), self._jacobian.structure), shape)
        self._matrix = self._matrix.tocsr()
        self._matrix.eliminate_zeros()
        self._constant = np.zeros(shape[0])
        for term, rows in linear:
            self._constant += np.bincount(rows, term.value(np.zeros(term.columns.shape)), shape[0])

    def _index_hessian(self) -> None:
        """The objective counts as one more row, after the constraints."""
        last = len(self.lower)
        costs = [(t, np.full(t.columns.shape[1], last)) for t in self._objective if t.curved]
        self._second_order, rows, columns = [], [], []
        for term, term_rows in self._curved + costs:
            i, j = (a.ravel() for a in np.broadcast_arrays(term.columns[:, None], term.columns))
            lower_triangle = np.flatnonzero(i >= j)
            self._second_order.append((term, term_rows, lower_triangle))
            rows.append(i[lower_triangle])
            columns.append(j[lower_triangle])
        self._hessian = _Pattern(rows, columns, len(self.variables))

    def rows(self, name: str) -> Ints:
        return next(group.positions for group in self.groups if group.name == name)

    def objective(self, x: Floats) -> float:
        return float(sum(term.value(x[term.columns]).sum() for term in self._objective))

    def gradient(self, x: Floats) -> Floats:
        total = np.zeros(len(x))
        for term in self._objective:
            np.add.at(total, term.columns.ravel(), term.gradient(x[term.columns]).ravel())
        return total

    def constraints(self, x: Floats) -> Floats:
        total = self._matrix @ x + self._constant
        for term, rows in self._curved:
            np.add.at(total, rows, term.value(x[term.columns]))
        return total

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.structure

    def jacobian(self, x: Floats) -> Floats:
        varying = [term.gradient(x[term.columns]).ravel() for term, _ in self._curved]
        return self._jacobian.gather(self._slopes + varying)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.structure

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        weights = np.append(multipliers, objective_factor)
        return self._hessian.gather(
            [
                (term.hessian(x[term.columns]) * weights[rows]).ravel()[lower_triangle]
                for term, rows, lower_triangle in self._second_order
            ]
        )
