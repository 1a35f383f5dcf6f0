"""The base of the element tables: read-only columns with a row for each element."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class ElementTable:
    # The columns that a source may lack, each with the value that every row then gets.
    ABSENT: ClassVar[Mapping[str, Any]] = {}

    def __post_init__(self) -> None:
        for column in self.columns().values():
            column.flags.writeable = False

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def of(cls, **columns: Any) -> Self:
        """Build a table, and fill the optional columns that are not given."""
        rows = len(next(iter(columns.values())))
        for name, value in cls.ABSENT.items():
            if name not in columns:
                columns[name] = np.full((rows, *np.shape(value)), value)
        return cls(**columns)

    def columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
