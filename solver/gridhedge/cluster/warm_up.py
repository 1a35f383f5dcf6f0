"""Work for an idle worker during the ACOPF: loading the kernels that a run needs last.

On a machine's first run that compiles them, while the other worker compiles the rest.
"""

import numpy as np

from gridhedge.contingency import simplex
from gridhedge.powerflow.factors import Factors
from gridhedge.runtime.native import NATIVE_LOCK


def warm_up() -> None:
    with NATIVE_LOCK:
        nodes = np.arange(2)
        factors = Factors(nodes, nodes)
        factors.values[:] = np.eye(2).ravel()
        factors.factor()
        factors.solve(np.ones(4))
        factors.reduce_column(0, nodes[:1].astype(np.uint32), np.zeros((1, 4)))
        factors.solve_rows(nodes[:, None], np.ones((2, 1)))

        costs = np.array([[-1.0, 0.0, 1.0]]), np.array([[0.0, 1.0]])
        program = simplex.Program(*costs)
        program.add_rows(np.ones((1, 1)), np.zeros(1), *costs)
        x = program.solve()
        simplex.cost(x, program.breaks, program.slopes)
        simplex.dual_value(x, program.breaks, program.slopes)
