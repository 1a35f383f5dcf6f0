"""Tables as the templates draw them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from gridhedge_app.plots.palette import DISPATCH_NAMES


class Column(NamedTuple):
    key: str
    heading: str
    style: str = "text"  # "text", "note", "status", "limit", "bar", or the format of a number
    group: str = ""


def paired(*columns: Column) -> list[Column]:
    """The same columns for each dispatch."""
    return [
        column._replace(key=f"{dispatch}_{column.key}", group=name)
        for dispatch, name in DISPATCH_NAMES.items()
        for column in columns
    ]


@dataclass(frozen=True, eq=False)
class Table:
    """In `frame`, a `link` column makes each row a link, and `selected` marks rows."""

    title: str
    columns: Sequence[Column]
    frame: pd.DataFrame
    empty: str = "None."
    note: str = ""
    most: int = 60  # rows

    @property
    def rows(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns] + ["link", "selected"]
        return self.frame.head(self.most).filter(keys).to_dict("records")

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper headings with their widths, if there are any."""
        found = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return found if len(found) > 1 else []

    def largest(self, column: Column) -> float:
        return float(self.frame[column.key].abs().max()) or 1.0
