"""The base case with recourse terms. With none, it is plain ACOPF."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, flow_limits
from gridhedge.grid.score import BASE_WEIGHT
from gridhedge.models.generation import generation_cost
from gridhedge.models.power import angle_limits, power_balance, stay_near, thermal_limits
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

    @property
    def point(self) -> OperatingPoint:
        return self.restart.point


def master_problem(
    network: Network, spec: MasterSpec, start: OperatingPoint, monitored: Ints | None
) -> tuple[Problem, StateVariables, CutBlock]:
    state = StateVariables(Variables(), network, start, spec.softness, monitored)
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
    physics = [power_balance(state), thermal_limits(state), angle_limits(state)]
    return Problem(state.variables, objective, [*cuts.constraints, segments, *physics]), state, cuts


def solve_master(case: Case, spec: MasterSpec, deadline: float = np.inf) -> MasterSolution:
    """Solve, adding thermal limits until none that is left out is exceeded."""
    network, iterations = Network(case), 0
    restart = spec.restart or _first_start(network, spec.lazy_limits)
    while True:
        problem, state, cuts = master_problem(network, spec, restart.point, restart.monitored)
        solution = ipopt.solve(
            problem, unit=10 * case.base_mva, deadline=deadline, warm_start=restart.iterate
        )
        iterations += solution.iterations
        point = state.point(solution.x)
        load = loading(network, point)
        monitored = np.union1d(state.monitored, np.flatnonzero(load > MONITOR_LOADING))
        restart = Restart(point, monitored, solution.warm_start)
        if not solution.converged or np.isin(np.flatnonzero(load > 1), state.monitored).all():
            prices = cuts.prices(solution.multipliers[problem.groups[0].positions])
            return MasterSolution(restart, solution.converged, iterations, prices)


def loading(network: Network, point: OperatingPoint) -> Floats:
    """Flow over limit, at the worse end of each branch."""
    flows = np.abs(branch_flows(network, point.v, point.theta))
    return (flows / np.maximum(flow_limits(network, point.v), 1e-9)).max(axis=0)


def _first_start(network: Network, lazy_limits: bool) -> Restart:
    point = network.case.recorded
    heavy = np.flatnonzero(loading(network, point) > MONITOR_LOADING)
    return Restart(point, heavy if lazy_limits else None, None)
