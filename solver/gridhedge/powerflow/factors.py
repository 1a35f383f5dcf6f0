"""Sparse LU factors on one fixed pattern: KLU, or SuperLU where KLU has no wheel."""

from importlib.util import find_spec
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array

from gridhedge.arrays import Floats, Ints


class SingularError(ArithmeticError):
    pass


class Factors(Protocol):
    def factor(self, values: Floats) -> None:
        """Raises SingularError."""

    def solve(self, sides: Floats, transposed: bool = False) -> Floats:
        """Solve for one right-hand side, or for each row of a matrix of them."""


class KluFactors:
    """Always refactors in the pivot order of `typical`, so no result depends on earlier ones."""

    def __init__(self, starts: Ints, rows: Ints, typical: Floats) -> None:
        import nbklu

        self._singular = nbklu.KLUSingularException
        self._klu = nbklu.KLUSolver(singular_as_error=True)
        self._klu.common.btf = 0
        self._klu.common.scale = -1  # the pivots are fixed, so scaling would change nothing
        self._klu.analyze(len(starts) - 1, starts, rows)
        self._klu.factor(typical)

    def __del__(self) -> None:
        self._klu.close()

    def factor(self, values: Floats) -> None:
        try:
            self._klu.refactor(values)
        except self._singular as error:
            raise SingularError from error

    def solve(self, sides: Floats, transposed: bool = False) -> Floats:
        return self._klu.tsolve(sides) if transposed else self._klu.solve(sides)


class SuperLuFactors:
    def __init__(self, starts: Ints, rows: Ints) -> None:
        self._structure = rows.astype(np.int32), starts.astype(np.int32)

    def factor(self, values: Floats) -> None:
        from scipy.sparse.linalg import splu

        try:
            self._lu = splu(csc_array((values, *self._structure)), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise SingularError from error

    def solve(self, sides: Floats, transposed: bool = False) -> Floats:
        return np.ascontiguousarray(self._lu.solve(sides.T, "T" if transposed else "N").T)


def best_factors(starts: Ints, rows: Ints) -> Factors:
    if find_spec("nbklu") is None:
        return SuperLuFactors(starts, rows)
    # A dominant diagonal makes KLU pivot on it, which suits a power flow in every switching state.
    counts = np.diff(starts)
    columns = np.repeat(np.arange(len(counts)), counts)
    return KluFactors(starts, rows, np.where(rows == columns, 2.0 * counts[columns], -1.0))
