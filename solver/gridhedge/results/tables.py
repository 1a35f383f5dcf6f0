"""Results as pandas tables: the user's own ids in the index, and units in the column names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Complexes
from gridhedge.case.lookup import describe_outage
from gridhedge.case.tables import branch_index, unit_index
from gridhedge.contingency.summary import Source, Summary
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case
from gridhedge.grid.limits import branch_name
from gridhedge.grid.network import Network
from gridhedge.grid.physics import flow_limits
from gridhedge.scoring.penalties import Assessment

# One network, and its state under each dispatch by name.
States = Mapping[str, Assessment]

_AT_LIMIT = 1e-6  # per unit


def _side_by_side(columns: dict[str, Any], name: str, **own: Any) -> None:
    columns.update({f"{name}_{column}": values for column, values in own.items()})


def _at_limit(values: Any, low: Any, high: Any, applies: Any = True) -> Any:
    sides = [applies & (values >= high - _AT_LIMIT), applies & (values <= low + _AT_LIMIT)]
    return np.select(sides, ["max", "min"], "")


def bus_table(network: Network, states: States) -> pd.DataFrame:
    buses, mva = network.case.buses, network.case.base_mva
    load = network.load.real * ~network.dark
    columns: dict[str, Any] = {
        "name": buses.name,
        "base_kv": buses.base_kv,
        "area": buses.area,
        "island": network.island,
        "dark": network.dark,
        "load_mw": mva * network.load.real,
        "v_min_pu": network.v_min,
        "v_max_pu": network.v_max,
    }
    for name, state in states.items():
        point, live = state.point, buses.in_service & ~network.dark
        _side_by_side(
            columns,
            name,
            v_pu=np.where(live, point.v, np.nan),
            v_limit=_at_limit(point.v, network.v_min, network.v_max, live),
            angle_deg=np.where(live, np.degrees(point.theta), np.nan),
            injection_mw=mva * (network.at_buses(point.p) - load),
            shunt_mvar=mva * point.b,
            imbalance_mw=mva * state.imbalance.real,
            imbalance_mvar=mva * state.imbalance.imag,
        )
    return pd.DataFrame(columns, pd.Index(buses.number, name="bus"))


def generator_table(network: Network, states: States) -> pd.DataFrame:
    case, on = network.case, network.on
    units, mva = case.generators, case.base_mva
    columns: dict[str, Any] = {
        "bus_name": case.buses.name[units.bus],
        "in_service": on,
        "p_min_mw": mva * units.p_min,
        "p_max_mw": mva * units.p_max,
        "q_min_mvar": mva * units.q_min,
        "q_max_mvar": mva * units.q_max,
    }
    for name, state in states.items():
        point = state.point
        _side_by_side(
            columns,
            name,
            p_mw=mva * point.p,
            p_limit=_at_limit(point.p, units.p_min, units.p_max, on),
            q_mvar=mva * point.q,
            q_limit=_at_limit(point.q, units.q_min, units.q_max, on),
            v_pu=np.where(on, point.v[units.bus], np.nan),
        )
    return pd.DataFrame(columns, unit_index(case))


def branch_table(network: Network, states: States) -> pd.DataFrame:
    case = network.case
    branches, mva = case.branches, case.base_mva
    columns: dict[str, Any] = {
        "transformer": branches.is_transformer,
        "in_service": network.closed,
        "rating_mva": mva * network.rating,
    }
    for name, state in states.items():
        apparent = np.abs(state.flows)
        limits = np.maximum(flow_limits(network, state.point.v), 1e-9)
        _side_by_side(
            columns,
            name,
            flow_mw=mva * state.flows[0].real,
            flow_mva=mva * apparent.max(axis=0),
            loading_pct=100 * (apparent / limits).max(axis=0),
            overload_mva=mva * state.overload.clip(0),
        )
    return pd.DataFrame(columns, branch_index(case))


def substation_table(buses: pd.DataFrame, points: Complexes) -> pd.DataFrame:
    """`buses` has a categorical `substation` column, and `points` follows its categories."""
    groups = buses.groupby("substation", observed=False)
    table = groups[["load_mw", "acopf_injection_mw", "scacopf_injection_mw"]].sum()
    table.index = table.index.astype(str)
    table.insert(0, "buses", groups.size().to_numpy())
    change = table.scacopf_injection_mw - table.acopf_injection_mw
    return table.assign(change_mw=change, x=points.real, y=points.imag)


def status(summary: Summary | None) -> str:
    if summary is None:
        return "unevaluated"
    if summary.secure:
        return "secure"
    return "unsolved" if summary.source == Source.FALLBACK else "insecure"


def contingency_table(case: Case, dispatches: Mapping[str, Dispatch]) -> pd.DataFrame:
    columns: dict[str, Any] = {"outage": [describe_outage(case, each) for each in case.outages]}
    blank = [np.nan] * len(Summary._fields)
    for name, dispatch in dispatches.items():
        found = [dispatch.summaries.get(k) for k in range(len(case.outages))]
        rows = pd.DataFrame([each or blank for each in found], columns=Summary._fields, dtype=float)
        _side_by_side(
            columns,
            name,
            status=[status(each) for each in found],
            penalty_usd_h=rows.penalty.to_numpy(),
            imbalance_mw=(rows.load_shed_mw + rows.production_shed_mw).to_numpy(),
            load_shed_mw=rows.load_shed_mw.to_numpy(),
            production_shed_mw=rows.production_shed_mw.to_numpy(),
            imbalance_mvar=rows.reactive_imbalance_mvar.to_numpy(),
            overload_mva=rows.worst_overload_mva.to_numpy(),
            worst_branch=[branch_name(case, int(e)) if e >= 0 else "" for e in rows.worst_branch],
            lost_load_mw=rows.lost_load_mw.to_numpy(),
        )
    return pd.DataFrame(
        columns, pd.Index([each.label for each in case.outages], name="contingency")
    )


def limit_table(case: Case, dispatches: Mapping[str, Dispatch]) -> pd.DataFrame:
    low, high = np.array([(each.lower, each.upper) for each in case.limits]).reshape(-1, 2).T
    columns: dict[str, Any] = {"min_mw": case.base_mva * low, "max_mw": case.base_mva * high}
    for name, dispatch in dispatches.items():
        sums = dispatch.limit_sums
        _side_by_side(columns, name, mw=case.base_mva * sums, limit=_at_limit(sums, low, high))
    return pd.DataFrame(columns, pd.Index([each.name for each in case.limits], name="limit"))


def recourse_table(case: Case, dispatch: Dispatch) -> pd.DataFrame:
    rows = [
        (case.outages[term.contingency].label, term.element, term.multiplier / case.base_mva)
        for term in dispatch.terms
    ]
    table = pd.DataFrame(rows, columns=["contingency", "element", "multiplier_usd_mwh"])
    table = table.groupby(["contingency", "element"]).sum()
    return table.sort_values("multiplier_usd_mwh", ascending=False)


def push_table(case: Case, dispatch: Dispatch, unit: int) -> pd.DataFrame:
    rows = [
        (case.outages[term.contingency].label, term.element, -push / case.base_mva)
        for term in dispatch.terms
        for push in term.push[term.units == unit]
    ]
    table = pd.DataFrame(rows, columns=["contingency", "element", "push_usd_mwh"])
    table = table.astype({"push_usd_mwh": float}).groupby(["contingency", "element"]).sum()
    return table.sort_values("push_usd_mwh", key=abs, ascending=False)
