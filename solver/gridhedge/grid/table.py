"""The base of the element tables: read-only columns with a row for each element."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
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

    def rows(self, chosen: Any) -> Self:
        """The rows that a mask or an array of positions selects."""
        return type(self)(**{name: column[chosen] for name, column in self.columns().items()})

    def divided(self, base: float, *names: str) -> Self:
        """The same table with these columns in per unit of `base`."""
        return replace(self, **{name: getattr(self, name) / base for name in names})

    def joined(self, other: Self) -> Self:
        pairs = self.columns().items()
        return type(self)(**{n: np.concatenate([x, getattr(other, n)]) for n, x in pairs})
