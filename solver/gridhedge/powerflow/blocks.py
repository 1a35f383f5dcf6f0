"""Compiled LU factorisation of a sparse matrix of 2x2 blocks with a symmetric pattern.

The matrix is L D U, with L and U of unit diagonal. Pivot k is the diagonal block of node
order[k]. Its entries starts[k]:starts[k + 1] couple it to the nodes in `rows`, which come later.
`lower` holds L, and `upper` the transpose of U, so the two swap places in a transposed solve.
A block is four numbers, row by row.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridhedge.arrays import Floats, Indices, Ints
from gridhedge.runtime.compiling import compiled

LANES = 8  # right-hand sides that are solved together

Block = tuple[float, float, float, float]


def _row(width: int, context: Any, builder: Any, signature: Any, arguments: Any, n: int) -> Any:
    """The address of a row of argument n, whose index comes next and is never negative."""
    data = context.make_array(signature.args[n])(context, builder, arguments[n]).data
    index = context.cast(builder, arguments[n + 1], signature.args[n + 1], types.intp)
    rows = builder.bitcast(data, ir.VectorType(ir.DoubleType(), width).as_pointer())
    return builder.gep(rows, [index])


def _row_reader(width: int) -> Any:
    """array[i] as a tuple, without numba's index arithmetic."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _row(width, context, builder, signature, arguments, 0)
        first = builder.bitcast(row, ir.DoubleType().as_pointer())
        values = [builder.load(builder.gep(first, [ir.IntType(32)(n)])) for n in range(width)]
        return context.make_tuple(builder, signature.return_type, values)

    result = types.UniTuple(types.float64, width)
    return intrinsic(lambda typing, array, i: (result(array, i), generate))


def _product_subtracter(pairs: int) -> Any:
    """out[i] -= left[j] @ right, for matrices of this many rows and two columns.

    It is written in vector instructions, which numba does not choose for so short a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = range(2 * pairs)
        out, left = (_row(len(lanes), context, builder, signature, arguments, n) for n in (0, 2))

        def pick(values: Any, chosen: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), chosen)
            return builder.shuffle_vector(values, values, mask)

        left, right = builder.load(left, align=8), ir.VectorType(ir.DoubleType(), 4)(None)
        for n in range(4):
            value = builder.extract_value(arguments[4], n)
            right = builder.insert_element(right, value, ir.IntType(32)(n))
        total, fused = builder.load(out, align=8), ["contract"]
        straight = left, pick(right, [0, 3] * pairs)
        crossed = pick(left, [lane ^ 1 for lane in lanes]), pick(right, [2, 1] * pairs)
        for factors in (straight, crossed):
            total = builder.fsub(total, builder.fmul(*factors, flags=fused), flags=fused)
        builder.store(total, out, align=8)

    return intrinsic(
        lambda typing, out, i, left, j, right: (types.void(out, i, left, j, right), generate)
    )


_pair, _block = _row_reader(2), _row_reader(4)
_subtract_in_pair, _subtract_product, _subtract_in_lanes = map(_product_subtracter, (1, 2, LANES))


@compiled
def _turned(block: Block) -> Block:
    return block[0], block[2], block[1], block[3]


@compiled
def _put(blocks: Floats, i: int, block: Block) -> None:
    blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3] = block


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
) -> bool:
    """Replace the matrix by its factors, with D inverted. Returns whether it is regular."""
    n, one = np.uint64(0), np.uint64(1)
    for k in range(len(order)):
        node, first, end = order[k], np.uint64(starts[k]), np.uint64(starts[k + 1])
        inverse = _inverse(_block(pivots, node))
        if not np.isfinite(inverse[0]):
            return False
        _put(pivots, node, inverse)
        p = end
        while p > first:
            p -= one
            down, across = _turned(_block(lower, p)), _turned(_block(upper, p))
            _put(lower, p, _times(_turned(down), inverse))
            _put(upper, p, _turned(_times(inverse, across)))
            _subtract_product(pivots, rows[p], lower, p, across)
            for q in range(p + one, end):
                _subtract_product(lower, targets[n], lower, q, across)
                _subtract_product(upper, targets[n], upper, q, down)
                n += one
    return True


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
        _put(x, nodes[n], _block(blocks, n))
        reached[nodes[n]] = True
    _put(y, column, carry)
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
        _put(pivots, node, inverse)
        _put(x, node, zero)
        _put(y, node, zero)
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
        x[node, 0], x[node, 1] = first, second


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
    out: Floats,
) -> None:
    """Multiply up to LANES sparse rows by the inverse. `x` is zeroed room, and is left so."""
    reached = np.zeros(len(order), dtype=np.bool_)
    for lane in range(len(columns)):
        for n in range(columns.shape[1]):
            node = columns[lane, n] // 2
            x[node, 2 * lane + columns[lane, n] % 2] += values[lane, n]
            reached[node] = True
    for k in range(len(order)):
        node = order[k]
        if reached[node]:
            for p in range(starts[k], starts[k + 1]):
                _subtract_in_lanes(x, rows[p], x, node, _turned(_block(upper, p)))
                reached[rows[p]] = True
            a, b, c, d = _block(pivots, node)
            for n in range(0, 2 * LANES, 2):
                first, second = x[node, n], x[node, n + 1]
                x[node, n], x[node, n + 1] = first * a + second * c, first * b + second * d
    for k in range(len(order) - 1, -1, -1):
        for p in range(starts[k], starts[k + 1]):
            _subtract_in_lanes(x, order[k], x, rows[p], _block(lower, p))
    for node in range(len(order)):
        for lane in range(len(columns)):
            out[lane, 2 * node] = x[node, 2 * lane]
            out[lane, 2 * node + 1] = x[node, 2 * lane + 1]
        for n in range(2 * LANES):
            x[node, n] = 0.0
