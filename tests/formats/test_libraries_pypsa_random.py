"""Random PyPSA networks, optimised by PyPSA, and then analysed by gridhedge and by `pf`."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gridhedge
import support
from formats.differential import Flow, compare, ring

with warnings.catch_warnings(action="ignore"):
    pypsa = support.needs("pypsa")

pytestmark = pytest.mark.filterwarnings("ignore:::(pypsa|linopy|xarray).*")
BUSES = 5
NOW = 1
TABLES = {"L": "lines", "T": "transformers", "G": "generators", "DC": "links"}


def network(seed):
    random = np.random.default_rng(seed)
    between = random.uniform
    n = pypsa.Network()
    n.set_snapshots(range(2))
    names = [str(k) for k in range(BUSES)]
    band = {"v_mag_pu_min": 0.93, "v_mag_pu_max": 1.07}
    n.add("Bus", names, v_nom=220.0, v_mag_pu_set=between(1.0, 1.02, BUSES), **band)
    n.add("Bus", "9", v_nom=110.0, **band)
    for k, (a, b) in enumerate(ring(random, BUSES)):
        own = {"r": between(1, 3), "x": between(10, 25), "b": between(0, 2e-4), "g": 1e-6}
        typed = {"type": "Al/St 240/40 2-bundle 220.0", "length": between(40, 90)}
        rating = {"s_nom": between(150, 260), "s_max_pu": between(0.7, 1, 2), "v_ang_max": 20.0}
        n.add("Line", f"l{k}", bus0=str(a), bus1=str(b), **(own if k % 2 else typed), **rating)
    common = {"bus1": "9", "x": 0.12, "r": 0.003, "b": -0.005, "s_nom": 150.0}
    tap = {"tap_ratio": between(0.98, 1.02), "tap_side": random.integers(2)}
    n.add("Transformer", "t0", bus0="2", model=random.choice(["t", "pi"]), **tap, **common)
    n.add("Transformer", "t1", bus0="3", phase_shift_min=-2.0, phase_shift_max=2.0, **common)
    for bus in ("1", "3", "4", "9"):
        n.add("Load", f"d{bus}", bus=bus, p_set=between(50, 100, 2), q_set=between(0, 20, 2))
    n.add("ShuntImpedance", "bank", bus="9", b=between(0, 1e-3), g=1e-5)
    n.add("Generator", "slack", bus="0", control="Slack", p_nom=900, p_min_pu=-1, marginal_cost=40)
    prices = {0.0: 0.0, 0.5: between(10, 30), 1.0: between(45, 60)}
    n.add("Generator", "coal", bus="2", control="PV", p_nom=200, marginal_cost=prices)
    modules = {"p_nom": 90, "p_nom_mod": 30, "committable": True, "p_min_pu": 0.4}
    n.add("Generator", "engines", bus="4", marginal_cost=25, stand_by_cost=9, q_set=4, **modules)
    repair = {"maintainable": True, "maintenance_duration": 1, "maintenance_pu": 0.5}
    n.add("Generator", "wind", bus="1", p_nom=80, p_max_pu=between(0.3, 1, 2), **repair)
    n.add("Generator", "kw", bus="3", sign=1e-3, p_nom=2e4, marginal_cost=0.01)
    n.add("StorageUnit", "pump", bus="4", p_nom=20, state_of_charge_initial=15, q_set=2)
    n.add("Store", "cell", bus="9", e_nom=10, e_initial=between(0, 10))
    rates = {0.0: 0.9, 0.5: between(0.9, 0.95), 1.0: 0.96}
    n.add("Link", "dc", bus0="0", bus1="3", p_nom=40, p_min_pu=0.3, efficiency=rates)
    assert n.optimize(log_to_console=False, include_objective_constant=False)[0] == "ok"
    return n


def as_optimised(n):
    """The results as set-points. `pf` knows no curve, and only a static angle."""
    n.model.solver_model = None
    n = n.copy()
    for own in (n.c.generators, n.c.storage_units, n.c.stores, n.c.links):
        own.dynamic["p_set"] = own.dynamic["p"].reindex(columns=own.static.index, fill_value=0.0)
    n.links["efficiency"] = -n.links_t.p1.loc[NOW] / n.links_t.p0.loc[NOW]
    n.transformers.loc["t1", "phase_shift"] = n.transformers_t.phase_shift_opt.loc[NOW, "t1"]
    return n


def flow(n, table=None, key=None):
    """Only the changed cell is put back, since a copy of a network is slow."""
    if table:
        n.c[table].static.loc[key, "active"] = False
    controls, links = n.generators.control.copy(), n.links_t.p_set.copy()
    if table == "generators":  # `pf` lets an inactive generator hold its voltage and its output
        n.generators.loc[key, "control"] = "PQ"
    if table == "links":  # and an inactive link carry its power
        n.links_t.p_set[key] = 0.0
    assert n.pf(NOW, x_tol=1e-9)["converged"].all(axis=None)
    mva, loading = [], []
    for own in (n.c.lines, n.c.transformers):
        on = own.static.index[own.static.active]
        ends = [
            own.dynamic[f"p{k}"].loc[NOW, on] + 1j * own.dynamic[f"q{k}"].loc[NOW, on] for k in "01"
        ]
        rating = own.static.s_nom * n.get_switchable_as_dense(own.name, "s_max_pu").loc[NOW]
        mva.append(ends[0])
        loading.append((100 * np.maximum(*map(abs, ends)) / rating).max())
    if table:
        n.c[table].static.loc[key, "active"] = True
    n.generators["control"], n.links_t["p_set"] = controls, links
    v = n.buses_t.v_mag_pu.loc[NOW]
    outside = np.maximum(n.buses.v_mag_pu_min - v, v - n.buses.v_mag_pu_max).max()
    return Flow(v.rename(int), pd.concat(mva), max(loading) - 100, outside)


def flows(n, case):
    """Of the base case and of every outage but that of the slack, which `pf` cannot solve."""
    found = {"base": flow(n)}
    for label in case.table("contingencies").index:
        kind, *_, key = label.split("_")
        if key != "slack":
            found[label] = flow(n, "storage_units" if key == "pump" else TABLES[kind], key)
    return found


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.study) for k in range(1, 6))]
)
def test_states_and_verdicts_agree_with_pf_and_on_the_copy(seed):
    n = network(seed)
    case = gridhedge.read(n, snapshot=NOW)
    options = {"workers": 1, "response": "swing"}
    compare(gridhedge.analyse(case, **options), flows(as_optimised(n), case))
    study = gridhedge.acopf(case)
    compare(gridhedge.analyse(case, study, **options), flows(gridhedge.write_back(study, n), case))
