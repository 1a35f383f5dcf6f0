"""The headline figures of a dispatch, as the command line prints them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case
from gridhedge.grid.violations import HARD_TOLERANCE
from gridhedge.results.balance import unserved_mw
from gridhedge.scoring.score import contingency_weight


def money(invented: bool, unit: str = "$/h") -> str:
    """What to print after a cost, a score or a price."""
    return "(invented, not money)" if invented else unit


def is_unknown(found: Mapping[str, Any], key: str) -> bool:
    """Whether this one of a dispatch's `figures` is zero only because no outage was evaluated."""
    unevaluated = found["unevaluated"] and not found["evaluated"]
    return bool(unevaluated) and key in ("insecure", "contingency_penalty")


def figures(case: Case, dispatch: Dispatch) -> dict[str, Any]:
    """The competition's score, whatever the security weight was.

    While contingencies are unevaluated, `objective` is only a lower bound.
    """
    weight, summaries = contingency_weight(case), dispatch.summaries.values()
    violation = max([dispatch.base_violation, *(each.hard_violation for each in summaries)])
    return {
        "objective": dispatch.score(weight),
        "cost": dispatch.cost,
        "base_penalty": dispatch.base_penalty,
        "contingency_penalty": weight * float(np.nansum(dispatch.penalties)),
        "max_hard_violation": violation + 0.0,
        "feasible": violation <= HARD_TOLERANCE,
        "unserved_mw": unserved_mw(case, dispatch),
        "costs_invented": not case.has_costs,
        "contingencies": len(case.outages),
        "evaluated": len(summaries),
        "unevaluated": len(case.outages) - len(summaries),
        "insecure": dispatch.insecure,
    }
