"""The tables of one power flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.analysis.limits import Readings
from gridhedge.analysis.solution import Solution
from gridhedge.grid.case import OperatingPoint
from gridhedge.results.analysis.wording import amperes_per_unit

Columns = Mapping[str, Any]


def branch_columns(solution: Solution) -> Columns:
    network, flows, v = solution.flow.network, solution.state.flows, solution.state.point.v
    case, mva = network.case, network.case.base_mva
    ends = np.array([case.branches.origin, case.branches.destination])
    amperes = amperes_per_unit(case, ends) * np.abs(flows) / v[ends]
    columns: dict[str, Any] = {"in_service": network.closed}
    for side, name in enumerate(("from", "to")):
        columns[f"{name}_mw"], columns[f"{name}_mvar"] = (
            mva * flows[side].real,
            mva * flows[side].imag,
        )
        columns[f"{name}_amperes"] = amperes[side]
    loading = Readings.of(network, solution.state).flow.max(axis=0) / network.rating
    return columns | {"rating_mva": mva * network.rating, "loading_pct": 100 * loading}


def bus_columns(solution: Solution) -> Columns:
    network, point = solution.flow.network, solution.state.point
    buses = network.case.buses
    v = np.where(buses.in_service & ~network.dark, point.v, np.nan)
    return {
        "name": buses.name,
        "dark": network.dark,
        "v_pu": v,
        "v_kv": np.where(buses.base_kv > 0, v * buses.base_kv, np.nan),
        "angle_deg": np.where(np.isnan(v), np.nan, np.degrees(point.theta)),
        "v_min_pu": network.v_min,
        "v_max_pu": network.v_max,
    }


def generator_columns(solution: Solution, before: OperatingPoint) -> Columns:
    network, point = solution.flow.network, solution.state.point
    mva, bus = network.case.base_mva, network.case.generators.bus
    return {
        "in_service": network.on,
        "p_mw": mva * point.p,
        "q_mvar": mva * point.q,
        "v_pu": np.where(network.on, point.v[bus], np.nan),
        "picked_up_mw": mva * (point.p - before.p) * network.on,
    }
