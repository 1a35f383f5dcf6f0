"""The summary of a study, as `solve --json` prints it."""

from collections.abc import Mapping
from typing import Any

from gridhedge.grid.violations import HARD_TOLERANCE
from gridhedge.results import balance
from gridhedge.results.analysis.analysis import Analysis
from gridhedge.results.analysis.controls import control_table
from gridhedge.results.analysis.labels import labels_of
from gridhedge.results.figures import figures
from gridhedge.store.record import Record


def study_summary(
    record: Record, cut_off: Mapping[str, Any], analyses: Mapping[str, Analysis]
) -> dict[str, Any]:
    """`cut_off` is from `load_cut_off`. `analyses` has those that are stored."""
    case = record.case
    secure, bound = figures(case, record.scacopf), record.lower_bound
    score, verified = secure["objective"], secure["feasible"] and not secure["unevaluated"]
    summary = {
        "case": case.name,
        **secure,
        "lower_bound": bound,
        "gap": (score - bound) / abs(score) if bound is not None and verified and score else None,
        "seconds": record.seconds,
        "acopf": figures(case, record.acopf) | {"seconds": record.acopf_seconds},
        "method": record.settings.method,
        "security_weight": record.settings.security_weight,
        "rounds": record.rounds,
        "ending": record.ending,
        "termination": record.termination,
        "stationarity": record.stationarity,
        "security": record.settings.security,
        **cut_off,
        "warnings": [
            *case.warnings,
            *balance.load_warnings(cut_off),
            *balance.imbalance_warnings(record),
            *record.notes,
            *_limit_warnings(record),
        ],
    }
    for name, own in (("scacopf", summary), ("acopf", summary["acopf"])):
        if name in analyses:
            own["analysis"] = analyses[name].summary
            del own["analysis"]["warnings"]
    if findings := record.findings:
        labels, price = labels_of(case), findings.moderate_price / case.base_mva
        summary["unsecured"] = [
            {"contingency": labels[each.contingency], "reason": each.reason}
            for each in findings.unsecured
        ]
        summary["violation_price_usd_mwh"] = price if case.has_costs else None
        if (cost := findings.preventive_cost) is not None:
            summary["preventive"] = {"cost": cost, "secured": findings.preventive_secured}
            summary["corrective_saving_usd_h"] = cost - secure["cost"] if case.has_costs else None
    if case.operation and case.operation.controls and record.settings.method != "analyse":
        summary["controls"] = list(case.operation.controls)
        summary["controls_moved"] = int(control_table(record).moved.sum())
    return summary


def _limit_warnings(record: Record) -> list[str]:
    case = record.case
    return [
        f"The limit {limit.name!r} is broken by {case.base_mva * breach:,.4g} MW."
        for limit, breach in zip(case.limits, record.scacopf.limit_breaches, strict=True)
        if breach > HARD_TOLERANCE
    ]
