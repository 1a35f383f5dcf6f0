"""The base case with recourse terms. With none, it is plain ACOPF."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, flow_limits
from gridhedge.grid.score import BASE_WEIGHT, penalty_blocks
from gridhedge.models.generation import generation_cost
from gridhedge.models.power import (
    angle_limits,
    linear_limits,
    power_balance,
    stay_near,
    thermal_limits,
)
from gridhedge.models.recourse import Cut, CutBlock, Surrogate, surrogate_terms
from gridhedge.models.state import Softness, StateVariables
from gridhedge.nlp import ipopt
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.variables import Variables

MONITOR_LOADING = 0.8
# In the proximal term, a step of 0.01 p.u. in voltage weighs as much as this many 0.01 p.u. of P.
VOLTAGE_STIFFNESS = 20.0


@dataclass(frozen=True, eq=False)
class Restart:
    """What one master solve hands to the next."""

    point: OperatingPoint
    monitored: Ints | None
    soft: Ints | None
    iterate: ipopt.WarmStart | None


@dataclass(frozen=True, eq=False)
class MasterSpec:
    softness: Softness = "exact"
    lazy_limits: bool = True
    weight: float = 0.0  # of each contingency's penalty
    surrogates: Sequence[Surrogate] = ()
    cuts: Mapping[int, Cut] = field(default_factory=dict)
    restart: Restart | None = None
    proximal: float = 0.0  # $/h for the square of a step in output away from the restart's point


@dataclass(frozen=True, eq=False)
class MasterSolution:
    restart: Restart
    converged: bool
    iterations: int
    cut_prices: dict[int, float]
    balance_prices: Floats  # $/h for each per unit of active load; NaN where a bus has no balance

    @property
    def point(self) -> OperatingPoint:
        return self.restart.point


def master_problem(
    network: Network, spec: MasterSpec, restart: Restart
) -> tuple[Problem, StateVariables, CutBlock]:
    # Where every balance is soft, one slack each way is quicker than the exact three.
    softness = "quadratic" if spec.softness == "exact" and restart.soft is None else spec.softness
    start = restart.point
    state = StateVariables(Variables(), network, start, softness, restart.monitored, restart.soft)
    costs, segments = generation_cost(state)
    cuts = CutBlock(state, spec.cuts, spec.weight, start)
    objective = [
        *costs,
        state.penalty(BASE_WEIGHT),
        *surrogate_terms(state, spec.surrogates, spec.weight),
        cuts.objective,
    ]
    if spec.restart and spec.proximal:
        centre, held = spec.restart.point, network.regulated
        objective += [
            stay_near(state.p, centre.p, spec.proximal),
            stay_near(state.v[held], centre.v[held], spec.proximal * VOLTAGE_STIFFNESS**2),
        ]
    physics = [
        power_balance(state),
        thermal_limits(state),
        angle_limits(state),
        linear_limits(state),
    ]
    return Problem(state.variables, objective, [*cuts.constraints, segments, *physics]), state, cuts


def solve_master(case: Case, spec: MasterSpec, deadline: float = np.inf) -> MasterSolution:
    """Solve, adding thermal limits and slacks until none that is left out would matter."""
    network, iterations = Network(case), 0
    restart = spec.restart or _first_start(network, spec.lazy_limits)
    slack_price = BASE_WEIGHT * penalty_blocks(case)[1][0]
    while True:
        problem, state, cuts = master_problem(network, spec, restart)
        solution = ipopt.solve(
            problem, unit=10 * case.base_mva, deadline=deadline, warm_start=restart.iterate
        )
        iterations += solution.iterations
        point = state.point(solution.x)
        load = loading(network, point)
        monitored = np.union1d(state.monitored, np.flatnonzero(load > MONITOR_LOADING))
        done, soft = np.isin(np.flatnonzero(load > 1), state.monitored).all(), None
        if spec.softness == "exact":
            known = np.empty(0, dtype=np.int64) if restart.soft is None else restart.soft
            price = np.abs(solution.multipliers[problem.rows("balance")]) / slack_price
            soft = np.union1d(known, state.balances[price > 0.5])
            done &= np.isin(state.balances[price > 0.999], known).all()
            done &= restart.soft is not None or load.max(initial=0.0) < 1 + 1e-6
        restart = Restart(point, monitored, soft, solution.warm_start)
        if done or not solution.converged:
            prices = cuts.prices(solution.multipliers[problem.rows("stress")])
            at_buses = np.full(len(case.buses), np.nan)
            at_buses[state.live] = solution.multipliers[problem.rows("balance")[: len(state.live)]]
            return MasterSolution(restart, solution.converged, iterations, prices, at_buses)


def loading(network: Network, point: OperatingPoint) -> Floats:
    """Flow over limit, at the worse end of each branch."""
    flows = np.abs(branch_flows(network, point.v, point.theta))
    return (flows / np.maximum(flow_limits(network, point.v), 1e-9)).max(axis=0)


def _first_start(network: Network, lazy_limits: bool) -> Restart:
    point = network.case.recorded
    heavy = np.flatnonzero(loading(network, point) > MONITOR_LOADING)
    return Restart(point, heavy if lazy_limits else None, None, None)
