"""A dense dual simplex for linear programs with few rows and many piecewise linear variables.

    minimise sum of f_j(x_j)  subject to  s + matrix @ x = rhs,  with a cost f_i(s_i) on each slack

Each f is convex and has its least value at zero: `breaks[j]` are its corners, from its lower to
its upper bound, and `slopes[j]` the slopes between them. The slacks come first. One step passes
any number of corners, so the work follows the number of rows, not of variables.
"""

import heapq

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.runtime.compiling import cached, compiled


class Program:
    """Rows and columns can join between solves, and each solve goes on from the last basis."""

    def __init__(self, breaks: Floats, slopes: Floats) -> None:
        self.matrix, self.rhs, self.price = np.empty((0, len(breaks))), np.empty(0), np.empty(0)
        self.breaks, self.slopes = breaks, slopes
        # A basic variable lies in segment at[j]; any other sits on corner at[j].
        self._at, self._basic = (slopes < 0).sum(axis=1), np.zeros(len(breaks), dtype=bool)

    def add_rows(self, rows: Floats, rhs: Floats, breaks: Floats, slopes: Floats) -> None:
        """Each slack must have a segment of slope zero."""
        self._insert(len(self.rhs), breaks, slopes, np.zeros(len(rhs)), basic=True)
        self.matrix, self.rhs = np.vstack([self.matrix, rows]), np.concatenate([self.rhs, rhs])
        self.price = np.concatenate([self.price, np.zeros(len(rhs))])

    def add_columns(self, columns: Floats, breaks: Floats, slopes: Floats) -> None:
        self._insert(len(self.breaks), breaks, slopes, self.price @ columns, basic=False)
        self.matrix = np.hstack([self.matrix, columns])

    def solve(self) -> Floats:
        """The variables, slacks included. Sets `price`. Raises LinAlgError.

        If the iterations run out or the program is infeasible, the prices still give a valid lower
        bound through `dual_value`.
        """
        m, basis = len(self.rhs), np.flatnonzero(self._basic)
        square = np.hstack([np.eye(m)[:, basis[basis < m]], self.matrix[:, basis[basis >= m] - m]])
        inverse = np.ascontiguousarray(np.linalg.inv(square))
        self.price = self.slopes[basis, self._at[basis]] @ inverse
        state = self._at, self._basic, basis, inverse, self.price
        # Each other memory layout would be compiled apart.
        data = map(np.ascontiguousarray, (self.matrix, self.rhs, self.breaks, self.slopes))
        return _iterate(*data, *state)

    def _insert(
        self, place: int, breaks: Floats, slopes: Floats, marginal: Floats, basic: bool
    ) -> None:
        old = self.breaks, self.slopes, self._at, self._basic
        new = breaks, slopes, (slopes < marginal[:, None]).sum(axis=1), np.full(len(breaks), basic)
        self.breaks, self.slopes, self._at, self._basic = (
            np.concatenate([a[:place], b, a[place:]]) for a, b in zip(old, new, strict=True)
        )


@compiled
def _iterate(
    matrix: Floats,
    rhs: Floats,
    breaks: Floats,
    slopes: Floats,
    at: Ints,
    basic: Bools,
    basis: Ints,
    inverse: Floats,
    price: Floats,
) -> Floats:
    m, n = matrix.shape
    segments, x, left = slopes.shape[1], np.empty(m + n), np.empty(m)
    marginal, rate, column = np.empty(m + n), np.empty(m + n), np.empty(m)
    _combine(price, 1.0, matrix, marginal)
    for j in range(m + n):
        x[j] = breaks[j, at[j]]
    for _ in range(20 + 10 * m):
        for r in range(m):
            x[basis[r]] = 0.0
        for r in range(m):
            left[r] = rhs[r] - x[r] - _dot(matrix[r], x[m:])
        for r in range(m):
            x[basis[r]] = _dot(inverse[r], left)

        leaving, gap, best = -1, 0.0, 0.0
        for r in range(m):
            j = basis[r]
            beyond = x[j] - min(max(x[j], breaks[j, at[j]]), breaks[j, at[j] + 1])
            score = beyond * beyond / _dot(inverse[r], inverse[r])
            if abs(beyond) > 1e-10 and score > best:
                leaving, gap, best = r, beyond, score
        if leaving < 0:
            return x
        j = left_basis = basis[leaving]
        was = at[j]
        basic[j] = False
        at[j] += gap > 0
        x[j] = breaks[j, at[j]]

        _combine(inverse[leaving], 1.0 if gap > 0 else -1.0, matrix, rate)
        queue = [(np.inf, -1)]
        for j in range(m + n):
            segment = at[j] - (rate[j] < 0)
            if not basic[j] and abs(rate[j]) > 1e-9 and 0 <= segment < segments:
                queue.append(((slopes[j, segment] - marginal[j]) / rate[j], j))
        heapq.heapify(queue)
        gap = abs(gap)
        while True:
            step, j = heapq.heappop(queue)
            if j < 0:
                basic[left_basis], at[left_basis] = True, was
                return x
            segment = at[j] - (rate[j] < 0)
            gap -= abs(rate[j]) * (breaks[j, segment + 1] - breaks[j, segment])
            if gap <= 1e-12:
                break
            way = 1 if rate[j] > 0 else -1
            at[j] += way
            x[j] = breaks[j, at[j]]
            if 0 <= segment + way < segments:
                heapq.heappush(queue, ((slopes[j, segment + way] - marginal[j]) / rate[j], j))

        for i in range(m + n):
            marginal[i] += step * rate[i]
        at[j], basic[j], basis[leaving] = segment, True, j
        for r in range(m):
            price[r], left[r] = marginal[r], matrix[r, j - m] if j >= m else 1.0 * (r == j)
        for r in range(m):
            column[r] = _dot(inverse[r], left)
        for i in range(m):
            left[i] = inverse[leaving, i] / column[leaving]
        for r in range(m):
            for i in range(m):
                inverse[r, i] = left[i] if r == leaving else inverse[r, i] - column[r] * left[i]
    return x


# Written out, these two compile in a fraction of the time that numba's own products take.
@cached(fastmath={"contract", "reassoc"})
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def _combine(weights: Floats, sign: float, matrix: Floats, out: Floats) -> None:
    """out = sign * weights @ [identity, matrix]"""
    rest = out[len(weights) :]
    for j in range(len(rest)):
        rest[j] = 0.0
    for r in range(len(weights)):
        out[r] = weight = sign * weights[r]
        if weight != 0:
            for j in range(len(rest)):
                rest[j] += weight * matrix[r, j]


@compiled
def cost(x: Floats, breaks: Floats, slopes: Floats) -> float:
    total = 0.0
    for j in range(len(x)):
        for k in range(slopes.shape[1]):
            low, high = breaks[j, k], breaks[j, k + 1]
            total += slopes[j, k] * (min(max(x[j], low), high) - min(max(0.0, low), high))
    return total


@compiled
def dual_value(marginal: Floats, breaks: Floats, slopes: Floats) -> float:
    """The least value of the sum of f_j(x_j) - marginal[j] * x_j."""
    total = 0.0
    for j in range(len(marginal)):
        for k in range(slopes.shape[1]):
            low, high, net = breaks[j, k], breaks[j, k + 1], slopes[j, k] - marginal[j]
            total += net * ((high if net < 0 else low) - min(max(0.0, low), high))
    return total
