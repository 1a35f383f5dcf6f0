"""The tables of a strict study: what to change, what binds, and what is left."""

import numpy as np
import pandas as pd

from gridhedge.analysis.limits import bounds
from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strict.findings import Findings
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.errors import InputError
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, Limit, describe, unit_name
from gridhedge.grid.network import Network
from gridhedge.opf.security import controls
from gridhedge.results.analysis import wording
from gridhedge.store.record import Record

LEAST_MW, LEAST_PU = 0.01, 1e-4  # smaller changes are not listed


def findings_of(record: Record, what: str) -> Findings:
    if record.findings is None:
        raise InputError(
            f'Only a strict study has `{what}`. Solve with security="strict", or see what this '
            "dispatch breaks in `study.analysis().violations`."
        )
    return record.findings


def change_table(record: Record) -> pd.DataFrame:
    case, findings, baseline = record.case, findings_of(record, "changes"), record.acopf_analysis
    g, n, mva = len(case.generators), len(case.buses), case.base_mva
    before, after = controls(record.acopf.point), controls(record.scacopf.point)
    least = np.r_[
        np.full(g, LEAST_MW / mva),
        np.where(Network(case).regulated, LEAST_PU, np.inf),
        np.full(n, LEAST_MW / mva),
    ]
    rows = []
    for i in np.flatnonzero(np.abs(after - before) >= least).tolist():
        bus = int(case.generators.bus[i]) if i < g else (i - g) % n
        element = unit_name(case, i) if i < g else f"bus {case.buses.number[bus]}"
        control, unit = (
            ("output", "MW") if i < g else ("voltage", "p.u.") if i < g + n else ("shunt", "Mvar")
        )
        scale, cause = 1.0 if control == "voltage" else mva, ("", "")
        if findings.drivers[i] >= 0:
            driver = findings.binding[findings.drivers[i]]
            cause = case.outages[driver.contingency].label, describe(case, driver.limit)
        elif baseline and baseline.base.status == Status.VIOLATED:
            cause = "base", describe(case, baseline.base.worst_limit)
        figures = scale * before[i], scale * after[i], scale * (after[i] - before[i])
        rows.append((control, element, case.buses.name[bus], *figures, unit, *cause))
    rows.sort(key=lambda row: (("output", "voltage", "shunt").index(row[0]), -abs(row[5])))
    columns = "control element bus_name before after change unit contingency limit"
    return pd.DataFrame(rows, columns=columns.split())


def binding_table(record: Record) -> pd.DataFrame:
    case, rows = record.case, []
    for each in findings_of(record, "binding_limits").binding:
        said = wording.words(case, each.limit)
        price = each.price / said.scale if case.has_costs else np.nan
        where = said.kind, said.element, said.names, _bound(case, each.limit) * said.scale
        rows.append((case.outages[each.contingency].label, *where, said.unit, price, each.broken))
    columns = "contingency kind element bus_names limit unit price_usd_h violated"
    table = pd.DataFrame(rows, columns=columns.split())
    same = table.groupby(["contingency", "kind", "element"])  # a branch may bind at both ends
    table["price_usd_h"] = same.price_usd_h.transform("sum", min_count=1)
    return table[same.cumcount() == 0].reset_index(drop=True)


def unsecured_table(record: Record) -> pd.DataFrame:
    case, rows = record.case, []
    for verdict in findings_of(record, "unsecured").unsecured:
        limit = verdict.limit
        said = (
            wording.words(case, limit) if limit >= 0 else wording.LimitWords("", "", "", "", np.nan)
        )
        money = 1.0 if case.has_costs else np.nan
        rows.append(
            (
                case.outages[verdict.contingency].label,
                verdict.reason,
                "collapse" if verdict.reached < 1 else said.kind,
                said.element,
                _bound(case, limit) * said.scale,
                verdict.value * said.scale,
                said.unit,
                tuple(case.outages[k].label for k in verdict.against.tolist()),
                money * verdict.extra_cost,
                money * verdict.price / case.base_mva,
                _evidence(case, verdict),
            )
        )
    columns = (
        "contingency reason kind element limit best unit against cost_usd_h price_usd_mwh evidence"
    )
    return pd.DataFrame(rows, columns=columns.split())


def _bound(case: Case, limit: int) -> float:
    if limit < 0 or limit % KINDS >= Limit.SHORTFALL:
        return 0.0
    return float(bounds(case, np.array([limit]))[0])


def _evidence(case: Case, verdict: Verdict) -> str:
    state = wording.state_words(case, verdict.limit, verdict.value, verdict.reached)
    if verdict.reason == "unfixable":
        return f"At the best dispatch for it alone, {state or 'the base case does not balance'}"
    if verdict.reason == "price":
        return (
            f"Securing it would add {verdict.extra_cost:,.2f} $/h, and the last MW of relief "
            f"{verdict.price / case.base_mva:,.2f} $/MWh"
        )
    if verdict.reason == "conflict":
        labels = [case.outages[k].label for k in verdict.against.tolist()]
        more = f" and {len(labels) - 3} more" if len(labels) > 3 else ""
        return (
            f"It can be secured alone, but not with {', '.join(labels[:3]) or 'the others'}{more}"
        )
    return f"The run ended first. As it stands, {state}" if state else "It was not evaluated"
