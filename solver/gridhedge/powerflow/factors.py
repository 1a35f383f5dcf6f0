"""Sparse LU factors of a matrix with a 2x2 block for each pair of neighbouring buses.

The pivots are the diagonal blocks, in an order fixed by the pattern. That suits a power flow in
every switching state, and no result depends on an earlier one.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from gridhedge.arrays import Floats, Indices, Ints
from gridhedge.powerflow import blocks
from gridhedge.runtime.vectors import WIDTH

STRETCH = 1024


class SingularError(ArithmeticError):
    pass


class Factors:
    """Write entry e of the pattern to `values[slots[e]]`, then `factor`.

    The pattern is symmetric, with a full diagonal. Every other row of `values` must be zero.
    Blocks above the diagonal, which have the slots from `first_upper` on, go in transposed.
    """

    def __init__(self, rows: Ints, columns: Ints) -> None:
        position, later, earlier = _elimination(rows, columns)
        order, n, size = np.argsort(position), len(position), len(later)
        pattern = order, np.searchsorted(earlier, np.arange(n + 1)), order[later]
        self._pattern = tuple(each.astype(np.uint32) for each in pattern)
        counts = np.diff(pattern[1])
        self._owners = np.repeat(self._pattern[0], counts)
        self._targets = np.empty((counts * (counts - 1) // 2).sum(), dtype=np.uint32)
        blocks.fill_targets(position.astype(np.uint32), *self._pattern[1:], self._targets)

        i, j, self.first_upper = position[rows], position[columns], n + size
        entry = np.searchsorted(earlier * n + later, np.minimum(i, j) * n + np.maximum(i, j))
        self.slots = np.where(i == j, rows, n + entry + size * (i < j)).astype(np.uint32)
        self.values = _aligned(n + 2 * size, 4)
        self._parts = np.split(self.values, [n, n + size])
        self._room = _aligned(n, 4), _aligned(n, 4)
        # Roughly what can be done in the time of one factorisation.
        self.solves_per_factor = 2 + 0.6 * len(self._targets) / max(size, 1)
        self.updates_per_factor = 4 + len(self._targets) ** 0.5 / 30

    def factor(self) -> None:
        """Raises SingularError."""
        blocks.factor(*self._pattern, self._targets, *self._parts)
        if not np.isfinite(self._parts[0][:, 0]).all():
            raise SingularError

    def sign(self) -> int:
        """That of the determinant."""
        a, b, c, d = self._parts[0].T
        return -1 if np.count_nonzero(a * d < b * c) % 2 else 1

    def reduce_column(self, column: int, rows: Indices, less: Floats) -> None:
        """Subtract blocks within the pattern from a factored column. Raises SingularError."""
        if not blocks.reduce_column(*self._pattern, *self._parts, *self._room, column, rows, less):
            raise SingularError

    def solve(self, side: Floats, transposed: bool = False) -> Floats:
        x = side.copy()
        blocks.solve(*self._pattern, self._owners, *self._parts, x.reshape(-1, 2), transposed)
        return x

    def solve_rows(self, columns: Ints, values: Floats) -> Floats:
        """The product of a sparse matrix, whose rows have these entries, and the inverse.

        It is stored column by column.
        """
        out = _aligned(2 * len(self._parts[0]), -(-len(columns) // WIDTH) * WIDTH)
        given = np.ascontiguousarray(columns), np.ascontiguousarray(values)
        blocks.solve_rows(*self._pattern, *self._parts, out, *given)
        return out[:, : len(columns)].T


class BatchFactors:
    """The same pattern with a matrix in each lane, in single precision. Singular gives NaN."""

    def __init__(self, one: Factors) -> None:
        self._pattern, self._targets, self._owners = one._pattern, one._targets, one._owners
        n, self.first_upper = len(self._pattern[0]), one.first_upper
        self.values = _aligned(len(one.values), 4 * WIDTH, np.float32).reshape(-1, 4, WIDTH)
        self.sides = _aligned(2 * n, 2 * WIDTH, np.float32).reshape(2, n, 2, WIDTH)  # room for two
        self._parts = np.split(self.values, [n, self.first_upper])

    def factor(self) -> None:
        blocks.factor(*self._pattern, self._targets, *self._parts)

    def signs(self) -> Floats:
        """That of each lane's determinant."""
        return blocks.determinant_signs(self._parts[0])

    def solve(self, side: Floats, transposed: bool = False) -> None:
        """In place."""
        blocks.solve(*self._pattern, self._owners, *self._parts, side, transposed)


def _elimination(rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """Each node's place in a minimum-degree order, and the places of the entries of L."""
    degree = np.bincount(rows)
    n, values = len(degree), np.where(rows == columns, degree[rows], -1.0)
    matrix = csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(n, n))
    lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    position = lu.perm_c.astype(np.int64)
    below: list[set[int]] = [set() for _ in range(n)]
    for i, j in zip(position[rows].tolist(), position[columns].tolist(), strict=True):
        if i > j:
            below[j].add(i)
    height, size, parents = [0] * n, [1] * (n + 1), [n] * n
    for k, clique in enumerate(below):
        if clique:
            parents[k] = parent = min(clique)
            below[parent] |= clique - {parent}
            height[parent] = max(height[parent], height[k] + 1)
        size[parents[k]] += size[k]
    postorder, free = [0] * n, [0] * n + [n]
    for k in reversed(range(n)):
        postorder[k] = free[k] = free[parents[k]] - 1
        free[parents[k]] -= size[k]
    # A stretch of the elimination tree fits the cache. Within it, alike pivots run together, so
    # that the processor predicts the loops.
    counts = np.array([len(clique) for clique in below])
    place = np.argsort(np.lexsort((counts, np.array(height), np.array(postorder) // STRETCH)))
    later = place[np.array([i for clique in below for i in clique], dtype=np.int64)]
    earlier = np.repeat(place, counts)
    by_column = np.lexsort((later, earlier))
    return place[position], later[by_column], earlier[by_column]


def _aligned(count: int, width: int, dtype: type = np.float64) -> Floats:
    """Zeroed rows that begin at a cache line."""
    memory: Floats = np.zeros(width * count + 16, dtype)
    first = -memory.ctypes.data % 64 // memory.itemsize
    return memory[first : first + width * count].reshape(count, width)
