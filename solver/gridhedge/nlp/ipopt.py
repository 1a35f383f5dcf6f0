"""Solving a Problem with Ipopt, with warm starts, time-outs and failover."""

import time
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.variables import KeyedValues

# An iterate this far from the boundary restarts well; the optimum itself does not.
RESTART_BARRIER = 1e-5

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt in the working folder must not change results
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "dual_inf_tol": 1e3,  # this and the next are in unscaled units: let `tol` decide
    "compl_inf_tol": 1.0,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_iter": 5,
    "max_iter": 400,
    "bound_relax_factor": 0.0,  # clipping a voltage by 1e-8 unbalances a stiff branch
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
}
_COLD = {
    "mu_init": 0.1,
    "bound_push": 1e-3,
    "bound_frac": 1e-2,
    "bound_mult_init_method": "mu-based",
}
# From a start that is nearly feasible, this takes half the iterations. From afar it takes more.
_NEARBY = {**_COLD, "mu_strategy": "adaptive", "mu_oracle": "probing"}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-7,
    "warm_start_bound_frac": 1e-5,
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_slack_bound_frac": 1e-5,
    "warm_start_mult_bound_push": 1e-5,
}
_CAUTIOUS = {
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "gradient-based",
    "mumps_permuting_scaling": 7,
    "mumps_scaling": 77,
    "mumps_pivtol": 1e-4,
}


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A primal-dual iterate as plain data, so that any process can go on from it."""

    variables: KeyedValues  # rows: the value and its two bound multipliers
    constraints: KeyedValues


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the solver stopped. `x` is finite and within its bounds, converged or not."""

    x: Floats
    multipliers: Floats
    converged: bool
    iterations: int
    warm_start: WarmStart | None


def solve(
    problem: Problem,
    *,
    unit: float,
    deadline: float = np.inf,
    warm_start: WarmStart | None = None,
    nearby: bool = False,
) -> Solution:
    """Try the warm start, then the problem's own start, then slower and safer settings.

    `unit` is a typical multiplier, by which the objective is scaled. `deadline` is a reading of
    `time.monotonic`. `nearby` says that the problem's start is nearly feasible.
    """
    attempts = [(_WARM, warm_start), (_NEARBY, None), (_COLD, None), (_CAUTIOUS, None)]
    for options, start in compress(attempts, [warm_start, nearby, True, True]):
        solution = _attempt(problem, {**options, "obj_scaling_factor": 1 / unit}, deadline, start)
        if solution.converged or time.monotonic() >= deadline:
            break
    return solution


class _Monitor:
    """Forwards the callbacks, stops at the deadline, and keeps the iterate to restart from."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._problem, self._deadline = problem, deadline
        self.solver: Any = None
        self.iterations = 0
        self.restart: dict[str, Floats] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def intermediate(self, restoring: int, iteration: int, *progress: float) -> bool:
        self.iterations, barrier = iteration, progress[3]
        if not restoring and barrier >= RESTART_BARRIER:
            self.restart = self.solver.get_current_iterate()
        return time.monotonic() < self._deadline


def _attempt(
    problem: Problem, options: dict[str, Any], deadline: float, warm_start: WarmStart | None
) -> Solution:
    import cyipopt  # it loads scipy.optimize, which commands that solve nothing can do without

    variables, monitor = problem.variables, _Monitor(problem, deadline)
    primal, dual = np.zeros((3, len(variables))), np.zeros((1, len(problem.lower)))
    primal[0] = variables.start
    if warm_start:
        warm_start.variables.fill(variables.groups, primal)
        warm_start.constraints.fill(problem.groups, dual)
    start = np.clip(primal[0], variables.lower, variables.upper)
    sizes = len(variables), len(problem.lower)
    bounds = variables.lower, variables.upper, problem.lower, problem.upper
    monitor.solver = solver = cyipopt.Problem(*sizes, monitor, *bounds)
    try:
        for name, value in (_OPTIONS | options).items():
            solver.add_option(name, value)
        with np.errstate(all="ignore"):  # Ipopt shortens a step that overflows
            x, report = solver.solve(start, dual[0], primal[1], primal[2])
    finally:
        solver.close()
        monitor.solver = None
    finite = bool(np.isfinite(x).all())
    converged = finite and report["status"] in (0, 1)
    restart = None
    if converged and (kept := monitor.restart):
        primal = np.array([kept["x"], kept["mult_x_L"], kept["mult_x_U"]])
        restart = WarmStart(
            KeyedValues.of(variables.groups, primal),
            KeyedValues.of(problem.groups, kept["mult_g"][None]),
        )
    x = np.clip(x if finite else start, variables.lower, variables.upper)
    return Solution(x, report["mult_g"], converged, monitor.iterations, restart)
