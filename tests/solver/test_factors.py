import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridhedge.grid.physics import phasors
from gridhedge.powerflow.factors import Factors, SingularError


def factored(pattern, matrix):
    rows, columns = np.nonzero(pattern)
    factors = Factors(rows, columns)
    for i, j, slot in zip(rows, columns, factors.slots, strict=True):
        block = matrix[i, :, j]
        factors.values[slot] = (block.T if slot >= factors.first_upper else block).ravel()
    factors.factor()
    return factors


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_against_a_dense_inverse_as_columns_change(seed, n):
    rng = np.random.default_rng(seed)
    pattern = rng.random((n, n)) < 1.5 / n
    pattern |= pattern.T | np.eye(n, dtype=bool)
    matrix = rng.normal(size=(n, 2, n, 2)) * pattern[:, None, :, None]
    matrix += 15 * np.eye(2 * n).reshape(matrix.shape)
    factors, side = factored(pattern, matrix), rng.normal(size=2 * n)
    columns, values = rng.integers(2 * n, size=(11, 3)), rng.normal(size=(11, 3))
    for j in rng.integers(n, size=4).tolist():
        inverse = np.linalg.inv(matrix.reshape(2 * n, 2 * n))
        assert factors.solve(side) == pytest.approx(inverse @ side, abs=1e-10)
        assert factors.solve(side, transposed=True) == pytest.approx(side @ inverse, abs=1e-10)
        expected = np.einsum("rk,rkc->rc", values, inverse[columns])
        assert factors.solve_rows(columns, values) == pytest.approx(expected, abs=1e-10)
        rows = np.flatnonzero(pattern[j]).astype(np.uint32)
        less = rng.normal(size=(len(rows), 4))
        factors.reduce_column(j, rows, less)
        matrix[rows, :, j] -= less.reshape(-1, 2, 2)


def test_a_singular_matrix_is_reported():
    with pytest.raises(SingularError):
        factored(np.ones((2, 2), dtype=bool), np.tile(np.eye(2), (2, 2)).reshape(2, 2, 2, 2))


def test_phasors_are_exact_to_rounding():
    theta = np.linspace(-40, 40, 10_001)
    assert np.abs(phasors(np.ones(len(theta)), theta) - np.exp(1j * theta)).max() < 1e-14
