"""Which outage breaks which limit: the table of violations, as a route filters and groups it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridhedge_app.dashboard.content.flow_tables import OUTAGE, STATUS
from gridhedge_app.dashboard.content.table import Column, Table, linked, page_of, paired
from gridhedge_app.dashboard.state.flow_results import SHORT_TERM, UNSOLVED, FlowResults
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.names import in_sentence

GROUPS = {"": "Each violation", "outage": "By outage", "element": "By element"}
WORSE = "worse"
WORST_SHOWN = 6

_ELEMENT, _BUSES = Column("element", "Element"), Column("bus_names", "Buses", "note wide")
_KIND, _EXCESS = Column("kind", "Kind", "note kind"), Column("excess_pct", "Excess %", ",.2f")
_LIMIT, _AFTER = Column("limit", "Limit", "amount"), Column("after", "After", "amount")
_BEFORE, _UNIT = Column("before", "Before", "amount"), Column("unit", "Unit", "note unit")


def filters(model: ViewModel, results: FlowResults) -> dict[str, str]:
    kinds = sorted({kind for each in results.violations.values() for kind in each.kind.unique()})
    found = {"": "Every kind"} | {kind: kind.replace("_", " ").capitalize() for kind in kinds}
    return found | ({WORSE: "Made worse by the new dispatch"} if len(model.names) > 1 else {})


def shown_dispatch(model: ViewModel, results: FlowResults, route: Route) -> str:
    if route.show == WORSE:
        return "scacopf"
    return route.dispatch if route.dispatch in model.names else results.first_shown


def chosen_rows(model: ViewModel, results: FlowResults, route: Route) -> pd.DataFrame:
    dispatch = shown_dispatch(model, results, route)
    rows = results.violations[dispatch]
    keep = np.ones(len(rows), dtype=bool)
    if route.element:
        keep &= results.element_index[dispatch].matching(route.element)
    if route.outage:
        labels = results.outages.index[results.outage_index.matching(route.outage)]
        keep &= rows.contingency.isin(labels).to_numpy()
    if route.show and route.show in filters(model, results):
        keep &= (rows.worse if route.show == WORSE else rows.kind == route.show).to_numpy()
    return rows[keep]


def violation_table(
    model: ViewModel, results: FlowResults, route: Route, rows: pd.DataFrame
) -> Table:
    """One page of the chosen rows. A group shows its worst one."""

    def link(row: Any) -> str:
        if route.group == "element":
            return route.link(group="", sort="", element=row.element)
        return outage_link(model)(row)

    dispatch = shown_dispatch(model, results, route)
    figures = [_BEFORE, _LIMIT, _AFTER, _UNIT, _EXCESS, *_other(model, dispatch)]
    columns = [*OUTAGE, _KIND, _ELEMENT._replace(style="note strong"), _BUSES, *figures]
    if route.group == "outage":
        rows = _worst_of_each(rows, ["contingency"])
        worst = Column("element", "The worst", "note strong")
        columns = [*OUTAGE, Column("number", "Violations", ",.0f"), _KIND, worst, *figures]
    elif route.group == "element":
        rows = _worst_of_each(rows, ["kind", "element"])
        worst = Column("contingency", "The worst", "note strong")
        columns = [_ELEMENT, _BUSES, _KIND, Column("number", "Outages", ",.0f"), worst, *figures]

    empty = "No violation matches."
    if results.violations[dispatch].empty:
        name = in_sentence(model.names[dispatch])
        empty = f"Under the {name} dispatch, no power flow that was solved breaks a limit."
    return page_of(Table("Violations", columns, rows, empty), route, link)


def worst_violations(model: ViewModel, results: FlowResults) -> Table:
    """The worst outages, each with its worst limit. One outage can break dozens alike."""
    dispatch = results.first_shown
    rows = results.violations[dispatch].drop_duplicates("contingency").head(WORST_SHOWN)
    columns = [OUTAGE[0], _ELEMENT._replace(style="note strong"), _LIMIT, _AFTER, _UNIT, _EXCESS]
    if (rows.kind.str.startswith(SHORT_TERM) | rows.kind.eq("reactive")).any():
        columns.insert(1, _KIND)
    empty = "No power flow that was solved breaks a limit."
    return Table("Worst violations", columns, linked(rows, outage_link(model)), empty)


def all_violations(model: ViewModel, results: FlowResults, dispatch: str) -> Table:
    """For the report."""
    columns = [OUTAGE[0], _KIND, _ELEMENT, _BUSES, _BEFORE, _LIMIT, _AFTER, _UNIT, _EXCESS]
    title = f"Violations of the {in_sentence(model.names[dispatch])} dispatch"
    empty = "No power flow that was solved breaks a limit."
    return Table(title, columns, results.violations[dispatch], empty, "The worst first.")


def unsolved_table(model: ViewModel, results: FlowResults, route: Route) -> Table:
    """The outages that have no row among the violations, since nothing is known of their limits."""
    dispatch, table = shown_dispatch(model, results, route), results.outages
    keep = table[f"{dispatch}_status"].isin(UNSOLVED) & results.outage_index.matching(route.outage)
    rows = table[keep & table.worse if route.show == WORSE else keep].reset_index()
    columns = [
        *OUTAGE,
        *paired(model.names, STATUS),
        Column(f"{dispatch}_note", "Why", "note prose"),
    ]
    note = "These are not secure, though they list no violation."
    rows = linked(rows, outage_link(model))
    return Table("No solution, or not evaluated", columns, rows, note=note)


def outage_link(model: ViewModel) -> Callable[[Any], str]:
    """A function from a row to the link that opens its outage."""
    return lambda row: model.route("contingencies", contingency=row.contingency).query


def _other(model: ViewModel, dispatch: str) -> list[Column]:
    others = [name for key, name in model.names.items() if key != dispatch]
    return [Column("other_after", f"After, if {in_sentence(name)}", "other") for name in others]


def _worst_of_each(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = rows.groupby(keys, sort=False)
    return rows.assign(number=groups.after.transform("size"))[groups.cumcount() == 0]
