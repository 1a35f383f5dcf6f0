"""Solving the Pyomo model with POUNCE, while its complementarity is tightened in steps."""

import time
from subprocess import TimeoutExpired
from typing import Any

import pyomo.environ as pyo
import pyomo_pounce
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager

from gridhedge.errors import SolveError
from gridhedge.extensive.controls import Block
from gridhedge.extensive.model import build
from gridhedge.extensive.readback import base_point
from gridhedge.grid.case import Case, OperatingPoint

# The optimum leans on whatever freedom epsilon leaves, which the real controls do not have.
EPSILONS = (1e-2, 1e-4, 1e-6, 1e-8)
SETTLED = 1e-6  # a step that moves the score by a smaller share is the last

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


def solve_in_steps(
    case: Case, security_weight: float, deadline: float
) -> tuple[OperatingPoint, bool]:
    """The base point at the smallest epsilon that was solved, and whether the last solve succeeded.

    Every state starts at the ACOPF.
    """
    model = build(case, False, security_weight, case.recorded)
    if not _solve(case, model, deadline):
        raise _failure(f"ACOPF of {case.name}", deadline)
    point = base_point(case, model)
    if not case.outages:
        return point, True
    model, scores = build(case, True, security_weight, point), []
    for epsilon in EPSILONS:
        model.epsilon = epsilon
        if solved := _solve(case, model, deadline):
            scores.append(pyo.value(model.score))
            if len(scores) > 1 and abs(scores[-1] - scores[-2]) <= SETTLED * abs(scores[-1]):
                break
    if not scores:
        raise _failure(f"extensive form of {case.name}", deadline)
    return base_point(case, model), solved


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
        if time.monotonic() >= deadline:
            return False
        results = _run(model, _OPTIONS | options, deadline)
        if results is not None and pyo.check_optimal_termination(results):
            model.solutions.load_from(results)
            model.ipopt_zL_in.update(model.ipopt_zL_out)
            model.ipopt_zU_in.update(model.ipopt_zU_out)
            return True
    return False


def _run(model: Block, options: dict[str, Any], deadline: float) -> Any:
    """Pyomo's results, or None if the time ran out."""
    try:
        return _Pounce(deadline).solve(model, options=options, load_solutions=False)
    except TimeoutExpired:
        TempfileManager.pop()  # Pyomo leaves its files behind when it ends the solver
        return None
    except ApplicationError as error:
        raise SolveError(f"POUNCE could not be run: {error}") from error


class _Pounce(pyomo_pounce.POUNCE):
    """POUNCE with a deadline that also counts the writing of its input."""

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline

    def create_command_line(self, *arguments: Any) -> Any:
        command = super().create_command_line(*arguments)
        command.cmd.append("--no-options-file")  # a stray ipopt.opt must not change results
        seconds = self._deadline - time.monotonic()
        self._timelimit = min(seconds - 1, seconds / 1.01)  # Pyomo adds a second, or 1%
        return command
