"""Private: nonlinear programs built from blocks, and their solvers. Knows no grids."""

from typing import Literal

NlpSolver = Literal["auto", "ipopt", "pounce"]
