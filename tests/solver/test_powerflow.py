from dataclasses import replace

import numpy as np
import pytest

import gridhedge
from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.precision import FINEST
from gridhedge.contingency.start_states import StartStates
from gridhedge.grid.case import Outage
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.grid.violations import hard_violation
from gridhedge.powerflow import newton
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.flow import PowerFlow
from gridhedge.powerflow.sensitivity import Linearisation
from grids import acopf, build, line, random_grid

HELD = {"v_min": 1.0, "v_max": 1.0}
TWO_LINES = [line(0, 1, series=-4j), line(0, 1, series=-4j)]


def solve(case, outage, base, equations=None, imbalance=None, precision=FINEST):
    flow = ClampedFlow(equations or Equations(case), Network(case, outage), base, precision)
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


def test_without_the_clamps_the_voltage_falls_and_the_bus_balances():
    case = build([HELD, {"load": 0.64j}], [{}], TWO_LINES)
    flow = PowerFlow(Equations(case), Network(case, Outage("line", branches=(0,))), case.recorded)
    at, solved = flow.run(case.recorded, case.recorded.b)
    assert solved
    assert at.v[1] == pytest.approx(0.8)  # 4 * 0.8 * 0.2 = 0.64


@pytest.mark.parametrize("leg", [-0.095, -0.101, -0.12])
@pytest.mark.parametrize("side", [1, -1])
def test_a_star_point_is_brought_to_its_limit_from_a_bus_that_has_a_hold_on_it(leg, side):
    """The negative leg cancels the line behind it, so the star point's own Mvar do nothing."""
    band = {"emergency_v_min": 0.999, "emergency_v_max": 1.001}
    buses = [HELD, {"load": side * 0.012j}, band, {}]
    ends = [(0, 1, 0.2), (0, 1, 0.2), (1, 2, leg), (2, 3, 0.3), (0, 3, 9.0), (0, 1, 0.2)]
    case = build(buses, [{}], [line(a, b, series=-1j / x) for a, b, x in ends])
    _, state = solve(case, Outage("line", branches=(0,)), case.recorded)
    assert abs(state.point.v[2] - 1) <= 0.001
    assert 0.0018 < np.abs(state.imbalance).sum() < 0.0023  # 0.002 is just enough


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_a_rough_power_flow_overstates_a_penalty_by_at_most_its_share(share):
    case = gridhedge.read("activsg500")
    base, equations, fine = acopf(case).point, Equations(case), FINEST
    penalties, work = [], []
    for precision in (fine, replace(fine, rough=True, relative_gain=share)):
        before = equations.work
        solved = (solve(case, each, base, equations, None, precision) for each in case.outages)
        penalties.append([state.penalty for _, state in solved])
        work.append(equations.work - before)
    assert penalties[1] == pytest.approx(penalties[0], rel=share, abs=fine.negligible)
    assert work[1] < work[0]


@pytest.mark.parametrize("islands", ["penalise", "trip"])
@pytest.mark.parametrize("seed", range(4))
def test_shared_factors_give_the_states_of_full_newton(seed, islands, monkeypatch):
    case = random_grid(seed, islands)
    compare_with_full_newton(case, acopf(case), case.outages, monkeypatch)


def test_shared_factors_on_a_real_grid(monkeypatch):
    case = gridhedge.read("activsg200")
    shared, full = compare_with_full_newton(case, acopf(case), case.outages[::2], monkeypatch)
    assert shared < full / 2


def compare_with_full_newton(case, base, outages, monkeypatch):
    """Returns the number of factorisations that each way took."""
    equations, counts = Equations(case), [0, 0]
    starts, none = StartStates(case, equations, base), np.zeros(len(case.buses), complex)
    factor = equations.factors.factor

    def counted():
        counts[newton.SOLVES_PER_ITERATION < 0] += 1
        factor()

    for outage in outages:
        flow = ClampedFlow(equations, Network(case, outage), base.point)
        start = starts.recall(flow.network)
        with monkeypatch.context() as patch:
            patch.setattr(equations.factors, "factor", counted)
            fast = flow.solve(start, start.b, none, factored=True)
            # With no iterations to spare, old factors never serve.
            patch.setattr(newton, "SOLVES_PER_ITERATION", -equations.factors.solves_per_factor / 2)
            full = flow.solve(start, start.b, none)
        assert (fast is None) == (full is None)
        if full:
            assert fast.point.v == pytest.approx(full.point.v, abs=1e-7)
            assert fast.flows == pytest.approx(full.flows, abs=1e-6)
            assert fast.point.p == pytest.approx(full.point.p, abs=1e-6)
    return counts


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
        unplanned = Linearisation(flow, replace(state, imbalance=0 * planned))
        return weights @ unplanned.derivatives(limits).excess

    steps = 1e-4 * np.eye(g + 3 * n)
    expected = np.array([(excess(h) - excess(-h)) / 2e-4 for h in steps])
    linearisation = Linearisation(*solve(case, outage, base))
    by_injection = weights @ linearisation.rows(derivatives := linearisation.derivatives(limits))
    assert linearisation.gradient(derivatives, weights) == pytest.approx(by_injection)
    by_setpoint = linearisation.setpoint_gradient(limits, weights, by_injection)
    assert np.r_[by_setpoint, by_injection] == pytest.approx(expected, abs=2e-3)
    assert np.abs(expected).max() > 1
