"""How a run ended, as every display says it.

A summary's `ending` is "converged" for any run that ended by itself, since scripts rely on that.
Its `termination` says whether the search did converge.
"""

from collections.abc import Mapping
from typing import Any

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
