"""MATPOWER's matrices, read by column name."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.formats.matpower.names import COLUMNS
from gridhedge.formats.text.report import Places, Report
from gridhedge.formats.text.table import LARGEST, whole_numbers

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "chgtab": 7}


@dataclass(frozen=True, eq=False)
class Matrix:
    values: Floats
    places: Places


Value = Matrix | str | list[object]


class Columns:
    """A bad entry is reported and read as 1, so that one pass finds all the faults."""

    def __init__(self, name: str, value: Value | None, file: str, report: Report) -> None:
        self.name, self.report, self._names = name, report, COLUMNS[name].split()
        least = _LEAST_COLUMNS[name]
        if value is not None and not isinstance(value, Matrix):
            raise report.fatal(file, f"{name} is not a matrix of numbers. Correct it.")
        if value is None or value.values.size == 0:
            value = Matrix(np.empty((0, least)), Places(file, []))
        self.values, self.places = value.values, value.places
        if self.values.shape[1] < least:
            raise report.fatal(
                self.places[0],
                f"{name} has {self.values.shape[1]} columns, but needs at least {least}. Add the "
                "missing ones.",
            )

    def __len__(self) -> int:
        return len(self.values)

    def numbers(self, column: str, *, limit: bool = False) -> Floats:
        """Zero where the matrix ends before this column. Only a limit may be infinite."""
        index = self._names.index(column)
        if index >= self.values.shape[1]:
            return np.zeros(len(self))
        values = self.values[:, index]
        huge = np.abs(values) >= LARGEST
        bad = np.isnan(values) | (huge & (not limit))
        self.refuse(bad, column, "is not a finite number. Correct it.")
        return np.where(bad, 1.0, np.where(huge, np.copysign(np.inf, values), values))

    def lenient(self, column: str) -> Floats:
        """For data that a study can do without: NaN where it is absent or not finite."""
        index = self._names.index(column)
        if index >= self.values.shape[1]:
            return np.full(len(self), np.nan)
        return np.where(np.abs(self.values[:, index]) < LARGEST, self.values[:, index], np.nan)

    def positive(self, column: str) -> Floats:
        """The same, for a column in which zero means none."""
        values = self.lenient(column)
        return np.where(values > 0, values, np.nan)

    def lenient_integers(self, column: str) -> Ints:
        return whole_numbers(self.lenient(column), 0, f"{self.name} column {column}", self.report)

    def integers(self, column: str) -> Ints:
        values = self.numbers(column)
        bad = (values != np.round(values)) | (np.abs(values) > 2**53)
        self.refuse(bad, column, "is not a whole number. Look for a missing or an extra column.")
        return np.where(bad, 1, values).astype(np.int64)

    def buses(self, column: str, position: dict[int, int]) -> Ints:
        numbers = self.integers(column).tolist()
        found = np.array([position.get(number, -1) for number in numbers], dtype=np.int64)
        self.refuse(found < 0, column, "is not a bus of the case. Correct it, or add the bus.")
        return found.clip(0)

    def refuse(self, rows: Bools, column: str, complaint: str) -> None:
        index = self._names.index(column)
        self.report.refuse(
            self.places,
            rows,
            lambda row: f"{self.name} column {column}, {self.values[row, index]:.10g}, {complaint}",
        )
