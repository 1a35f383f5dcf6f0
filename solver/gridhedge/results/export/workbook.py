"""Tables as an Excel workbook, in which text stays text."""

import io
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

MOST_ROWS = 1_048_575  # that a sheet holds below its heading
_LONGEST_TEXT = 32_767
_WIDEST = 70  # characters
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would show _x0041_ as A


def workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each. A table that is too long for one goes on in "violations 2" and so on."""
    book = Workbook(write_only=True)
    for name, table in tables.items():
        flat = table.reset_index(drop=table.index.names == [None])
        for page, first in enumerate(range(0, max(len(flat), 1), MOST_ROWS), 1):
            sheet = book.create_sheet(f"{name} {page}" if first else name)
            _fill(sheet, flat.iloc[first : first + MOST_ROWS])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    for k, name in enumerate(table, 1):
        texts = [each for each in table[name].head(200) if isinstance(each, str)]
        widest = max(10, len(name) + 2, *map(len, texts))
        sheet.column_dimensions[get_column_letter(k)].width = min(widest + 2, _WIDEST)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    headings = [_cell(sheet, name) for name in table]
    for cell in headings:
        cell.font = Font(bold=True)
    sheet.append(headings)
    for row in table.itertuples(index=False, name=None):
        sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and math.isinf(value):
        value = str(value)
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    if not value:
        return None
    text = _NOT_IN_XML.sub("\ufffd", _LIKE_AN_ESCAPE.sub("_x005F_", value))
    cell = WriteOnlyCell(sheet, text[:_LONGEST_TEXT])
    # The type makes it text now, and the format keeps it so when the cell is edited.
    cell.data_type, cell.number_format = "s", "@" if len(text) <= 255 else "General"
    return cell
