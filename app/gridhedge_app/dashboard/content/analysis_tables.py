"""The tables of the plain power flows, and those of a strict study."""

from typing import NamedTuple

import pandas as pd

from gridhedge import Analysis
from gridhedge.api import saved_tables, verdict
from gridhedge_app.dashboard.content.table import Column, Table
from gridhedge_app.dashboard.state.view_model import ViewModel

_CONTINGENCY, _UNIT = Column("contingency", "Contingency"), Column("unit", "Unit", "note")
_ELEMENT, _BUSES = Column("element", "Element"), Column("bus_names", "Buses", "note")
_KIND, _AMOUNT = Column("kind", "Kind", "note"), ",.5g"
_WORST_FIRST = "diverged", "violated", "unevaluated", "load_lost"


class Section(NamedTuple):
    title: str
    sentence: str
    tables: list[Table]
    files: list[str]  # the names that `downloadable` gives them


def sections(model: ViewModel) -> list[Section]:
    """The secure dispatch first. A study from `analyse` has only one."""
    found = []
    for dispatch, analysis in model.analyses.ready.items():
        if dispatch not in model.dispatch_words:
            continue
        tables, prefix = [_violations(analysis), _outages(analysis)], _prefix(dispatch)
        files = [f"{prefix}violations", f"{prefix}outages"]
        if model.run.strict and dispatch == "scacopf":
            tables = [_changes(model.study.changes), _unsecured(model.study.unsecured), *tables]
            files = ["changes", "unsecured", "binding_limits", *files]
        title = f"The {model.dispatch_words[dispatch]} dispatch"
        found.append(Section(title, verdict(analysis.summary), tables, files))
    return found


def downloadable(model: ViewModel) -> dict[str, pd.DataFrame]:
    """Whole tables, by the names of their files."""
    found = {
        f"{_prefix(dispatch)}{name}": getattr(analysis, name)
        for dispatch, analysis in model.analyses.ready.items()
        for name in ("violations", "outages")
    }
    return found | saved_tables(model.study)


def _prefix(dispatch: str) -> str:
    return "acopf_" if dispatch == "acopf" else ""


def _violations(analysis: Analysis) -> Table:
    figures = [Column(key, key.title(), _AMOUNT) for key in ("before", "limit", "after")]
    excess = Column("excess_pct", "Excess %", ",.1f")
    columns = [_CONTINGENCY, _KIND, _ELEMENT, _BUSES, *figures, _UNIT, excess]
    empty = "No power flow that was solved breaks a limit."
    return Table("Violations", columns, analysis.violations.round(4), empty, "The worst first.")


def _outages(analysis: Analysis) -> Table:
    columns = [
        _CONTINGENCY,
        Column("outage", "Outage", "note"),
        Column("status", "Status", "status"),
        Column("loading_pct", "Loading %", ",.1f"),
        Column("v_min_pu", "Lowest p.u.", ".3f"),
        Column("v_max_pu", "Highest p.u.", ".3f"),
        Column("load_lost_mw", "Load lost MW", ",.1f"),
        Column("picked_up_mw", "Picked up MW", "+,.1f"),
        Column("note", "Note", "note prose"),
    ]
    table = analysis.outages.query("status != 'secure'")
    table = table.assign(order=table.status.map(_WORST_FIRST.index))
    table = table.sort_values(["order", "loading_pct"], ascending=[True, False])
    return Table("Not plainly secure", columns, table)


def _changes(changes: pd.DataFrame) -> Table:
    columns = [
        Column("control", "Control", "note"),
        _ELEMENT,
        Column("bus_name", "Bus", "note"),
        *(Column(key, key.title(), _AMOUNT) for key in ("before", "after")),
        _UNIT,
        Column("limit", "To prevent", "note"),
        _CONTINGENCY,
    ]
    # Outputs come first, and would else crowd out the other controls.
    shown = changes.groupby("control").cumcount() < Table.most // max(changes.control.nunique(), 1)
    ordered = pd.concat([changes[shown], changes[~shown]]).round(4)
    return Table("What to change", columns, ordered, "No set-point changes.", most=int(shown.sum()))


def _unsecured(unsecured: pd.DataFrame) -> Table:
    columns = [
        _CONTINGENCY,
        Column("reason", "Reason"),
        Column("evidence", "Evidence", "note prose"),
    ]
    return Table("Left unsecured", columns, unsecured)
