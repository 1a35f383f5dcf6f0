"""Inputs on which an analysis once stated something false, with the right result for each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from gridhedge.analysis.flows import PowerFlows
from gridhedge.grid.case import Outage
from gridhedge.grid.islands import cut_off_by
from gridhedge.powerflow.equations import Equations
from grids import build, line


@pytest.fixture
def analyse(client):
    return lambda case, **options: gridhedge.analyse(case, client=client, **options)


@pytest.fixture
def fault(shared, analyse):
    return lambda name: analyse(gridhedge.read(shared / "data" / "faults" / name))


def rows(analysis):
    return analysis.outages.set_index("contingency")


def grid(loads, units, lines, **buses):
    table = pd.DataFrame(
        {"bus": range(1, len(loads) + 1), "load_mw": loads, "base_kv": 138} | buses
    )
    generators = pd.DataFrame([{"q_min_mvar": -300, "q_max_mvar": 300} | each for each in units])
    branches = pd.DataFrame(lines, columns=["from_bus", "to_bus", "circuit", "x_pu", "rating_mva"])
    return gridhedge.Case.from_tables(table, generators, branches)


def test_regulators_that_switch_together_end_in_the_sound_state(fault):
    row = rows(fault("spurious-voltage/low.m")).loc["G_1_1"]
    assert row.status == "secure"
    assert (row.v_min_pu, row.v_max_pu) == pytest.approx((1.023, 1.030), abs=5e-4)


@pytest.mark.parametrize(("name", "label"), [("high.m", "G_1_1"), ("false_secure.m", "L_1_2_1")])
def test_an_outage_with_no_sound_state_says_which_unit_lacks_mvar(fault, name, label):
    analysis = fault(f"spurious-voltage/{name}")
    [row] = analysis.violations.query("contingency == @label").itertuples()
    assert (row.kind, row.element, row.unit, row.limit) == (
        "reactive",
        "unit 1 at bus 3",
        "Mvar",
        30,
    )
    assert analysis.generators(label).q_mvar[3, "1"] == pytest.approx(row.after)
    assert analysis.buses(label).v_pu[3] == pytest.approx(1.02)
    assert rows(analysis).status[label] == "violated"


def test_a_base_case_that_lacks_mvar_has_its_flows(fault):
    analysis = fault("slack-mvar-collapse/grid.m")
    assert analysis.violations.after[0] == pytest.approx(39.188, abs=1e-3)
    assert analysis.buses().v_pu[3] == pytest.approx(0.9933, abs=1e-4)
    assert "unit 1 at bus 1 lacks 9.188 Mvar" in rows(analysis).note["base"]


def test_a_unit_that_cannot_absorb_enough_is_named_too(analyse):
    """The capacitor gives 50 Mvar at 1 p.u., and the unit takes at most 20."""
    unit = {"bus": 1, "p_max_mw": 100, "p_mw": 0, "q_min_mvar": -20, "v_setpoint_pu": 1.0}
    case = grid([0, 0], [unit], [(1, 2, "1", 0.01, 500)], shunt_mvar=[50, 0])
    row = analyse(case).violations.iloc[0]
    assert (row.kind, row.limit, row.after) == ("reactive", -20, pytest.approx(-50))


@pytest.mark.parametrize("source", ["case14", "formats/powsybl/IEEE_30_bus.raw"])
def test_no_unit_is_at_a_limit_on_the_wrong_side_of_its_set_point(shared, analyse, source):
    case = gridhedge.read(shared / "data" / source if "/" in source else source)
    analysis, units = analyse(case), case.table("generators")
    assert analysis.summary["v_max_pu"] < 1.1
    for label in analysis.outages.query("status != 'diverged'").contingency:
        state = analysis.generators(label)
        above = (state.v_pu - units.v_setpoint_pu)[state.in_service]
        assert np.allclose(
            (state.q_mvar - units.q_min_mvar)[above.index[above > 1e-6]], 0, atol=1e-5
        )
        assert np.allclose(
            (state.q_mvar - units.q_max_mvar)[above.index[above < -1e-6]], 0, atol=1e-5
        )


@pytest.mark.parametrize(
    ("name", "label", "mw"),
    [
        ("island-by-bus-count/feeder.m", "L_3_4_1", 4),
        ("island-by-bus-count/halves_a.m", "L_3_6_1", 20),
        ("island-by-bus-count/halves_b.m", "L_3_6_1", 20),
        ("admittance-load-lost", "L_3_4_1", 100),
    ],
)
def test_the_load_that_is_lost(fault, name, label, mw):
    row = rows(fault(name)).loc[label]
    assert (row.status, row.load_lost_mw) == ("load_lost", pytest.approx(mw))


def test_the_piece_that_can_supply_the_most_survives():
    """The three buses have more load, but their unit could supply only 0.1 of it."""
    buses = [{"load": 0.3 + 0j}, {"load": 1 + 0j}, {}, {}]
    case = build(buses, [{}, {"bus": 1, "p_max": 0.1}], [line(0, 1), line(1, 2), line(2, 3)])
    assert cut_off_by(case, Outage("", branches=(0,))).tolist() == [False, True, True, True]
    assert cut_off_by(case, Outage("", (0,), (0,))).tolist() == [True, False, False, False]


def test_generation_does_not_offset_lost_load_and_a_dispatchable_load_counts(analyse):
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 60}]
    units += [{"bus": 2, "p_min_mw": -25, "p_max_mw": 0, "p_mw": -25}]
    case = grid([50, 15], units, [(1, 2, "1", 0.01, 500)], shunt_mw=[0, 5])
    loads = case.devices.loads
    solar = loads.of(bus=np.array([1]), id=np.array(["PV"]), power=np.array([-0.35 + 0j]))
    case = case.with_devices(replace(case.devices, loads=loads.joined(solar)))
    row = rows(analyse(case)).loc["L_1_2_1"]
    assert (row.status, row.load_lost_mw, row.generation_lost_mw) == (
        "load_lost",
        pytest.approx(45),
        0,
    )


def test_a_stray_island_hides_nothing(fault):
    support.needs("pypowsybl")
    analysis = fault("small-island-spoils-all/grid.xiidm")
    [row] = analysis.violations.query("kind == 'overload'").itertuples()
    assert (row.contingency, row.unit) == ("L_1_2_A", "MVA at 1 p.u.")
    assert (row.limit_amperes, row.after_amperes) == pytest.approx((400, 527), abs=0.5)
    assert "2-bus network of bus 4" in rows(analysis).note["base"]


@pytest.mark.parametrize(("x", "p_max", "cause"), [(2.0, 200, "collapse"), (0.01, 30, "reserve")])
def test_a_network_with_no_solution_hides_nothing_in_another(analyse, x, p_max, cause):
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 170}, {"bus": 3, "p_max_mw": p_max, "p_mw": 30}]
    lines = [
        (1, 2, "1", 0.02, 100),
        (1, 2, "2", 0.02, 200),
        (3, 4, "1", x, 500),
        (3, 4, "2", x, 500),
    ]
    analysis = analyse(grid([0, 170, 0, 80], units, lines))
    found = rows(analysis)
    assert (found.status["base"], found.cause["base"]) == ("diverged", cause)
    assert "network of bus 3" in found.note["base"]
    assert found.status[["L_1_2_1", "L_1_2_2", "L_3_4_1"]].tolist() == [
        "secure",
        "violated",
        "diverged",
    ]
    assert found.loading_pct["L_1_2_2"] == pytest.approx(170, abs=0.5)
    assert found.load_lost_mw[["base", "L_1_2_1"]].tolist() == [0, 0]
    assert analysis.buses().v_pu.isna().tolist() == [False, False, True, True]
    assert "Not secure" in repr(analysis)


def test_an_outage_of_two_networks_keeps_the_violation_of_the_one_that_has_a_solution():
    buses = [{}, {"load": 1.5 + 0j}, {}, {"load": 3 + 0j}]
    lines = [line(0, 1), line(0, 1), line(2, 3, series=-4j), line(2, 3, series=-4j)]
    case = build(buses, [{}, {"bus": 2, "p_max": 9.0, "q_max": 9.0}], lines, droop_by_area=False)
    solution = PowerFlows(case, Equations(case), case.recorded).after(Outage("", branches=(0, 2)))
    assert not solution.converged
    assert solution.others.state.flows[0, 1].real == pytest.approx(1.5)


def test_the_verdict_counts_what_is_inherited_and_each_cause(analyse):
    """Line 1-2 is overloaded in the base case, whatever happens beyond bus 3."""
    units = [{"bus": 1, "p_max_mw": 300, "p_mw": 250}, {"bus": 3, "p_max_mw": 10, "p_mw": 10}]
    lines = [(1, 2, "1", 0.02, 100), (1, 3, "1", 0.02, 900), (1, 3, "2", 0.02, 900)]
    lines += [(1, 4, "1", 0.1, 900), (1, 4, "2", 0.9, 900)]
    analysis = analyse(grid([0, 120, 40, 100], units, lines))
    found, summary = rows(analysis), analysis.summary
    assert found.inherited[["base", "L_1_3_1", "G_1_1"]].tolist() == [False, True, False]
    assert found.cause[["L_1_3_1", "G_1_1", "L_1_4_1"]].tolist() == ["", "reserve", "collapse"]
    assert "250 MW short" in found.note["G_1_1"]
    assert (summary["inherited"], summary["collapse"], summary["reserve"]) == (4, 1, 1)
    assert "4 violated (4 with only the base case's violations)" in repr(analysis)
    assert "(1 by voltage collapse, 1 for lack of reserve)" in repr(analysis)


def test_mvar_outside_a_units_limits_are_not_given(fault):
    stale, right = (rows(fault(f"mvar-outside-limits/case_q{q}.raw")) for q in (40, 0))
    assert stale.v_min_pu.tolist() == pytest.approx(right.v_min_pu.tolist())
    assert stale.query("status == 'violated'").v_min_pu.round(3).tolist() == [0.922] * 2


def three_units():
    units = [{"bus": bus, "p_max_mw": top, "p_mw": 50} for bus, top in ((1, 60), (2, 90), (3, 200))]
    units[1] |= {"q_max_mvar": 5, "v_setpoint_pu": 1.05}
    lines = [(1, 2, "1", 0.05, 500), (2, 3, "1", 0.05, 500), (1, 3, "1", 0.05, 500)]
    return grid([0, 150, 0], units, lines, slack=[True, False, False])


def test_the_swing_bus_takes_every_loss_or_else_the_largest_unit(analyse):
    analysis = analyse(three_units(), response="swing")
    assert analysis.generators("G_2_1").p_mw.tolist() == pytest.approx([100, 0, 50])
    assert analysis.generators("G_1_1").p_mw.tolist() == pytest.approx([0, 50, 100])
    assert rows(analysis).picked_up_mw[["G_1_1", "G_2_1", "G_3_1"]].tolist() == pytest.approx(
        [50] * 3
    )
    assert analyse(three_units()).generators("G_2_1").p_mw[1, "1"] == pytest.approx(60)


def test_ignoring_reactive_limits_lasts_for_that_analysis_alone(analyse, tmp_path):
    analyse(three_units(), ignore_reactive_limits=True, folder=tmp_path)
    study = gridhedge.load(tmp_path)
    analysis = study.analysis()
    unit = analysis.generators("L_1_2_1").loc[2, "1"]
    assert unit.v_pu == pytest.approx(1.05) and unit.q_mvar > 50
    assert rows(analysis).v_max_pu["L_1_2_1"] == pytest.approx(1.05)
    assert analysis.summary["secure"] == 6
    assert analyse(study.case).generators("L_1_2_1").q_mvar[2, "1"] == pytest.approx(5)


def test_a_strict_study_lists_the_mvar_of_a_unit_at_a_load_bus(shared, client, analyse):
    case = gridhedge.read(shared / "data" / "faults" / "load-bus-unit")
    assert rows(analyse(case)).v_min_pu["A"] == pytest.approx(0.921, abs=1e-3)
    study = gridhedge.solve(case, security="strict", client=client)
    analysis = study.analysis()
    [change] = study.changes.query("control == 'reactive'").itertuples()
    assert (change.element, change.before) == ("unit 1 at bus 2", pytest.approx(25))
    for label in ("base", "A"):
        assert analysis.generators(label).q_mvar[2, "1"] == pytest.approx(change.after)
    assert "bus 2" not in study.changes.query("control == 'voltage'").element.tolist()
    assert rows(analysis).status["A"] == "secure"


def test_a_base_case_that_the_swing_unit_cannot_save_names_the_unit_that_lacks_mvar(analyse):
    """With no help, the two lines deliver at most 83 Mvar to bus 2."""
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 0, "v_setpoint_pu": 1.0}]
    units += [{"bus": 2, "p_max_mw": 9, "p_mw": 0, "q_max_mvar": 20, "v_setpoint_pu": 1.0}]
    lines = [(1, 2, "1", 0.6, 500), (1, 2, "2", 0.6, 500)]
    analysis = analyse(grid([0, 0], units, lines, load_mvar=[0, 150]))
    assert "unit 1 at bus 2 lacks 130 Mvar" in rows(analysis).note["base"]
    assert rows(analysis).inherited["L_1_2_1"]
    assert rows(analysis).cause["G_2_1"] == "collapse"


@pytest.mark.parametrize("mvar", [0, 0.2])
def test_without_reactive_limits_a_regulator_with_no_range_holds_its_voltage(analyse, mvar):
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 50, "v_setpoint_pu": 1.0}]
    units += [{"bus": 2, "p_max_mw": 9, "q_min_mvar": 0, "q_max_mvar": mvar, "v_setpoint_pu": 1.04}]
    case = grid([0, 50], units, [(1, 2, "1", 0.1, 500), (1, 2, "2", 0.1, 500)])
    analysis = analyse(case, ignore_reactive_limits=True)
    assert rows(analysis).v_max_pu[["base", "L_1_2_1"]].tolist() == pytest.approx([1.04] * 2)
    assert analysis.buses("L_1_2_1").v_pu[2] == pytest.approx(1.04)
