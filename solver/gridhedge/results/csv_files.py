"""Tables as CSV files."""

from collections.abc import Mapping

import pandas as pd

# Where the list separator is a semicolon or a tab, a spreadsheet starts a cell after one.
_FORMULA = r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])"""


def csv_text(table: pd.DataFrame) -> str:
    """An apostrophe goes before any text that a spreadsheet would take for a formula."""
    flat = table.reset_index(drop=table.index.names == [None])
    for name in flat.select_dtypes(exclude=["number", "bool"]):
        flat[name] = flat[name].astype(str).str.replace(_FORMULA, "'", regex=True)
    return flat.to_csv(index=False)


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """The text of each, by its file's name."""
    return {f"{name}.csv": csv_text(table) for name, table in tables.items()}
