"""Records of text fields, converted a column at a time."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.formats.text.capacity import LONGEST_NAME
from gridhedge.formats.text.report import Places, Report, excerpt

LARGEST = 1e30  # anything beyond is damage, and would overflow when squared and summed
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_SPREADSHEET_WHOLE = re.compile(r"(\d+)[.,]0+")
_INFINITE = re.compile(r"[-+]?(?:inf(?:inity)?|∞|[\d.]+[ed]\+?\d+|\d{31,}\.?\d*)", re.IGNORECASE)
_NOT_IN_AN_ID = re.compile(r"""[,'"]""")


def to_number(text: str) -> float:
    """The value of a field, or NaN where it is not a usable number."""
    try:
        value = float(_FORTRAN_EXPONENT.sub("e", text).replace("\u2212", "-"))
    except ValueError:
        return math.nan
    return value if abs(value) < LARGEST and "_" not in text else math.nan


def unquote(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return (text[1:-1].replace(text[0] * 2, text[0]) if quoted else text).strip()


@lru_cache(maxsize=4096)  # a list repeats its few keywords on every line
def identifier(text: str) -> str:
    """A unit or circuit id, without the quotes, padding and decimal zeros that writers add."""
    text = "".join(unquote(text.strip()).split())
    return whole[1] if (whole := _SPREADSHEET_WHOLE.fullmatch(text)) else text


def repeats(keys: Iterable[Hashable]) -> list[tuple[int, int]]:
    """Each row whose key stood before, with the row where it first did."""
    first: dict[Hashable, int] = {}
    return [(row, first[key]) for row, key in enumerate(keys) if first.setdefault(key, row) != row]


def whole_numbers(values: Floats, default: int | Ints, what: str, report: Report) -> Ints:
    """NaN gets the default. So does a number that is not whole, with a warning."""
    whole = (values == np.round(values)) & (np.abs(values) <= 2**53)
    report.count(f"Values of {what} ignored, since they are not whole", ~whole & ~np.isnan(values))
    return np.where(whole, values, default).astype(np.int64)


class Table:
    """A bad field is reported and read as 1, so that one pass finds all the faults."""

    def __init__(
        self,
        kind: str,
        names: Sequence[str],
        rows: Sequence[Sequence[str]],
        places: Places,
        report: Report,
    ) -> None:
        self.kind, self.rows, self.places, self.report = kind, rows, places, report
        self.names = names
        self._columns = dict(zip(names, zip_longest(*rows, fillvalue=""), strict=False))

    def __len__(self) -> int:
        return len(self.rows)

    def fields(self, name: str) -> Sequence[str]:
        """Empty where a field is left out, or where this version of the format lacks it."""
        return self._columns.get(name) or ("",) * len(self)

    def given(self, name: str) -> Bools:
        return np.array([bool(field) for field in self.fields(name)], dtype=bool)

    def complexes(self, real: str, imaginary: str) -> Complexes:
        return self.numbers(real, 0) + 1j * self.numbers(imaginary, 0)

    def numbers(self, name: str, default: float | Floats | None = None) -> Floats:
        """With no default, the field is required."""
        fields = self.fields(name)
        if name not in self._columns:
            values, empty = np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        else:
            try:
                values = np.array(list(map(float, fields)))
                if (np.abs(values) < LARGEST).all() and "_" not in "".join(fields):
                    return values
            except ValueError:
                pass
            values = np.array([to_number(field) if field else np.nan for field in fields])
            empty = ~self.given(name)
        self.refuse(np.isnan(values) & ~empty, name, "is not a finite number. Correct it.")
        if default is None:
            message = f"the {self.kind} record has no {name}. Complete the record."
            self.report.refuse(self.places, empty, lambda _: message)
        filled = np.where(empty, 1.0 if default is None else default, 1.0)
        return np.where(np.isnan(values), filled, values)

    def limits(self, name: str, default: float | Floats) -> Floats:
        """Like `numbers`, for a field that may be infinite, or too large to be anything else."""
        fields = self.fields(name)
        huge = {x for x in set(fields) if _INFINITE.fullmatch(x) and math.isnan(to_number(x))}
        if not huge:
            return self.numbers(name, default)
        finite = [["" if text in huge else text] for text in fields]
        values = Table(self.kind, [name], finite, self.places, self.report).numbers(name, default)
        infinite = [-np.inf if text.startswith("-") else np.inf for text in fields]
        return np.where([text in huge for text in fields], infinite, values)

    def lenient(self, name: str, default: float | Floats | Ints = np.nan) -> Floats:
        """For data that a study can do without: a bad field gets the default, with a warning."""
        scratch = copy(self)
        scratch.report = Report()
        values = scratch.numbers(name, np.nan)
        if scratch.report.has_faults:
            bad = self.given(name) & np.isnan([to_number(field) for field in self.fields(name)])
            self.report.name(
                f"Values of {self.kind} field {name} ignored, since they are not numbers",
                [self.places[row] for row in np.flatnonzero(bad).tolist()],
            )
            values[bad] = np.nan
        return np.where(np.isnan(values), default, values)

    def lenient_integers(self, name: str, default: int | Ints) -> Ints:
        return whole_numbers(self.lenient(name), default, f"{self.kind} field {name}", self.report)

    def integers(self, name: str, default: int | None = None) -> Ints:
        values = self.numbers(name, default)
        bad = (values != np.round(values)) | (np.abs(values) > 2**53)
        self.refuse(bad, name, "is not a whole number. Look for a missing or an extra field.")
        return np.where(bad, 1, values).astype(np.int64)

    def codes(self, name: str, allowed: Sequence[int], default: int) -> Ints:
        values = self.integers(name, default)
        bad = ~np.isin(values, allowed)
        self.refuse(
            bad,
            name,
            f"is not one of {', '.join(map(str, allowed))}. Correct it, or look for a missing "
            "or an extra field before it.",
        )
        return np.where(bad, default, values)

    def status(self, name: str) -> Bools:
        return self.codes(name, (0, 1), 1) == 1

    def texts(self, name: str) -> Strings:
        return np.array([unquote(field) for field in self._short(name)], dtype=np.str_)

    def identifiers(self, name: str) -> Strings:
        fields = self._short(name)
        cleaned = {field: identifier(field) or "1" for field in set(fields)}
        if broken := {field for field, text in cleaned.items() if _NOT_IN_AN_ID.search(text)}:
            rows = np.array([field in broken for field in fields])
            self.refuse(rows, name, "is not an id. Look for a missing quote or comma.")
        return np.array([cleaned[field] for field in fields], dtype=np.str_)

    def _short(self, name: str) -> Sequence[str]:
        fields = self.fields(name)
        if max(map(len, fields), default=0) <= LONGEST_NAME:
            return fields
        long = np.array([len(unquote(field)) > LONGEST_NAME for field in fields])
        self.refuse(long, name, f"has more than {LONGEST_NAME} characters. Shorten it.")
        return ["1" if refused else field for field, refused in zip(fields, long, strict=True)]

    def buses(self, name: str, position: Mapping[int, int]) -> Ints:
        """Positions of the buses in a column. A minus sign only marks the metered end."""
        numbers = np.abs(self.integers(name)).tolist()
        found = np.array([position.get(number, -1) for number in numbers], dtype=np.int64)
        self.refuse(found < 0, name, "is not a bus of the case. Correct it, or add the bus.")
        return found.clip(0)

    def refuse(self, rows: Bools, name: str, complaint: str) -> None:
        self.report.refuse(
            self.places,
            rows,
            lambda row: f"{self.kind} field {name}, {excerpt(self.fields(name)[row])}, {complaint}",
        )

    def refuse_repeats(self, keys: Iterable[Hashable], what: str) -> None:
        for row, first in repeats(keys):
            if self.report.faulty(self.places[first]):
                continue  # its key may be a stand-in
            self.report.fault(
                self.places[row],
                f"this {self.kind} record has the same {what} as the one at "
                f"{self.places.short(first)}. Change or remove one of them.",
            )

    def where(self, keep: Bools) -> "Table":
        rows = np.flatnonzero(keep).tolist()
        places = replace(self.places, lines=[self.places.lines[i] for i in rows])
        return Table(self.kind, self.names, [self.rows[i] for i in rows], places, self.report)
