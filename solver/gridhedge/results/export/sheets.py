"""The tables of an exported workbook."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridhedge.errors import SolveError
from gridhedge.results.analysis.summary import verdict

if TYPE_CHECKING:
    from gridhedge.results.analysis.analysis import Analysis

_CHANGES = "control element bus_name before after change unit contingency limit"


def sheets(
    analysis: "Analysis",
    contingency: str,
    actions: bool,
    figures: Mapping[str, Any],
    found: Mapping[str, pd.DataFrame],
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """`figures` and `found` are what a study adds to the summary and to the tables."""
    outages, own, notes = analysis.outages, analysis.summary, []
    left = outages[outages.status.isin(["violated", "diverged", "unevaluated"])]
    tables = {
        "violations": analysis.violations,
        "changes": pd.DataFrame(columns=_CHANGES.split()),
        "unsecured": left,
        **found,
        **analysis._saved_tables(),
    }
    try:
        tables["generators"] = analysis.generators(contingency, actions=actions)
        tables["buses"] = analysis.buses(contingency, actions=actions)
        tables["branches"] = analysis.branches(contingency, actions=actions)
    except SolveError as error:
        notes.append(f"{error} So there are no sheets of generators, buses and branches.")
    warnings = dict.fromkeys([*figures.get("warnings", ()), *own.pop("warnings"), *notes])
    head = {"case": own.pop("case"), "verdict": verdict(own), "power_flow_shown": contingency}
    shown = head | own | {name: x for name, x in figures.items() if name != "warnings"}
    rows = [*_flat(shown), *(("warning", each) for each in warnings)]
    return {"summary": pd.DataFrame(rows, columns=["item", "value"]), **tables}, notes


def _flat(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}_")
        else:
            yield prefix + name, value
