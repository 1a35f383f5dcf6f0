"""Functions of a few variables each, whose compiled kernels add into the solver's arrays.

A term holds m elements of k distinct variables. Its kernel is called as
`kernel(order, x, columns, data, rows, weights, slots, out)`, where the four tables have a row for
each element. By `order`, it adds

- VALUES: each of the element's outputs to `out[rows]`;
- GRADIENTS: the k derivatives of each output in turn to `out[slots]`;
- HESSIANS: the lower triangle, row by row, of the outputs times `weights[rows]` to `out[slots]`.
"""

from collections.abc import Callable

import numpy as np

from gridhedge.arrays import Floats, Indices, Ints
from gridhedge.runtime.compiling import cached

VALUES, GRADIENTS, HESSIANS = range(3)

Kernel = Callable[[int, Floats, Indices, Floats, Indices, Floats, Indices, Floats], None]


class Linear:
    """constant + the sum of coefficient * variable. `columns` has shape (m,) or (k, m)."""

    def __init__(
        self, columns: Ints, coefficients: Floats | float = 1.0, constant: Floats | float = 0.0
    ) -> None:
        self.columns = np.atleast_2d(columns)
        self.coefficients = np.broadcast_to(coefficients, self.columns.shape)
        self.constant = np.broadcast_to(constant, self.columns.shape[1])


class Curved:
    """A kernel with its variables, of shape (k, m), and its data, a row for each quantity."""

    def __init__(self, kernel: Kernel, columns: Ints, *data: Floats | float) -> None:
        self.kernel, self.columns = kernel, np.atleast_2d(columns)
        self.data = np.empty((self.columns.shape[1], len(data)))
        for i, quantity in enumerate(data):
            self.data[:, i] = quantity


Term = Linear | Curved


def polynomial(columns: Ints, coefficients: Floats) -> Term:
    """A polynomial of one variable. Row d of `coefficients` multiplies its d-th power."""
    if not coefficients[2:].any():
        return Linear(columns, coefficients[1:2].sum(axis=0), coefficients[0])
    return Curved(_polynomial, columns, *coefficients[::-1])


def square(inner: Linear, weight: Floats | float) -> Curved:
    """weight * inner**2."""
    return Curved(_square, inner.columns, *inner.coefficients, inner.constant, weight)


def product(first: Ints, second: Ints, weight: Floats | float, powers: tuple[int, int]) -> Curved:
    """weight * first**powers[0] * second**powers[1], where each power is 1 or 2."""
    return Curved(_product, np.array([first, second]), weight, *powers)


def norm(first: Ints, second: Ints, softening: Floats) -> Curved:
    """sqrt(first**2 + second**2 + softening**2), which is convex and smooth."""
    return Curved(_norm, np.array([first, second]), softening)


@cached()
def _norm(
    order: int,
    x: Floats,
    columns: Indices,
    data: Floats,
    rows: Indices,
    weights: Floats,
    slots: Indices,
    out: Floats,
) -> None:
    for e in range(len(columns)):
        a, b = x[columns[e, 0]], x[columns[e, 1]]
        size = np.sqrt(a * a + b * b + data[e, 0] ** 2)
        a, b = a / size, b / size
        if order == VALUES:
            out[rows[e, 0]] += size
        elif order == GRADIENTS:
            out[slots[e, 0]] += a
            out[slots[e, 1]] += b
        else:
            weight = weights[rows[e, 0]] / size
            out[slots[e, 0]] += weight * (1 - a * a)
            out[slots[e, 1]] -= weight * a * b
            out[slots[e, 2]] += weight * (1 - b * b)


@cached()
def _polynomial(
    order: int,
    x: Floats,
    columns: Indices,
    data: Floats,
    rows: Indices,
    weights: Floats,
    slots: Indices,
    out: Floats,
) -> None:
    for e in range(len(columns)):
        z, value, slope, bend = x[columns[e, 0]], 0.0, 0.0, 0.0
        for d in range(data.shape[1]):
            value, slope, bend = value * z + data[e, d], slope * z + value, bend * z + 2 * slope
        if order == VALUES:
            out[rows[e, 0]] += value
        else:
            out[slots[e, 0]] += slope if order == GRADIENTS else weights[rows[e, 0]] * bend


@cached()
def _square(
    order: int,
    x: Floats,
    columns: Indices,
    data: Floats,
    rows: Indices,
    weights: Floats,
    slots: Indices,
    out: Floats,
) -> None:
    k = columns.shape[1]
    for e in range(len(columns)):
        inner, weight = data[e, k], data[e, k + 1]
        if order == HESSIANS:
            weight, slot = 2 * weight * weights[rows[e, 0]], 0
            for i in range(k):
                for j in range(i + 1):
                    out[slots[e, slot]] += weight * data[e, i] * data[e, j]
                    slot += 1
            continue
        for i in range(k):
            inner += data[e, i] * x[columns[e, i]]
        if order == VALUES:
            out[rows[e, 0]] += weight * inner * inner
        else:
            for i in range(k):
                out[slots[e, i]] += 2 * weight * inner * data[e, i]


@cached()
def _product(
    order: int,
    x: Floats,
    columns: Indices,
    data: Floats,
    rows: Indices,
    weights: Floats,
    slots: Indices,
    out: Floats,
) -> None:
    for e in range(len(columns)):
        a, b, weight = x[columns[e, 0]], x[columns[e, 1]], data[e, 0]
        a, a_slope, a_bend = (a, 1.0, 0.0) if data[e, 1] == 1 else (a * a, 2 * a, 2.0)
        b, b_slope, b_bend = (b, 1.0, 0.0) if data[e, 2] == 1 else (b * b, 2 * b, 2.0)
        if order == VALUES:
            out[rows[e, 0]] += weight * a * b
        elif order == GRADIENTS:
            out[slots[e, 0]] += weight * a_slope * b
            out[slots[e, 1]] += weight * a * b_slope
        else:
            weight *= weights[rows[e, 0]]
            out[slots[e, 0]] += weight * a_bend * b
            out[slots[e, 1]] += weight * a_slope * b_slope
            out[slots[e, 2]] += weight * a * b_bend


@cached()
def affine(constant: Floats, rows: Indices, columns: Indices, slopes: Floats, x: Floats) -> Floats:
    """constant + matrix @ x, for a matrix given as triplets."""
    out = constant.copy()
    for i in range(len(slopes)):
        out[rows[i]] += slopes[i] * x[columns[i]]
    return out
