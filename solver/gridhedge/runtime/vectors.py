"""A numba type for WIDTH numbers that one instruction works on together.

numba does not choose vector instructions for loops as short as these. With this type, a kernel
reads as if for one number: arithmetic and comparisons work on every lane, and a plain number
stands for all lanes. Vectors are kept in C-contiguous arrays whose last axis has the lanes. Where
the processor's vectors are narrower, LLVM splits them.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 16

_ELEMENTS = {
    types.boolean: ir.IntType(1),
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
}
_FUSED = ("contract",)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.dtype], WIDTH)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _common(*kinds: Any) -> Vector:
    """The widest of the vectors among these."""
    found = [each for each in kinds if isinstance(each, Vector)]
    return max(found, key=lambda each: getattr(each.dtype, "bitwidth", 1))


def _cast(context: Any, builder: Any, value: Any, kind: Any, to: Vector) -> Any:
    if not isinstance(kind, Vector):
        number = context.cast(builder, value, kind, to.dtype)
        first = builder.insert_element(to.llvm(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
    if kind == to:
        return value
    if kind.dtype == types.boolean:
        return builder.uitofp(value, to.llvm)
    return (builder.fpext if to.dtype == types.float64 else builder.fptrunc)(value, to.llvm)


def _define(function: Any, arity: int, emit: Callable[..., Any], compares: bool = False) -> None:
    """Let `function` take vectors. `emit` gets the builder and the operands, cast to one type."""

    def generic(self: Any, kinds: Any, keywords: Any) -> Any:
        if len(kinds) != arity or not any(isinstance(each, Vector) for each in kinds):
            return None
        return signature(Vector(types.boolean) if compares else _common(*kinds), *kinds)

    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        to, given = _common(*called.args), zip(values, called.args, strict=True)
        return emit(builder, *(_cast(context, builder, *each, to) for each in given))

    infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))
    mixed = [(Vector, types.Number), (types.Number, Vector)] if arity == 2 else []
    for kinds in [(Vector,) * arity, *mixed]:
        lower_builtin(function, *kinds)(generate)


def _llvm(name: str) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, x: Any) -> Any:
        full = f"llvm.{name}.v{WIDTH}{x.type.element.intrinsic_name}"
        kind = ir.FunctionType(x.type, [x.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [x])

    return emit


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=_FUSED)


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: builder.fcmp_ordered(sign, x, y)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, 2, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, _comparison(_sign), compares=True)
_define(operator.and_, 2, lambda builder, x, y: builder.and_(x, y))
_define(operator.or_, 2, lambda builder, x, y: builder.or_(x, y))
_define(operator.invert, 1, lambda builder, x: builder.xor(x, x.type([1] * WIDTH)))
_define(operator.neg, 1, lambda builder, x: builder.fneg(x))
_define(abs, 1, _llvm("fabs"))


def _elementwise(name: str) -> Any:
    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return _llvm(name)(builder, *values)

    return intrinsic(lambda typing, x: (x(x), generate))


sqrt, rint = _elementwise("sqrt"), _elementwise("rint")


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Two plain numbers give double precision."""
    plain = not isinstance(chosen, Vector) and not isinstance(other, Vector)
    to = Vector(types.float64) if plain else _common(chosen, other)

    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        given = zip(values[1:], called.args[1:], strict=True)
        return builder.select(values[0], *(_cast(context, builder, *each, to) for each in given))

    return to(mask, chosen, other), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, offset: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vectors = builder.bitcast(data, ir.VectorType(data.type.pointee, WIDTH).as_pointer())
    return builder.gep(vectors, [builder.add(index, index.type(offset))])


def read(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> list[Any]:
    """Code that loads a row of this many vectors. `row` is of numba's `intp`."""
    first = builder.mul(row, row.type(count))
    found = [
        builder.load(_address(context, builder, kind, array, first, n), align=1)
        for n in range(count)
    ]
    if kind.dtype == types.boolean:
        return [builder.icmp_unsigned("!=", each, each.type(None)) for each in found]
    return found


def write(context: Any, builder: Any, kind: Any, array: Any, row: Any, values: list[Any]) -> None:
    """Code that stores a row of vectors, which are of the array's type."""
    first = builder.mul(row, row.type(len(values)))
    for n, value in enumerate(values):
        if kind.dtype == types.boolean:
            value = builder.zext(value, ir.VectorType(ir.IntType(8), WIDTH))
        builder.store(value, _address(context, builder, kind, array, first, n), align=1)


@intrinsic
def load(typing: Any, array: Any, i: Any) -> Any:
    """The array's i-th vector, counting through all its other axes."""

    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        row = context.cast(builder, values[1], i, types.intp)
        return read(context, builder, array, values[0], row, 1)[0]

    return (Vector(array.dtype)(array, i), generate) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, i: Any, value: Any) -> Any:
    """The opposite of `load`, with a cast to the array's type."""

    def generate(context: Any, builder: Any, called: Any, values: Any) -> None:
        row = context.cast(builder, values[1], i, types.intp)
        cast = _cast(context, builder, values[2], value, Vector(array.dtype))
        write(context, builder, array, values[0], row, [cast])

    return (types.void(array, i, value), generate) if array.layout == "C" else None
