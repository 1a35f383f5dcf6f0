"""An analysis in a few figures, and in one sentence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.analysis.outcomes import Outcomes, Status
from gridhedge.grid.case import Case

_STATUS_WORDS = {
    "secure": "secure",
    "load_lost": "within limits but with load cut off",
    "violated": "violated",
    "diverged": "with no solution",
    "unevaluated": "not evaluated",
}
_CAUSE_WORDS = {"collapse": "by voltage collapse", "reserve": "for lack of reserve"}
_BASE_WORDS = {
    "violated": " The base case already breaks a limit.",
    "diverged": " The base case has no solution.",
    "load_lost": " The base case has load with no unit to serve it.",
}


def outage_figures(table: pd.DataFrame) -> dict[str, Any]:
    """From the table of outages, whose first row is the base case."""
    outages = table.iloc[1:]
    counts = outages.status.value_counts()
    return {
        "contingencies": len(outages),
        **{status: int(counts.get(status, 0)) for status in _STATUS_WORDS},
        "inherited": int(outages.inherited.sum()),
        **{cause: int((outages.cause == cause).sum()) for cause in _CAUSE_WORDS},
        "base_status": table.status.iloc[0],
        "worst_loading_pct": _number(table.loading_pct.max()),
        "v_min_pu": _number(table.v_min_pu.min()),
        "v_max_pu": _number(table.v_max_pu.max()),
        "outages_dropping_load": int((outages.load_lost_mw > 0).sum()),
        "worst_load_lost_mw": _number(table.load_lost_mw.max()),
    }


def action_figures(case: Case, analysis: Outcomes) -> dict[str, Any]:
    """Only an analysis with actions, or of N-1-1, has these."""
    if case.operation is None:
        return {}
    counts = [len(each.action_kind) for each in analysis.outages.values()]
    return {
        "corrective_minutes": case.operation.minutes,
        "outages_with_actions": int(np.count_nonzero(counts)),
        "most_actions": max(counts, default=0),
        "pairs": sum(each.first is not None for each in case.outages),
    }


def base_moved(case: Case, analysis: Outcomes) -> dict[str, float | None]:
    """From the given state to the base power flow."""
    if analysis.base.status == Status.DIVERGED:
        return dict.fromkeys(("mw", "unit_mw", "v_pu"))
    moved = case.base_mva * (analysis.point.p - analysis.setpoints.p) * case.generators.in_service
    given = case.recorded.v if analysis.as_filed else analysis.setpoints.v
    return {
        "mw": float(moved.sum()),
        "unit_mw": float(np.abs(moved).max(initial=0.0)),
        "v_pu": float(np.fmax.reduce(np.abs(analysis.before.v - given), initial=0.0)),
    }


def verdict(summary: Mapping[str, Any]) -> str:
    """From an analysis's summary."""
    total, base = summary["contingencies"], summary["base_status"]
    if not total:
        said = _BASE_WORDS.get(base, " The base case is within limits.")
        return f"No contingency is listed.{said}"
    if base in ("violated", "diverged") or summary["violated"] or summary["diverged"]:
        head = "Not secure"
    elif summary["unevaluated"]:
        head = "Unfinished"
    else:
        head = "Within limits" if summary["load_lost"] or base == "load_lost" else "Secure"
    counts = [
        f"{summary[status]:,} {said}{_details(summary, status)}"
        for status, said in _STATUS_WORDS.items()
        if summary[status] or status == "secure"
    ]
    listed = "1 contingency" if total == 1 else f"{total:,} contingencies"
    if pairs := summary.get("pairs"):
        listed += f", with {pairs:,} of N-1-1"
    acted = summary.get("outages_with_actions")
    actions = f" Actions follow {acted:,} of them." if acted else ""
    return f"{head}. Of {listed}: {', '.join(counts)}.{actions}{_BASE_WORDS.get(base, '')}"


def _details(summary: Mapping[str, Any], status: str) -> str:
    kinds = {
        "violated": {"inherited": "with only the base case's violations"},
        "diverged": _CAUSE_WORDS,
    }
    parts = [
        f"{summary[key]:,} {said}" for key, said in kinds.get(status, {}).items() if summary[key]
    ]
    return f" ({', '.join(parts)})" if parts else ""


def corrective_saving(summary: Mapping[str, Any]) -> str:
    """From the summary of a corrective study."""
    own, other, saving = (
        summary["analysis"],
        summary["preventive"],
        summary["corrective_saving_usd_h"],
    )
    more, said = own["secure"] + own["load_lost"] - other["secured"], []
    if saving is not None:
        verb = "cost" if round(saving, 2) < 0 else "save"
        said.append(f"{verb} {abs(saving):,.2f} $/h")
    if more or not said:
        said.append(f"secure {more or 'no'} more {'outage' if more == 1 else 'outages'}")
    cost = "" if saving is None else f", which costs {other['cost']:,.2f} $/h"
    return f"Corrective actions {' and '.join(said)} against preventive security{cost}."


def _number(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) if np.isfinite(value) else None
