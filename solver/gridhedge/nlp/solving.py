"""Solving a Problem, with warm starts, time-outs and failover."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.nlp import NlpSolver, backends
from gridhedge.nlp.backends import Backend, Options
from gridhedge.nlp.monitor import Monitor, Watch
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.starts import WarmStart, centred
from gridhedge.runtime import logs

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Strategy:
    """One attempt's settings."""

    name: str
    options: Options
    centred: bool = False  # otherwise the solver makes its own start
    warm: bool = False  # needs a warm start
    other_solver: bool = False
    careful: bool = False


# Predictor-corrector steps take half the iterations, but nothing ensures that they converge.
_MEHROTRA: Options = {
    "mehrotra_algorithm": "yes",
    "least_square_init_primal": "no",
    "max_iter": 120,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-12,
    "warm_start_bound_frac": 1e-12,
    "warm_start_slack_bound_frac": 0.2,
}
_WARM = Strategy("a warm start", _MEHROTRA, centred=True, warm=True)
_COLD = Strategy("a cold start", _MEHROTRA, centred=True)
_PROBING = Strategy("an adaptive barrier", {"mu_strategy": "adaptive", "mu_oracle": "probing"})
_MONOTONE = Strategy("a monotone barrier", {}, other_solver=True)
_CAUTIOUS = Strategy(
    "scaling and safer pivots",
    {"mu_strategy": "adaptive", "nlp_scaling_method": "gradient-based"},
    careful=True,
)

# Plans. The first is for a problem that may well be infeasible, the third for one with dear
# slacks in use, and the last for one whose start is nearly feasible, which may have
# complementarity constraints.
QUICK = (_WARM, _COLD)
THOROUGH = (*QUICK, _MONOTONE, _CAUTIOUS)
HASTY = tuple(replace(each, options=each.options | {"max_iter": 60}) for each in QUICK)
ELASTIC = (*HASTY, _PROBING, _MONOTONE, _CAUTIOUS)
NEARBY = (_WARM, _PROBING, replace(_PROBING, other_solver=True), _CAUTIOUS)


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the solver stopped. `x` is finite and within its bounds, converged or not."""

    x: Floats
    multipliers: Floats
    converged: bool
    iterations: int  # of all attempts


def solve(
    problem: Problem,
    *,
    unit: float,
    plan: Sequence[Strategy] = THOROUGH,
    solver: NlpSolver = "auto",
    deadline: float = np.inf,
    warm_start: WarmStart | None = None,
    watch: Watch | None = None,
) -> Solution:
    """Try the plan's strategies in turn. `solver` goes first, and the other is the failover.

    `unit` is a typical multiplier, by which the objective is scaled. `deadline` is a reading of
    `time.monotonic`.
    """
    order: tuple[Backend, Backend] = (
        ("ipopt", "pounce") if solver == "ipopt" else ("pounce", "ipopt")
    )
    if not backends.has_ipopt():
        order = "pounce", "pounce"
    iterations, failed = 0, ""
    for strategy in (each for each in plan if warm_start or not each.warm):
        attempt = f"{order[strategy.other_solver]} with {strategy.name}"
        if failed:
            logs.info(_log, f"Failover: {failed} did not converge. Trying {attempt}.")
        monitor = Monitor(problem, deadline, watch, impatient=strategy.centred)
        start = warm_start if strategy.warm else None
        solution = _attempt(problem, order[strategy.other_solver], strategy, start, unit, monitor)
        iterations += solution.iterations
        if solution.converged or monitor.dismissed or time.monotonic() >= deadline:
            break
        failed = attempt
    return replace(solution, iterations=iterations)


def _attempt(
    problem: Problem,
    backend: Backend,
    strategy: Strategy,
    warm_start: WarmStart | None,
    unit: float,
    monitor: Monitor,
) -> Solution:
    lower, upper = problem.variables.lower, problem.variables.upper
    options = strategy.options | {"obj_scaling_factor": float(1 / unit)}
    if strategy.careful:
        options |= backends.CAREFUL_PIVOTS[backend]
    fallback = np.clip(problem.variables.start, lower, upper)
    start: tuple[Floats, ...] = (fallback,)
    if strategy.centred:
        start, centring = centred(problem, warm_start, unit)
        options["mu_init"] = centring.barrier
        options["warm_start_slack_bound_push"] = centring.least_slack
        options["warm_start_mult_bound_push"] = centring.least_multiplier
    with monitor, np.errstate(all="ignore"):  # the solver shortens a step that overflows
        x, multipliers, optimal = backends.run(backend, problem, monitor, start, options)
    if not (np.isfinite(x).all() and np.isfinite(multipliers).all()):
        x, multipliers, optimal = fallback, np.zeros(len(problem.lower)), False
    return Solution(np.clip(x, lower, upper), multipliers, optimal, monitor.iterations)
