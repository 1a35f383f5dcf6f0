from dataclasses import replace

import numpy as np
import pytest

from gridhedge.grid.case import Outage
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.grid.score import hard_violation
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SuperLuFactors
from gridhedge.powerflow.newton import PowerFlow
from gridhedge.powerflow.sensitivity import Linearisation
from grids import acopf, build, line, random_grid

HELD = {"v_min": 1.0, "v_max": 1.0}
TWO_LINES = [line(0, 1, series=-4j), line(0, 1, series=-4j)]


def solve(case, outage, base, equations=None, imbalance=None):
    flow = PowerFlow(equations or Equations(case), Network(case, outage), base)
    planned = np.zeros(len(case.buses), complex) if imbalance is None else imbalance
    state = flow.solve(base, base.b, planned)
    assert hard_violation(flow.network, state.point, base) < 1e-8
    return flow, state


@pytest.mark.parametrize(
    ("lost", "delta", "output", "shed"),
    [(0.3, 0.1, [0.6, 0.7], 0), (0.9, 0.4, [0.6, 1.3], 0), (1.9, 0.75, [0.6, 2.0], 0.3)],
)
def test_droop_shares_a_loss_and_saturates(lost, delta, output, shed):
    units = [{"p_max": 0.6}, {"droop": 2, "bus": 1}, {}]
    case = build([{}, {"load": 1.0 + lost}], units, [line(0, 1)])
    base = replace(case.recorded, p=np.array([0.5, 0.5, lost]))
    _, state = solve(case, Outage("unit", generators=(2,)), base)
    assert state.point.delta == pytest.approx(delta)
    assert state.point.p == pytest.approx([*output, 0])
    assert state.imbalance.real.sum() == pytest.approx(-shed, abs=1e-7)


@pytest.mark.parametrize(
    ("q_load", "q_unit", "v"), [(0.1, 0.1, 1), (0.29, 0.1, 0.95), (-0.31, -0.1, 1.05)]
)
def test_a_regulator_holds_its_voltage_until_it_runs_out(q_load, q_unit, v):
    # With no active flow, the line delivers 4 * v * (1 - v).
    units = [{}, {"bus": 1, "q_min": -0.1, "q_max": 0.1}]
    case = build([HELD, {"load": 1j * q_load}], units, TWO_LINES)
    _, state = solve(case, Outage("line", branches=(0,)), case.recorded)
    assert (state.point.v[1], state.point.q[1]) == pytest.approx((v, q_unit))
    assert state.penalty < 0.1


def test_a_voltage_is_clamped_at_its_limit_and_the_rest_is_imbalance():
    case = build([HELD, {"load": 0.5j}], [{}], TWO_LINES)
    _, state = solve(case, Outage("line", branches=(0,)), case.recorded)
    assert state.point.v[1] == pytest.approx(0.9)
    assert state.imbalance[1] == pytest.approx(1j * (4 * 0.9 * 0.1 - 0.5))


def test_superlu_gives_the_same_states_as_klu():
    case = random_grid(1)
    base, other = acopf(case).point, Equations(case)
    other.factors = SuperLuFactors(other.jacobian_starts, other.jacobian_rows)
    for outage in case.outages[:12]:
        states = [solve(case, outage, base, each)[1].point for each in (None, other)]
        assert states[0].v == pytest.approx(states[1].v, abs=1e-7)
        assert states[0].p == pytest.approx(states[1].p, abs=1e-6)


@pytest.mark.parametrize("outage", [2, 6, 8])
def test_sensitivities_against_finite_differences(outage):
    case = random_grid(7)
    units, buses, n = case.generators, case.buses, len(case.buses)
    g, wide = len(units), np.full(len(units), 9.0)  # nothing saturates, so all is smooth
    case = replace(
        case,
        generators=replace(
            units, p_min=-wide, p_max=wide, q_min=-wide, q_max=wide.copy(), droop=wide / 9
        ),
        buses=replace(buses, emergency_v_min=np.full(n, 0.5), emergency_v_max=np.full(n, 1.5)),
    )
    base, outage = acopf(random_grid(7)).point, case.outages[outage]
    limits = np.array([0, KINDS * 4 + 1, KINDS * 3 + Limit.LOW_VOLTAGE, KINDS + Limit.HIGH_VOLTAGE])
    flow = solve(case, outage, base)[0]
    limits = np.r_[limits, KINDS * flow.slack + Limit.SHORTFALL]
    weights = np.array([1.0, 2.0, 5.0, 3.0, 0.0])

    def excess(move):
        moved = replace(base, p=base.p + move[:g], v=base.v + move[g : g + n])
        planned = -move[g + n :].view(complex)
        flow, state = solve(case, outage, moved, imbalance=planned)
        return weights @ Linearisation(flow, replace(state, imbalance=0 * planned)).rows(limits)[0]

    steps = 1e-4 * np.eye(g + 3 * n)
    expected = np.array([(excess(h) - excess(-h)) / 2e-4 for h in steps])
    linearisation = Linearisation(*solve(case, outage, base))
    by_injection = weights @ linearisation.rows(limits)[1]
    by_setpoint = linearisation.setpoint_gradient(limits, weights, by_injection)
    assert np.r_[by_setpoint, by_injection] == pytest.approx(expected, abs=2e-3)
    assert np.abs(expected).max() > 1
