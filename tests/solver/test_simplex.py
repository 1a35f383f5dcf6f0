import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridhedge.contingency import simplex


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 30), st.booleans())
def test_against_highs(seed, m, n, degenerate):
    rng = np.random.default_rng(seed)
    matrix, rhs = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7), 3 * rng.normal(size=m)
    if degenerate:
        matrix, rhs = matrix.round(), rhs.round()
    breaks = np.tile([-2.0, -0.5, 0, 0.5, 2.0], (n + m, 1)) * rng.choice([0, 1, 1], (n + m, 1))
    slopes = np.tile([-5.0, -1, 1, 5], (n + m, 1))
    breaks[:m], slopes[:m] = [-1e3, -1, 0, 1e3, 1e3], [-50, -3, 0, 50]

    # Some rows and columns join after a first solve.
    i, j = rng.integers(1, m + 1), rng.integers(n + 1)
    program = simplex.Program(breaks[m : m + j], slopes[m : m + j])
    program.add_rows(matrix[:i, :j], rhs[:i], breaks[:i], slopes[:i])
    program.solve()
    program.add_columns(matrix[:i, j:], breaks[m + j :], slopes[m + j :])
    program.add_rows(matrix[i:], rhs[i:], breaks[i:m], slopes[i:m])
    x, price = program.solve(), program.price

    columns = np.hstack([np.eye(m), matrix])
    lower = np.c_[np.diff(breaks)[:, :2] * -1, np.zeros((n + m, 2))].ravel()
    upper = np.c_[np.zeros((n + m, 2)), np.diff(breaks)[:, 2:]].ravel()
    best = linprog(slopes.ravel(), A_eq=columns.repeat(4, 1), b_eq=rhs, bounds=np.c_[lower, upper])
    assert columns @ x == pytest.approx(rhs, abs=1e-8)
    assert simplex.cost(x, breaks, slopes) == pytest.approx(best.fun, abs=1e-6)
    bound = simplex.dual_value(price @ columns, breaks, slopes) + price @ rhs
    assert bound == pytest.approx(best.fun, abs=1e-6)
