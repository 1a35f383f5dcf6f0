"""Each part of PyPSA's schema is read as PyPSA's optimiser means it, or is refused by name."""

import warnings

import pandas as pd
import pytest

import gridhedge
import support
from gridhedge import InputError
from gridhedge.formats.libraries.schema import Attributes, undeclared

with warnings.catch_warnings(action="ignore"):
    pypsa = support.needs("pypsa")

    from gridhedge.formats.libraries.pypsa.schema import SCHEMA, defaults_of

pytestmark = pytest.mark.filterwarnings("ignore:::(pypsa|linopy|xarray).*")
CURVE = {0.0: 0.0, 0.25: 10.0, 0.5: 70.0, 1.0: 120.0}


def two_buses(cheap=None, line=None, snapshots=1):
    """With no losses and nearly fixed voltages, so that the AC optimum is the linear one."""
    n = pypsa.Network()
    n.set_snapshots(range(snapshots))
    n.add("Bus", ["1", "2"], v_nom=110.0, v_mag_pu_min=0.9999, v_mag_pu_max=1.0001)
    n.add("Line", "a", **({"bus0": "2", "bus1": "1", "x": 2.0, "s_nom": 500.0} | (line or {})))
    n.add("Load", "town", bus="2", p_set=150.0)
    unit = {"bus": "1", "p_nom": 200.0, "marginal_cost": 20.0, "control": "Slack"}
    n.add("Generator", "cheap", **(unit | (cheap or {})))
    n.add("Generator", "dear", bus="2", p_nom=300.0, marginal_cost=80.0, control="PV")
    return n


def optimised(n):
    assert n.optimize(log_to_console=False, include_objective_constant=False)[0] == "ok"
    return n


def test_the_installed_schema_is_declared():
    n = two_buses()
    n.add("Link", "chp", bus0="1", bus1="2", bus2="2", efficiency2={0.0: 0.2, 1.0: 0.3}, p_nom=9)
    n.add("Process", "plant", bus0="1", bus1="2", bus2="2")
    installed = {own.list_name: defaults_of(own) for own in n.components.values()}
    assert {"piecewise_efficiency2", "delay2"} <= installed["links"].keys()
    assert undeclared(SCHEMA, installed) == []


def test_an_undeclared_attribute_is_refused_where_it_is_used(monkeypatch):
    monkeypatch.setitem(SCHEMA, "loads", Attributes("name active bus sign p_set"))
    n = two_buses(snapshots=2)
    n.loads["my_notes"] = "metered"
    n.loads_t.q_set["town"] = [0.0, 5.0]
    gridhedge.read(n, snapshot=0)
    with pytest.raises(InputError, match=r"loads town: .* its q_set\. .* --skip-unknown"):
        gridhedge.read(n, snapshot=1)


def test_a_square_on_top_of_a_curve_is_refused():
    n = two_buses({"marginal_cost": CURVE, "marginal_cost_quadratic": 0.1})
    with pytest.raises(InputError, match=r"generators cheap: .* quadratic cost"):
        gridhedge.read(n)


@pytest.mark.parametrize(
    ("cheap", "line"),
    [
        ({"marginal_cost": CURVE}, {}),
        ({"p_nom": 120.0, "p_nom_mod": 40.0, "committable": True, "stand_by_cost": 7.0}, {}),
        ({"maintainable": True, "maintenance_duration": 1, "maintenance_pu": 0.6}, {}),
        ({"maintainable": True, "maintenance_duration": 1}, {}),
        ({"p_nom": 0.0}, {}),
        ({}, {"v_ang_max": 0.5}),
        ({}, {"s_max_pu": 0.0}),
        ({}, {"s_nom": 0.0}),
    ],
    ids=str,
)
def test_the_optimum_is_that_of_pypsa(cheap, line):
    n = optimised(two_buses(cheap, line))
    study = gridhedge.acopf(gridhedge.read(n))
    ours = study.generators.acopf_p_mw[2, "dear"]
    assert ours == pytest.approx(n.generators_t.p.dear.iloc[0], abs=0.05)
    assert study.summary["acopf"]["cost"] == pytest.approx(n.objective, rel=1e-3)


def test_before_an_optimisation_a_size_of_zero_is_none_given():
    n = two_buses(line={"s_nom": 0.0})
    planned = {"x": 2.0, "s_nom_extendable": True, "s_nom_set": 70.0}
    n.add("Line", "b", bus0="1", bus1="2", **planned)
    assert gridhedge.read(n).table("branches").rating_mva.tolist() == [float("inf"), 70]


@pytest.mark.parametrize(
    ("kind", "late"),
    [("Link", {"delay": 1}), ("Process", {"delay1": 1, "cyclic_delay1": False, "rate1": 0.9})],
)
def test_delayed_power_arrives_when_pypsa_says(kind, late):
    n = two_buses({"p_max_pu": pd.Series([0.4, 0.1, 0.0])}, {"active": False}, snapshots=3)
    n.add(kind, "dc", bus0="1", bus1="2", p_nom=100.0, **late)
    results = optimised(n).components[kind].dynamic
    for now in n.snapshots:
        ours = gridhedge.read(n, snapshot=now).table("dc_terminals").p_mw.tolist()
        assert ours == pytest.approx([results.p0.dc[now], results.p1.dc[now]])
    with pytest.warns(UserWarning, match=r"with a delay, .* 1 \(dc\)"):
        gridhedge.write_back(gridhedge.acopf(gridhedge.read(n), hard_limits=False), n)


@pytest.mark.parametrize(
    "shedding",
    [
        {"name": "2 load", "carrier": "load", "sign": 1e-3, "p_nom": 1e9, "marginal_cost": 100},
        {"name": "Unserved energy", "p_nom": 150, "marginal_cost": 3000},
        {"name": "backstop", "p_nom": 1e6, "marginal_cost": 1e4},
    ],
)
def test_shed_load_does_not_cover_an_outage(shedding):
    n = two_buses({"p_set": 150.0})
    n.generators.loc["dear", "p_nom"] = 10.0
    n.add("Generator", bus="2", **shedding)
    outages = gridhedge.analyse(gridhedge.read(n), workers=1).outages.set_index("contingency")
    assert outages.status["G_1_cheap"] == "diverged"
    assert outages.index.str.startswith("G_").sum() == 2


def test_the_first_scenario_is_read_and_written():
    n = two_buses()
    n.set_scenarios({"dry": 0.5, "wet": 0.5})
    n.generators.loc[("dry", "cheap"), "p_nom"] = 100.0
    case = gridhedge.read(n)
    assert any("first of 2 scenarios was read, dry" in each for each in case.warnings)
    written = gridhedge.write_back(gridhedge.acopf(case), n)
    assert written.generators.p_set.tolist() == pytest.approx([100, 50], abs=1e-3)
