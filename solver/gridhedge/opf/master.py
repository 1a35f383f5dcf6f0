"""The base case with recourse terms. With none, it is plain ACOPF."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.guess import first_guess
from gridhedge.grid.network import Network
from gridhedge.grid.physics import loading
from gridhedge.nlp import NlpSolver, solving
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.solving import Solution
from gridhedge.nlp.starts import WarmStart
from gridhedge.nlp.variables import Variables
from gridhedge.opf.generation import generation_cost
from gridhedge.opf.laws import compensator_limits, emulation_laws
from gridhedge.opf.lazy_constraints import LazyConstraints, slack_price
from gridhedge.opf.margins import MarginPrice, margin_terms
from gridhedge.opf.power import (
    angle_limits,
    linear_limits,
    power_balance,
    stay_near,
    thermal_limits,
)
from gridhedge.opf.recourse import Cut, CutBlock, Surrogate, surrogate_terms
from gridhedge.opf.security import Security, SecurityBlock
from gridhedge.opf.state import Softness, StateVariables
from gridhedge.opf.tuning import EARLY_LOADING, MONITOR_LOADING, VOLTAGE_STIFFNESS
from gridhedge.scoring.score import BASE_WEIGHT


@dataclass(frozen=True, eq=False)
class Restart:
    """What one master solve hands to the next."""

    point: OperatingPoint
    monitored: Ints | None
    soft: Ints | None
    iterate: WarmStart | None


@dataclass(frozen=True, eq=False)
class MasterSpec:
    softness: Softness = "exact"
    lazy_limits: bool = True
    weight: float = 0.0  # of each contingency's penalty
    surrogates: Sequence[Surrogate] = ()
    cuts: Mapping[int, Cut] = field(default_factory=dict)
    restart: Restart | None = None
    proximal: float = 0.0  # $/h for the square of a step in output away from the restart's point
    margin: float = 0.0  # p.u. of voltage
    margin_prices: Sequence[MarginPrice] = ()
    security: Security | None = None
    cost_weight: float = 1.0
    typical_price: float = 10.0  # $/MWh: the objective is scaled by it
    hasty: bool = False  # it gives up soon, for a caller that has another master to try


@dataclass(frozen=True, eq=False)
class MasterSolution:
    restart: Restart
    converged: bool
    iterations: int
    cut_prices: dict[int, float]  # of each cut or, with `security`, each limit model
    balance_prices: Floats  # $/h for each per unit of active load; NaN where a bus has no balance

    @property
    def point(self) -> OperatingPoint:
        return self.restart.point


def describe_solve(number: int, solution: MasterSolution, seconds: float) -> str:
    ended = "converged" if solution.converged else "did not converge"
    return f"Master solve {number} {ended} in {seconds:.2f} s and {solution.iterations} iterations."


def master_problem(
    network: Network, spec: MasterSpec, restart: Restart
) -> tuple[Problem, StateVariables, CutBlock | SecurityBlock]:
    # Where every balance is soft, one slack each way is quicker than the exact three.
    softness = "quadratic" if spec.softness == "exact" and restart.soft is None else spec.softness
    start = restart.point
    state = StateVariables(Variables(), network, start, softness, restart.monitored, restart.soft)
    if spec.margin:
        state.keep_margins(spec.margin)
    costs, segments = generation_cost(state, spec.cost_weight)
    cuts: CutBlock | SecurityBlock
    if spec.security:
        cuts = SecurityBlock(state, spec.security, start)
    else:
        cuts = CutBlock(state, spec.cuts, spec.weight, start)
    priced, margins = margin_terms(state, spec.margin_prices, start)
    objective = [
        *costs,
        *priced,
        state.penalty(BASE_WEIGHT),
        *surrogate_terms(state, spec.surrogates, spec.weight),
        *cuts.objective,
    ]
    if spec.restart and spec.proximal:
        centre, held = spec.restart.point, network.regulated
        objective += [
            stay_near(state.p, centre.p, spec.proximal),
            stay_near(state.v[held], centre.v[held], spec.proximal * VOLTAGE_STIFFNESS**2),
        ]
    physics = [
        *emulation_laws(state),
        *compensator_limits(state),
        power_balance(state),
        thermal_limits(state),
        *margins,
        angle_limits(state),
        linear_limits(state),
    ]
    return Problem(state.variables, objective, [*cuts.constraints, segments, *physics]), state, cuts


def solve_master(
    case: Case, spec: MasterSpec, deadline: float = np.inf, solver: NlpSolver = "auto"
) -> MasterSolution:
    """Solve, adding thermal limits and slacks until none that is left out would matter."""
    network, iterations, softened = Network(case), 0, False
    if spec.security and spec.security.widened:
        network.rating, network.v_min, network.v_max = spec.security.widened
    restart = spec.restart or _first_start(network, spec)
    patient = solving.ELASTIC if spec.security and spec.restart else solving.THOROUGH
    plan = solving.HASTY if spec.hasty else patient
    while True:
        problem, state, cuts = master_problem(network, spec, restart)
        balances = problem.rows("balance")
        # Most balances go without slacks. If that fails, soften them all and see which need it.
        few_slacks = state.softness == "exact" and not softened
        watch = LazyConstraints(
            state, np.delete(balances, state.soft_rows) if few_slacks else balances[:0]
        )
        solution = solving.solve(
            problem,
            unit=spec.typical_price * case.base_mva,
            plan=solving.QUICK if few_slacks else plan,
            solver=solver,
            deadline=deadline,
            warm_start=restart.iterate,
            watch=watch,
        )
        iterations += solution.iterations
        if solution.converged:
            restart, done = _next_start(spec, restart, problem, state, solution)
        elif watch.overloaded is not None and time.monotonic() < deadline:
            # From the same start again: the iterate is too far beyond the new limits.
            heavy = np.flatnonzero(watch.overloaded > EARLY_LOADING)
            restart, done = replace(restart, monitored=np.union1d(state.monitored, heavy)), False
        elif few_slacks and time.monotonic() < deadline:
            restart, softened, done = replace(restart, soft=None, iterate=None), True, False
        else:
            restart, done = replace(restart, point=state.point(solution.x), iterate=None), True
        if done:
            prices = cuts.prices(problem, solution.multipliers)
            at_buses = np.full(len(case.buses), np.nan)
            at_buses[state.live] = solution.multipliers[balances[: len(state.live)]]
            return MasterSolution(restart, solution.converged, iterations, prices, at_buses)


def _first_start(network: Network, spec: MasterSpec) -> Restart:
    point = first_guess(network)
    if not spec.lazy_limits:
        return Restart(point, None, None, None)
    heavy = np.flatnonzero(loading(network, point) > MONITOR_LOADING)
    return Restart(point, heavy, heavy[:0] if spec.softness == "exact" else None, None)


def _next_start(
    spec: MasterSpec, last: Restart, problem: Problem, state: StateVariables, solution: Solution
) -> tuple[Restart, bool]:
    """Where to go on from an optimum, and whether it is that of the full problem too."""
    point = state.point(solution.x)
    load = loading(state.network, point)
    done, soft = np.isin(np.flatnonzero(load > 1), state.monitored).all(), None
    if spec.softness == "exact":
        known = np.empty(0, dtype=np.int64) if last.soft is None else last.soft
        price = np.abs(solution.multipliers[problem.rows("balance")]) / slack_price(state.network)
        soft = np.union1d(known, state.balances[price > 0.5])
        done &= np.isin(state.balances[price > 0.999], known).all()
        done &= last.soft is not None or load.max(initial=0.0) < 1 + 1e-6
    iterate = WarmStart.of(problem, solution.x, solution.multipliers)
    monitored = np.union1d(state.monitored, np.flatnonzero(load > MONITOR_LOADING))
    return Restart(point, monitored, soft, iterate), bool(done)
