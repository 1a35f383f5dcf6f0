"""From a DataFrame to a table of text, so that its cells get the checks of a file's fields."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.errors import InputError
from gridhedge.formats.text.report import Places, Report
from gridhedge.formats.text.table import Table

# An infinity of this sign means no limit, as an empty cell does.
_UNLIMITED = {"q_min_mvar": "-inf", "q_max_mvar": "inf", "angle_min_deg": "-inf"}
_UNLIMITED |= {"angle_max_deg": "inf", "rating_mva": "inf"}
_TEXT_COLUMNS = ("name", "substation", "unit", "circuit", "id")
_TRUTH = {"true": "1", "false": "0"}  # as a CSV file holds them


def flat(kind: str, frame: pd.DataFrame, required: str, optional: str) -> pd.DataFrame:
    """The table with the named levels of its index as columns too, once its columns are checked."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{kind} is a {type(frame).__name__}. Give a pandas DataFrame.")
    known = [*required.split(), *optional.split()]
    levels = [name for name in frame.index.names if name in known and name not in frame.columns]
    frame = frame.assign(**{name: frame.index.get_level_values(name) for name in levels})
    for column in frame.columns:
        if column not in known:
            near = " or ".join(get_close_matches(str(column).lower(), known))
            advice = f"Did you mean {near}?" if near else f"Drop it, or use: {', '.join(known)}."
            raise InputError(f"{kind}: there is no such column as {column!r}. {advice}")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{kind}: there are two columns named {twice}. Drop one.")
    if missing := [name for name in required.split() if name not in frame.columns]:
        raise InputError(f"{kind}: the column {missing[0]} is missing. Add it.")
    return frame


def text_table(
    kind: str, frame: pd.DataFrame, required: str, optional: str, report: Report
) -> Table:
    frame = flat(kind, frame, required, optional)
    columns = [[cell_text(cell, name) for cell in frame[name].tolist()] for name in frame.columns]
    places = Places(kind, frame.index.tolist(), "row")
    return Table(kind, list(frame.columns), list(zip(*columns, strict=True)), places, report)


def cell_text(cell: Any, column: str) -> str:
    if isinstance(cell, str) and column not in _TEXT_COLUMNS:
        cell = _TRUTH.get(cell.lower(), cell)
    if pd.isna(cell) is True or str(cell) == _UNLIMITED.get(column):
        return ""
    whole = isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer())
    return str(int(cell) if whole else cell)
