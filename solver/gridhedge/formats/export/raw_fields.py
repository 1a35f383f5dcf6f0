"""New values for the fields of a RAW file, by their names."""

from functools import cache

from gridhedge.formats.export.text import Edits, number, same
from gridhedge.formats.psse.records import Line, Record, is_zero, split_fields
from gridhedge.formats.psse.sections import read_sections
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import to_number


class RawFields:
    def __init__(self, document: Document) -> None:
        self._document, self.sections = document, read_sections(document, Report())
        self._new: dict[int, dict[int, str]] = {}
        self._edits = Edits(document)
        self.names = cache(lambda kind, part=0: list(self.sections.table(kind, part, []).names))
        self.by_line: dict[int, tuple[str, Record]] = {
            record[0][0]: (kind, record)
            for kind, records in self.sections.records.items()
            for record in records
        }

    def get(self, kind: str, line: Line, name: str, default: float = 0.0, part: int = 0) -> float:
        """As the source has it. `part` is the line's place in its record's layout."""
        names, fields = self.names(kind, part), line[1]
        column = names.index(name) if name in names else len(fields)
        return to_number(fields[column]) if column < len(fields) and fields[column] else default

    def set(self, kind: str, line: Line, name: str, value: float, part: int = 0) -> None:
        self.set_column(line, self.names(kind, part).index(name), value)

    def scale(self, kind: str, line: Line, names: str, factor: float) -> None:
        for name in names.split():
            if value := self.get(kind, line, name):
                self.set(kind, line, name, value * factor)

    def set_column(self, line: Line, column: int, value: float) -> None:
        at, fields = line
        if column >= len(fields) or not same(to_number(fields[column]), value):
            self._new.setdefault(at, {})[column] = number(value)

    def end_of_fixed_shunts(self) -> int | None:
        """The line that closes their section, if the file has one in its usual place."""
        units, lines = self.sections["generator"], self._document.lines
        if not units or "fixed shunt" not in self.sections.records:
            return None
        own = self.sections["fixed shunt"]
        places = range(own[-1][0][0] + 1, len(lines) + 1) if own else range(units[0][0][0], 0, -1)
        return next((k for k in places if is_zero(split_fields(lines[k - 1]) or [""])), None)

    def insert(self, before: int, records: list[list[str]]) -> None:
        comma = "," if "," in self._separator(self.sections["bus"][0][0][0]) else " "
        self._edits.insert_lines(before, 0, map(comma.join, records))

    def document(self) -> Document:
        for at, new in self._new.items():
            text = self._document.lines[at - 1]
            spans = _spans(text)
            for column in (column for column in new if column < len(spans)):
                self._edits.replace(at, *spans[column], new[column])
            if added := [new.get(column, "") for column in range(len(spans), max(new) + 1)]:
                comma = " " if all(added) and "," not in self._separator(at) else ","
                self._edits.replace(at, spans[-1][1], spans[-1][1], comma + comma.join(added))
        return self._edits.document()

    def _separator(self, at: int) -> str:
        """What stands between the last two fields of a line."""
        text = self._document.lines[at - 1]
        spans = _spans(text)
        return text[spans[-2][1] : spans[-1][0]] if len(spans) > 1 else ","


def _spans(line: str) -> list[tuple[int, int]]:
    """Where each field begins and ends. An empty one stands right after its comma."""
    spans: list[tuple[int, int]] = []
    end = 0
    for field in split_fields(line):
        start = line.index(field, end)
        if spans and not field:
            start = line.index(",", end) + 1
        end = start + len(field)
        spans.append((start, end))
    return spans
