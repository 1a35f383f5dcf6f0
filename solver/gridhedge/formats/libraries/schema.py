"""What a reader does with each component and attribute of a library's own schema.

A reader that takes only the columns that it knows drops the others in silence. So each reader
declares them all, and whatever it has not declared is refused wherever it is in use.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from gridhedge.arrays import Bools
from gridhedge.formats.libraries.tables import Tables


@dataclass(frozen=True)
class Attributes:
    """Those of one component, as names or shell patterns with blanks between them."""

    read: str = ""
    no_effect: str = ""  # on a steady state, its limits or its cost
    refused: str = ""  # these have an effect that is not modelled

    def accepts(self, attribute: str) -> bool:
        known = _matches(attribute, f"{self.read} {self.no_effect}")
        return known and not _matches(attribute, self.refused)

    def declares(self, attribute: str) -> bool:
        return _matches(attribute, f"{self.read} {self.no_effect} {self.refused}")


NO_EFFECT = Attributes(no_effect="*")
REFUSED = Attributes(refused="*")
Schema = Mapping[str, Attributes]  # by component


def _matches(attribute: str, patterns: str) -> bool:
    return any(fnmatchcase(attribute, pattern) for pattern in patterns.split())


def refuse_unread(
    tables: Tables, schema: Schema, table: str, rows: pd.DataFrame, defaults: Mapping[str, Any]
) -> None:
    """Refuse what `rows`, the elements of a component that are in use, hold beyond what is read.

    `defaults` has each attribute of the library's own schema. Other columns are the user's.
    """
    declared = schema.get(table, REFUSED)
    if declared == REFUSED:
        tables.refuse("this kind of component", table, rows)
        return
    for attribute, default in defaults.items():
        if attribute in rows and not declared.accepts(attribute):
            tables.refuse(f"its {attribute}", table, rows, _is_set(rows[attribute], default))


def _is_set(values: pd.Series, default: Any) -> Bools:
    """An empty cell counts as the default."""
    return (values.notna() & ~values.isin([default, ""])).to_numpy(bool)


def undeclared(schema: Schema, installed: Mapping[str, Iterable[str]]) -> list[str]:
    """The components and attributes of the installed library that a reader has not declared."""
    missing = [table for table in installed if table not in schema]
    for table in installed.keys() & schema.keys():
        missing += [f"{table}.{x}" for x in installed[table] if not schema[table].declares(x)]
    return sorted(missing)
