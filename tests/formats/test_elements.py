"""The data that a case keeps beside those that the score needs. Expected values are the files'."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import COMPETITION, DETAILED, LINES, MATPOWER, changed, raw, warned

NAN = np.nan


def test_raw_units_keep_their_controls(read):
    case = read(DETAILED)
    units, buses = case.generators, case.buses
    assert_allclose(units.v_setpoint, [1.03, 1.01, 1.0])  # stated, left out, and zero
    assert buses.number[units.regulated_bus].tolist() == [1, 3, 2]  # a swing bus holds its own
    assert units.regulates.tolist() == [True, True, False]
    assert_allclose(50 * units.machine_base, [250, 50, NAN])
    assert units.q_share.tolist() == [60, 100, 100]
    assert units.owner.tolist() == [5, 8, 1]
    assert buses.number[buses.is_slack].tolist() == [1]  # and not the star point at that bus
    assert (buses.zone[2], buses.owner[2]) == (7, 8)
    assert not case.has_costs and read(COMPETITION).has_costs


def test_raw_loads_and_shunts_keep_their_ids(read):
    devices = read(DETAILED).devices
    loads, fixed, switched = devices.loads, devices.fixed_shunts, devices.switched_shunts
    assert loads.id.tolist() == ["A", "B", "1", "1", "1"]
    assert loads.in_service.tolist() == [True, False, True, False, True]  # bus 5 is isolated
    assert loads.is_motor.tolist() == [False] * 4 + [True]
    assert_allclose(50 * loads.power, [80 + 20j, 5 + 1j, 10 + 4j, 9, 6 + 4.54j])
    assert_allclose(50 * loads.admittance[0], 2 - 1j)
    assert (loads.zone.tolist(), loads.owner.tolist()) == ([3, 1, 7, 1, 7], [4, 1, 8, 1, 8])
    assert fixed.id.tolist() == ["C1", "C2", "loop"]
    assert_allclose(50 * fixed.admittance, [1 + 15j, 30j, 10j], atol=1e-12)
    assert (switched.id.tolist(), switched.mode.tolist()) == (["1", "2"], [1, 0])
    assert (switched.locked.tolist(), switched.regulated_bus.tolist()) == ([False, True], [2, -1])
    assert switched.steps[0].tolist() == [2, 3, 0, 0, 0, 0, 0, 0]
    assert_allclose(50 * switched.step_size[0, :2], [-5, 10])
    assert (switched.band_min[0], switched.band_max[0]) == (0.95, 1.05)


def test_raw_dc_links_keep_their_terminals(read):
    links = read(DETAILED).devices.dc_terminals
    assert links.id.tolist() == ["EAST", "EAST", "SPARE", "SPARE", "V", "V"]
    assert (links.link.tolist(), links.bus.tolist()) == ([1, 1, 2, 2, 3, 3], [0, 2, 0, 2, 0, 1])
    assert links.in_service.tolist() == [True, True, False, False, True, True]
    assert_allclose(50 * links.power.real, [50.1, -50, 0, 0, 20, -20])
    assert_allclose(50 * np.array([links.q_min[4], links.q_max[4]]), [-3, 2])
    assert 50 * links.power[4].imag in (pytest.approx(3), pytest.approx(-2))  # at a limit
    assert_allclose(links.v_setpoint[4:], [1.02, NAN])


def test_raw_branches_keep_ratings_owners_and_tap_ranges(read):
    branches = read(DETAILED).branches
    assert_allclose(50 * branches.file_ratings[:2], [[100, 110, 120], [80, 90, NAN]])
    assert branches.owner[[0, 1, 4]].tolist() == [1, 6, 9]
    assert branches.tap_mode.tolist() == [0, 0, 0, 0, 1, 0, -3, 0]
    assert branches.tap_positions[[4, 6]].tolist() == [17, 11]
    # In kV of a 230 kV bus, over the other winding's 92 kV of 115.
    assert_allclose([branches.ratio_min[4], branches.ratio_max[4]], [0.9 / 0.8, 1.1 / 0.8])
    assert (branches.regulated_bus[4], branches.regulates_origin_side[4]) == (1, True)
    assert (branches.tap_v_min[4], branches.tap_v_max[4]) == (1.01, 1.04)
    assert_allclose(np.degrees([branches.shift_min[6], branches.shift_max[6]]), [-20, 30])
    assert_allclose(50 * np.array([branches.tap_flow_min[6], branches.tap_flow_max[6]]), [35, 45])
    assert np.isnan([branches.shift_min[4], branches.ratio_min[6], branches.ratio_min[5]]).all()


def test_a_bad_field_that_no_score_needs_is_named_and_refuses_nothing(read):
    case = read(changed(DETAILED, "1.03,2,250", "high,99,250"))
    assert (case.generators.v_setpoint[0], case.generators.regulated_bus[0]) == (1.02, 0)
    assert warned(case, "generator field VS ignored", "case.raw, line 18")
    assert warned(case, "Regulated buses of units ignored", "bus 99 at case.raw, line 18")


def test_matpower_keeps_set_points_ramps_and_dc_lines(read):
    text = changed(MATPOWER, "1 60 10 90 -40 1.02 100", "2 60 10 90 -40 1.04 250")
    text += "mpc.gen = [mpc.gen zeros(3, 11)];\nmpc.gen(1, 17:19) = [2 15 Inf];\n"
    text += "mpc.dcline = [1 7 1 10 0 1 2 1.01 1.02 -5 Inf -3 4 -6 7 1 0.01];\n"
    case = read({"a.m": text})
    units, loads, links = case.generators, case.devices.loads, case.devices.dc_terminals
    assert units.v_setpoint.tolist() == [1.04, 1.01, 1.01]
    assert units.regulates.tolist() == [False, True, True]
    assert case.buses.is_slack.tolist() == [True, False, False]
    assert_allclose([units.machine_base[0], units.ramp_rate[0]], [2.5, 0.02])
    assert_allclose([units.ramp_10[:2], units.ramp_30[:2]], [[0.15, NAN], [NAN, NAN]])
    assert (loads.bus.tolist(), loads.zone.tolist()) == ([1, 2], [1, 1])
    assert_allclose(100 * loads.power, [80 + 20j, 10 + 4j])
    assert_allclose(100 * links.power, [10 - 1j, -8.9 - 2j])
    limits = [links.p_min, links.p_max, links.q_min, links.q_max, links.fixed_loss]
    assert_allclose(100 * np.array(limits), [[-5, NAN], [NAN, NAN], [-3, -6], [4, 7], [1, NAN]])


def test_the_competitions_rules_free_a_locked_shunt_and_keep_its_mode(read):
    network = raw(switched_shunt="2,0,0,1,1.05,0.95,0,100.0,'',10.0,2,5.0")
    switched = read(COMPETITION | {"case.raw": network}).devices.switched_shunts
    assert (switched.mode.tolist(), switched.locked.tolist()) == ([0], [False])


@pytest.mark.parametrize(
    ("action", "branch"),
    [
        ("BRANCH FROM 2 TO 3 CKT 'T line'", 2),
        ("BRANCH FROM 3 TO 2 CKT 'T transformer'", 4),
        ("TRANSFORMER FROM 2 TO 3 CKT T", 4),
    ],
)
def test_a_con_file_can_name_each_of_a_line_and_a_transformer(read, action, branch):
    case = read({"case.raw": DETAILED, "case.con": f"CONTINGENCY X\nOPEN {action}\nEND"})
    assert case.outages[0].branches == (branch,)


def test_a_con_file_with_a_shared_id_is_told_the_choices(read, refusal):
    con = "CONTINGENCY X\nOPEN BRANCH FROM BUS 2 TO BUS 3 CIRCUIT T\nEND"
    files = {"case.raw": raw(branch=LINES + "\n2,3,'T',0,0.3"), "case.con": con}
    assert "circuit 'T line' or 'T transformer'" in refusal(files)
    case = read(COMPETITION | files)
    assert case.outages[0].branches == (3,)
    assert warned(case, "read as the transformer's as in the competition", "2-3")
