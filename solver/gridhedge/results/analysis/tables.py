"""The tables of an analysis over all outages."""

import numpy as np
import pandas as pd

from gridhedge.analysis.limits import bounds, excess
from gridhedge.analysis.outcomes import BASE, Extremes, Outcome, Outcomes, Status
from gridhedge.analysis.tuning import BALANCE_TOLERANCE
from gridhedge.analysis.unit_rules import as_operated
from gridhedge.case.lookup import describe_outage
from gridhedge.case.tables import branch_index
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, SHORT_TERM, direction_of, on_change, on_unit
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows
from gridhedge.grid.regulation import LEAST_REGULATING_MVAR
from gridhedge.results.analysis import wording
from gridhedge.results.analysis.labels import labels_of

_VIOLATIONS = {
    **dict.fromkeys(("contingency", "kind", "element"), "str"),
    **dict.fromkeys(("limit", "before", "after"), float),
    **{"unit": "str", "excess_pct": float, "bus_names": "str"},
    **dict.fromkeys(("limit_amperes", "before_amperes", "after_amperes"), float),
}


def _status(outcome: Outcome | None) -> str:
    return "unevaluated" if outcome is None else Status(outcome.status).name.lower()


def outage_table(case: Case, analysis: Outcomes) -> pd.DataFrame:
    blank, mva, rows = Outcome(Status.DIVERGED, np.nan, np.nan), case.base_mva, []
    labels, case = labels_of(case), as_operated(case, analysis.setpoints)
    for k in range(BASE, len(case.outages)):
        found = analysis.base if k == BASE else analysis.outages.get(k)
        own, broken = found or blank, k == BASE and bool(_interfaces(case, analysis))
        rows.append(
            {
                "contingency": labels[k],
                "status": "violated" if broken else _status(found),
                "loading_pct": 100 * own.loading,
                "v_min_pu": own.v_min,
                "v_max_pu": own.v_max,
                "load_lost_mw": mva * own.load_lost,
                "generation_lost_mw": mva * own.generation_lost,
                "picked_up_mw": mva * own.picked_up,
                "outage": "" if k == BASE else describe_outage(case, case.outages[k]),
                "note": wording.note(case, own, k == BASE),
                "inherited": own.inherited,
                "cause": found.cause if found else "",
            }
        )
        if has_actions(case):
            first = own.first_loading if len(own.action_kind) else own.loading
            rows[-1] |= {"actions": len(own.action_kind), "loading_before_actions_pct": 100 * first}
    table = pd.DataFrame(rows)
    if any(each.first for each in case.outages):
        table["first_outage"] = ["", *(x.first.label if x.first else "" for x in case.outages)]
    return table


def has_actions(case: Case) -> bool:
    return case.corrective or bool(case.operation and case.operation.regulate)


def violation_table(case: Case, analysis: Outcomes) -> pd.DataFrame:
    case = as_operated(case, analysis.setpoints)
    parts = [(BASE, analysis.base), *sorted(analysis.outages.items())]
    owner = np.concatenate([np.full(len(each.limits), k) for k, each in parts])
    limits = np.concatenate([each.limits for _, each in parts]).astype(np.int64)
    after = np.concatenate([each.values for _, each in parts])
    bound = np.where(owner == BASE, bounds(case, limits, emergency=False), bounds(case, limits))
    distinct, which = np.unique(limits, return_inverse=True)
    said = [wording.words(case, limit) for limit in distinct.tolist()]
    table = pd.DataFrame(said, columns=wording.LimitWords._fields).iloc[which]
    scale, labels = table.scale.to_numpy(float), labels_of(case)
    before, shown, rows = analysis.before.worse_end(limits), after.copy(), on_change(limits)
    before[rows] = analysis.before.v[
        limits[rows] % SHORT_TERM // KINDS
    ]  # a change is shown by both voltages
    shown[rows] = before[rows] + direction_of(limits[rows]) * after[rows]
    amperes, whole, rows = table.amperes.to_numpy(float), bound.copy(), on_unit(limits)
    ranges = case.generators.q_max - case.generators.q_min  # a limit on Mvar may be zero
    whole[rows] = ranges[limits[rows] % SHORT_TERM // KINDS].clip(
        LEAST_REGULATING_MVAR / case.base_mva
    )
    table = table.assign(
        contingency=labels[owner],
        limit=scale * bound,
        before=scale * before,
        after=scale * shown,
        excess_pct=100 * excess(limits, after, bound) / whole,
        bus_names=table.names,
        limit_amperes=amperes * bound,
        before_amperes=amperes * before,
        after_amperes=amperes * after,
    )[list(_VIOLATIONS)]
    if interfaces := _interfaces(case, analysis):
        table = pd.concat([pd.DataFrame(interfaces, columns=list(_VIOLATIONS)[:9]), table])
    if case.corrective:
        table["short_term"] = np.r_[np.zeros(len(interfaces), bool), limits >= SHORT_TERM]
    table = table.astype(_VIOLATIONS).sort_values("excess_pct", ascending=False, kind="stable")
    return table.reset_index(drop=True)


def _interfaces(case: Case, analysis: Outcomes) -> list[tuple[object, ...]]:
    """The case's own limits on sums of flows and outputs hold in the base case alone."""
    if not case.limits or analysis.base.status == Status.DIVERGED:
        return []
    point, mva, rows = analysis.point, case.base_mva, list[tuple[object, ...]]()
    flows = branch_flows(Network(case), point.v, point.theta)
    for limit in case.limits:
        total = limit.total(flows, point.p)
        nearest = min(max(total, limit.lower), limit.upper)
        if (over := abs(total - nearest)) > max(10 * BALANCE_TOLERANCE, 1e-3 * abs(nearest)):
            figures = mva * nearest, mva * total, mva * total
            share = over / (abs(nearest) or over)
            rows.append(("base", "interface", limit.name, *figures, "MW", 100 * share, ""))
    return rows


def worst_branch_table(case: Case, analysis: Outcomes) -> pd.DataFrame:
    branches, mva = case.branches, case.base_mva
    flow, contingency = _worst(case, analysis.flow)
    amperes = wording.amperes_per_unit(case, branches.origin)
    columns = {
        "from_name": case.buses.name[branches.origin],
        "to_name": case.buses.name[branches.destination],
        "base_loading_pct": 100 * analysis.before.flow.max(axis=0) / branches.rating,
        "emergency_rating_mva": mva * branches.emergency_rating,
        "flow_mva": mva * flow,
        "loading_pct": 100 * flow / branches.emergency_rating,
        "contingency": contingency,
        "monitored": branches.monitored,
        "limits_current": branches.limits_current,
        "flow_amperes": np.where(branches.limits_current, amperes * flow, np.nan),
    }
    return pd.DataFrame(columns, branch_index(case))[branches.in_service]


def worst_bus_table(case: Case, analysis: Outcomes) -> pd.DataFrame:
    low, high = _worst(case, analysis.low_voltage), _worst(case, analysis.high_voltage)
    columns = {
        "name": case.buses.name,
        "base_v_pu": analysis.before.v,
        "v_min_pu": -low[0],
        "v_min_contingency": low[1],
        "v_max_pu": high[0],
        "v_max_contingency": high[1],
    }
    table = pd.DataFrame(columns, pd.Index(case.buses.number, name="bus"))
    return table[~np.isnan(analysis.before.v)]


def _worst(case: Case, extremes: Extremes) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(extremes.value)
    labels = labels_of(case)[extremes.contingency]
    return np.where(known, extremes.value, np.nan), np.where(known, labels, "")
