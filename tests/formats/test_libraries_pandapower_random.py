"""Random pandapower networks, analysed by gridhedge and by `runpp`."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from formats.differential import Flow, compare, ring

with warnings.catch_warnings(action="ignore"):
    pp = support.needs("pandapower")

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower.*")
BUSES = 6
BRANCHES = {"line": "from", "trafo": "hv", "impedance": "from"}


def network(seed):
    """Even seeds distribute the slack. Each seed has one of the devices that hold a voltage."""
    random = np.random.default_rng(seed)
    between = random.uniform
    net = pp.create_empty_network(sn_mva=random.choice([1.0, 100.0]), f_hz=random.choice([50, 60]))
    pp.create_buses(net, BUSES, 110.0)
    low, star_mv, star_lv, coupled = (pp.create_bus(net, kv) for kv in (20.0, 20.0, 10.0, 110.0))
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.bus["min_vm_nminus1_pu"], net.bus["max_vm_nminus1_pu"] = 0.88, 1.12
    for ends in ring(random, BUSES):
        per_km = between(0.05, 0.15), between(0.3, 0.4), between(5, 12), between(0.25, 0.6)
        pp.create_line_from_parameters(
            net, *ends, between(10, 30), *per_km, g_us_per_km=between(0, 1), df=between(0.9, 1),
            parallel=random.choice([1, 1, 2]), max_loading_percent=between(80, 100), alpha=4e-3,
            temperature_degree_celsius=between(20, 80),
        )  # fmt: skip
    net.line["max_loading_nminus1_percent"] = between(100, 120, len(net.line))
    pp.create_switch(net, 0, 0, "l", in_ka=between(0.2, 0.5))
    pp.create_switch(net, net.line.to_bus.iloc[-1], len(net.line) - 1, "l", closed=seed % 3 > 0)
    pp.create_switch(net, 2, coupled, "b", z_ohm=random.choice([0.0, 0.4]))
    shift = 150 if seed // 2 % 4 < 2 else 0  # with a compensator, `runpp` starts flat
    for hv in (3, 4):
        pp.create_transformer_from_parameters(
            net, hv, low, 40, 110, 21, 0.3, between(10, 16), 20, 0.1, shift_degree=shift,
            tap_side=random.choice(["hv", "lv"]), tap_neutral=0, tap_min=-9, tap_max=9,
            tap_pos=random.integers(-2, 3), tap_step_percent=1.0, tap_step_degree=between(0, 30),
            tap_changer_type="Ratio", max_loading_percent=100.0,
        )  # fmt: skip
    net.trafo["leakage_reactance_ratio_hv"] = between(0.3, 0.7, 2)
    kind = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, 5, star_mv, star_lv, kind, tap_pos=random.integers(-2, 3))
    pp.create_impedance(net, 1, 4, 0.01, 0.12, between(30, 60), bf_pu=0.01, gt_pu=0.002)

    wide = {"min_p_mw": -500.0, "max_p_mw": 500.0, "min_q_mvar": -500.0, "max_q_mvar": 500.0}
    pp.create_ext_grid(net, 0, between(1.0, 1.04), between(-9, 9), slack_weight=2.0, **wide)
    weight = between(0.5, 3) * (seed % 2 == 0)
    pp.create_gen(net, 3, between(20, 50), 1.02, scaling=0.9, slack_weight=weight, **wide)
    free = {"min_p_mw": 0.0, "max_p_mw": 25.0, "min_q_mvar": -15.0, "max_q_mvar": 15.0}
    pp.create_sgen(net, 1, between(0, 20), between(-5, 5), controllable=True, **free)
    pp.create_sgen(net, low, between(0, 9), between(-2, 2), scaling=0.7)
    pp.create_storage(net, star_mv, between(-4, 4), 10.0)
    for bus in (1, 2, 4, 5, low, star_mv, star_lv, coupled):
        pp.create_load(net, bus, between(5, 22), between(0, 6), scaling=between(0.8, 1.1))
    pp.create_load(net, 4, 9.0, 3.0, const_z_p_percent=between(0, 99), const_z_q_percent=70.0)
    pp.create_motor(net, 4, between(1, 3), 0.85, efficiency_percent=94.0)
    pp.create_asymmetric_load(net, low, 0.3, 0.5, 0.1, 0.1, 0.0, 0.2)
    pp.create_shunt(net, 2, between(-4, 4), 0.1, vn_kv=115.0, step=2, max_step=3)
    pp.create_ward(net, 4, *between(0, 3, 4))
    match seed // 2 % 4:
        case 0:
            pp.create_xward(net, 5, *between(0, 3, 4), 2.0, 60.0, 1.01)
        case 1:
            limits = dict.fromkeys(("max_q_from_mvar", "max_q_to_mvar"), 400.0)
            limits |= dict.fromkeys(("min_q_from_mvar", "min_q_to_mvar"), -400.0)
            pp.create_dcline(net, 2, 5, between(-20, 20), 1.5, 0.2, 1.01, 1.015, **limits)
        case 2:
            pp.create_svc(net, 5, 20.0, -60.0, 1.01, 130.0)
        case 3:
            pp.create_ssc(net, 5, 0.0, 20.0, 1.01)
    for table, price in (("ext_grid", 30.0), ("gen", between(25, 35)), ("sgen", 5.0)):
        pp.create_poly_cost(net, 0, table, price, cp2_eur_per_mw2=0.1)
    pp.set_user_pf_options(
        net,
        distributed_slack=seed % 2 == 0,
        trafo_model=random.choice(["t", "pi"]),
        trafo3w_losses=random.choice(["hv", "star"]),
        consider_line_temperature=bool(random.integers(2)),
    )
    return net


def flow(net, buses, table=None, key=None):
    net = copy.deepcopy(net)
    if table:
        net[table].loc[key, "in_service"] = False
    pp.runpp(net, numba=False, max_iteration=50)
    mva, loading = {}, [net.res_switch.loading_percent, net.res_trafo3w.loading_percent]
    for kind, end in BRANCHES.items():
        result = net[f"res_{kind}"]
        power = result[f"p_{end}_mw"] + 1j * result[f"q_{end}_mvar"]
        mva |= {f"{kind}_{k}": x for k, x in power.fillna(0).items()}
    if not net.switch.closed.all():  # gridhedge has its charging as a shunt
        del mva[f"line_{len(net.line) - 1}"]
    loading.append(100 * net.res_line.loading_percent / net.line.max_loading_nminus1_percent)
    loading.append(net.res_trafo.loading_percent)
    amperes = net.res_impedance[["i_from_ka", "i_to_ka"]].max(axis=1)
    loading.append(100 * 3**0.5 * 110 * amperes / net.impedance.sn_mva)
    v = net.res_bus.vm_pu
    outside = np.fmax(net.bus.min_vm_nminus1_pu - v, v - net.bus.max_vm_nminus1_pu).max()
    return Flow(v[buses], pd.Series(mva), pd.concat(loading).max() - 100, outside)


def flows(net, case):
    """Of the base case and of every outage but that of the slack, which `runpp` cannot solve."""
    buses = net.bus.index.intersection(case.table("buses").index)
    found = {"base": flow(net, buses)}
    for label in case.table("contingencies").index:
        *_, table, key = label.split("_")
        if table != "grid":
            found[label] = flow(net, buses, table, int(key))
    return found


@pytest.mark.parametrize(
    "seed", [*range(1, 8, 2), 2, *(pytest.param(k, marks=pytest.mark.study) for k in range(8, 32))]
)
def test_states_and_verdicts_agree_with_runpp_and_on_the_copy(seed):
    net = network(seed)
    case = gridhedge.read(net)
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-4
    options = {"workers": 1} | ({"response": "swing"} if seed % 2 else {})
    compare(gridhedge.analyse(case, **options), flows(net, case))
    study = gridhedge.acopf(case)
    copied = gridhedge.write_back(study, net)
    compare(gridhedge.analyse(case, study, **options), flows(copied, case))
