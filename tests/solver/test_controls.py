"""Gradients of the equipment and of remote regulation, and the law by which plants share Mvar."""

from dataclasses import replace

import numpy as np
import pytest

from controlled_cases import edited, equipped_grid, with_shunts
from gridhedge.analysis.actions import Moves
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import Readings
from gridhedge.grid.case import Outage
from gridhedge.grid.equipment.adjustable import Adjustable, Kind
from gridhedge.grid.equipment.settings import CONTROLS, adjustables
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.opf.rounding import decisions
from gridhedge.opf.security import Security, controls
from gridhedge.opf.strict_base import solve_base
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.setpoint_sensitivity import SetpointSensitivity
from grids import build, line


def optimum(case):
    security = Security(movable=decisions(case, list(CONTROLS)), move_price=0.01)
    solution, master = solve_base(case, security, np.inf, "auto")
    assert solution.converged and master
    return solution.point


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_optimum_with_moved_equipment_is_a_power_flow(seed, remote):
    case = equipped_grid(seed, remote)
    point = optimum(case)
    found = PowerFlows(case, Equations(case), point).base.state.point
    assert (
        np.abs(
            point.equipment.value - [x.filed for x in decisions(case, ["taps", "shifters", "hvdc"])]
        ).max()
        > 0.01
    )
    assert np.abs(np.r_[found.v - point.v, found.p - point.p]).max() < 2e-4


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("seed", [0, 3])
def test_gradients_in_every_setpoint_match_differences(seed, remote):
    case = equipped_grid(seed, remote)
    point = optimum(case)
    case = edited(case, "generators", slice(None), q_min=-5, q_max=5, p_min=-5, p_max=5, droop=1)
    outage, g, n = Outage("one", branches=(0,)), len(point.p), len(point.v)
    limits = np.r_[
        KINDS * np.arange(1, len(case.branches)), KINDS * np.arange(n) + Limit.HIGH_VOLTAGE
    ]

    def after(values):
        p, v, b, settings = np.split(values, [g, g + n, g + 2 * n])
        moved = replace(point, p=p, v=v, b=b, equipment=replace(point.equipment, value=settings))
        return PowerFlows(case, Equations(case), moved).after(outage)

    def readings(values):
        solution = after(values)
        return Readings.of(solution.flow.network, solution.state).at(limits)

    at = controls(point)
    solution = after(at)
    sensitivity = SetpointSensitivity(solution.flow, solution.state, point.equipment)
    value, gradient = sensitivity.quantities(limits, np.inf)
    slopes = ((np.conj(value) / np.abs(value))[:, None] * gradient).real[:, : len(at)]
    steps = 1e-4 * np.eye(len(at))
    differences = np.transpose([(readings(at + x) - readings(at - x)) / 2e-4 for x in steps])
    smooth = np.abs(value) > 0.05  # the length of a flow has a kink at zero
    slopes, differences = slopes[smooth], differences[smooth]
    assert np.abs(slopes[:, g + 2 * n :]).max(axis=0).min() > 0.05
    assert np.abs(slopes - differences).max() < 1e-3


def two_plants(mvar, shares=(np.nan, np.nan)):
    """They stand at buses 1 and 2, with 20 and 60 Mvar, and hold bus 3 at 1 p.u."""
    units = [
        {"bus": bus, "q_min": -most, "q_max": most, "regulated_bus": 2}
        for bus, most in ((0, 0.2), (1, 0.6))
    ]
    lines = [line(0, 2, series=-1e3j), line(1, 2, series=-1e3j)]
    case = build([{}, {}, {"load": 1j * mvar / 100}], units, lines, islands="trip")
    case = edited(case, "generators", slice(None), q_share=shares)
    return PowerFlows(case, Equations(case), case.recorded)


@pytest.mark.parametrize(
    ("mvar", "shares", "made"),
    [
        (40, (100, 100), [10, 30]),  # RAW's default says nothing, so the ranges decide
        (40, (40, 60), [16, 24]),
        (70, (50, 50), [20, 50]),  # the smaller has run out
        (-70, (50, 50), [-20, -50]),
    ],
)
def test_plants_share_the_mvar_of_the_bus_that_they_hold(mvar, shares, made):
    point = two_plants(mvar, shares).base.state.point
    assert 100 * point.q == pytest.approx(made, abs=0.05)
    assert point.v[2] == pytest.approx(1, abs=1e-9)
    assert abs(point.v[1] - 1) > 1e-4


def test_a_plant_that_is_cut_off_leaves_its_bus_to_the_other():
    solution = two_plants(40).after(Outage("one", branches=(0,)))
    assert solution.converged
    assert 100 * solution.state.point.q == pytest.approx([0, 40], abs=0.05)


def test_rounding_knows_uneven_steps_and_a_setting_between_them():
    shunt = Adjustable.stepped(Kind.SHUNT, 0, 0.05, np.array([-0.3, 0.0, 0.1, 0.4]))
    assert [shunt.rounded(x, 0.05) for x in (0.06, 0.2, 0.3, -0.2, 9)] == [
        0.05,
        0.1,
        0.4,
        -0.3,
        0.4,
    ]
    assert [shunt.rounded(x, 0.05, 0.05) for x in (0.101, 0.2, -0.03)] == [0.1, 0.4, -0.3]


def test_two_banks_at_one_bus_give_every_sum_of_their_steps():
    case = with_shunts(equipped_grid(0), [1, 1], 2, 0.05)
    [both] = adjustables(case, ["shunts"])
    assert both.steps == pytest.approx([0, 0.05, 0.1, 0.15, 0.2])


@pytest.mark.parametrize("most", [2, 3, 50])
def test_the_most_relief_balances_and_is_the_optimum_if_nothing_is_left_out(most):
    from scipy.optimize import linprog

    case = equipped_grid(1)
    solution = PowerFlows(case, Equations(case), optimum(case)).base
    moves = Moves(solution, np.full(len(case.generators), 0.2), adjustables(case, ["taps"]))
    unit, rng = moves.kind == Kind.OUTPUT, np.random.default_rng(most)
    for slopes in rng.normal(size=(20, len(unit))):
        found = moves.most_relief(slopes, most).moves
        best = linprog(slopes, A_eq=[unit], b_eq=[0], bounds=np.c_[moves.low, moves.high]).fun
        assert abs(found[unit].sum()) < 1e-12 and np.count_nonzero(found) <= most
        assert (found >= moves.low - 1e-12).all() and (found <= moves.high + 1e-12).all()
        assert best - 1e-9 <= slopes @ found < (best + 1e-3 if most == 50 else 0)
