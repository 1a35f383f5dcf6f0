"""What each attribute of a pypowsybl network means, judged by Open Load Flow."""

import copy

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from formats.powsybl_judge import Judge, analysed, pypowsybl
from gridhedge import InputError

examples = pypowsybl.network
pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")

A, B = ({"voltage_level_id": x.upper(), "bus_id": x} for x in "ab")
HOLDS = {"local_target_v": 400.0, "regulating": True, "regulation_mode": "VOLTAGE"}


def two_buses(x=60.0):
    net = examples.create_empty()
    net.create_substations(id="S")
    for place in (A, B):
        level = place["voltage_level_id"]
        net.create_voltage_levels(
            id=level, substation_id="S", topology_kind="BUS_BREAKER", nominal_v=400.0
        )
        net.create_buses(id=place["bus_id"], voltage_level_id=level)
    ends = {"voltage_level1_id": "A", "bus1_id": "a", "voltage_level2_id": "B", "bus2_id": "b"}
    for name in ("L1", "L2"):
        net.create_lines(id=name, r=1.0, x=x, g1=0.0, b1=0.0, g2=0.0, b2=0.0, **ends)
    net.create_generators(id="G", min_p=0.0, max_p=900.0, target_p=300.0, **A, **HOLDS)
    net.create_loads(id="D", p0=300.0, q0=100.0, **B)
    return net


def edited(net, old, new):
    """For what pypowsybl can load, but not set."""
    text = net.save_to_string()
    assert old in text
    return examples.load_from_string("grid.xiidm", text.replace(old, new, 1))


def agreeing(net, *labels):
    case = gridhedge.read(net).select_contingencies(labels)
    analysis, judge = analysed(case), Judge(net, case)
    for label in ("base", *labels):
        assert judge.solved(label)
        assert judge.gaps(analysis, label) == pytest.approx((0, 0), abs=1e-3)
    return analysis


@pytest.mark.parametrize(
    ("folder", "lowest"), [("lcc-mvar-sign", 0.878), ("idle-unit-holds-voltage", 0.873)]
)
def test_published_faults_give_their_low_voltage(folder, lowest):
    path = support.SHARED / "data" / "faults" / f"powsybl-{folder}" / "grid.xiidm"
    support.require(path.exists(), "../shared is absent")
    analysis = agreeing(examples.load(path), "L_1_2_B")
    after = analysis.outages.iloc[-1]
    assert (after.status, after.v_min_pu) == ("violated", pytest.approx(lowest, abs=1e-3))


def amperes(net, *limits):
    columns = ["side", "group_name", "acceptable_duration", "value"]
    rows = pd.DataFrame(limits, pd.Index(["L1"] * len(limits), name="element_id"), columns)
    net.create_loading_limits(rows.assign(type="CURRENT", name=rows.value.astype(str)))
    net.update_lines(id="L1", selected_limits_group_1="DEFAULT")
    if (rows.side == "TWO").any():
        net.update_lines(id="L1", selected_limits_group_2="DEFAULT")
    return net


def ratings(net):
    row = gridhedge.read(net).table("branches").iloc[0]
    return [row[x] / (3**0.5 * 0.4) for x in ("rating_mva", "emergency_rating_mva")]


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ([("ONE", -1, 500), ("TWO", -1, 900), ("TWO", 1200, 1100)], [500, 500]),
        ([("ONE", -1, 500), ("ONE", 60, 900), ("ONE", 600, 700)], [500, 700]),
        ([("ONE", -1, 500), ("ONE", 60, 1.7e308)], [500, 500]),
        ([("ONE", -1, 500), ("ONE", 0, 900)], [500, 500]),
    ],
)
def test_each_end_keeps_its_own_limit_after_an_outage(limits, expected):
    rows = [(side, "DEFAULT", seconds, float(value)) for side, seconds, value in limits]
    assert ratings(amperes(two_buses(), *rows)) == pytest.approx(expected)


def test_every_selected_group_of_limits_holds_and_no_other():
    groups = {"DEFAULT": 500.0, "summer, hot": 400.0, "unused": 100.0}
    net = amperes(two_buses(), *(("ONE", name, -1, value) for name, value in groups.items()))
    assert ratings(net) == pytest.approx([500, 500])
    both = edited(net, 'Ids1="DEFAULT"', 'Ids1="&quot;summer, hot&quot;,DEFAULT"')
    assert ratings(both) == pytest.approx([400, 400])


def test_a_unit_that_is_not_started_keeps_its_mvar_and_stays_off():
    net = two_buses()
    off = {"min_p": 100.0, "max_p": 300.0, "target_p": 0.0, "local_target_q": 20.0}
    net.create_generators(id="OFF", **off, **B, **HOLDS)
    agreeing(net, "L_1_2_L2")
    assert gridhedge.acopf(gridhedge.read(net)).generators.acopf_p_mw.fillna(0).iloc[1] == 0


def test_a_unit_responds_within_its_range_of_targets():
    net = two_buses()
    net.update_generators(id="G", target_p=100.0)
    for name in "HK":
        net.create_generators(id=name, min_p=0.0, max_p=900.0, target_p=100.0, **A, **HOLDS)
    net.create_extensions("activePowerControl", id="H", participate=True, max_target_p=110.0)
    assert agreeing(net, "G_1_K").generators("G_1_K").p_mw.iloc[1] == pytest.approx(110)


def test_the_copy_warns_of_a_curve_that_is_narrower_at_the_new_mw():
    net = two_buses()
    net.create_generators(id="H", min_p=0.0, max_p=200.0, target_p=10.0, **B, **HOLDS)
    curve = {"p": [0.0, 200.0], "min_q": [-90.0, -40.0], "max_q": [90.0, 40.0]}
    net.create_curve_reactive_limits(id=["H", "H"], **curve)
    case = gridhedge.read(net)
    gridhedge.write_back(gridhedge.acopf(case.with_costs({(1, "G"): 10, (2, "H"): 50})), net)
    study = gridhedge.acopf(case.with_costs({(1, "G"): 50, (2, "H"): 10}))
    with pytest.warns(UserWarning, match=r"capability curve is narrower.*\(H\)"):
        gridhedge.write_back(study, net)


@pytest.mark.parametrize("element", ["D", "L1"])
def test_a_battery_regulates_a_remote_bus(element):
    net = two_buses()
    net.update_generators(id="G", local_target_q=0.0)
    net.update_generators(id="G", regulating=False)
    net.create_batteries(id="BAT", min_p=-10.0, max_p=10.0, target_p=0.0, local_target_q=0.0, **A)
    remote = {"regulated_element_id": element, "regulation_value": 400.0}
    net.update_batteries(id="BAT", regulation_mode="VOLTAGE", **remote)
    net.update_batteries(id="BAT", regulating=True)
    net = edited(net, 'side="ONE"', 'side="TWO"') if element == "L1" else net
    assert agreeing(net, "L_1_2_L2").buses("L_1_2_L2").v_pu.iloc[1] == pytest.approx(1.0)


def test_the_generation_at_a_boundary_keeps_its_mvar_limits():
    net, index = two_buses(), pd.Index(["X"], name="id")
    line = B | {"r": 1.0, "x": 10.0, "g": 0.0, "b": 0.0, "p0": 0.0, "q0": 0.0}
    made = {"min_p": 0.0, "max_p": 9.0, "target_p": 5.0, "target_q": 0.0, "target_v": 400.0}
    made["voltage_regulator_on"] = True
    net.create_boundary_lines(pd.DataFrame([line], index), pd.DataFrame([made], index))
    text = net.save_to_string()
    start = text.index("<iidm:minMaxReactiveLimits", text.index("<iidm:boundaryLine"))
    narrow = '<iidm:minMaxReactiveLimits minQ="-30" maxQ="30"/>'
    text = text[:start] + narrow + text[text.index(">", start) + 1 :]
    analysis = agreeing(examples.load_from_string("grid.xiidm", text), "L_1_2_L2")
    assert analysis.generators().q_mvar.iloc[1] == pytest.approx(30)


def test_the_loss_of_a_link_takes_its_converters_mvar():
    net = two_buses()
    for name, place in (("C1", A), ("C2", B)):
        net.create_vsc_converter_stations(id=name, loss_factor=1.0, **place, **HOLDS)
    ends = {"converter_station1_id": "C1", "converter_station2_id": "C2"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    net.create_hvdc_lines(
        id="H", r=1, nominal_v=400, max_p=99, target_p=50, converters_mode=mode, **ends
    )
    assert agreeing(net, "DC_1_2_H").buses("DC_1_2_H").v_pu.iloc[1] < 0.99


@pytest.mark.parametrize("poles", ["monopolar_network", "bipolar_network_with_metallic_return"])
def test_the_converters_of_a_dc_grid_draw_what_open_load_flow_finds(poles):
    net = getattr(examples, f"create_ac_dc_{poles}")()
    first, last = net.get_voltage_source_converters().index[[0, -1]]
    net.update_voltage_source_converters(id=first, local_target_q=7.0)
    if poles == "monopolar_network":
        net.update_voltage_source_converters(
            id=last, local_target_v_ac=392.0, regulation_mode="VOLTAGE"
        )
        net.update_voltage_source_converters(id=last, regulating=True)
    case, flow, solved = gridhedge.read(net), pypowsybl.loadflow, copy.deepcopy(net)
    tight = {"acDcNetwork": "true", "newtonRaphsonConvEpsPerEq": "1e-9"}
    flow.run_ac(solved, flow.Parameters(provider_parameters=tight))
    theirs = solved.get_voltage_source_converters()
    ours = case.base_mva * case.devices.dc_terminals.power.real
    np.testing.assert_allclose(np.sort(ours), np.sort(theirs.p_ac), atol=1e-4)
    made = analysed(case).generators().q_mvar.iloc[1:]
    np.testing.assert_allclose(made, -theirs.q_ac, atol=0.5)


def test_a_line_commutated_dc_grid_loses_what_its_lines_do():
    case = gridhedge.read(examples.create_dc_detailed_lcc_bipole_metallic_return_network())
    power = case.base_mva * case.devices.dc_terminals.power
    # 200 MW arrive through 10 ohms, from 500 kV.
    current = (500 - (500**2 - 4 * 10 * 200) ** 0.5) / (2 * 10)
    assert np.sort(power.real) == pytest.approx([-100, -100, 250 * current, 250 * current])
    assert power.imag == pytest.approx(np.abs(power.real) / 2)
    assert analysed(case).outages.status.iloc[0] != "diverged"


def test_a_dc_grid_with_no_path_for_its_current_is_refused():
    net = examples.create_ac_dc_monopolar_network()
    net.update_dc_lines(id=net.get_dc_lines().index[0], connected1=False)
    with pytest.raises(InputError, match="its DC grid has no solution"):
        gridhedge.read(net)
