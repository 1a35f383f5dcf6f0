"""The tables of a strict study: what to change, what binds, and what is left."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.analysis.limits import bounds
from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strict.findings import Findings, comparable
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.limits import KINDS, SHORT_TERM, Limit, describe
from gridhedge.grid.network import Network
from gridhedge.grid.regulation import chooses_mvar, holds_mvar, scheduled_buses
from gridhedge.opf.security import controls
from gridhedge.results.analysis import wording
from gridhedge.results.analysis.controls import ControlWords, control_words
from gridhedge.results.analysis.labels import labels_of
from gridhedge.store.record import Record

LEAST_MW, LEAST_PU, LEAST_SETTING = 0.01, 1e-4, 1e-6  # smaller changes are not listed

_CONTROLS = "output", "voltage", "reactive", "shunt", "tap", "shifter", "hvdc"
_TEXTS = "control element bus_name bus_names unit contingency kind reason evidence"


def _findings(record: Record, what: str) -> Findings:
    if record.findings is None:
        raise InputError(
            f'Only a strict study has `{what}`. Solve with security="strict", or see what this '
            "dispatch breaks in `study.analysis().violations`."
        )
    return record.findings


def change_table(
    record: Record, causes: bool = True, points: tuple[OperatingPoint, OperatingPoint] | None = None
) -> pd.DataFrame:
    """Only a strict study has the causes. `points` stand in for its two dispatches."""
    case, baseline = record.case, record.acopf_analysis
    findings = _findings(record, "changes") if causes else None
    g, n, mva, labels = len(case.generators), len(case.buses), case.base_mva, labels_of(case)
    point = record.scacopf.point
    start, point = points or (comparable(case, record.acopf.point, point), point)
    before, after = controls(start), controls(point)
    network, units = Network(case), case.generators
    regulators = network.at_buses(~holds_mvar(case)) > 0
    scheduled = scheduled_buses(network) & (regulators | ~network.regulated)
    least = np.r_[
        np.full(g, LEAST_MW / mva),
        np.where(scheduled, LEAST_PU, np.inf),
        np.full(n, LEAST_MW / mva),
        np.full(len(after) - g - 2 * n, LEAST_SETTING),
    ]
    otherwise = "", ""  # the cause of a change that no outage drives
    if causes and baseline and baseline.base.status == Status.VIOLATED:
        otherwise = "base", describe(case, baseline.base.worst_limit)
    rows = []
    moved = np.flatnonzero(np.abs(after - before) >= least).tolist()
    changes = [(i, _control(case, point, i), before[i], after[i]) for i in moved]
    for k in np.flatnonzero(
        chooses_mvar(case) & (np.abs(point.q - start.q) >= LEAST_MW / mva)
    ).tolist():
        said = control_words(case, Kind.OUTPUT, k)._replace(control="reactive", unit="Mvar")
        changes.append((g + units.bus[k], said, start.q[k], point.q[k]))  # it moves that voltage
    for i, (control, element, name, unit, scale), old, new in changes:
        cause = otherwise
        if findings and findings.drivers[i] >= 0:
            driver = findings.binding[findings.drivers[i]]
            cause = labels[driver.contingency], describe(case, driver.limit)
        figures = scale * old, scale * new, scale * (new - old)
        rows.append((control, element, name, *figures, unit, *cause))
    rows.sort(key=lambda row: (_CONTROLS.index(row[0]), -abs(row[5])))
    columns = "control element bus_name before after change unit contingency limit"
    return _table(rows, columns, limit="str")


def _control(case: Case, point: OperatingPoint, position: int) -> ControlWords:
    """Of a position in `controls(point)`."""
    g, n = len(point.p), len(point.v)
    if position < g:
        return control_words(case, Kind.OUTPUT, position)
    if point.equipment and (row := position - g - 2 * n) >= 0:
        return control_words(case, point.equipment.kind[row], point.equipment.element[row])
    is_shunt, bus = divmod(position - g, n)
    said = control_words(case, Kind.SHUNT, bus)
    return said if is_shunt else said._replace(control="voltage", unit="p.u.", scale=1.0)


def binding_table(record: Record) -> pd.DataFrame:
    case, labels, rows = record.case, labels_of(record.case), []
    for each in (x for x in _findings(record, "binding_limits").binding if x.price):
        said = wording.words(case, each.limit)
        price = each.price / abs(said.scale) if case.has_costs else np.nan
        where = said.kind, said.element, said.names, _bound(case, each.limit) * said.scale
        short = each.limit >= SHORT_TERM
        rows.append((labels[each.contingency], *where, said.unit, price, each.broken, short))
    columns = "contingency kind element bus_names limit unit price_usd_h violated short_term"
    table = _table(rows, columns, violated=bool, short_term=bool)
    # A branch may bind at both ends.
    same = table.groupby(["contingency", "kind", "element", "short_term"])
    table["price_usd_h"] = same.price_usd_h.transform("sum", min_count=1)
    table = table[same.cumcount() == 0].reset_index(drop=True)
    return table if case.corrective else table.drop(columns="short_term")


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
                "collapse" if verdict.reached < 1 and said.kind == "low_voltage" else said.kind,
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
