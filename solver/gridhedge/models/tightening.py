"""Solving the Pyomo model with POUNCE, while its complementarity is tightened in steps."""

import time
from typing import Any

import pyomo.environ as pyo
import pyomo_pounce
from pyomo.common.errors import ApplicationError

from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.models.algebraic import Block, base_point, build

# The optimum leans on whatever freedom epsilon leaves, which the real controls do not have.
EPSILONS = (1e-2, 1e-4, 1e-6, 1e-8)

_OPTIONS: dict[str, Any] = {
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "dual_inf_tol": 1e3,  # this and the next are in unscaled units: let `tol` decide
    "compl_inf_tol": 1.0,
    "bound_relax_factor": 0.0,  # clipping a voltage by 1e-8 unbalances a stiff branch
    "max_iter": 500,
}
_WARM: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-8,
    "warm_start_bound_frac": 1e-8,
    "warm_start_slack_bound_push": 1e-8,
    "warm_start_slack_bound_frac": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
}


def solve_in_steps(case: Case, security_weight: float, deadline: float) -> OperatingPoint:
    """The base point at the smallest epsilon that was solved. Every state starts at the ACOPF."""
    model = build(case, False, security_weight, case.recorded)
    if not _solve(case, model, deadline):
        raise _failure(f"ACOPF of {case.name}", deadline)
    point = base_point(case, model)
    if not case.outages:
        return point
    model, solved = build(case, True, security_weight, point), False
    for epsilon in EPSILONS:
        model.epsilon = epsilon
        solved |= _solve(case, model, deadline)
    if not solved:
        raise _failure(f"extensive form of {case.name}", deadline)
    return base_point(case, model)


def _failure(problem: str, deadline: float) -> SolveError:
    if time.monotonic() >= deadline:
        return SolveError(
            f"The time ran out before the {problem} was solved. Allow more time, or use the "
            "default method."
        )
    return SolveError(
        f"POUNCE found no solution of the {problem}. Check that its hard limits can all be met, "
        "or use the default method."
    )


def _solve(case: Case, model: Block, deadline: float) -> bool:
    """Go on from the last solution, if there is one. A failure leaves the model as it was."""
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        model.ipopt_zL_out, model.ipopt_zU_out = (
            pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "LU"
        )
        model.ipopt_zL_in, model.ipopt_zU_in = (
            pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in "LU"
        )
    # Scaled by its gradient, the dearest penalty would drown the cost of generation.
    scaled = {"nlp_scaling_method": "none", "obj_scaling_factor": 0.1 / case.base_mva}
    for options in (scaled | (_WARM if model.dual else {}), {"mu_strategy": "adaptive"}):
        if (seconds := deadline - time.monotonic()) <= 0:
            return False
        try:
            results = pyomo_pounce.POUNCE().solve(
                model, options=_OPTIONS | options | {"max_wall_time": seconds}, load_solutions=False
            )
        except ApplicationError as error:
            raise SolveError(f"POUNCE could not be run: {error}") from error
        if pyo.check_optimal_termination(results):
            model.solutions.load_from(results)
            model.ipopt_zL_in.update(model.ipopt_zL_out)
            model.ipopt_zU_in.update(model.ipopt_zU_out)
            return True
    return False
