"""Second-order cone programs for Clarabel, and the lower bound that their multipliers prove."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Ints


class Affine:
    """A vector of real or complex affine functions of the variables."""

    __array_ufunc__ = None  # so that NumPy leaves `array * affine` to this class

    def __init__(self, matrix: Any, constant: Any = 0.0) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.constant = np.broadcast_to(constant, self.matrix.shape[:1])

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: Any) -> "Affine":
        return Affine(self.matrix[rows], self.constant[rows])

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.widened(width) + other.widened(width), self.constant + other.constant)

    def __sub__(self, other: Any) -> "Affine":
        return self + -1 * other

    def __rsub__(self, other: Any) -> "Affine":
        return -1 * self + other

    def __rmul__(self, factor: Any) -> "Affine":
        factor = np.broadcast_to(factor, len(self)) * 1.0
        return Affine(self.matrix.multiply(factor[:, None]), factor * self.constant)

    @property
    def real(self) -> "Affine":
        return Affine(self.matrix.real, self.constant.real)

    @property
    def imag(self) -> "Affine":
        return Affine(self.matrix.imag, self.constant.imag)

    def conj(self) -> "Affine":
        return Affine(self.matrix.conj(), self.constant.conj())

    def summed(self, into: Ints, size: int) -> "Affine":
        """Add entry i to entry `into[i]` of a new vector."""
        adder = sparse.csr_array(
            (np.ones(len(self)), (into, np.arange(len(self)))), (size, len(self))
        )
        return Affine(adder @ self.matrix, adder @ self.constant)

    def widened(self, width: int) -> Any:
        """The matrix, with empty columns for the variables that were made since."""
        matrix = self.matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(self), width))


def stack(*parts: Affine) -> Affine:
    width = max(part.matrix.shape[1] for part in parts)
    matrix = sparse.vstack([part.widened(width) for part in parts])
    return Affine(matrix, np.concatenate([part.constant for part in parts]))


@dataclass(frozen=True, eq=False)
class ConicSolution:
    status: str  # Clarabel's
    objective: float
    bound: float  # valid whatever the status


class ConicProgram:
    """Minimise a convex, separable quadratic. Every variable lies in a finite range."""

    def __init__(self) -> None:
        self._low, self._high = np.empty(0), np.empty(0)
        self._linear, self._square, self._constant = np.empty(0), np.empty(0), 0.0
        self._zeros: list[Affine] = []
        self._positives: list[Affine] = []
        self._cones: list[tuple[int, Affine]] = []

    def variables(
        self, low: Any, high: Any, price: Any = 0.0, square: Any = 0.0, implied: bool = False
    ) -> Affine:
        """Each costs price * x + square * x**2. An `implied` range is not given to the solver."""
        low, high, price, square = np.broadcast_arrays(low, high, price, square)
        first, count = len(self._low), len(low)
        self._low, self._high = np.r_[self._low, low], np.r_[self._high, high]
        self._linear, self._square = np.r_[self._linear, price], np.r_[self._square, square]
        entries = np.ones(count), np.arange(first, first + count), np.arange(count + 1)
        x = Affine(sparse.csr_array(entries, (count, first + count)))
        if not implied:
            self.between(low, x, high)
        return x

    def add_constant(self, cost: float) -> None:
        self._constant += cost

    def zero(self, rows: Affine) -> None:
        self._zeros.append(rows)

    def positive(self, rows: Affine) -> None:
        self._positives.append(rows)

    def between(self, low: Floats, rows: Affine, high: Floats) -> None:
        fixed = low == high
        self.zero((rows - low)[fixed])
        self.positive((rows - low)[np.isfinite(low) & ~fixed])
        self.positive((high - rows)[np.isfinite(high) & ~fixed])

    def norm_at_most(self, limit: Affine, *parts: Affine) -> None:
        """For each entry, the Euclidean norm of the parts is at most the limit."""
        size = 1 + len(parts)
        by_cone = np.arange(size * len(limit)).reshape(size, -1).T.ravel()
        self._cones.append((size, stack(limit, *parts)[by_cone]))

    def solve(self, unit: float, iterations: int = 200) -> ConicSolution:
        """`unit` is the size of a usual price, by which the objective is scaled."""
        rows = stack(*self._zeros, *self._positives, *(rows for _, rows in self._cones))
        zeros, positives = sum(map(len, self._zeros)), sum(map(len, self._positives))
        cones = [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(positives)]
        for size, block in self._cones:
            cones += [clarabel.SecondOrderConeT(size)] * (len(block) // size)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, iterations
        matrix = sparse.csc_matrix(-rows.widened(len(self._low)))
        matrix.eliminate_zeros()
        hessian = sparse.csc_matrix(sparse.diags_array(2 * self._square / unit))
        found = clarabel.DefaultSolver(
            hessian, self._linear / unit, matrix, np.array(rows.constant), cones, settings
        ).solve()
        bound = self._dual_value(rows, unit * np.array(found.z))
        return ConicSolution(str(found.status), self._constant + unit * found.obj_val, bound)

    def _dual_value(self, rows: Affine, z: Floats) -> float:
        """The least value of the Lagrangian over the variables' ranges.

        It is Clarabel's dual objective, less the most that the dual residual could be worth. By
        weak duality, any multipliers in the dual cone make it a lower bound.
        """
        if not np.isfinite(z).all():
            return -np.inf
        first = sum(map(len, self._zeros))
        last = first + sum(map(len, self._positives))
        z = np.r_[z[:first], z[first:last].clip(0), z[last:]]
        for size, block in self._cones:
            cone = z[last : last + len(block)].reshape(-1, size)
            cone[:, 0] = np.maximum(cone[:, 0], np.linalg.norm(cone[:, 1:], axis=1))
            last += len(block)
        slope, square = self._linear - rows.widened(len(self._low)).T @ z, self._square
        x = np.where(slope > 0, self._low, self._high)
        bent = square > 0
        x[bent] = np.clip(-slope[bent] / (2 * square[bent]), self._low[bent], self._high[bent])
        return float(self._constant - z @ rows.constant + slope @ x + square @ x**2)
