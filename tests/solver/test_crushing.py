"""Algorithms 1 and 2 on cases worked by hand."""

import numpy as np
import pytest

from gridhedge.contingency.crushing import crush_droop, crush_regulators, relax_and_crush
from gridhedge.grid.case import Outage
from gridhedge.grid.network import Network
from gridhedge.grid.violations import hard_violation
from grids import acopf, build, line

# Unit 0 saturates at delta = 0.1 and -0.9, unit 1 at 0.25 and -0.05, unit 2 at 1.5 and -0.5.
UNITS = [
    {"p_max": 1.0, "droop": 1},
    {"p_min": 0.4, "p_max": 1.0, "droop": 2},
    {"p_max": 2.0, "droop": 1},
    {"droop": 0},
    {},
]
BASE = np.array([0.9, 0.5, 0.5, 0.3, 0.4])


@pytest.mark.parametrize(
    ("change", "delta_range", "follows", "saturated"),
    [
        (0.2, (-0.05, 0.1), [0, 1, 2], {}),  # delta = 0.05
        (0.7, (0.1, 0.25), [1, 2], {0: 1.0}),  # delta = 0.2
        (1.1, (0.25, 1.5), [2], {0: 1.0, 1: 1.0}),  # delta = 0.5
        (9.0, (0.25, 1.5), [2], {0: 1.0, 1: 1.0}),  # more than the reserve
        (-0.1, (-0.05, 0.1), [0, 1, 2], {}),  # delta = -0.025
        (-0.5, (-0.5, -0.05), [0, 2], {1: 0.4}),  # delta = -0.2
        (-1.3, (-0.9, -0.5), [0], {1: 0.4, 2: 0.0}),  # delta = -0.7
    ],
)
def test_droop_regime(change, delta_range, follows, saturated):
    network = Network(build([{}, {}], UNITS, [line(0, 1)]), Outage("unit", generators=(4,)))
    relaxed = BASE + np.array([0, 0, change, 0, -0.4])  # only the total matters
    regime = crush_droop(network, BASE, relaxed)
    assert (regime.low, regime.high) == pytest.approx(delta_range)
    assert np.flatnonzero(regime.follows).tolist() == follows
    fixed = saturated | {3: 0.3, 4: 0.0}
    assert regime.output[list(fixed)] == pytest.approx(list(fixed.values()))


def test_no_responding_unit_pins_delta():
    case = build([{}, {}], [{"droop": 0}], [line(0, 1), line(0, 1)])
    regime = crush_droop(Network(case, Outage("line", branches=(0,))), np.ones(1), np.ones(1))
    assert (regime.low, regime.high, regime.follows.any()) == (0, 0, False)


def test_regulator_regime_uses_the_range_of_the_whole_bus():
    wide, none = {"q_min": 1.0, "q_max": 3.0}, {"q_min": 0.5, "q_max": 0.5}
    units = [wide | {"bus": bus} for bus in (0, 1, 1, 2)] + [none | {"bus": 3}]
    case = build([{}] * 4, units, [line(0, 1), line(1, 2), line(2, 3)])
    regime = crush_regulators(Network(case, Outage("none")), np.array([1.001, 3, 1, 2.999, 0.5]))
    assert regime.at_q_min.tolist() == [True, False, False, False]
    assert regime.at_q_max.tolist() == [False, False, True, False]


@pytest.mark.parametrize("solver", ["ipopt", "pounce"])
def test_a_lost_unit_raises_delta_until_one_unit_saturates(solver):
    units = [{"price": 5, "p_max": 0.9}, {"price": 20, "p_max": 0.2}, {"price": 30, "bus": 1}]
    case = build([{}, {"load": 1.0}], units, [line(0, 1)])
    base, network = acopf(case).point, Network(case, Outage("unit", generators=(0,)))
    assert base.p == pytest.approx([0.9, 0.1, 0], abs=1e-6)
    state, recourse = relax_and_crush(network, base, np.inf, solver=solver)
    assert state.point.delta == pytest.approx(0.8, abs=1e-5)
    assert state.point.p == pytest.approx([0, 0.2, 0.8], abs=1e-5)
    assert max(state.penalty, recourse) < 1
    assert hard_violation(network, state.point, base) < 1e-8


def test_a_lost_load_lowers_delta_until_one_unit_saturates():
    units = [{"price": 5}, {"price": 4, "p_min": 0.4, "p_max": 0.5}]
    case = build([{"load": 0.8}, {"load": 0.7}], units, [line(0, 1)], islands="trip")
    base, network = acopf(case).point, Network(case, Outage("feeder", branches=(0,)))
    state, _ = relax_and_crush(network, base, np.inf)
    assert state.point.delta == pytest.approx(-0.6, abs=1e-5)
    assert state.point.p == pytest.approx([0.4, 0.4], abs=1e-5)
    assert state.penalty < 1


def test_a_regulator_at_its_limit_lets_the_voltage_fall():
    units = [{}, {"bus": 1, "p_max": 0, "q_min": 0, "q_max": 0.05}]
    buses = [{"v_min": 1.0, "v_max": 1.0}, {"load": 0.5 + 0.3j, "v_min": 0.98}]
    case = build(buses, units, [line(0, 1, series=-8j), line(0, 1, series=-8j)])
    base, network = acopf(case).point, Network(case, Outage("line", branches=(0,)))
    state, _ = relax_and_crush(network, base, np.inf)
    assert state.point.v[0] == base.v[0]
    assert state.point.v[1] < base.v[1] - 0.01
    assert state.point.q[1] == pytest.approx(0.05)
    assert state.penalty < 1
