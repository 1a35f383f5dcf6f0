"""PSS/E's free format: fields, records, and sections that end with a zero."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from gridhedge.formats.psse.commas import refuse_commas
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report, at_line
from gridhedge.formats.text.table import Table

Fields = list[str]
Line = tuple[int, Fields]
Record = list[Line]

_FIELD = re.compile(
    r"""
      [-+.\d][^\s,/]*
    | '[^']*'(?=\s*(?:[,/]|$))               # a name may hold commas and slashes,
    | '[^',]*'[^',]*'(?=\s*,)                # an apostrophe before a blank,
    | '(?:[^']|'')*'(?=[\s,/]|$)             # doubled apostrophes
    | '.*?'(?=[\s,/]|$) | ".*?"(?=[\s,/]|$)  # or any quote before a letter
    | /.* | @!.*                             # comments
    | [^\W\d](?:\s*+[^\s,/'"])*+(?=\s*,)     # an unquoted name with blanks, between commas
    | [^\s,/]+
    | (?<![^,])(?=\s*,)                      # an empty field
    """,
    re.VERBOSE,
)


def split_fields(line: str) -> Fields:
    """Fields are parted by a comma or by blanks, and keep their quotes."""
    fields = _FIELD.findall(line)
    if fields and fields[-1].startswith(("/", "@!")):
        fields.pop()
    return fields


def is_zero(fields: Fields) -> bool:
    return fields[0] == "0" and not any(fields[1:])


def is_quit(fields: Fields) -> bool:
    return fields[0] in ("Q", "q") and len(fields) == 1


class RecordFile:
    """Makes tables of a file's numbered lines, and says where each stands."""

    def __init__(self, file: str, report: Report) -> None:
        self.file, self.report = file, report

    def places(self, numbers: Sequence[Any]) -> Places:
        return Places(self.file, numbers)

    def table(self, kind: str, names: str, lines: Sequence[Line]) -> Table:
        places = self.places([number for number, _ in lines])
        return Table(kind, names.split(), [fields for _, fields in lines], places, self.report)


class Cursor(RecordFile):
    """Walks the lines that hold data, a section at a time."""

    def __init__(self, document: Document, report: Report, first_line: int = 1) -> None:
        super().__init__(document.name, report)
        self._text = lines = document.short_lines
        self.end = at_line(self.file, len(lines))
        numbered = enumerate(map(split_fields, lines[first_line - 1 :]), first_line)
        self._lines = [line for line in numbered if line[1]]
        self._next = 0
        refuse_commas(document, (number for number, _ in self._lines), report)

    def peek(self) -> Fields | None:
        return self._lines[self._next][1] if self._next < len(self._lines) else None

    @property
    def place(self) -> str:
        return at_line(self.file, self._lines[self._next][0]) if self.peek() else self.end

    @property
    def finished(self) -> bool:
        """No data remain, or a Q says that the remaining sections are empty."""
        fields = self.peek()
        return fields is None or is_quit(fields)

    def enclosing_comments(self) -> tuple[str, str]:
        """The comments on the line before, and on the next line that closes a section."""
        ahead = (self._lines[i] for i in range(self._next, len(self._lines)))
        closing = next((number for number, fields in ahead if is_zero(fields)), None)
        opening = self._lines[self._next - 1][0] if self._next else None
        before, after = (
            self._text[number - 1].partition("/")[2] if number else ""
            for number in (opening, closing)
        )
        return before, after

    def zeros_ahead(self) -> int:
        """How many closing zeros come before the next record."""
        ahead = range(self._next, len(self._lines))
        return next((i for i in ahead if not is_zero(self._lines[i][1])), ahead.stop) - self._next

    def leftover(self) -> int:
        """How many records nobody has taken."""
        return sum(not is_zero(line) and not is_quit(line) for _, line in self._lines[self._next :])

    def take(self, count: int, kind: str) -> Record:
        record = self._lines[self._next : self._next + count]
        if len(record) < count or any(is_quit(fields) for _, fields in record[1:]):
            raise self.report.fatal(
                self.place,
                f"the file ends inside this {kind} record, which needs {count} lines. It is "
                "truncated, or a line is missing: export it again.",
            )
        self._next += count
        return record

    def section(self, kind: str, length: Callable[[Fields], int] | None = None) -> list[Record]:
        """The records up to the next zero. `length` counts a record's lines from its first."""
        records: list[Record] = []
        while (fields := self.peek()) is not None and not is_quit(fields):
            if is_zero(fields):
                self._next += 1
                break
            if length:
                records.append(self.take(length(fields), kind))
            else:
                records.append([self._lines[self._next]])
                self._next += 1
        if fields is None and records:
            raise self.report.fatal(
                self.end,
                f"the file ends inside the {kind} data, with no closing 0 or Q. It is truncated: "
                "export it again, or add the 0 if it is complete.",
            )
        return records

    def simple_table(self, kind: str, names: str) -> Table:
        """The next section, whose records have one line each."""
        return self.table(kind, names, [record[0] for record in self.section(kind)])
