"""What to change: the set-points that move, why they do, and what that costs."""

from typing import Any

import pandas as pd

from gridhedge.api import corrective_saving, money
from gridhedge_app.dashboard.content.cards import cost_change
from gridhedge_app.dashboard.content.flow_tables import OUTAGE
from gridhedge_app.dashboard.content.rendering import counted, figure
from gridhedge_app.dashboard.content.table import Column, Table, linked
from gridhedge_app.dashboard.content.violations import outage_link
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.names import in_sentence

CONTROLS = {
    "output": "output",
    "voltage": "voltage set-point",
    "reactive": "reactive output",
    "shunt": "shunt",
    "tap": "tap",
    "shifter": "phase shifter",
    "hvdc": "DC link",
}
SETPOINT_COLUMNS = [
    Column("element", "Set-point of"),
    Column("bus_name", "Bus", "note wide"),
    Column("control", "Control", "note"),
    Column("before", "From", "amount"),
    Column("after", "To", "amount"),
    Column("change", "Change", "change"),
    Column("unit", "Unit", "note unit"),
]


def change_table(changes: pd.DataFrame, empty: str = "No set-point changes.") -> Table:
    """Of the rows of `ViewModel.changes`."""
    causes = [_cause(row) for row in changes.itertuples()]
    columns = [*SETPOINT_COLUMNS, Column("cause", "To prevent", "note cause")]
    return Table("What to change", columns, changes.assign(cause=causes), empty)


def cause_of(model: ViewModel, element: str) -> str:
    """The limit that its change keeps, as the list has it. It is empty if no one limit does."""
    own = model.changes[(model.changes.element == element) & (model.changes.contingency != "")]
    return next(map(_cause, own.itertuples()), "")


def push_table(model: ViewModel, unit: Any) -> Table:
    """The outages that push a row of `ViewModel.units`."""
    pushes = model.study.explain(unit.bus, unit.unit).reset_index()
    pushes = pushes[pushes.push_usd_mwh.abs() >= 0.05]
    links = [model.route("contingencies", contingency=c).query for c in pushes.contingency]
    heading = "Push $/MWh"
    if model.run.costs_invented:  # only their sizes against each other mean anything
        heading, strongest = "Push, % of the strongest", pushes.push_usd_mwh.abs().max()
        pushes = pushes.assign(push_usd_mwh=100 * pushes.push_usd_mwh / strongest)
    columns = [
        Column("contingency", "Outage"),
        Column("element", "To prevent", "note"),
        Column("push_usd_mwh", heading, "bar"),
    ]
    return Table("Pushes", columns, pushes.assign(link=links))


def change_sentence(model: ViewModel) -> str:
    """For a study with two dispatches."""
    saving = corrective_saving(model.summary) if "preventive" in model.summary else ""
    return f"{_moves_sentence(model)} {saving}".rstrip()


def _moves_sentence(model: ViewModel) -> str:
    summary, baseline = model.summary, in_sentence(model.names["acopf"])
    counts = model.changes.control.value_counts(sort=False)
    if counts.empty:
        return f"Nothing: the set-points are those of the {baseline} dispatch."
    said = f"From the {baseline} dispatch, move "
    said += _listed([counted(n, CONTROLS.get(control, control)) for control, n in counts.items()])
    if summary["costs_invented"]:
        return f"{said}. The case has no costs."
    extra, share = cost_change(summary)
    more = "less" if extra < 0 else "more"
    return f"{said}. It costs {figure(abs(extra))} $/h {more} ({share})."


def action_sentence(model: ViewModel) -> str:
    analysis = model.summary.get("analysis", {})
    if not (count := analysis.get("outages_with_actions")):
        return ""
    if minutes := analysis["corrective_minutes"]:
        needs = "needs" if count == 1 else "need"
        return f"{counted(count, 'outage')} {needs} actions within {minutes:g} minutes."
    return f"Taps or shunts move after {counted(count, 'outage')}."


def action_tables(model: ViewModel) -> list[Table]:
    """One with every outage's actions, if the study may have any."""
    if not model.run.has_actions:
        return []
    rows = linked(model.study.actions, outage_link(model))
    columns = [OUTAGE[0], Column("element", "Set-point of", "note strong"), *SETPOINT_COLUMNS[1:]]
    note = "From the state straight after each."
    rows = rows.assign(change=rows.after - rows.before)
    return [Table("Actions after outages", columns, rows, "No outage has any.", note)]


def score_sentence(model: ViewModel) -> str:
    """Only a penalised study has one."""
    summary = model.summary
    if model.analysed:
        return ""
    score = f"{figure(summary['objective'])} {money(summary['costs_invented'])}"
    return f"The competition's score is {'at least ' * bool(summary['unevaluated'])}{score}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _cause(row: Any) -> str:
    if not row.contingency:
        return "no one limit: it goes with the other changes"
    return f"{row.limit} " + (
        "in the base case" if row.contingency == "base" else f"after {row.contingency}"
    )
