"""A nonlinear program, assembled from terms through indices that are computed once."""

from collections.abc import Sequence

import numpy as np

from gridhedge.arrays import Floats, Indices, Ints
from gridhedge.nlp.terms import GRADIENTS, HESSIANS, VALUES, Curved, Linear, Term, affine
from gridhedge.nlp.variables import Group, Variables

_NO_WEIGHTS = np.empty(0)


class Constraint:
    """A block of rows, one for each key: lower <= the sum of the row's terms <= upper."""

    def __init__(
        self, name: str, keys: Ints, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
    ) -> None:
        self.name, self.keys = name, keys
        self.lower, self.upper = (np.broadcast_to(side, len(keys)) for side in (lower, upper))
        self.terms: list[tuple[Term, Ints]] = []

    def add(self, term: Term, rows: Ints | None = None) -> "Constraint":
        """Add element i of the term to row rows[i], or to row i.

        A term with several outputs takes a row of `rows` for each.
        """
        self.terms.append((term, np.arange(len(self.keys)) if rows is None else rows))
        return self


def _indices(values: Ints) -> Indices:
    return np.array(values, dtype=np.uint32, order="C")


def _flat(parts: Sequence[Floats | Ints], dtype: type = np.int64) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *(part.ravel() for part in parts)])


def _pattern(entries: list[Ints], width: int) -> tuple[tuple[Ints, Ints], list[Indices]]:
    """One sparse structure for arrays of row * width + column, and each array's slots in it."""
    unique, target = np.unique(_flat(entries), return_inverse=True)
    pieces = np.split(target, np.cumsum([each.size for each in entries], dtype=np.int64))[:-1]
    slots = [_indices(p.reshape(each.shape)) for p, each in zip(pieces, entries, strict=True)]
    return (unique // width, unique % width), slots


class _Rows:
    """Sums of terms, with their first derivatives. Linear terms are summed once."""

    def __init__(self, placed: list[tuple[Term, Ints]], height: int, width: int) -> None:
        linear = [(term, rows) for term, rows in placed if isinstance(term, Linear)]
        rows = _flat([np.broadcast_to(rows, term.columns.shape) for term, rows in linear])
        columns = _flat([term.columns for term, _ in linear])
        slopes = _flat([term.coefficients for term, _ in linear], float)
        constant = np.zeros(height)
        for term, term_rows in linear:
            np.add.at(constant, term_rows, term.constant)
        self._affine = constant, _indices(rows), _indices(columns), slopes

        self.curved, entries = [], [rows * width + columns]
        for each, where in placed:
            if isinstance(each, Curved):
                outputs, inputs = np.atleast_2d(where).T, each.columns.T
                self.curved.append((each.kernel, _indices(inputs), each.data, _indices(outputs)))
                pairs = outputs[:, :, None] * width + inputs[:, None]
                entries.append(pairs.reshape(len(inputs), -1))
        self.structure, (fixed, *self._slots) = _pattern(entries, width)
        self._slopes = np.bincount(fixed, slopes, len(self.structure[0])).astype(np.float64)

    def values(self, x: Floats) -> Floats:
        out = affine(*self._affine, x)
        for kernel, columns, data, rows in self.curved:
            kernel(VALUES, x, columns, data, rows, _NO_WEIGHTS, rows, out)
        return out

    def gradients(self, x: Floats) -> Floats:
        out = self._slopes.copy()
        for (kernel, columns, data, rows), slots in zip(self.curved, self._slots, strict=True):
            kernel(GRADIENTS, x, columns, data, rows, _NO_WEIGHTS, slots, out)
        return out


class Problem:
    """Minimise the sum of the objective's terms. The callbacks are those that cyipopt expects."""

    def __init__(
        self, variables: Variables, objective: Sequence[Term], constraints: Sequence[Constraint]
    ) -> None:
        self.variables, width = variables, len(variables)
        self.lower = _flat([block.lower for block in constraints], float)
        self.upper = _flat([block.upper for block in constraints], float)
        self.groups: list[Group] = []
        placed, first = [], 0
        for block in constraints:
            self.groups.append(Group(block.name, block.keys, first + np.arange(len(block.keys))))
            placed += [(term, first + rows) for term, rows in block.terms if term.columns.size]
            first += len(block.keys)
        self._constraints = _Rows(placed, first, width)
        costs = [(t, np.zeros(t.columns.shape[1], np.int64)) for t in objective if t.columns.size]
        self._objective = _Rows(costs, 1, width)

        curved, entries = self._constraints.curved + self._objective.curved, []
        for _, columns, _, _ in curved:
            i, j = (columns[:, side].astype(np.int64) for side in np.tril_indices(columns.shape[1]))
            entries.append(np.maximum(i, j) * width + np.minimum(i, j))
        self._hessian_structure, slots = _pattern(entries, width)
        self._second_order = [
            (*term, term_slots, n >= len(self._constraints.curved))
            for n, (term, term_slots) in enumerate(zip(curved, slots, strict=True))
        ]

    def rows(self, name: str) -> Ints:
        return next(group.positions for group in self.groups if group.name == name)

    def objective(self, x: Floats) -> float:
        return float(self._objective.values(x)[0])

    def gradient(self, x: Floats) -> Floats:
        total = np.zeros(len(x))
        total[self._objective.structure[1]] = self._objective.gradients(x)
        return total

    def constraints(self, x: Floats) -> Floats:
        return self._constraints.values(x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._constraints.structure

    def jacobian(self, x: Floats) -> Floats:
        return self._constraints.gradients(x)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian_structure

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        out, factor = np.zeros(len(self._hessian_structure[0])), np.array([objective_factor], float)
        for kernel, columns, data, rows, slots, is_cost in self._second_order:
            kernel(HESSIANS, x, columns, data, rows, factor if is_cost else multipliers, slots, out)
        return out
