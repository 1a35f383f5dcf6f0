"""The tables of plain power flows: the list of outages, and one outage in detail."""

import numpy as np
import pandas as pd

from gridhedge.api import OutageFlows
from gridhedge_app.dashboard.content.table import PLACE, Column, Table, paired, ranked
from gridhedge_app.dashboard.state.flow_results import WITHIN_LIMITS
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.flows import outside_band
from gridhedge_app.plots.palette import NEGLIGIBLE_MVA, OUTSIDE_BAND_PU, OVERLOADED_PCT

HEAVY_PCT, NEAR_EDGE_PU, MOVED_PU = 90.0, 0.01, 0.001

OUTAGE = Column("contingency", "Outage"), Column("outage", "Loss of", "note")
STATUS = Column("status", "Status", "status")
FIGURES = (
    Column("loading_pct", "Loading %", ",.1f"),
    Column("v_min_pu", "Lowest p.u.", ".3f"),
    Column("v_max_pu", "Highest p.u.", ".3f"),
)
ACTIONS = Column("actions", "Actions", ",.0f")
LOAD_LOST = Column("load_lost_mw", "Load lost MW", ",.1f")


def outage_columns(model: ViewModel) -> list[Column]:
    return [
        *OUTAGE,
        Column("place", "Where", "note wide"),
        *paired(model.names, STATUS, *FIGURES),
        LOAD_LOST._replace(key="scacopf_load_lost_mw"),
        *[ACTIONS._replace(key="scacopf_actions")] * model.run.has_actions,
    ]


def flow_tables(model: ViewModel, state: OutageFlows) -> list[Table]:
    """Only the outcome, if no power flow has a solution."""
    columns = [
        Column("name", "Dispatch"),
        STATUS,
        *FIGURES,
        LOAD_LOST,
        Column("generation_lost_mw", "Generation lost MW", ",.1f"),
        Column("picked_up_mw", "Picked up MW", "+,.1f"),
    ]
    if _acted(state):
        columns.insert(2, Column("loading_before_actions_pct", "Before actions %", ",.1f"))
    if state.totals.note.ne("").any():
        columns.append(Column("note", "Note", "note prose"))
    outcome = Table("Outcome", columns, state.totals.assign(name=model.names))
    if state.totals.status.eq("diverged").all():
        return [outcome]
    buses = state.buses.reset_index().assign(place=model.buses.place)
    return [
        outcome,
        *[_actions(model, state)] * model.run.has_actions,
        _loadings(model, state),
        _voltages(model, buses),
        _responses(model, state),
        _dark(model, buses),
    ]


def _acted(state: OutageFlows) -> bool:
    return state.acted and bool(state.outage) and not state.actions.empty


def _actions(model: ViewModel, state: OutageFlows) -> Table:
    actions = state.actions.iloc[np.argsort(state.actions.dispatch != "scacopf", kind="stable")]
    columns = [
        *[Column("name", "Dispatch", "note")] * bool(actions.dispatch.ne("scacopf").any()),
        Column("element", "Set-point of"),
        Column("control", "Control", "note"),
        Column("before", "From", "amount"),
        Column("after", "To", "amount"),
        Column("unit", "Unit", "note unit"),
    ]
    when = "straight after the outage" if state.outage else "in the file"
    rows = actions.assign(name=actions.dispatch.map(model.names))
    return Table("Actions", columns, rows, _why_no_actions(model, state), f"From the state {when}.")


def _why_no_actions(model: ViewModel, state: OutageFlows) -> str:
    results, status = model.analyses.results, state.totals.status.iloc[-1]
    if not (results and results.summaries["scacopf"].get("corrective_minutes")):
        return "No tap or shunt moves."
    if not state.outage:
        return "Actions follow outages only."
    if state.label in results.first_outages:
        return "The second outage of a pair gets none."
    if status == "diverged":
        return "An outage with no solution gets none."
    return "None is needed." if status in WITHIN_LIMITS else "No actions were found that clear it."


def _of(model: ViewModel, table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table[[f"{name}_{column}" for name in model.names]]


def _loadings(model: ViewModel, state: OutageFlows) -> Table:
    table = state.branches.reset_index().assign(name=model.branches.name)
    table = table.assign(
        limit=table.rating_mva * model.rating_units.scale, unit=model.rating_units.unit
    )
    for name in model.names:
        table[f"{name}_loading_pct_broken"] = table[f"{name}_loading_pct"] > OVERLOADED_PCT
    own = [
        Column("before_loading_pct", "Before %", ",.1f"),
        Column("loading_pct", "After %", ",.1f"),
    ]
    worst = _of(model, table, "loading_pct").max(axis=1)
    if _acted(state):
        own[1:] = Column("first_loading_pct", "At once %", ",.1f"), own[1]
        worst = np.fmax(worst, _of(model, table, "first_loading_pct").max(axis=1))
    columns = [
        Column("name", "Branch"),
        Column("limit", "Limit", "amount"),
        Column("unit", "Unit", "note unit"),
        *paired(model.names, *(own if state.outage else [FIGURES[0]])),
    ]
    found = ranked(table, worst, HEAVY_PCT)
    note = f"Above {HEAVY_PCT:g}%." + " Before the outage, of the normal limit." * bool(
        state.outage
    )
    note += " At once is before the actions." * _acted(state)
    return Table("Loadings", columns, found, f"No branch is above {HEAVY_PCT:g}%.", note)


def _voltages(model: ViewModel, buses: pd.DataFrame) -> Table:
    outside = pd.DataFrame({name: outside_band(buses, name) for name in model.names})
    after, before = (_of(model, buses, x).to_numpy() for x in ("v_pu", "before_v_pu"))
    told = (np.abs(after - before) >= MOVED_PU) | (outside > OUTSIDE_BAND_PU)
    buses = buses.join((outside > OUTSIDE_BAND_PU).add_suffix("_v_pu_broken"))
    columns = [
        Column("bus", "Bus"),
        PLACE,
        Column("v_min_pu", "Min", ".3f"),
        Column("v_max_pu", "Max", ".3f"),
        *paired(
            model.names, Column("before_v_pu", "Before", ".4f"), Column("v_pu", "After", ".4f")
        ),
    ]
    return Table(
        "Voltages",
        columns,
        ranked(buses, outside[told].max(axis=1), -NEAR_EDGE_PU),
        f"None is outside its band, or moves to within {NEAR_EDGE_PU:g} p.u. of its edge.",
        f"In p.u.: outside the band, or moved to within {NEAR_EDGE_PU:g} of its edge.",
    )


def _responses(model: ViewModel, state: OutageFlows) -> Table:
    units = state.generators.reset_index().assign(name=model.units.name, place=model.units.place)
    own = Column("picked_up_mw", "Moves MW", "+,.1f"), Column("p_mw", "To MW", ",.1f")
    found = ranked(units, _of(model, units, "picked_up_mw").abs().max(axis=1), NEGLIGIBLE_MVA)
    columns = [Column("name", "Unit"), *paired(model.names, *own)]
    note = "They follow their droop" + (", and then the actions." if _acted(state) else ".")
    return Table("Units that respond", columns, found, "No unit moves.", note)


def _dark(model: ViewModel, buses: pd.DataFrame) -> Table:
    dark = buses.assign(load_mw=model.buses.load_mw)[np.asarray(buses.dark)]
    columns = [Column("bus", "Bus"), PLACE, Column("load_mw", "Load MW", "amount")]
    dark = dark.sort_values("load_mw", ascending=False, kind="stable")
    return Table(
        "Cut off", columns, dark, "The network stays in one piece.", "These buses go dark."
    )
