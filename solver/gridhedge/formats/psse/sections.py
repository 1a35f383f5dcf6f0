"""A RAW file cut into its sections."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, islice, takewhile

from gridhedge.formats.psse.commas import refuse_split_numbers
from gridhedge.formats.psse.corrections import take_tables
from gridhedge.formats.psse.header import SYSTEM_WIDE, Header, read_header
from gridhedge.formats.psse.layouts import fitted_fields, section_order, section_titled
from gridhedge.formats.psse.records import Cursor, Fields, Line, Record, RecordFile, is_zero
from gridhedge.formats.text.capacity import check_buses
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import Table, to_number

_CLOSES = re.compile(r"END\s+(?:OF\s+)?(.*?)(?:,|BEGIN|START|$)", re.IGNORECASE)
_OPENS = re.compile(r"(?:BEGIN|START)\w*\s+(?:OF\s+)?(.*)", re.IGNORECASE)
_NUMBERED = re.compile(r"\s*[-+0]*[1-9]")
_CLOSING = re.compile(r"\s*0(?![\d.])")
# Fields in MW, Mvar or MVA, which can reach a thousand.
_LARGE = {
    "load": "PL QL",
    "fixed shunt": "GL",
    "generator": "PG QG QT QB MBASE PT PB",
    "branch": "RATE1 RATE2 RATE3",
}


@dataclass(frozen=True)
class Substation:
    head: Line
    nodes: list[Line]
    switches: list[Line]
    terminals: list[Line]


@dataclass
class Sections:
    header: Header
    cursor: RecordFile
    records: dict[str, list[Record]] = field(default_factory=dict)
    substations: list[Substation] = field(default_factory=list)
    layout: dict[str, list[str]] = field(default_factory=dict)  # as `record_fields` gives it
    in_amperes: set[float] = field(default_factory=set)  # which of the switching devices' ratings

    def __getitem__(self, kind: str) -> list[Record]:
        return self.records.get(kind, [])

    def table(self, kind: str, part: int = 0, lines: list[Line] | None = None) -> Table:
        """One line of each record, or else `lines`, under the field names of that line."""
        if lines is None:
            lines = [record[part] for record in self[kind]]
        return self.cursor.table(kind, self.layout[kind][part], lines)


def has_three_windings(first_line: Fields) -> bool:
    return len(first_line) > 2 and to_number(first_line[2] or "0") != 0


def read_sections(document: Document, report: Report) -> Sections:
    header = read_header(document, report)
    check_buses(document.name, _bus_lines(document, header))
    cursor = Cursor(document, report, header.first_data_line)
    sections = Sections(header, cursor)
    first, title = cursor.peek(), _titled(_CLOSES, cursor.enclosing_comments()[1])
    if (
        first
        and (first[0].upper() in SYSTEM_WIDE or is_zero(first))
        and (header.version >= 34 or title == "system-wide")
    ):
        sections.in_amperes = {
            to_number(fields[1])
            for fields in take_system_wide(cursor)
            if fields[0].upper() == "SWDRATNAM" and fields[3:4] == ["1"]
        }
    order = section_order(header.version)
    unread, remaining = set(order), order
    while remaining and not cursor.finished:
        kind = _next_kind(cursor, remaining[0], unread)
        unread.remove(kind)
        remaining = [later for later in order[order.index(kind) :] if later in unread]
        if kind == "substation":
            sections.substations = _substations(cursor)
        elif kind == "impedance correction":
            sections.records[kind] = take_tables(cursor, header.version)
        else:
            sections.records[kind] = cursor.section(kind, _length_rule(kind, cursor))
    no_changes = header.marked_as_changes and not sections["bus"]  # refused later, by that cause
    if cursor.peek() is None and "switched shunt" in remaining and not no_changes:
        raise report.fatal(
            cursor.end,
            f"the file ends before the {remaining[0]} data, with no Q. It is truncated: export it "
            "again, or end it with a line Q if there is no more.",
        )
    report.count(
        f"Lines after the last section of {document.name} ignored",
        cursor.leftover(),
        about=Concern.OMISSION,
    )
    sections.layout = fitted_fields(header.version, sections.records, report)
    for kind, names in _LARGE.items():
        refuse_split_numbers(sections.table(kind), names.split())
    return sections


def _bus_lines(document: Document, header: Header) -> Iterator[str]:
    """Found without splitting any line into fields, which is what takes the memory."""
    data = islice(document.lines, header.first_data_line - 1, None)
    onwards = dropwhile(lambda line: not _NUMBERED.match(line), data)
    return filter(_NUMBERED.match, takewhile(lambda line: not _CLOSING.match(line), onwards))


def take_system_wide(cursor: Cursor) -> list[Fields]:
    """The records that begin with a keyword, and the zero that closes them."""
    found = []
    while (fields := cursor.peek()) and fields[0][:1].isalpha() and not cursor.finished:
        found.append(cursor.take(1, "system-wide")[0][1])
    if fields and is_zero(fields):
        cursor.take(1, "system-wide")
    return found


def _titled(pattern: re.Pattern[str], comment: str) -> str | None:
    found = pattern.search(comment)
    return section_titled(found[1]) if found else None


def _next_kind(cursor: Cursor, expected: str, unread: set[str]) -> str:
    """Position decides, unless the comments at both ends show that a section moved or is absent."""
    opening, closing = cursor.enclosing_comments()
    opened, closed = _titled(_OPENS, opening), _titled(_CLOSES, closing)
    if opened and opened in unread and opened == closed:
        return opened
    empty = is_zero(cursor.peek() or [""])
    if closed not in (None, expected) and not empty and expected != "substation":
        raise cursor.report.fatal(
            cursor.place,
            f"{expected} data should begin here, but the next closing 0 says that it ends the "
            f"{closed} data. Restore the missing line, or correct REV or the comment.",
        )
    return expected


def _length_rule(kind: str, cursor: Cursor) -> Callable[[Fields], int] | None:
    def dc_grid_lines(fields: Fields) -> int:
        counts = [to_number(text or "0") for text in fields[1:4]]
        if not all(count >= 0 and count.is_integer() for count in counts):
            raise cursor.report.fatal(
                cursor.place, f"a count in this {kind} record is not a whole number. Correct it."
            )
        return 1 + int(sum(counts))

    rules: dict[str, Callable[[Fields], int]] = {
        "transformer": lambda fields: 4 + has_three_windings(fields),
        "two-terminal DC": lambda _: 3,
        "VSC DC line": lambda _: 3,
        "multi-terminal DC": dc_grid_lines,
    }
    return rules.get(kind)


def _substations(cursor: Cursor) -> list[Substation]:
    found = []
    while (fields := cursor.peek()) and not cursor.finished and not is_zero(fields):
        head = cursor.take(1, "substation")[0]
        parts = ([record[0] for record in cursor.section("substation")] for _ in range(3))
        found.append(Substation(head, *parts))
    return found
