"""The MATLAB operators, functions and subscripts that case files use to convert their units.

Every array has two dimensions. A logical array has the dtype bool, and any other float.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridhedge.formats.matpower.lexer import ScriptError

Array = NDArray[Any]
Item = Array | str | list[Any]  # a cell array is the flat list of its entries
Subscript = Array | None  # None is a lone colon

_MOST_ENTRIES = 2e7
_OPERATORS: dict[str, Callable[[Array, Array], Array]] = {
    **dict.fromkeys(["*", ".*"], np.multiply),
    **dict.fromkeys(["/", "./"], np.divide),
    **dict.fromkeys(["^", ".^"], np.power),
    **dict.fromkeys(["&", "&&"], np.logical_and),
    **dict.fromkeys(["|", "||"], np.logical_or),
    **dict.fromkeys(["~=", "!="], np.not_equal),
    "+": np.add,
    "-": np.subtract,
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "isinf", "isnan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
FUNCTIONS = {*_ELEMENTWISE, "find", "size", "numel", "length", "isempty", "zeros", "ones"}
NUMBERS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
NUMBERS |= {"true": True, "false": False}


def scalar(value: float) -> Array:
    return np.array([[value]], dtype=bool if isinstance(value, bool) else float)


def numeric(item: Item | None) -> Array:
    if not isinstance(item, np.ndarray):
        raise ScriptError("something other than numbers is used in arithmetic")
    return item


def _one(item: Item | None) -> float:
    if numeric(item).size != 1 or not np.isfinite(numeric(item)).all():
        raise ScriptError("one finite number is needed here")
    return float(numeric(item).item())


def _allow(entries: float) -> None:
    if not entries <= _MOST_ENTRIES:
        raise ScriptError("this would make an array too large for any case")


def operate(symbol: str, left: Item, right: Item) -> Array:
    a, b = numeric(left).astype(float), numeric(right).astype(float)
    # These three are matrix algebra unless an operand is a scalar.
    elementwise = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
    if not elementwise.get(symbol, True):
        raise ScriptError(f"{symbol} between matrices is not supported, only .{symbol}")
    if not all(m == n or 1 in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise ScriptError(f"the two sides of {symbol} differ in size")
    _allow(np.prod(np.maximum(a.shape, b.shape), dtype=float))
    return _OPERATORS[symbol](a, b)


def span(parts: list[Item]) -> Array:
    """The range first:last or first:step:last."""
    first, last, step = _one(parts[0]), _one(parts[-1]), _one(parts[1]) if len(parts) > 2 else 1.0
    count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
    _allow(count)
    return first + step * np.arange(count)[None, :]


def call(name: str, arguments: list[Subscript]) -> Array:
    values = [numeric(argument) for argument in arguments]
    if name in _ELEMENTWISE and len(values) == 1:
        return _ELEMENTWISE[name](values[0].astype(float))
    if name == "find" and len(values) == 1:
        found = np.flatnonzero(values[0].T)[:, None] + 1.0
        return found.T if len(values[0]) == 1 else found
    if name == "size" and len(values) == 2 and _one(values[1]) in (1, 2):
        return scalar(values[0].shape[int(_one(values[1])) - 1])
    if name in ("numel", "length", "isempty") and len(values) == 1:
        size = values[0].size
        return scalar({"numel": size, "length": size and max(values[0].shape)}.get(name, not size))
    if name in ("zeros", "ones") and len(values) == 2:
        rows, columns = (max(int(_one(value)), 0) for value in values)
        _allow(max(rows, 1) * max(columns, 1))
        return np.full((rows, columns), float(name == "ones"))
    raise ScriptError(f"{name} is not supported with these arguments")


def _positions(subscript: Subscript, size: int) -> NDArray[np.int64]:
    if subscript is None:
        return np.arange(size)
    flat = subscript.T.ravel()
    index = np.flatnonzero(flat) if flat.dtype == bool else flat - 1
    if not ((index >= 0) & (index < size) & (index == np.floor(index))).all():
        raise ScriptError(f"a subscript is not a whole number from 1 to {size}")
    return index.astype(np.int64)


def grid(array: Array, subscripts: list[Subscript]) -> tuple[NDArray[np.int64], ...]:
    """The rows and the columns that subscripts select."""
    if len(subscripts) == 1 and 1 in array.shape:
        subscripts = [None, subscripts[0]] if len(array) == 1 else [subscripts[0], None]
    if len(subscripts) != 2:
        raise ScriptError("a matrix needs a subscript for its rows and one for its columns")
    rows, columns = (_positions(s, size) for s, size in zip(subscripts, array.shape, strict=True))
    _allow(len(rows) * len(columns))
    return rows, columns


def select(array: Array, subscripts: list[Subscript]) -> Array:
    chosen = array[np.ix_(*grid(array, subscripts))]
    return chosen.reshape(-1, 1) if len(subscripts) == 1 and subscripts[0] is None else chosen


def assign(array: Array, subscripts: list[Subscript], value: Array) -> Array:
    """Change `array` in place, unless it is logical and must become a numeric one."""
    rows, columns = grid(array, subscripts)
    shape = len(rows), len(columns)
    if value.size != 1 and value.shape != shape:
        if not (1 in shape and value.shape == shape[::-1]):
            raise ScriptError("the two sides of = differ in size")
        value = value.T
    changed = array.astype(np.result_type(array, value), copy=False)
    changed[np.ix_(rows, columns)] = value
    return changed
