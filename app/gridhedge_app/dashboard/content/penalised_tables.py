"""The tables of the penalised state: their columns, and the rows to keep."""

import numpy as np
import pandas as pd

from gridhedge import Inspection
from gridhedge.api import cut_off_buses
from gridhedge_app.dashboard.content.table import PLACE, Column, Table, paired, ranked
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.palette import DISPATCHES, NEGLIGIBLE_MVA

NEAR_LIMIT_PCT = 99.0
_UNIT = Column("name", "Unit")


def contingency_columns(model: ViewModel) -> list[Column]:
    return [
        Column("contingency", "Contingency"),
        Column("outage", "Outage", "note"),
        Column("place", "Where", "note wide"),
        *paired(
            model.names,
            Column("status", "Status", "status"),
            _penalty(model),
            Column("imbalance_mw", "Shed MW", ",.1f"),
            Column("imbalance_mvar", "Mvar", ",.1f"),
            Column("overload_mva", "Overload MVA", ",.1f"),
        ),
    ]


def penalised_tables(model: ViewModel, state: Inspection) -> list[Table]:
    units = state.generators.reset_index().assign(name=model.units.name, place=model.units.place)
    buses = state.buses.reset_index().assign(place=model.buses.place)
    branches = state.branches.reset_index().assign(
        name=model.branches.name, place=model.branches.place
    )
    return [
        _totals(model, state),
        _overloads(model, branches),
        _droop(model, units),
        _regulators(model, units),
        _imbalances(model, buses),
        _voltages(model, buses),
        _islands(model, buses[cut_off_buses(model.study, state)]),
    ]


def _both(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table[[f"{name}_{column}" for name in DISPATCHES]]


def _penalty(model: ViewModel) -> Column:
    return Column("penalty_usd_h", "Penalty" if model.run.costs_invented else "Penalty $/h", ",.0f")


def _totals(model: ViewModel, state: Inspection) -> Table:
    columns = [
        Column("name", "Dispatch"),
        Column("status", "Status", "status"),
        _penalty(model),
        Column("picked_up_mw", "Picked up MW", "+,.1f"),
        Column("load_shed_mw", "Load shed MW", ",.1f"),
        Column("production_shed_mw", "Production shed MW", ",.1f"),
        Column("imbalance_mvar", "Imbalance Mvar", ",.1f"),
        Column("overload_mva", "Overload MVA", ",.1f"),
        Column("lost_load_mw", "Load cut off MW", ",.1f"),
    ]
    note = "The penalised state, which is not a power flow: it sheds power to spare an overload."
    return Table(
        "Outcome", columns, state.totals.loc[list(model.names)].assign(name=model.names), note=note
    )


def _overloads(model: ViewModel, branches: pd.DataFrame) -> Table:
    columns = [
        Column("name", "Branch"),
        Column("rating_mva", "Rating MVA", "amount"),
        *paired(
            model.names,
            Column("loading_pct", "Loading %", ".1f"),
            Column("overload_mva", "Over MVA", ",.1f"),
        ),
    ]
    found = ranked(branches, _both(branches, "loading_pct").max(axis=1), NEAR_LIMIT_PCT)
    note = "Branches near or above their emergency limit."
    return Table("Overloads", columns, found, "No branch is at its emergency limit.", note)


def _droop(model: ViewModel, units: pd.DataFrame) -> Table:
    own = Column("response_mw", "Moves MW", "+,.1f"), Column("p_mw", "To MW", ",.1f")
    columns = [_UNIT, *paired(model.names, *own, Column("p_limit", "Saturated", "limit"))]
    units = units[units.responds]
    found = ranked(units, _both(units, "response_mw").abs().max(axis=1), -1)
    counts = (f"{name} {units[f'{x}_p_limit'].ne('').sum():,}" for x, name in model.names.items())
    note = f"At a limit: {', '.join(counts)}."
    return Table("Droop response", columns, found, "No unit responds to this outage.", note)


def _regulators(model: ViewModel, units: pd.DataFrame) -> Table:
    own = Column("q_mvar", "Mvar", ",.1f"), Column("q_limit", "Limit", "limit")
    units = units[
        _both(units, "q_limit").ne("").any(axis=1) & (units.q_max_mvar > units.q_min_mvar)
    ]
    return Table(
        "Regulators at their limits",
        [_UNIT, PLACE, *paired(model.names, *own)],
        ranked(units, _both(units, "q_mvar").abs().max(axis=1), -1),
        "Every regulator still holds its voltage.",
        "These units can no longer hold their voltage.",
    )


def _imbalances(model: ViewModel, buses: pd.DataFrame) -> Table:
    own = Column("imbalance_mw", "MW", "+,.1f"), Column("imbalance_mvar", "Mvar", "+,.1f")
    size = buses[[column.key for column in paired(model.names, *own)]].abs().max(axis=1)
    return Table(
        "Imbalances",
        [Column("bus", "Bus"), PLACE, *paired(model.names, *own)],
        ranked(buses, size, NEGLIGIBLE_MVA),
        "Every bus balances.",
        "Positive is production shed, and negative is load shed.",
    )


def _voltages(model: ViewModel, buses: pd.DataFrame) -> Table:
    own = Column("v_pu", "p.u.", ".3f"), Column("v_limit", "Limit", "limit")
    return Table(
        "Voltages at their limits",
        [Column("bus", "Bus"), PLACE, *paired(model.names, *own)],
        buses[_both(buses, "v_limit").ne("").any(axis=1)],
        "Every voltage is inside its emergency band.",
        "At an edge of the emergency band.",
    )


def _islands(model: ViewModel, apart: pd.DataFrame) -> Table:
    output = {
        f"{name}_output_mw": model.buses[f"{name}_injection_mw"] + model.buses.load_mw
        for name in DISPATCHES
    }
    groups = apart.assign(**{name: each[apart.index] for name, each in output.items()})
    groups = groups.groupby("island")
    found = groups[["load_mw", *output]].sum()
    found = found.assign(
        place=groups.place.first(),
        buses=groups.size(),
        fate=np.where(groups.dark.all(), "goes dark", "runs alone"),
    )
    columns = [
        Column("place", "At"),
        Column("buses", "Buses", ",.0f"),
        Column("fate", "Fate", "note"),
        Column("load_mw", "Load MW", ",.1f"),
        *paired(model.names, Column("output_mw", "Output MW", ",.1f")),
    ]
    note = "Cut off from the main network, with their output before the outage."
    return Table("Islands", columns, found, "The network stays in one piece.", note)
