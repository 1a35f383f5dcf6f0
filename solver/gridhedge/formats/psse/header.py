"""The first lines of a RAW file: the case record and two titles, any of which may be missing."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.formats.build.draft import LEAST_BASE, MOST_BASE
from gridhedge.formats.psse.layouts import VERSIONS
from gridhedge.formats.psse.records import Fields, split_fields
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report, at_line
from gridhedge.formats.text.table import Table, to_number

SYSTEM_WIDE = {"GENERAL", "GAUSS", "NEWTON", "ADJUST", "TYSL", "SOLVER", "RATING", "SWDRATNAM"}
_VERSION_IN_COMMENT = re.compile(r"PSS.{0,4}E[- ]*(\d\d)\b|rawd(\d\d)", re.IGNORECASE)
_BUS_FIELDS_IN_VERSION_30 = 11
CASE_FIELDS = ["IC", "SBASE", "REV", "XFRRAT", "NXFRAT"]
_EXPORT = f"Export the case in a version from {VERSIONS[0]} to {VERSIONS[-1]}."


@dataclass(frozen=True)
class Header:
    base_mva: float
    version: int
    transformers_limit_current: bool
    lines_limit_current: bool
    first_data_line: int
    marked_as_changes: bool = False  # IC is 1, which some writers put on a whole network too


def read_header(document: Document, report: Report) -> Header:
    lines = document.short_lines
    start = _next_filled(lines, 0)
    if start == len(lines):
        raise report.fatal(at_line(document.name, 1), "the file is empty. Export it again.")
    fields, place = split_fields(lines[start]), at_line(document.name, start + 1)
    if not _is_case_record(fields):
        report.warn(f"{document.name} has no header line, so its base is taken as 100 MVA.")
        fields = []
    data = _skip_titles(lines, start + bool(fields))
    record = Table("header", CASE_FIELDS, [fields], Places(document.name, [start + 1]), report)
    first = _next_filled(lines, data)
    if first < len(lines) and _has_name_last(split_fields(lines[first])):
        raise report.fatal(
            at_line(document.name, first + 1),
            "this bus record holds its load and has its name near the end, so the file is in RAW "
            f"version 23 or older, which is not supported. {_EXPORT}",
        )
    header = case_header(record, data + 1)
    if not header.version:
        header = replace(header, version=_guess_version(lines[start], lines[data:]))
        report.warn(f"{document.name} gives no REV, and is read as version {header.version}.")
        if header.version == 30 and re.search("TRANSFORMER ADJUST", document.text, re.IGNORECASE):
            raise report.fatal(
                place,
                "the file has transformer adjustment data, so it is in RAW version 27 or older, "
                f"which is not supported. {_EXPORT}",
            )
    if header.version not in VERSIONS:
        raise report.fatal(place, f"RAW version {header.version} is not supported. {_EXPORT}")
    return header


def case_header(record: Table, first_data_line: int) -> Header:
    """From a table of one row, with `CASE_FIELDS`. The version is 0 where it gives none."""
    changes, base = record.codes("IC", (0, 1), 0) == 1, record.numbers("SBASE", 100)
    record.refuse(
        (base < LEAST_BASE) | (base > MOST_BASE), "SBASE", "is not a usable base. Give one in MVA."
    )
    version = int(record.integers("REV", 0)[0])
    transformers, others = record.numbers("XFRRAT", 0) > 0, record.numbers("NXFRAT", 1) > 0
    record.report.stop_on_faults()
    flags = bool(transformers[0]), bool(others[0])
    return Header(float(base[0]), version, *flags, first_data_line, bool(changes[0]))


def _has_name_last(fields: Fields) -> bool:
    """Up to version 23, a bus is I, IDE, PL, QL, GL, BL, AREA, VM, VA, NAME, BASKV and ZONE."""
    numbers = len(fields) > 9 and all(_is_number(field) for field in fields[:9] if field)
    return numbers and bool(fields[9]) and not _is_number(fields[9])


def _next_filled(lines: list[str], start: int) -> int:
    return next((i for i in range(start, len(lines)) if split_fields(lines[i])), len(lines))


def _is_number(field: str) -> bool:
    return not np.isnan(to_number(field))


def _is_case_record(fields: Fields) -> bool:
    if fields[0] in ("0", ""):
        return True
    numeric = [_is_number(field) for field in fields if field]
    is_bus = len(fields) > 6 and _is_bus_record(fields)
    return not is_bus and len(numeric) > 1 and (all(numeric[:2]) or numeric[1:3] == [True] * 2)


def _is_bus_record(fields: Fields) -> bool:
    named = len(fields) >= 9 or (len(fields) >= 3 and fields[1].startswith(("'", '"')))
    return named and fields[0].isdecimal() and all(_is_number(f) for f in fields[2:9] if f)


def _is_surely_data(line: str) -> bool:
    fields = split_fields(line) or [""]
    return (
        _is_bus_record(fields)
        or (fields[0].upper() in SYSTEM_WIDE and ("=" in line or '"' in line))
        or (fields == ["0"] and "END OF" in line.upper())
    )


def _skip_titles(lines: list[str], start: int) -> int:
    """Two lines of any text come next, unless they were left out or blank lines were put in."""
    titles = 0
    for _ in range(2):
        if start == len(lines) or _is_surely_data(lines[start]):
            return start
        titles += bool(lines[start].strip())
        start += 1
    for _ in range(2 - titles):
        start = _next_filled(lines, start)
        if start == len(lines) or _is_surely_data(lines[start]):
            break
        if re.match(r"\s*([-+]?\d+\s*(,|$|/\s|['\"]|\s[-+.\d])|[Qq]\s*$)", lines[start]):
            break
        start += 1
    return start


def _guess_version(first_line: str, data: list[str]) -> int:
    if named := _VERSION_IN_COMMENT.search(first_line):
        return int(named[1] or named[2])
    start = _next_filled(data, 0)
    fields = split_fields(data[start]) if start < len(data) else [""]
    if fields[0].upper() in SYSTEM_WIDE or fields == ["0"]:
        if any("VOLTAGE DROOP" in line or "SWDRATNAM" in line for line in data):
            return 36
        return 35 if any("BASLOD" in line or "'ID',MODSW" in line for line in data) else 34
    return 30 if len(fields) == _BUS_FIELDS_IN_VERSION_30 and "." not in fields[10] else 33
