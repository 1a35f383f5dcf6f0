"""The tables of a strict study: what to change, what binds, and what is left."""

from collections.abc import Sequence
from typing import Any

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
from gridhedge.results.analysis.labels import labels_of
from gridhedge.store.record import Record

LEAST_MW, LEAST_PU = 0.01, 1e-4  # smaller changes are not listed

_CONTROLS = "output", "voltage", "shunt"
_TEXTS = "control element bus_name bus_names unit contingency kind reason evidence"


def _findings(record: Record, what: str) -> Findings:
    if record.findings is None:
        raise InputError(
            f'Only a strict study has `{what}`. Solve with security="strict", or see what this '
            "dispatch breaks in `study.analysis().violations`."
        )
    return record.findings


def change_table(record: Record, causes: bool = True) -> pd.DataFrame:
    """Only a strict study has the causes."""
    case, baseline = record.case, record.acopf_analysis
    findings = _findings(record, "changes") if causes else None
    g, n, mva, labels = len(case.generators), len(case.buses), case.base_mva, labels_of(case)
    before, after = controls(record.acopf.point), controls(record.scacopf.point)
    least = np.r_[
        np.full(g, LEAST_MW / mva),
        np.where(Network(case).regulated, LEAST_PU, np.inf),
        np.full(n, LEAST_MW / mva),
    ]
    otherwise = "", ""  # the cause of a change that no outage drives
    if causes and baseline and baseline.base.status == Status.VIOLATED:
        otherwise = "base", describe(case, baseline.base.worst_limit)
    rows = []
    for i in np.flatnonzero(np.abs(after - before) >= least).tolist():
        control, element, bus, unit, scale = _control(case, i)
        cause = otherwise
        if findings and findings.drivers[i] >= 0:
            driver = findings.binding[findings.drivers[i]]
            cause = labels[driver.contingency], describe(case, driver.limit)
        figures = scale * before[i], scale * after[i], scale * (after[i] - before[i])
        rows.append((control, element, case.buses.name[bus], *figures, unit, *cause))
    rows.sort(key=lambda row: (_CONTROLS.index(row[0]), -abs(row[5])))
    columns = "control element bus_name before after change unit contingency limit"
    return _table(rows, columns, limit="str")


def _control(case: Case, position: int) -> tuple[str, str, int, str, float]:
    """Its kind, its element, its bus, its unit, and the scale from p.u. to that."""
    units = case.generators
    if position < len(units):
        return "output", unit_name(case, position), int(units.bus[position]), "MW", case.base_mva
    is_shunt, bus = divmod(position - len(units), len(case.buses))
    element = f"bus {case.buses.number[bus]}"
    if is_shunt:
        return "shunt", element, bus, "Mvar", case.base_mva
    return "voltage", element, bus, "p.u.", 1.0


def binding_table(record: Record) -> pd.DataFrame:
    case, labels, rows = record.case, labels_of(record.case), []
    for each in _findings(record, "binding_limits").binding:
        said = wording.words(case, each.limit)
        price = each.price / said.scale if case.has_costs else np.nan
        where = said.kind, said.element, said.names, _bound(case, each.limit) * said.scale
        rows.append((labels[each.contingency], *where, said.unit, price, each.broken))
    columns = "contingency kind element bus_names limit unit price_usd_h violated"
    table = _table(rows, columns, violated=bool)
    same = table.groupby(["contingency", "kind", "element"])  # a branch may bind at both ends
    table["price_usd_h"] = same.price_usd_h.transform("sum", min_count=1)
    return table[same.cumcount() == 0].reset_index(drop=True)


def unsecured_table(record: Record) -> pd.DataFrame:
    case, labels, rows = record.case, labels_of(record.case), []
    for verdict in _findings(record, "unsecured").unsecured:
        limit = verdict.limit
        said = (
            wording.words(case, limit) if limit >= 0 else wording.LimitWords("", "", "", "", np.nan)
        )
        against = tuple(labels[k] for k in verdict.against.tolist())
        money = 1.0 if case.has_costs else np.nan
        rows.append(
            (
                labels[verdict.contingency],
                verdict.reason,
                "collapse" if verdict.reached < 1 else said.kind,
                said.element,
                _bound(case, limit) * said.scale,
                verdict.value * said.scale,
                said.unit,
                against,
                money * verdict.extra_cost,
                money * verdict.price / case.base_mva,
                _evidence(case, verdict, against),
            )
        )
    columns = (
        "contingency reason kind element limit best unit against cost_usd_h price_usd_mwh evidence"
    )
    return _table(rows, columns, against=object)


def _table(rows: Sequence[tuple[object, ...]], columns: str, **types: Any) -> pd.DataFrame:
    """Its columns have their types even if it is empty."""
    usual = {name: "str" if name in _TEXTS.split() else float for name in columns.split()}
    return pd.DataFrame(rows, columns=list(usual)).astype(usual | types)


def _bound(case: Case, limit: int) -> float:
    if limit < 0 or limit % KINDS >= Limit.SHORTFALL:
        return 0.0
    return float(bounds(case, np.array([limit]))[0])


def _evidence(case: Case, verdict: Verdict, against: tuple[str, ...]) -> str:
    state = wording.state_words(case, verdict.limit, verdict.value, verdict.reached)
    if verdict.reason == "unfixable":
        return f"At the best dispatch for it alone, {state or 'the base case does not balance'}"
    if verdict.reason == "price":
        return (
            f"Securing it would add {verdict.extra_cost:,.2f} $/h, and the last MW of relief "
            f"{verdict.price / case.base_mva:,.2f} $/MWh"
        )
    if verdict.reason == "conflict":
        more = f" and {len(against) - 3} more" if len(against) > 3 else ""
        return (
            f"It can be secured alone, but not with {', '.join(against[:3]) or 'the others'}{more}"
        )
    return f"The run ended first. As it stands, {state}" if state else "It was not evaluated"
