"""The picture of all of N-1: outages against the elements whose limits they break."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridhedge_app.dashboard.content.rendering import STATUS_WORDS, amount
from gridhedge_app.dashboard.state.flow_results import (
    SEVERITY,
    WITHIN_LIMITS,
    FlowResults,
    most_severe_first,
)
from gridhedge_app.dashboard.state.view_model import ViewModel

MOST_ROWS, MOST_COLUMNS = 18, 120  # a cell is then some four pixels wide on a laptop
OWN_COLUMNS = 60  # the first outages never share one
EXCESS_STEPS = 2, 10, 25  # percent of the limit
FEWEST_COLUMNS = 24  # so that one outage is a cell, and not a bar


class Cell(NamedTuple):
    row: int
    column: int
    shade: str  # a status, or "excess" and the number of its step
    tip: str
    link: str


class Panel(NamedTuple):
    name: str
    shares: list[tuple[str, int]]  # how many of all the outages have each status
    cells: list[Cell]


class Overview(NamedTuple):
    rows: list[tuple[str, str]]  # a title and a link. The first row is of the outages' statuses.
    columns: int
    outages: int  # those that are drawn: violated, diverged or unevaluated under some dispatch
    each: int  # the most that share a column
    panels: list[Panel]
    steps: tuple[int, ...] = EXCESS_STEPS


def overview(model: ViewModel, results: FlowResults) -> Overview:
    """Every violation is in it. Where several share a cell, the cell shows and opens the worst."""
    both = pd.concat(results.violations.values()).sort_values("excess_pct", ascending=False)
    elements = both.element.unique()
    # Half of the rows go to the largest violations, and the rest to the commonest.
    wanted = pd.unique(np.r_[elements[: MOST_ROWS // 2], both.element.value_counts().index])
    named = elements[elements.isin(wanted[: MOST_ROWS - (len(elements) > MOST_ROWS)])]
    row_of = pd.Series(range(1, len(named) + 1), named).reindex(elements, fill_value=len(named) + 1)
    column_of, each = _columns(model, results, both.assign(row=row_of[both.element].array))
    rows = [("Status", "")]
    for name in named:
        under = [x for x, own in results.violations.items() if own.element.eq(name).any()][-1]
        rows.append((name, model.route("violations", dispatch=under, element=name).query))
    if others := len(elements) - len(named):
        rows.append((f"{others:,} others", model.route("violations", group="element").query))
    panels = [
        Panel(
            name,
            [(x, results.summaries[key][x]) for x in SEVERITY if results.summaries[key][x]],
            _statuses(model, results.outages[f"{key}_status"], column_of)
            + _violations(model, results.violations[key], row_of, column_of),
        )
        for key, name in model.names.items()
    ]
    return Overview(rows, max(column_of.nunique(), FEWEST_COLUMNS), len(column_of), each, panels)


def _columns(
    model: ViewModel, results: FlowResults, violations: pd.DataFrame
) -> tuple[pd.Series, int]:
    """The column of each outage. Those that are worst for the same element stand together."""
    statuses = results.outages[[f"{name}_status" for name in model.names]]
    labels = statuses.index[~statuses.isin(WITHIN_LIMITS).all(axis=1)]
    worst = violations.drop_duplicates("contingency").set_index("contingency").reindex(labels)
    first = (labels == "base") | statuses.loc[labels].eq("diverged").any(axis=1).to_numpy()
    order = np.lexsort((-worst.excess_pct.fillna(0), worst.row.fillna(np.inf), ~first))
    rank = np.arange(len(labels))
    each = max(-(-(len(labels) - OWN_COLUMNS) // (MOST_COLUMNS - OWN_COLUMNS)), 1)
    columns = np.minimum(rank, OWN_COLUMNS) + (rank - OWN_COLUMNS).clip(0) // each
    return pd.Series(columns, labels[order]), each


def _statuses(model: ViewModel, statuses: pd.Series, column_of: pd.Series) -> list[Cell]:
    table = pd.DataFrame({"status": statuses[column_of.index], "column": column_of})
    table = table.sort_values("status", key=most_severe_first, kind="stable")
    return [
        Cell(0, column, status, f"{label}: {STATUS_WORDS.get(status, status)}", _link(model, label))
        for label, status, column in table.drop_duplicates("column").itertuples()
    ]


def _violations(
    model: ViewModel, violations: pd.DataFrame, row_of: pd.Series, column_of: pd.Series
) -> list[Cell]:
    placed = violations.assign(
        row=violations.element.map(row_of), column=violations.contingency.map(column_of)
    )
    return [
        Cell(
            x.row,
            x.column,
            f"excess{np.searchsorted(EXCESS_STEPS, x.excess_pct)}",
            f"{x.contingency}: {x.element} at {amount(x.after, x.unit)} {x.unit}, against "
            f"{amount(x.limit, x.unit)}",
            _link(model, x.contingency),
        )
        for x in placed.drop_duplicates(["row", "column"]).itertuples()
    ]


def _link(model: ViewModel, label: str) -> str:
    return model.route("contingencies", contingency=label).query
