"""Studies beside each other: the list of them all, and two of one grid compared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from gridhedge.api import money, outcome, setpoint_changes, verdict
from gridhedge_app.dashboard.content.changes import SETPOINT_COLUMNS
from gridhedge_app.dashboard.content.flow_tables import FIGURES, OUTAGE, STATUS
from gridhedge_app.dashboard.content.rendering import counted, figure, operation_words
from gridhedge_app.dashboard.content.table import Column, Table, paired
from gridhedge_app.dashboard.state.catalogue import Entry
from gridhedge_app.dashboard.state.flow_results import most_severe_first
from gridhedge_app.dashboard.state.view_model import ViewModel

_KINDS = {"analyse": "as it is", "acopf": "ACOPF alone", "screen": "screened"}
_FIGURES = {
    "Secure": ("secure", ",.0f"),
    "Violated": ("violated", ",.0f"),
    "No solution": ("diverged", ",.0f"),
    "Not evaluated": ("unevaluated", ",.0f"),
    "Dropping load": ("outages_dropping_load", ",.0f"),
    "Worst loading, %": ("worst_loading_pct", ",.1f"),
    "Lowest voltage, p.u.": ("v_min_pu", ".3f"),
    "Highest voltage, p.u.": ("v_max_pu", ".3f"),
}


class Listed(NamedTuple):
    mode: str
    settings: str
    verdict: str
    tone: str  # the class of its pill
    counts: str
    cost: str
    ending: str  # if it was early


def described(entry: Entry) -> Listed:
    summary = entry.summary
    total, ending = summary["contingencies"], outcome(summary)
    if analysis := summary.get("analysis"):
        word = verdict(analysis).partition(".")[0].lower() if total else "no outages"
        tone = {"secure": "secure", "not secure": "violated"}.get(word, "limit")
        counts = f"{analysis['secure']:,} of {total:,} secure"
    else:
        word, tone = "penalised state", ""
        counts = f"{summary['insecure']:,} of {total:,} insecure"
        if summary["unevaluated"]:
            counts = f"{summary['unevaluated']:,} of {total:,} not evaluated"
    band = "{:g} to {:g} p.u.".format
    settings = f"{figure(entry.load_mw)} MW, {band(*entry.band)}"
    if entry.emergency_band != entry.band:
        settings += f" ({band(*entry.emergency_band)} after)"
    cost = "" if summary["costs_invented"] else f"{figure(summary['cost'])} $/h"
    early = "" if ending == "converged" else ending
    return Listed(_mode(summary), settings, word, tone, counts, cost, early)


def figure_table(models: Mapping[str, ViewModel]) -> Table:
    """The settings of each study, and the power flows of its last dispatch."""
    table = pd.DataFrame({key: _figures(model) for key, model in models.items()}).fillna("")
    columns = [Column(key, model.name, "note strong number") for key, model in models.items()]
    rows = table.rename_axis("figure").reset_index()
    return Table("The two studies", [Column("figure", "", "note"), *columns], rows)


def setpoint_table(model: ViewModel, other: ViewModel) -> Table:
    names = {"before": other.name, "after": model.name}
    columns = [
        each._replace(heading=names.get(each.key, each.heading)) for each in SETPOINT_COLUMNS
    ]
    rows = setpoint_changes(model.study, other.study)
    return Table("Set-points that differ", columns, rows, "The set-points are the same.")


def status_table(models: Mapping[str, ViewModel]) -> Table | None:
    """The outages of the same label whose status differs. None until both have power flows."""
    found = {key: model.analyses.results for key, model in models.items()}
    sides = [
        each.analyses["scacopf"].outages.set_index("contingency").add_prefix(f"{key}_")
        for key, each in found.items()
        if each
    ]
    if len(sides) < len(models):
        return None
    first, last = models
    both = pd.concat(sides, axis=1, join="inner")
    rows = both[both[f"{first}_status"] != both[f"{last}_status"]]
    rows = rows.assign(outage=rows[f"{last}_outage"]).reset_index()
    rows = rows.sort_values(f"{last}_status", key=most_severe_first, kind="stable")
    columns = paired({key: model.name for key, model in models.items()}, STATUS, FIGURES[0])
    note = f"Of {counted(len(both) - 1, 'outage')} that both list."
    return Table("Statuses that differ", [*OUTAGE, *columns], rows, f"None. {note}", note)


def _mode(summary: Mapping[str, Any]) -> str:
    analysis = summary.get("analysis", {})
    more = operation_words(
        summary.get("controls", ()), analysis.get("corrective_minutes"), analysis.get("pairs")
    )
    if summary["method"] in _KINDS:
        return ", ".join([_KINDS[summary["method"]], *more])
    said = [summary["security"]] + [summary["method"]] * (summary["method"] != "default")
    weight = summary["security_weight"]
    return ", ".join(said + [f"weight {weight:g}"] * (weight != 1) + more)


def _figures(model: ViewModel) -> pd.Series:
    summary, results, entry = model.summary, model.analyses.results, model.entry
    band = "{:g} to {:g}".format
    found = {
        "Run": _mode(summary),
        "Ending": outcome(summary).replace("converged", "finished"),
        "Load, MW": figure(entry.load_mw, ",.1f"),
        "Normal band, p.u.": band(*entry.band),
        "Emergency band, p.u.": band(*entry.emergency_band),
        "Cost": "no costs"
        if summary["costs_invented"]
        else f"{figure(summary['cost'])} {money(False)}",
        "Outages": figure(summary["contingencies"]),
    }
    for title, (key, style) in _FIGURES.items():
        found[title] = figure(results.summaries["scacopf"][key] if results else None, style)
    return pd.Series(found)
