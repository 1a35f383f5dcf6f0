"""Each part of pandapower's schema is read as pandapower means it, or is refused by name."""

import copy
import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from gridhedge import InputError
from gridhedge.formats.libraries.schema import undeclared

with warnings.catch_warnings(action="ignore"):
    pp = support.needs("pandapower")
    from pandapower import control

    from gridhedge.formats.libraries.pandapower import schema

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower.*")
WIDE = {"min_p_mw": 0.0, "max_p_mw": 200.0, "min_q_mvar": -99.0, "max_q_mvar": 99.0}


@functools.cache
def _built():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    for _ in range(2):
        pp.create_line_from_parameters(net, 0, 1, 40.0, 0.15, 0.4, 0.0, 1.0)
    pp.create_load(net, 1, 80.0, 20.0)
    pp.create_ext_grid(net, 0, **WIDE)
    pp.create_poly_cost(net, 0, "ext_grid", 20.0)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_built())


def solved(net, **options):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, **options)
    return net


def test_the_installed_schema_is_declared():
    installed = schema.installed()
    assert {"tdpf", "max_loading_percent", "length_km"} <= installed["line"].keys()
    assert undeclared(schema.SCHEMA, installed) == []


def test_what_a_new_release_adds_is_refused_where_it_is_used(net, monkeypatch):
    known = schema.installed()
    newer = known | {"line": known["line"] | {"sag": 0.0}, "flywheel": {"bus": None}}
    monkeypatch.setattr(schema, "installed", lambda: newer)
    assert undeclared(schema.SCHEMA, newer) == ["flywheel", "line.sag"]
    net.line["sag"], net.line["my_notes"] = 0.0, "repainted"
    net["flywheel"] = pd.DataFrame({"bus": [1], "in_service": [False]})
    gridhedge.read(net)
    net.line.loc[1, "sag"], net.flywheel["in_service"] = 2.0, True
    with pytest.raises(InputError, match=r"(?s)line 1: .* its sag\..*flywheel 0: .* this kind"):
        gridhedge.read(net)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda n: pp.create_impedance(n, 0, 1, 0.1, 0.2, 9, xtf_pu=0.3), "its two directions"),
        (lambda n: pp.create_xward(n, 1, 1, 1, 1, 1, 1, 9, 1, slack_weight=1), "its slack_weight"),
        (lambda n: pp.create_tcsc(n, 0, 1, 10, -100, -20, 170), "tcsc 0: .* control of the flow"),
        (lambda n: pp.create_pwl_cost(n, 0, "load", [[0, 9, 1]], "q"), "pwl_cost 0: .* power_type"),
        (lambda n: pp.create_poly_cost(n, 0, "load", 1, cq1_eur_per_mvar=2), "cq1_eur_per_mvar"),
        (lambda n: pp.set_user_pf_options(n, tdpf=True), "user_pf_options.* its tdpf"),
        (lambda n: control.basic_controller.Controller(n), "controller 0: .* control loop"),
    ],
)  # fmt: skip
def test_what_is_not_modelled_is_refused_or_skipped_by_name(net, edit, words):
    edit(net)
    with pytest.raises(InputError, match=words + ".* --skip-unknown"):
        gridhedge.read(net)
    assert pd.Series(gridhedge.read(net, skip_unknown=True).warnings).str.contains(words).any()


def test_a_time_series_controller_is_no_fault(net):
    control.ConstControl(net, "load", "p_mw", 0)
    assert gridhedge.read(net).table("loads").p_mw.tolist() == [80]


def test_a_gen_has_its_own_band_in_the_base_case_alone(net):
    pp.create_gen(net, 1, 10.0, min_vm_pu=0.98, max_vm_pu=1.02, **WIDE)
    net.bus["min_vm_nminus1_pu"] = [np.nan, 0.85]
    limits = gridhedge.read(net).table("buses").filter(regex="v_m.._pu")
    assert limits.loc[1].to_dict() == {
        **{"v_min_pu": 0.98, "v_max_pu": 1.02},
        **{"emergency_v_min_pu": 0.85, "emergency_v_max_pu": 1.1},
    }
    assert limits.emergency_v_min_pu[0] == 0.9


@pytest.mark.parametrize("column", ["max_loading_nminus1_percent", "max_loading_percent_nminus1"])
def test_ratings_before_and_after_an_outage(net, column):
    net.line[column] = 130.0
    pp.create_switch(net, 1, 1, "l", in_ka=1.1)
    pp.create_impedance(net, 0, 1, 0.001, 0.02, sn_mva=30.0)
    branches = gridhedge.read(net).table("branches")
    full = 3**0.5 * 110
    assert branches.rating_mva.tolist() == pytest.approx([full, full, 30])
    assert branches.emergency_rating_mva.tolist() == pytest.approx([1.3 * full, 1.1 * full, 30])


def test_a_capability_curve_gives_the_limits_of_runpp(net):
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 50], "q_min_mvar": -9.0, "q_max_mvar": [20, 10]}
    )
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 1, 25.0, 1.05, reactive_capability_curve=True, **curve, **WIDE)
    control.util.auxiliary.create_q_capability_characteristics_object(net)
    ours = gridhedge.analyse(gridhedge.read(net), workers=1).generators().q_mvar[1, "gen_0"]
    assert ours == pytest.approx(15)
    assert solved(net, enforce_q_lims=True).res_gen.q_mvar[0] == pytest.approx(15)


def test_slack_weights_are_the_droop_unless_they_are_the_defaults(net):
    pp.create_gen(net, 1, 10.0, **(WIDE | {"max_p_mw": 50.0}))
    for weight, ratio in ((0.0, 50 / 200), (3.0, 3.0)):
        net.gen["slack_weight"] = weight
        droop = gridhedge.read(net).table("generators").filter(like="droop").iloc[:, 0]
        assert droop[1, "gen_0"] / droop[0, "ext_grid_0"] == pytest.approx(ratio)


@pytest.mark.parametrize("kind", "zi")
@pytest.mark.parametrize("bus", [0, 1])
def test_all_at_a_bus_follows_the_voltage_as_in_runpp(net, kind, bus):
    net.ext_grid["vm_pu"] = 1.04
    parts = {f"const_{kind}_p_percent": 100.0, f"const_{kind}_q_percent": 60.0}
    pp.create_load(net, bus, 30.0, 10.0, **parts)
    pp.create_sgen(net, bus, 10.0, 2.0, controllable=True, **(WIDE | {"max_p_mw": 40.0}))
    pp.create_poly_cost(net, 0, "sgen", 1.0)
    case = gridhedge.read(net)
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-5
    study = gridhedge.acopf(case)
    theirs = solved(gridhedge.write_back(study, net)).res_bus.vm_pu
    # A constant current is exact at the voltage that was read, and right to first order elsewhere.
    np.testing.assert_allclose(study.buses.acopf_v_pu, theirs, atol=1e-6 if kind == "z" else 1e-4)


def test_converters_hold_their_voltage_after_an_outage(net):
    far = pp.create_bus(net, 110.0)
    pp.create_line_from_parameters(net, 0, far, 10.0, 0.1, 0.4, 0.0, 1.0)
    ends = [pp.create_bus_dc(net, 150.0) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *ends, 100.0, 0.02, 1.0)
    pp.create_vsc(net, far, ends[0], 0.0, 5.0, 0.1, 0.0, "q_mvar", 3.0, "vm_pu", 1.0)
    pp.create_vsc(net, 1, ends[1], 0.0, 5.0, 0.1, 0.0, "vm_pu", 0.99, "p_mw", 10.0)
    case = gridhedge.read(net)
    ours = gridhedge.analyse(case, workers=1).buses("L_0_1_line_0")
    net.line.loc[0, "in_service"] = False
    theirs = solved(net).res_bus
    np.testing.assert_allclose(ours.v_pu, theirs.vm_pu, atol=1e-6)
    np.testing.assert_allclose(ours.angle_deg, theirs.va_degree, atol=1e-4)


def test_a_compensator_beside_a_phase_shift_gives_the_sound_state(net):
    low = pp.create_bus(net, 20.0)
    pp.create_transformer(net, 1, low, "40 MVA 110/20 kV")
    pp.create_load(net, low, 20.0, 5.0)
    pp.create_ssc(net, 1, 0.0, 20.0, 1.0)
    assert net.trafo.shift_degree[0] == 150
    ours = gridhedge.read(net).table("buses").v_pu
    net.trafo["shift_degree"] = 0.0
    np.testing.assert_allclose(ours, solved(net).res_bus.vm_pu, atol=1e-6)


def test_an_svc_ranges_between_what_its_two_end_angles_give(net):
    pp.create_svc(net, 1, 200.0, -400.0, 1.0, 130.0, min_angle_degree=100, max_angle_degree=170)
    limits = gridhedge.read(net).table("generators").loc[(1, "svc_0")]
    net.svc["controllable"] = False
    for angle, limit in ((100.0, limits.q_min_mvar), (170.0, limits.q_max_mvar)):
        net.svc["thyristor_firing_angle_degree"] = angle
        result = solved(net).res_svc.loc[0]
        assert limit == pytest.approx(-result.q_mvar / result.vm_pu**2)
        assert gridhedge.check(gridhedge.read(net))["max_mismatch_mva"] < 1e-5


def test_a_static_generator_keeps_its_mvar_in_a_strict_study(net):
    net.bus["min_vm_pu"], net.line["length_km"] = 0.95, 60.0
    pp.create_sgen(net, 1, 10.0, controllable=True, **(WIDE | {"max_p_mw": 10.0}))
    pp.create_poly_cost(net, 0, "sgen", 1.0)
    case = gridhedge.read(net).select_contingencies(["L_0_1_line_0"])
    study = gridhedge.solve(case, security="strict", workers=1)
    outage = study.analysis().outages.set_index("contingency").loc["L_0_1_line_0"]
    copied = gridhedge.write_back(study, net)
    copied.line.loc[0, "in_service"] = False
    assert outage.status == "secure"
    assert solved(copied).res_bus.vm_pu.min() == pytest.approx(outage.v_min_pu, abs=1e-6)
