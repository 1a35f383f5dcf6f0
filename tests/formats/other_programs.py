"""Power flows of an exported file by pypowsybl and pandapower, set against gridhedge's.

Both warn of much that is deprecated, so their callers ignore warnings.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.io import savemat

import support


class Flow(NamedTuple):
    v_pu: pd.Series  # by bus
    sent_mw: pd.Series  # by from and to bus, over all circuits
    slack_mw: float  # what the program had to add to the file's outputs


def own_flow(analysis, contingency="base"):
    sent = analysis.branches(contingency).reset_index()
    ends = sent.from_bus, sent.to_bus, sent.from_mw, sent.to_mw
    return Flow(analysis.buses(contingency).v_pu.dropna(), _by_ends(*ends), 0.0)


def distance(own, other):
    """The largest difference in p.u., and that in MW. Star points may be hidden in `other`."""
    assert set(other.v_pu.index) <= set(own.v_pu.index)
    assert len(other.v_pu) > 0.9 * len(own.v_pu) - 2
    flows = (other.sent_mw - own.sent_mw.reindex(other.sent_mw.index)).abs().to_numpy()
    return (other.v_pu - own.v_pu).abs().max(), max(flows.max(initial=0), abs(other.slack_mw))


def matrices(path):
    """Of a file with plain matrices, and without gridhedge's reader."""
    text = re.sub("%.*", "", path.read_text("latin-1"))
    mpc = {"version": "2", "baseMVA": float(re.search(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[1])}
    for name in ("bus", "gen", "branch"):
        rows = re.split(r"[;\n]", re.search(rf"mpc\.{name}\s*=\s*\[(.*?)\]", text, re.S)[1])
        mpc[name] = np.array([row.split() for row in rows if row.strip()], dtype=float)
    return mpc


def by_pypowsybl(path, mpc=None):
    """It reads RAW itself, but MATPOWER only as a .mat file."""
    pp = support.needs("pypowsybl")

    if path.suffix == ".m":
        mpc, path = dict(mpc or matrices(path)), path.with_suffix(".mat")
        mpc["gen"] = np.pad(mpc["gen"][:, :10], ((0, 0), (0, 11)))
        savemat(path, {"mpc": mpc})
    network = pp.network.load(path)
    parameters = pp.loadflow.Parameters(
        voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
        distributed_slack=False,
        twt_split_shunt_admittance=path.suffix == ".mat",
        component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "plausibleActivePowerLimit": "1e6",
            "minPlausibleTargetVoltage": "0.5",
            "maxPlausibleTargetVoltage": "1.5",
        },
    )
    results = [
        x for x in pp.loadflow.run_ac(network, parameters) if x.status.name != "NO_CALCULATION"
    ]
    assert results and all(each.status.name == "CONVERGED" for each in results), results
    buses = network.get_bus_breaker_view_buses().dropna(subset="v_mag")
    fed = network.get_generators(all_attributes=True).dropna(subset="p").bus_id
    parts = network.get_buses().connected_component
    buses = buses[buses.bus_id.map(parts).isin(parts[fed])]  # the others keep the file's voltage
    kv = network.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    branches = network.get_branches(all_attributes=True).dropna(subset="p1")
    ends = (_numbers(branches[f"bus_breaker_bus{k}_id"]) for k in (1, 2))
    return Flow(
        pd.Series(buses.v_mag.to_numpy() / kv, _numbers(buses.index)),
        _by_ends(*ends, branches.p1, branches.p2),
        sum(abs(x.active_power_mismatch) for each in results for x in each.slack_bus_results),
    )


def by_pandapower(path, mpc=None):
    """It reads no RAW file. The results are its solver's, whose branches are the file's."""
    pandapower = support.needs("pandapower")
    from pandapower.converter.pypower import from_ppc

    mpc = {name: np.copy(x)[()] for name, x in (mpc or matrices(path)).items()}
    bus, gen = mpc["bus"], mpc["gen"]
    bus[bus[:, 9] == 0, 9] = 1.0  # it needs base voltages
    net = from_ppc(mpc)
    pandapower.runpp(net, enforce_q_lims=True, trafo_model="pi", init="dc", numba=False)
    solved, numbers = net._ppc, bus[bus[:, 1] != 4, 0].astype(int)
    rows = net._pd2ppc_lookups["bus"][numbers]
    number_at = np.zeros(len(solved["bus"]), dtype=int)
    number_at[rows] = numbers
    branch = solved["branch"].real
    branch = branch[np.isin(branch[:, :2], rows).all(axis=1)]
    swing, first = bus[bus[:, 1] == 3, 0], np.unique(gen[:, 0], return_index=True)[1]
    slack_mw = solved["gen"][: len(swing), 1].sum() - gen[first, 1] @ np.isin(gen[first, 0], swing)
    return Flow(
        pd.Series(solved["bus"][rows, 7], numbers),
        _by_ends(*number_at[branch[:, :2].astype(int)].T, branch[:, 13], branch[:, 15]),
        slack_mw,
    )


def _numbers(ids):
    return [int(re.search(r"\d+$", each)[0]) for each in ids]


def _by_ends(origin, destination, sent, returned):
    ends = [np.r_[origin, destination].astype(int), np.r_[destination, origin].astype(int)]
    return pd.Series(np.r_[sent, returned].astype(float)).groupby(ends).sum()
