"""Compiled LU factorisation of a sparse matrix of 2x2 blocks with a symmetric pattern.

The matrix is L D U, with L and U of unit diagonal. Pivot k is the diagonal block of node
order[k]. Its entries starts[k]:starts[k + 1] couple it to the nodes in `rows`, which come later.
`lower` holds L, and `upper` the transpose of U, so the two swap places in a transposed solve.
A block is four numbers, row by row. `factor` and `solve` also take a matrix in each lane.
"""

import numpy as np

from gridhedge.arrays import Floats, Indices, Ints
from gridhedge.powerflow.block_rows import product_subtracter, put, reader
from gridhedge.runtime.compiling import compiled
from gridhedge.runtime.vectors import WIDTH, load, store, where

Block = tuple[float, float, float, float]

_pair, _block = reader(2), reader(4)
_subtract_in_pair, _subtract_product = product_subtracter(1), product_subtracter(2)


@compiled
def _turned(block: Block) -> Block:
    return block[0], block[2], block[1], block[3]


@compiled
def _times(left: Block, right: Block) -> Block:
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@compiled
def _minus(left: Block, right: Block) -> Block:
    return left[0] - right[0], left[1] - right[1], left[2] - right[2], left[3] - right[3]


@compiled
def _inverse(block: Block) -> Block:
    a, b, c, d = block
    scale = 1 / (a * d - b * c)
    return d * scale, -b * scale, -c * scale, a * scale


@compiled
def fill_targets(position: Indices, starts: Indices, rows: Indices, targets: Indices) -> None:
    """The entry that each pair of a pivot's entries updates, in the order that `factor` needs."""
    n = 0
    for k in range(len(position)):
        for p in range(np.int64(starts[k + 1]) - 1, np.int64(starts[k]) - 1, -1):
            at = np.int64(starts[position[rows[p]]])
            for q in range(p + 1, starts[k + 1]):
                while rows[at] != rows[q]:
                    at += 1
                targets[n] = at
                n += 1


@compiled
def factor(
    order: Indices,
    starts: Indices,
    rows: Indices,
    targets: Indices,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Replace the matrix by its factors, with D inverted. A singular one leaves D not finite."""
    n, one = np.uint64(0), np.uint64(1)
    for k in range(len(order)):
        node, first, end = order[k], np.uint64(starts[k]), np.uint64(starts[k + 1])
        inverse = _inverse(_block(pivots, node))
        put(pivots, node, inverse)
        p = end
        while p > first:
            p -= one
            down, across = _turned(_block(lower, p)), _turned(_block(upper, p))
            put(lower, p, _times(_turned(down), inverse))
            put(upper, p, _turned(_times(inverse, across)))
            _subtract_product(pivots, rows[p], lower, p, across)
            for q in range(p + one, end):
                _subtract_product(lower, targets[n], lower, q, across)
                _subtract_product(upper, targets[n], upper, q, down)
                n += one


@compiled
def determinant_signs(pivots: Floats) -> Floats:
    """For factors with a matrix in each lane."""
    sign, signs = load(np.ones(WIDTH), 0), np.empty(WIDTH)
    for at in range(0, 4 * len(pivots), 4):
        along, across = (
            load(pivots, at) * load(pivots, at + 3),
            load(pivots, at + 1) * load(pivots, at + 2),
        )
        sign = where(along < across, -sign, sign)
    store(signs, 0, sign)
    return signs


@compiled
def reduce_column(
    order: Indices,
    starts: Indices,
    rows: Indices,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    y: Floats,
    column: int,
    nodes: Indices,
    blocks: Floats,
) -> bool:
    """Update the factors for these blocks less in one column, by Bennett's method.

    The change is -x @ carry @ y.T, and only the pivots that it reaches are touched. `x` and `y`
    are zeroed room, and are left so. Returns whether the matrix is still regular.
    """
    carry, zero, regular = (1.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0, 0.0), True
    reached = np.zeros(len(order), dtype=np.bool_)
    for n in range(len(nodes)):
        put(x, nodes[n], _block(blocks, n))
        reached[nodes[n]] = True
    put(y, column, carry)
    for k in range(len(order)):
        node = order[k]
        if not reached[node]:
            continue
        own_x, own_y = _block(x, node), _block(y, node)
        carried, carrier = _times(own_x, carry), _times(carry, _turned(own_y))
        inverse = _inverse(_minus(_inverse(_block(pivots, node)), _times(own_x, carrier)))
        regular &= np.isfinite(inverse[0])
        down, across = _times(carrier, inverse), _turned(_times(inverse, carried))
        carry = _minus(carry, _minus(zero, _times(down, carried)))
        for p in range(starts[k], starts[k + 1]):
            _subtract_product(x, rows[p], lower, p, own_x)
            _subtract_product(y, rows[p], upper, p, own_y)
            _subtract_product(lower, p, x, rows[p], down)
            _subtract_product(upper, p, y, rows[p], across)
        if starts[k] < starts[k + 1]:
            reached[rows[starts[k]]] = True
        put(pivots, node, inverse)
        put(x, node, zero)
        put(y, node, zero)
    return regular


@compiled
def solve(
    order: Indices,
    starts: Indices,
    rows: Indices,
    owners: Indices,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    transposed: bool,
) -> None:
    """Replace the right-hand side, which has a pair of numbers for each node, by the solution.

    `owners` has the node of each entry's pivot.
    """
    if transposed:
        lower, upper = upper, lower
    for p in range(len(rows)):
        _subtract_in_pair(x, rows[p], x, owners[p], _turned(_block(lower, p)))
    k, entry, one = np.uint64(len(order)), np.uint64(len(rows)), np.uint64(1)
    while k:
        k -= one
        node = order[k]
        (u, w), (a, b, c, d) = _pair(x, node), _block(pivots, node)
        if transposed:
            b, c = c, b
        first, second = a * u + b * w, c * u + d * w
        while entry > starts[k]:
            entry -= one
            (u, w), (a, b, c, d) = _pair(x, rows[entry]), _block(upper, entry)
            first, second = first - (a * u + c * w), second - (b * u + d * w)
        put(x, node, (first, second))


@compiled
def solve_rows(
    order: Indices,
    starts: Indices,
    rows: Indices,
    pivots: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    columns: Ints,
    values: Floats,
) -> None:
    """Multiply sparse rows by the inverse, into the zeroed `x`, which has a lane for each row."""
    reached, groups = np.zeros(len(order), dtype=np.bool_), x.shape[1] // WIDTH
    for lane in range(len(columns)):
        for n in range(columns.shape[1]):
            x[columns[lane, n], lane] += values[lane, n]
            reached[columns[lane, n] // 2] = True
    for k in range(len(order)):
        if not reached[order[k]]:
            continue
        for at in range(2 * groups * order[k], 2 * groups * order[k] + groups):
            u, w = load(x, at), load(x, at + groups)
            for p in range(starts[k], starts[k + 1]):
                (a, b, c, d), to = (
                    _block(upper, p),
                    at + 2 * groups * (rows[p] - np.int64(order[k])),
                )
                store(x, to, load(x, to) - u * a - w * b)
                store(x, to + groups, load(x, to + groups) - u * c - w * d)
                reached[rows[p]] = True
            a, b, c, d = _block(pivots, order[k])
            store(x, at, u * a + w * c)
            store(x, at + groups, u * b + w * d)
    for k in range(len(order) - 1, -1, -1):
        for group in range(groups):
            at = 2 * groups * order[k] + group
            u, w = load(x, at), load(x, at + groups)
            for p in range(starts[k], starts[k + 1]):
                (a, b, c, d), later = _block(lower, p), 2 * groups * rows[p] + group
                s, t = load(x, later), load(x, later + groups)
                u, w = u - s * a - t * c, w - s * b - t * d
            store(x, at, u)
            store(x, at + groups, w)
