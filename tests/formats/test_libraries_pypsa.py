"""PyPSA networks in and out, judged by PyPSA's own `pf`."""

import copy
import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from gridhedge import InputError

with warnings.catch_warnings(action="ignore"):
    pypsa = support.needs("pypsa")

HOURS = pd.date_range("2030-01-01", periods=3, freq="h")
pytestmark = pytest.mark.filterwarnings("ignore:::(pypsa|linopy|xarray).*")


def network():
    return copy.deepcopy(_built())


@functools.cache
def _built():
    n = pypsa.Network(name="Coast")
    n.set_snapshots(HOURS)
    band = {"v_mag_pu_min": 0.95, "v_mag_pu_max": 1.05}
    n.add("Bus", ["North", "East Bay", "South"], v_nom=220.0, x=[9, 10, 9.5], y=53.0, **band)
    n.add("Bus", "Town", v_nom=110.0)
    n.add("Bus", "Gas hub", carrier="gas")
    n.add("Line", "N-E", bus0="North", bus1="East Bay", r=2, x=20, b=1e-4, s_nom=300, s_max_pu=0.7)
    kind = {"type": "Al/St 240/40 2-bundle 220.0", "length": 60, "s_nom": 400}
    n.add("Line", ["E-S", "S-N"], bus0=["East Bay", "South"], bus1=["South", "North"], **kind)
    n.add("Line", "Old", bus0="North", bus1="South", x=5, active=False)
    n.add(
        "Transformer", "T 1", bus0="South", bus1="Town", type="160 MVA 380/110 kV", tap_position=2
    )
    shifted = {"tap_ratio": 1.03, "tap_side": 1, "phase_shift": 2, "b": -0.01, "s_nom": 150}
    n.add("Transformer", "T 2", bus0="East Bay", bus1="Town", x=0.12, r=0.003, **shifted)
    n.add("Generator", "Coal 1", bus="North", control="Slack", p_nom=400, marginal_cost=30)
    n.add("Generator", "Gas", bus="South", control="PV", p_nom=200, p_set=50, marginal_cost=20)
    n.add(
        "Generator", "Wind", bus="East Bay", p_nom=100, p_max_pu=[0.9, 0.4, 0.1], p_set=10, q_set=3
    )
    n.add("Generator", "Well", bus="Gas hub", p_nom=500)
    n.add("Link", "Turbine", bus0="Gas hub", bus1="East Bay", efficiency=0.5, p_set=40, p_nom=99)
    n.add("Link", "Cable", bus0="North", bus1="Town", efficiency=0.97, p_set=[10, 20, 30], p_nom=99)
    n.add("StorageUnit", "Pump", bus="South", p_nom=30, p_set=-15)
    n.add("Load", "City", bus="Town", p_set=[100, 150, 120], q_set=20)
    n.add("Load", "Works", bus="East Bay", p_set=170, q_set=30)
    n.add("ShuntImpedance", "Bank", bus="Town", b=1e-3)
    return n


def assert_same_state(buses, v, angle, n, hour):
    n = n.copy()
    n.remove("Bus", "Gas hub")
    n.remove("Generator", "Well")
    assert n.pf(hour, x_tol=1e-9)["converged"].all(axis=None)
    np.testing.assert_allclose(buses[v], n.buses_t.v_mag_pu.loc[hour, buses["name"]], atol=1e-6)
    turned = buses[angle].to_numpy() - np.degrees(n.buses_t.v_ang.loc[hour, buses["name"]])
    np.testing.assert_allclose(turned, turned.iloc[0], atol=1e-4)
    return n


def test_a_snapshot_balances_at_the_voltages_of_pf():
    n = network()
    case = gridhedge.read(n, snapshot="2030-01-01 01:00")
    assert gridhedge.check(case)["max_mismatch_mva"] < 1e-5
    assert_same_state(case.table("buses"), "v_pu", "angle_deg", n, HOURS[1])
    assert case.table("generators").p_max_mw[2, "Wind"] == pytest.approx(40)
    assert case.table("branches").rating_mva[1, 2, "N-E"] == pytest.approx(210)
    assert case.table("buses").loc[2, ["name", "longitude_deg"]].tolist() == ["East Bay", 10]
    assert n.equals(network())


def test_what_is_left_out_is_named_and_a_tiny_reactance_is_raised():
    n = network()
    n.lines.loc["N-E", ["r", "x"]] = 0.0, 1e-5
    case = gridhedge.read(n)
    assert "Branches whose impedance was raised to 1e-06 p.u.: 1 (N-E)." in case.warnings
    assert gridhedge.acopf(case).summary["unserved_mw"] < 1e-3
    said = "\n".join(case.warnings)
    for words in (
        "Only the first of 3 snapshots",
        "other carriers than AC, left out: 1 (Gas hub)",
        "on those buses, left out: 1 (Well)",
        "count as load: 2 (",
        "hold a voltage: 1 (Wind)",
        "Storage units held at their MW and Mvar: 1 (Pump)",
    ):
        assert words in said


def test_only_the_snapshot_of_a_stored_study_changes(tmp_path):
    n = network()
    gridhedge.acopf(gridhedge.read(n, snapshot=HOURS[1])).save(tmp_path)
    study = gridhedge.load(tmp_path)
    written = gridhedge.write_back(study, n)
    assert n.equals(network())
    assert written.generators_t.p_set.Gas.tolist() == pytest.approx([50, 200, 50], abs=1e-3)
    result = assert_same_state(study.buses, "acopf_v_pu", "acopf_angle_deg", written, HOURS[1])
    for seed in ("v_mag_pu", "v_ang"):
        ours, theirs = (
            x.buses_t[seed].loc[HOURS[1], result.buses.index] for x in (written, result)
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    slack = study.generators.acopf_p_mw[1, "Coal_1"]
    assert result.generators_t.p.loc[HOURS[1], "Coal 1"] == pytest.approx(slack, abs=1e-3)
    n.loads.loc["Works", "p_set"] = 171
    with pytest.raises(InputError, match="differ in the load at bus East Bay"):
        gridhedge.write_back(study, n)


def test_an_optimised_network_starts_from_its_results_and_keeps_its_model():
    n = pypsa.Network()
    n.add("Bus", ["10", "20"], v_nom=110.0)
    n.add("Line", "L", bus0="10", bus1="20", r=1, x=10, s_nom_extendable=True, capital_cost=1)
    n.add(
        "Generator", "Unbuilt", bus="10", control="Slack", p_nom_extendable=True, capital_cost=1e6
    )
    n.add("Generator", "A", bus="10", p_nom=100, marginal_cost=10)
    n.add("Generator", "B", bus="20", p_nom=30, marginal_cost=5, control="PV")
    n.add("Load", "D", bus="20", p_set=80)
    n.optimize(include_objective_constant=False)
    case = gridhedge.read(n)
    assert case.table("generators").p_mw[20, "B"] == pytest.approx(30)
    assert case.table("generators").p_max_mw[10, "Unbuilt"] == 0
    assert case.table("branches").rating_mva.tolist() == pytest.approx([50])
    study = gridhedge.acopf(case.with_ratings({(10, 20, "L"): 70}))
    assert pytest.approx(30, abs=1e-3) == gridhedge.write_back(study, n).generators.p_set.B
    assert n.model.solver_model is not None


def test_a_period_has_only_the_assets_that_are_built():
    n = network()
    n.investment_periods = [2030, 2040]
    n.lines.loc["E-S", "build_year"] = 2035
    for period, built in ((2030, False), (2040, True)):
        case = gridhedge.read(n, snapshot=(period, HOURS[2]))
        assert case.table("branches").in_service[2, 3, "E-S"] == built
    written = gridhedge.write_back(gridhedge.acopf(case), n)
    assert (written.generators_t.p_set.Gas != 50).tolist() == [False] * 5 + [True]


def test_a_snapshot_must_be_one_of_the_networks():
    n = network()
    for snapshot in ("2030-01-01", "noon", 7):
        with pytest.raises(InputError, match=r"not one snapshot. Choose from 2030-01-01 00:00:00"):
            gridhedge.read(n, snapshot=snapshot)
