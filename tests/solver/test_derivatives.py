"""Every block's hand-written derivatives against central differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array

from gridhedge.contingency.crushing import crush_droop, crush_regulators
from gridhedge.grid.case import LinearLimit
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, imbalance
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.variables import Variables
from gridhedge.opf import generation, power, recourse
from gridhedge.opf.contingency import RecoveryModel
from gridhedge.opf.master import MasterSpec, Restart, master_problem
from gridhedge.opf.security import LimitModel, Security, SecurityBlock
from gridhedge.opf.state import StateVariables
from grids import random_grid

SURROGATES = [
    recourse.Surrogate(0, True, 1, 3.0),
    recourse.Surrogate(1, False, 4, 0.2),
    recourse.Surrogate(2, False, 7, 0.1),
]
CUTS = {
    i: recourse.Cut(
        i // 2,
        None,
        np.array([i, 6]),
        np.array([0.5, -2.0]),
        0.1,
        np.array([1e5, 5e5]),
        np.zeros(2),
    )
    for i in range(3)
}
LIMIT = LinearLimit("a", np.array([0, 5]), np.array([1, -0.5]), np.array([2]), np.ones(1), 0, 1)


def cut_block(state):
    block = recourse.CutBlock(state, CUTS, 0.01, state.network.case.recorded)
    return block.objective, block.constraints


def security_block(state):
    slopes = np.array([0, 6]), np.array([0.5 + 0.2j, -2.0 + 0j])
    models = {
        0: LimitModel(0, KINDS * 2, 0.8, 0.97, 0.1 + 0.3j, *slopes),
        1: LimitModel(0, KINDS * 3 + 1, 0.8, 1.0, 0.1 - 0.2j, *slopes, direction=0.6 + 0.8j),
        2: LimitModel(1, KINDS * 4 + Limit.LOW_VOLTAGE, 0.9, 1.0, 0j, *slopes, direction=-10 + 0j),
    }
    recorded = state.network.case.recorded
    security = Security(
        models, {0: 0, 1: 0, 2: 1}, {0: 5.0, 1: 7.0}, anchor=recorded, anchor_weight=0.01
    )
    block = SecurityBlock(state, security, recorded)
    return block.objective, block.constraints


def cost_block(state):
    terms, segments = generation.generation_cost(state)
    return terms, [segments]


BLOCKS = {
    "balance": lambda state: ([], [power.power_balance(state)]),
    "thermal": lambda state: ([], [power.thermal_limits(state)]),
    "angle": lambda state: ([], [power.angle_limits(state)]),
    "linear": lambda state: ([], [power.linear_limits(state)]),
    "penalty": lambda state: ([state.penalty(0.5)], []),
    "stay near": lambda state: ([power.stay_near(state.v, np.ones(len(state.v)), 3.0)], []),
    "surrogates": lambda state: (recourse.surrogate_terms(state, SURROGATES, 0.1), []),
    "cuts": cut_block,
    "security": security_block,
    "cost": cost_block,
}


def differences(function, x, step=1e-6):
    moves = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in moves]).T


def assert_close(exact, approximate):
    scale = np.abs(exact).max(initial=0.0)
    np.testing.assert_allclose(exact, approximate, rtol=1e-6, atol=1e-7 * scale + 1e-9)


def check_derivatives(problem):
    rng = np.random.default_rng(1)
    n, m = len(problem.variables), len(problem.lower)
    x, multipliers = problem.variables.start + rng.uniform(-0.1, 0.1, n), rng.normal(size=m)

    def jacobian(x):
        return coo_array((problem.jacobian(x), problem.jacobianstructure()), (m, n)).toarray()

    assert problem.gradient(x).any() or jacobian(x).any()
    assert_close(problem.gradient(x), differences(problem.objective, x))
    assert_close(jacobian(x), differences(problem.constraints, x))
    for factor, weights in ((0.7, 0 * multipliers), (0.0, multipliers)):
        lower = coo_array((problem.hessian(x, weights, factor), problem.hessianstructure()), (n, n))

        def gradient(x, factor=factor, weights=weights):
            return factor * problem.gradient(x) + weights @ jacobian(x)

        assert_close(lower.toarray(), np.tril(differences(gradient, x)))


@pytest.mark.parametrize("softness", ["exact", "quadratic"])
@pytest.mark.parametrize("name", BLOCKS)
def test_block(name, softness):
    case = replace(random_grid(3), limits=(LIMIT,))
    state = StateVariables(Variables(), Network(case), case.recorded, softness)
    check_derivatives(Problem(state.variables, *BLOCKS[name](state)))


@pytest.mark.parametrize("softness", ["exact", "quadratic", "hard"])
def test_whole_master(softness):
    case = random_grid(4)
    restart = Restart(case.recorded, None, np.array([0, 3]), None)
    spec = MasterSpec(softness, False, 0.1, SURROGATES, CUTS, restart, proximal=2.0)
    check_derivatives(master_problem(Network(case), spec, restart)[0])


@pytest.mark.parametrize("crushed", [False, True])
@pytest.mark.parametrize("outage", [0, 6, -1])
def test_contingency_problems(outage, crushed):
    case = random_grid(5, islands="trip")
    network, base = Network(case, case.outages[outage]), case.recorded
    model = RecoveryModel(network, base, base, "quadratic")
    regimes = crush_droop(network, base.p, base.p + 0.2), crush_regulators(network, base.q)
    check_derivatives(model.crushed(*regimes) if crushed else model.relaxed())


def test_the_balance_block_agrees_with_the_scorer():
    case = random_grid(6)
    network, rng = Network(case), np.random.default_rng(0)
    state = StateVariables(Variables(), network, case.recorded, "hard")
    problem = Problem(state.variables, [], [power.power_balance(state)])
    x = state.variables.start + rng.uniform(-0.04, 0.04, len(state.variables))
    x = np.clip(x, state.variables.lower, state.variables.upper)
    point = state.point(x)
    surplus = imbalance(network, point, branch_flows(network, point.v, point.theta))
    assert_close(problem.lower - problem.constraints(x), np.r_[surplus.real, surplus.imag])
