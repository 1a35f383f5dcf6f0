"""pandapower networks in and out, judged by pandapower's own `runpp`."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from gridhedge import InputError

with warnings.catch_warnings(action="ignore"):
    pp = support.needs("pandapower")
    import pandapower.networks as examples

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower.*")


def solved(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=50, tolerance_mva=1e-9)
    return net


@pytest.fixture(scope="module")
def net():
    """A meshed grid with one of nearly everything, and indexes with gaps."""
    net = pp.create_empty_network(name="Valley")
    for k, kv in {3: 110, 5: 110, 6: 110, 8: 110, 9: 110, 20: 20, 21: 10, 22: 20}.items():
        pp.create_bus(net, kv, f"Bus {k}", index=k, geodata=(7 + k / 10, 48.0))
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.92, 1.08
    pp.create_bus(net, 110, index=30)
    pp.create_bus(net, 110, index=31, in_service=False)
    pp.create_bus(net, 110, index=32)
    pp.create_ext_grid(net, 3, 1.02, 5.0)
    pp.create_ext_grid(net, 9, 1.02, 4.0, controllable=True)
    for k, ends in enumerate([(3, 5), (6, 8), (3, 8), (8, 9), (5, 9), (5, 8), (8, 31)]):
        pp.create_line(net, *ends, 20 + k, "243-AL1/39-ST1A 110.0", index=2 * k)
    net.line.loc[0, "name"] = "North tie"
    net.line["max_loading_percent"] = 80.0
    pp.create_switch(net, 5, 6, "b")
    pp.create_switch(net, 8, 10, "l", closed=False)
    pp.create_switch(net, 8, 32, "b", z_ohm=0.5)
    pp.create_transformer(net, 8, 22, "40 MVA 110/20 kV", tap_pos=2)
    pp.create_transformer3w(net, 6, 20, 21, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    pp.create_bus(net, 20, index=33, in_service=False)
    pp.create_transformer(net, 8, 33, "40 MVA 110/20 kV")
    pp.create_impedance(net, 3, 9, 0.02, 0.1, 100)
    limits = {"min_q_mvar": -30, "max_q_mvar": 30, "min_p_mw": 0, "max_p_mw": 60}
    pp.create_gen(net, 6, 40, 1.02, name="Mill 1", scaling=0.5, index=4, **limits)
    pp.create_gen(net, 8, 10, 1.02, in_service=False, index=7, **limits)
    pp.create_sgen(net, 22, 5, 1, scaling=0.8)
    pp.create_sgen(net, 20, 2, controllable=True, min_p_mw=0, max_p_mw=6)
    pp.create_storage(net, 21, 2, 10)
    for bus, mw in ((20, 15), (21, 12), (22, 20), (30, 3), (32, 8)):
        pp.create_load(net, bus, mw, mw / 4)
    pp.create_load(net, 22, 1, controllable=True, min_p_mw=0, max_p_mw=3)
    pp.create_motor(net, 21, 1, 0.9)
    pp.create_shunt(net, 20, -1, step=2, max_step=3, vn_kv=21)
    pp.create_ward(net, 8, 2, 1, 1, 0.5)
    pp.create_xward(net, 32, 2, 1, 1, 0.5, 1, 40, 1.01)
    reactive = {
        f"{m}_q_{e}_mvar": s * 20 for m, s in (("min", -1), ("max", 1)) for e in ("from", "to")
    }
    pp.create_dcline(net, 5, 32, 6, 2, 0.1, 1.02, 1.015, **reactive)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=0.1)
    pp.create_poly_cost(net, 1, "ext_grid", 31, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 4, "gen", [[0, 30, 10], [30, 60, 50]])
    pp.create_poly_cost(net, 1, "sgen", 1)
    pp.create_poly_cost(net, 5, "load", -100)
    return net


@pytest.fixture(scope="module")
def study(net):
    return gridhedge.acopf(gridhedge.read(net))


def assert_same_state(buses, v, angle, result):
    buses = buses[buses.index.isin(result.bus.index) & buses[v].notna()]
    theirs = result.res_bus.loc[buses.index]
    np.testing.assert_allclose(buses[v], theirs.vm_pu, atol=1e-6)
    turned = buses[angle] - theirs.va_degree
    np.testing.assert_allclose(turned, turned.iloc[0], atol=1e-4)


def test_the_case_balances_at_the_voltages_of_runpp(net):
    case = gridhedge.read(net)
    buses = case.table("buses")
    assert_same_state(buses[buses.in_service], "v_pu", "angle_deg", solved(net))
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-5


@pytest.mark.parametrize("name", ["case30", "example_multivoltage", "create_cigre_network_hv"])
def test_example_networks_balance(name):
    net = getattr(examples, name)()
    case = gridhedge.read(net)
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-5
    assert_same_state(case.table("buses"), "v_pu", "angle_deg", solved(net))


def test_ids_names_limits_and_places_carry_over(net):
    case = gridhedge.read(net)
    buses, units, branches = map(case.table, ("buses", "generators", "branches"))
    assert case.name == "Valley"
    assert buses.loc[20, ["name", "v_min_pu", "longitude_deg"]].tolist() == ["Bus 20", 0.92, 9.0]
    assert buses.loc[3, ["v_min_pu", "v_max_pu"]].tolist() == [1.02, 1.02]
    assert units.loc[(5, "gen_4:Mill_1"), ["p_mw", "p_max_mw"]].tolist() == pytest.approx([20, 60])
    rating = branches.rating_mva[3, 5, "line_0:North_tie"]
    assert rating == pytest.approx(0.8 * 3**0.5 * 110 * 0.645)
    labels = case.table("contingencies").index
    assert "T_5_20_21_trafo3w_0" in labels
    assert not labels.str.contains("xward|G_.*dcline|switch").any()


@pytest.mark.parametrize(
    "words",
    [
        "closed switches join them to: 1 (6 into 5)",
        "open at one end, replaced by their charging at the other: 2 (line_10, line_12)",
        "Buses out of service: 3 (30, 31, 33)",
        "DC lines held at their MW, which count as load: 1 (dcline_0)",
        "Tap changers held at their positions: 3 (trafo_0, trafo_1, trafo3w_0)",
        "held as loads: 1 (storage_0)",
        "(motor_0)",
        "lack a voltage limit, given 0.9 or 1.1 p.u.: 1 (32)",
    ],
)
def test_what_is_approximated_is_named(study, words):
    assert any(words in warning for warning in study.case.warnings)


def test_the_copy_gives_the_state_flows_and_cost_of_a_stored_study(net, study, tmp_path):
    study.save(tmp_path)
    before = copy.deepcopy(net)
    result = solved(gridhedge.write_back(gridhedge.load(tmp_path), net, dispatch="acopf"))
    assert_same_state(study.buses, "acopf_v_pu", "acopf_angle_deg", result)
    output = study.generators.acopf_p_mw.droplevel("bus")
    grids = result.res_ext_grid.p_mw
    assert grids.tolist() == pytest.approx(output[["ext_grid_0", "ext_grid_1"]].tolist(), abs=1e-3)
    assert result.res_gen.p_mw[4] == pytest.approx(30, abs=1e-3)  # where its price passes theirs
    assert result.res_load.p_mw[5] == pytest.approx(3, abs=1e-3)
    cost = grids @ [30, 31] + 0.1 * grids @ grids + 30 * 10 + 6 * 1 - 3 * 100
    assert study.summary["acopf"]["cost"] == pytest.approx(cost, abs=0.1)
    loading = study.branches.acopf_loading_pct.groupby("circuit").max()
    assert loading["line_2"] * 0.8 == pytest.approx(result.res_line.loading_percent[2], abs=1e-3)
    for table in ("trafo", "trafo3w"):
        theirs = result[f"res_{table}"].loading_percent[0]
        assert loading[f"{table}_0"] == pytest.approx(theirs, rel=5e-3)
    for name, table in before.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(net[name], table)


def test_compensators_come_back_with_the_state():
    net = examples.case9()
    end = pp.create_bus(net, 345, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, end, 6, 1, 10, 100, 0, 1)
    pp.create_tcsc(net, 4, end, 10, -100, 5, 170, controllable=False)
    pp.create_svc(net, 8, 100, -1000, 1.0, 145)
    pp.create_ssc(net, 6, 0.0, 50, 1.0)
    case = gridhedge.read(net)
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-4
    study = gridhedge.acopf(case)
    result = solved(gridhedge.write_back(study, net))
    assert_same_state(study.buses, "acopf_v_pu", "acopf_angle_deg", result)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "words"),
    [
        ("line", 2, "length_km", 50.0, "the impedance or the ratio of line_2"),
        ("load", 0, "p_mw", 16.0, "the load at bus bus_20"),
        ("gen", 7, "in_service", True, "the status of gen_7"),
        ("switch", 0, "closed", False, "the number of buses"),
    ],
)
def test_another_network_is_refused(net, study, table, row, column, value, words):
    other = copy.deepcopy(net)
    other[table].loc[row, column] = value
    other.gen["vm_pu"] = other.dcline["vm_to_pu"] = 1.02
    with pytest.raises(InputError, match=words):
        gridhedge.write_back(study, other)


def test_an_unbalanced_dispatch_comes_with_a_warning():
    net = examples.case9()
    net.gen["max_p_mw"] = net.ext_grid["max_p_mw"] = 100.0
    with pytest.warns(UserWarning, match="MVA unbalanced"):
        gridhedge.write_back(gridhedge.acopf(gridhedge.read(net), hard_limits=False), net)


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("load", "bus", 99, "load 0: its bus, 99, is not in the bus table"),
        ("load", "p_mw", np.nan, "load 0: its data give no finite power"),
        ("ext_grid", "in_service", False, "no slack in service"),
    ],
)
def test_faults_are_named(net, table, column, value, words):
    broken = copy.deepcopy(net)
    broken[table][column] = value
    with pytest.raises(InputError, match=words):
        gridhedge.read(broken)
