"""Reading and updating the rows of an array of blocks, without numba's index arithmetic.

In an array with three axes, each number of a row is a vector, with a matrix in each lane.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridhedge.runtime import vectors

Place = tuple[Any, Any, Any, Any, Any]


def _place(context: Any, builder: Any, signature: Any, arguments: Any, n: int) -> Place:
    """Argument n's type and value, and the index that comes next and is never negative."""
    index = context.cast(builder, arguments[n + 1], signature.args[n + 1], types.intp)
    return context, builder, signature.args[n], arguments[n], index


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    rows = builder.bitcast(data, ir.VectorType(ir.DoubleType(), width).as_pointer())
    return builder.gep(rows, [index])


def _numbers(builder: Any, row: Any, width: int) -> list[Any]:
    first = builder.bitcast(row, ir.DoubleType().as_pointer())
    return [builder.gep(first, [ir.IntType(32)(n)]) for n in range(width)]


def reader(width: int) -> Any:
    """array[i] as a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(context, builder, signature, arguments, 0)
        if signature.args[0].ndim == 3:
            values = vectors.read(*place, width)
        else:
            values = list(map(builder.load, _numbers(builder, _address(*place, width), width)))
        return context.make_tuple(builder, signature.return_type, values)

    def typed(typing: Any, array: Any, i: Any) -> Any:
        number = vectors.Vector(array.dtype) if array.ndim == 3 else types.float64
        return types.UniTuple(number, width)(array, i), generate

    return intrinsic(typed)


@intrinsic
def put(typing: Any, array: Any, i: Any, row: Any) -> Any:
    """array[i] = row, which is a tuple of the array's own numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _place(context, builder, signature, arguments, 0)
        values = [builder.extract_value(arguments[2], n) for n in range(len(row))]
        if array.ndim == 3:
            vectors.write(*place, values)
            return
        numbers = _numbers(builder, _address(*place, len(row)), len(row))
        for value, number in zip(values, numbers, strict=True):
            builder.store(value, number)

    return types.void(array, i, row), generate


def product_subtracter(pairs: int) -> Any:
    """out[i] -= left[j] @ right, for matrices of this many rows and two columns.

    It is written in vector instructions, which numba does not choose for so short a loop.
    """
    width, fused = 2 * pairs, ["contract"]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, left = (_place(context, builder, signature, arguments, n) for n in (0, 2))
        right = [builder.extract_value(arguments[4], n) for n in range(4)]

        def less(total: Any, *factors: Any) -> Any:
            return builder.fsub(total, builder.fmul(*factors, flags=fused), flags=fused)

        if signature.args[0].ndim == 3:
            totals, lefts = vectors.read(*out, width), vectors.read(*left, width)
            for n in range(width):
                for k in range(2):
                    totals[n] = less(totals[n], lefts[n - n % 2 + k], right[2 * k + n % 2])
            vectors.write(*out, totals)
            return

        def pick(values: Any, chosen: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), width), chosen)
            return builder.shuffle_vector(values, values, mask)

        row, block = (
            builder.load(_address(*left, width), align=8),
            ir.VectorType(ir.DoubleType(), 4)(None),
        )
        for n in range(4):
            block = builder.insert_element(block, right[n], ir.IntType(32)(n))
        address = _address(*out, width)
        total = less(builder.load(address, align=8), row, pick(block, [0, 3] * pairs))
        total = less(total, pick(row, [n ^ 1 for n in range(width)]), pick(block, [2, 1] * pairs))
        builder.store(total, address, align=8)

    return intrinsic(
        lambda typing, out, i, left, j, right: (types.void(out, i, left, j, right), generate)
    )
