"""Vectorised functions of a few variables each, with first and second derivatives.

A term holds m elements of k variables. `columns` has shape (k, m), and so has the argument
`z = x[columns]` of each method. Values are (m,), gradients (k, m) and Hessians (k, k, m).
"""

from abc import ABC, abstractmethod

import numpy as np

from gridhedge.arrays import Floats, Ints


class Term(ABC):
    columns: Ints
    curved = True

    @abstractmethod
    def value(self, z: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, z: Floats) -> Floats: ...

    @abstractmethod
    def hessian(self, z: Floats) -> Floats: ...


class Linear(Term):
    """constant + the sum of coefficient * variable."""

    curved = False

    def __init__(
        self, columns: Ints, coefficients: Floats | float = 1.0, constant: Floats | float = 0.0
    ) -> None:
        self.columns = np.atleast_2d(columns)
        self._coefficients = np.broadcast_to(coefficients, self.columns.shape)
        self._constant = constant

    def value(self, z: Floats) -> Floats:
        return (self._coefficients * z).sum(axis=0) + self._constant

    def gradient(self, z: Floats) -> Floats:
        return self._coefficients

    def hessian(self, z: Floats) -> Floats:
        return np.zeros((len(z), *z.shape))


class Polynomial(Term):
    """A polynomial of one variable. Row d of `coefficients` multiplies its d-th power."""

    def __init__(self, columns: Ints, coefficients: Floats) -> None:
        self.columns = columns[None]
        self._derivatives = [np.polynomial.polynomial.polyder(coefficients, n) for n in range(3)]

    def _derivative(self, order: int, z: Floats) -> Floats:
        total = np.zeros(z.shape[1])
        for coefficient in self._derivatives[order][::-1]:
            total = total * z[0] + coefficient
        return total

    def value(self, z: Floats) -> Floats:
        return self._derivative(0, z)

    def gradient(self, z: Floats) -> Floats:
        return self._derivative(1, z)[None]

    def hessian(self, z: Floats) -> Floats:
        return self._derivative(2, z)[None, None]


class SumOfSquares(Term):
    """weight * the sum of the squares of terms that share their columns."""

    def __init__(self, *terms: Term, weight: Floats | float = 1.0) -> None:
        self.columns, self._terms, self._weight = terms[0].columns, terms, weight

    def value(self, z: Floats) -> Floats:
        return self._weight * np.sum([term.value(z) ** 2 for term in self._terms], axis=0)

    def gradient(self, z: Floats) -> Floats:
        halves = [term.value(z) * term.gradient(z) for term in self._terms]
        return 2 * self._weight * np.sum(halves, axis=0)

    def hessian(self, z: Floats) -> Floats:
        total = np.zeros((len(z), *z.shape))
        for term in self._terms:
            gradient = term.gradient(z)
            total += gradient[:, None] * gradient
            if term.curved:
                total += term.value(z) * term.hessian(z)
        return 2 * self._weight * total


class Product(Term):
    """The product of two terms."""

    def __init__(self, left: Term, right: Term) -> None:
        self.columns = np.concatenate([left.columns, right.columns])
        self._left, self._right, self._split = left, right, len(left.columns)

    def value(self, z: Floats) -> Floats:
        return self._left.value(z[: self._split]) * self._right.value(z[self._split :])

    def gradient(self, z: Floats) -> Floats:
        left, right, a, b = self._left, self._right, z[: self._split], z[self._split :]
        return np.concatenate(
            [left.gradient(a) * right.value(b), left.value(a) * right.gradient(b)]
        )

    def hessian(self, z: Floats) -> Floats:
        left, right, k = self._left, self._right, self._split
        a, b = z[:k], z[k:]
        total = np.empty((len(z), *z.shape))
        total[:k, :k] = left.hessian(a) * right.value(b)
        total[k:, k:] = left.value(a) * right.hessian(b)
        total[:k, k:] = left.gradient(a)[:, None] * right.gradient(b)
        total[k:, :k] = total[:k, k:].transpose(1, 0, 2)
        return total
