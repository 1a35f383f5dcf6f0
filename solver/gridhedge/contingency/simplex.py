"""A dense dual simplex for linear programs with few rows and many piecewise linear variables.

    minimise sum of f_j(x_j)  subject to  matrix @ x + s = rhs,  with a cost f_i(s_i) on each slack

Each f is convex and has its least value at zero: `breaks[j]` are its corners, from its lower to
its upper bound, and `slopes[j]` the slopes between them. The slacks come last. One step passes
any number of corners, so the work follows the number of rows, not of variables.
"""

import heapq

import numpy as np
from numba import njit

from gridhedge.arrays import Floats


@njit(cache=True)
def solve(matrix: Floats, rhs: Floats, breaks: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The variables, slacks included, and the price of each row.

    Each slack must have a segment of slope zero. If the iterations run out or the program is
    infeasible, the prices still give a valid lower bound through `dual_value`.
    """
    m, n = matrix.shape
    segments = slopes.shape[1]
    # A basic variable lies in segment at[j]; any other sits on corner at[j].
    at = np.array([np.searchsorted(slopes[j], 0.0) for j in range(n + m)])
    basis, basic = np.arange(n, n + m), np.arange(n + m) >= n
    inverse, price, marginal = np.eye(m), np.zeros(m), np.zeros(n + m)
    x = np.array([breaks[j, at[j]] for j in range(n + m)])
    for _ in range(20 + 10 * m):
        x[basis] = 0.0
        x[basis] = inverse @ (rhs - matrix @ x[:n] - x[n:])

        leaving, gap, best = -1, 0.0, 0.0
        for r in range(m):
            j = basis[r]
            beyond = x[j] - min(max(x[j], breaks[j, at[j]]), breaks[j, at[j] + 1])
            score = beyond**2 / (inverse[r] @ inverse[r])
            if abs(beyond) > 1e-10 and score > best:
                leaving, gap, best = r, beyond, score
        if leaving < 0:
            break
        j = basis[leaving]
        basic[j] = False
        at[j] += gap > 0
        x[j] = breaks[j, at[j]]

        direction = np.sign(gap) * inverse[leaving]
        rate = np.concatenate((direction @ matrix, direction))
        queue = [(np.inf, -1)]
        for j in range(n + m):
            segment = at[j] - (rate[j] < 0)
            if not basic[j] and abs(rate[j]) > 1e-9 and 0 <= segment < segments:
                queue.append(((slopes[j, segment] - marginal[j]) / rate[j], j))
        heapq.heapify(queue)
        gap = abs(gap)
        while True:
            step, j = heapq.heappop(queue)
            if j < 0:
                return x, price
            segment = at[j] - (rate[j] < 0)
            gap -= abs(rate[j]) * (breaks[j, segment + 1] - breaks[j, segment])
            if gap <= 1e-12:
                break
            way = 1 if rate[j] > 0 else -1
            at[j] += way
            x[j] = breaks[j, at[j]]
            if 0 <= segment + way < segments:
                heapq.heappush(queue, ((slopes[j, segment + way] - marginal[j]) / rate[j], j))

        price += step * direction
        marginal += step * rate
        at[j], basic[j], basis[leaving] = segment, True, j
        column = inverse @ matrix[:, j].copy() if j < n else inverse[:, j - n].copy()
        pivot_row = inverse[leaving] / column[leaving]
        inverse -= np.outer(column, pivot_row)
        inverse[leaving] = pivot_row
    return x, price


@njit(cache=True)
def cost(x: Floats, breaks: Floats, slopes: Floats) -> float:
    total = 0.0
    for j in range(len(x)):
        for k in range(slopes.shape[1]):
            low, high = breaks[j, k], breaks[j, k + 1]
            total += slopes[j, k] * (min(max(x[j], low), high) - min(max(0.0, low), high))
    return total


@njit(cache=True)
def dual_value(marginal: Floats, breaks: Floats, slopes: Floats) -> float:
    """The least value of the sum of f_j(x_j) - marginal[j] * x_j."""
    total = 0.0
    for j in range(len(marginal)):
        for k in range(slopes.shape[1]):
            low, high, net = breaks[j, k], breaks[j, k + 1], slopes[j, k] - marginal[j]
            total += net * ((high if net < 0 else low) - min(max(0.0, low), high))
    return total
