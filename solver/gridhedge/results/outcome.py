"""How a run ended, as every display says it.

A summary's `ending` is "converged" for any run that ended by itself, since scripts rely on that.
Its `termination` says whether the search did converge.
"""

from collections.abc import Mapping
from typing import Any

from gridhedge.results.analysis.summary import verdict

UNCHECKED = "No power flow has checked this dispatch against the outages: see `gridhedge analyse`."
_FAILURES = {
    "stalled": "The search stalled, so a better dispatch may exist.",
    "master failed": "The last master solves failed, so a better dispatch may exist.",
}


def outcome(summary: Mapping[str, Any]) -> str:
    """The `ending`, or "stalled" or "master failed" for a search that did not converge."""
    return summary["termination" if search_failure(summary) else "ending"]


def search_failure(summary: Mapping[str, Any]) -> str:
    """A sentence for a search that ended by itself without converging. Else it is empty."""
    return _FAILURES.get(summary["termination"], "")


def flow_verdict(summary: Mapping[str, Any]) -> str:
    """What the plain power flows say of a study's dispatch, or that none was solved."""
    return verdict(summary["analysis"]) if "analysis" in summary else UNCHECKED


def is_within_limits(analysis: Mapping[str, Any]) -> bool:
    """From an analysis's summary: whether every power flow is known to keep its limits."""
    kept = analysis["secure"] + analysis["load_lost"] == analysis["contingencies"]
    return bool(kept and analysis["base_status"] in ("secure", "load_lost"))


def verdict_in_full(analysis: Mapping[str, Any]) -> str:
    """From an analysis's summary: its verdict, and the extremes of loading and voltage."""
    if analysis["v_min_pu"] is None:
        return verdict(analysis)
    return (
        f"{verdict(analysis)} The worst loading is {analysis['worst_loading_pct']:,.1f}%, and "
        f"voltages lie between {analysis['v_min_pu']:.4f} and {analysis['v_max_pu']:.4f} p.u."
    )
