"""New values for the fields of a RAW file, by their names."""

from functools import cache
from itertools import islice

from gridhedge.formats.export.text import Edits, UnpatchableError, number, same
from gridhedge.formats.psse.records import Line, Record, is_zero, split_fields
from gridhedge.formats.psse.sections import read_sections
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import to_number


class RawFields:
    def __init__(self, document: Document) -> None:
        self._document, self.sections = document, read_sections(document, Report())
        self._new: dict[int, dict[int, str]] = {}
        self._added: dict[int, list[str]] = {}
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
        if name not in self.names(kind, part):
            raise UnpatchableError(f"its {kind} records have no field {name}")
        self.set_column(line, self.names(kind, part).index(name), value)

    def scale(self, kind: str, line: Line, names: str, factor: float) -> None:
        for name in names.split():
            if value := self.get(kind, line, name):
                self.set(kind, line, name, value * factor)

    def set_column(self, line: Line, column: int, value: float) -> None:
        at, fields = line
        if column >= len(fields) or not same(to_number(fields[column]), value):
            self._new.setdefault(at, {})[column] = number(value)

    def end_of(self, kind: str) -> int | None:
        """The line that closes a section, if that can be told."""
        kinds, lines = list(self.sections.records), self._document.lines
        if kind not in kinds:
            return None
        earlier = kinds[: kinds.index(kind) + 1]
        filled = max(k for k, each in enumerate(earlier) if self.sections[each])
        after = range(self.sections[earlier[filled]][-1][-1][0] + 1, len(lines) + 1)
        closing = (k for k in after if is_zero(split_fields(lines[k - 1]) or [""]))
        return next(islice(closing, len(earlier) - 1 - filled, None), None)

    def append(self, kind: str, records: list[list[str]]) -> None:
        if records and (end := self.end_of(kind)):
            comma = "," if "," in self._separator(self.sections["bus"][0][0][0]) else " "
            self._added.setdefault(end, []).extend(map(comma.join, records))

    def document(self) -> Document:
        edits = Edits(self._document)
        for at, lines in self._added.items():
            edits.insert_lines(at, 0, lines)
        for at, new in self._new.items():
            text = self._document.lines[at - 1]
            spans = _spans(text)
            for column in (column for column in new if column < len(spans)):
                edits.replace(at, *spans[column], new[column])
            if added := [new.get(column, "") for column in range(len(spans), max(new) + 1)]:
                comma = " " if all(added) and "," not in self._separator(at) else ","
                edits.replace(at, spans[-1][1], spans[-1][1], comma + comma.join(added))
        return edits.document()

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
