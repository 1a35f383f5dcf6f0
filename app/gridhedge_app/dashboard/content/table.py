"""Tables as the templates draw them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from gridhedge_app.dashboard.state.route import Route

PAGE = 50  # rows


class Column(NamedTuple):
    key: str
    heading: str
    # "text", "note", "status", "limit", "bar", "amount" or "change" (in the row's unit, if it has
    # one), "other" (the other dispatch's amount, else its note), or the format of a number
    style: str = "text"
    group: str = ""


PLACE = Column("place", "Substation", "note")


def paired(names: Mapping[str, str], *columns: Column) -> list[Column]:
    """The same columns for each of these dispatches."""
    return [
        column._replace(key=f"{dispatch}_{column.key}", group=name)
        for dispatch, name in names.items()
        for column in columns
    ]


class Choice(NamedTuple):
    """One of a row of links that act as a switch."""

    title: str
    link: str
    current: bool


def choices(route: Route, field: str, titles: Mapping[str, str], current: str) -> list[Choice]:
    return [Choice(x, route.link(**{field: key}), key == current) for key, x in titles.items()]


class Paging(NamedTuple):
    """Where a page stands in its table, and the links that turn and sort it."""

    first: int
    last: int
    total: int
    previous: str
    next: str
    sorts: dict[str, str]  # by column
    sort: str


@dataclass(frozen=True, eq=False)
class Table:
    """In `frame`, a `link` column makes each row a link, and `selected` marks rows.

    A column such as `v_pu_broken` marks the values of `v_pu` that break a limit.
    """

    title: str
    columns: Sequence[Column]
    frame: pd.DataFrame
    empty: str = "None."
    note: str = ""
    most: int = 60  # rows
    paging: Paging | None = None

    @property
    def rows(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns] + ["link", "selected", "unit", "other_note"]
        keys += [f"{column.key}_broken" for column in self.columns]
        return self.frame.head(self.most).filter(dict.fromkeys(keys)).to_dict("records")

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper headings with their widths, if there are any."""
        found = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return found if len(found) > 1 else []

    def largest(self, column: Column) -> float:
        return float(self.frame[column.key].abs().max()) or 1.0


def page_of(
    table: Table, route: Route, link: Callable[[Any], str], selected: pd.Series | None = None
) -> Table:
    """The page that the route asks for, in its order. By default, that of the selected row.

    `link` gets each row of that page alone, so the size of the table hardly matters.
    """
    frame, key = table.frame.assign(selected=False if selected is None else selected), ""
    if route.sort.removeprefix("-") in (column.key for column in table.columns):
        key = route.sort.removeprefix("-")
        frame = frame.sort_values(key, ascending=key == route.sort, kind="stable")
    pages, chosen = max(-(-len(frame) // PAGE), 1), frame.selected.to_numpy().nonzero()[0]
    page = int(chosen[0]) // PAGE + 1 if len(chosen) else 1
    if route.page.isdecimal():
        page = min(max(int(route.page[:9]), 1), pages)
    first = (page - 1) * PAGE
    rows = frame.iloc[first : first + PAGE]

    def order(column: str) -> str:
        """A first click puts words in order, and the largest numbers first."""
        numbers = pd.api.types.is_numeric_dtype(frame[column])
        return "-" * (route.sort == column if column == key else numbers) + column

    paging = Paging(
        first,
        first + len(rows),
        len(frame),
        route.link(page=str(page - 1)) if page > 1 else "",
        route.link(page=str(page + 1)) if page < pages else "",
        {column.key: route.link(sort=order(column.key)) for column in table.columns},
        route.sort,
    )
    return replace(table, frame=linked(rows, link), most=PAGE, paging=paging)


def linked(rows: pd.DataFrame, link: Callable[[Any], str]) -> pd.DataFrame:
    """Gives a link to as many rows as a table shows."""
    shown = rows.head(Table.most)
    return rows.assign(
        link=pd.Series([link(row) for row in shown.itertuples()], shown.index, object)
    )


def ranked(table: pd.DataFrame, size: pd.Series, floor: float) -> pd.DataFrame:
    return table.loc[size[size > floor].sort_values(ascending=False, kind="stable").index]
