"""Ipopt and POUNCE behind one call, and the settings that suit each."""

import logging
import os
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.nlp.problem import Problem

Backend = Literal["ipopt", "pounce"]
Options = dict[str, Any]

_log = logging.getLogger(__name__)

_COMMON: Options = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "dual_inf_tol": 1e3,  # this and the next are in unscaled units: let `tol` decide
    "compl_inf_tol": 1.0,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_iter": 5,
    "max_iter": 400,
    "bound_relax_factor": 0.0,  # clipping a voltage by 1e-8 unbalances a stiff branch
    "bound_push": 1e-3,
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,
}
_OWN: dict[Backend, Options] = {
    "ipopt": {
        "option_file_name": "",  # a stray ipopt.opt in the working folder must not change results
        "bound_mult_init_method": "mu-based",
        "mumps_pivot_order": 0,
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_mem_percent": 100,
    },
    "pounce": {
        "feral_min_par_flops": 1e30,  # one thread
        "feral_ordering": "amd",
        "feral_ordering_preprocess": "ldlt_compress",
        "feral_scaling": "identity",
        "feral_refine": "no",
        "neg_curv_escapes": 0,
        "probing_iterate_quality_factor": 0.0,  # or it enters restoration next to an optimum
        "acceptable_progress_kappa": 0.0,
        # Its own second attempts would hold up the failover.
        "dual_divergence_retry": "no",
        "feral_increase_quality_retry": "no",
        "feral_infeasibility_scaling_retry": "no",
        "infeasibility_mu_strategy_retry": "no",
        "infeasibility_perturbed_start_retry": "no",
        "mu_strategy_fallback": "no",
        "solve_quality_audit": "no",
    },
}
CAREFUL_PIVOTS: dict[Backend, Options] = {
    "ipopt": {"mumps_permuting_scaling": 7, "mumps_scaling": 77, "mumps_pivtol": 1e-4},
    "pounce": {"feral_scaling": "auto", "feral_refine": "yes", "feral_pivtol": 1e-4},
}


@cache
def has_ipopt() -> bool:
    """From cyipopt-wheels, or from cyipopt itself."""
    return find_spec("cyipopt") is not None


@cache
def tell_of_missing_ipopt() -> None:
    """Once in a process."""
    if not has_ipopt():
        _log.warning(
            "Ipopt is not installed, so POUNCE solves every problem, with no second solver to take "
            "over where it fails. To add it, install cyipopt, for example from conda-forge."
        )


def load(backend: Backend) -> Any:
    """On first use: both load scipy.optimize, which commands that solve nothing can do without."""
    if backend == "ipopt" or "pounce" in sys.modules or "RUST_LOG" in os.environ:
        return import_module("cyipopt" if backend == "ipopt" else "pounce")
    # POUNCE logs to standard error at any print level, and reads this once, as it is imported.
    os.environ["RUST_LOG"] = "off"
    try:
        return import_module("pounce")
    finally:
        os.environ.pop("RUST_LOG", None)


def run(
    backend: Backend,
    problem: Problem,
    callbacks: object,
    start: tuple[Floats, ...],
    options: Options,
) -> tuple[Floats, Floats, bool]:
    """The last point, its multipliers, and whether the solver calls it optimal.

    `start` is x and, if they are known, the multipliers of rows, lower bounds and upper bounds.
    """
    library = load(backend)
    variables = problem.variables
    bounds = variables.lower, variables.upper, problem.lower, problem.upper
    solver = library.Problem(len(variables), len(problem.lower), callbacks, *bounds)
    duals = dict(zip(("lagrange", "zl", "zu"), start[1:], strict=False))
    if backend == "pounce" and duals and not duals["lagrange"].any():
        # It would replace zeros by a least-squares estimate, which multiplies the iterations.
        options = options | {"warm_start_recentering": "none"}
    try:
        for name, value in (_COMMON | _OWN[backend] | options).items():
            solver.add_option(name, value)
        x, report = solver.solve(start[0], **duals)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # from Rust, and it cannot be imported
            raise
        return start[0], np.zeros(len(problem.lower)), False
    finally:
        if backend == "ipopt":
            solver.close()
    return x, report["mult_g"], report["status"] in (0, 1)
