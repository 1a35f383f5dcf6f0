"""Commas inside numbers. PSS/E's formats take each for a separator, so the later fields shift."""

import math
import re
from collections import Counter
from collections.abc import Iterable

from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, at_line, excerpt
from gridhedge.formats.text.table import Table, to_number

REMEDY = "Write numbers with a decimal point and no thousands mark."

_WITH_COMMA = r"[-+]?\d[\d.]*+(?:(?:,\d{3})++(?:\.\d*)?(?!\d)|,\d++(?:[eE][-+]?\d+)?)"
_VALUE = rf"""(?:'[^']*+'|"[^"]*+"|{_WITH_COMMA}|[^\s,;'"/]++)"""
_PARTED_BY_BLANKS = re.compile(rf"\s*+({_VALUE}(?:[\s;]++{_VALUE})++)[\s;]*+(?:/.*)?")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+,\d+)")
_LEADING_DIGITS = re.compile(r"[-+]?[1-9]\d{0,2}")
_NEXT_THREE = re.compile(r"\d{3}(?:\.\d*)?")


def refuse_commas(document: Document, numbers: Iterable[int], report: Report) -> None:
    """Stop at a line whose fields are parted by blanks, and whose only commas are amid digits."""
    lines = document.lines
    for number in numbers:
        if "," in lines[number - 1] and (found := _PARTED_BY_BLANKS.fullmatch(lines[number - 1])):
            words = _QUOTED.sub("", found[1]).replace(";", " ").split()
            marked = [word for word in words if "," in word]
            if any("." in word and "," not in word for word in words):
                marked = list(filter(_GROUPED.fullmatch, marked))
            if marked:
                raise report.fatal(
                    at_line(document.name, number),
                    f"{excerpt(marked[0])} seems to hold a decimal comma or a thousands mark, but "
                    f"a comma parts two fields here, which would shift the rest. {REMEDY}",
                )


def refuse_surplus(table: Table) -> None:
    """For a table whose names are all that its records can hold."""
    most = len(table.names)
    for row, fields in enumerate(table.rows):
        surplus = [text for text in fields[most:] if text]
        # No writer pads a number with zeros: 05 is the end of 0,05.
        padded = any(re.fullmatch(r"0\d+", text) for text in fields[2:])
        if padded or any(not math.isnan(to_number(text)) for text in surplus):
            table.report.fault(
                table.places[row],
                f"this {table.kind} record has {len(fields)} fields"
                + (f", of at most {most}" if surplus else ", one with a leading zero")
                + ". A decimal comma or a thousands mark may have split a number, or a closing 0 "
                f"may be missing. {REMEDY}",
            )


def refuse_split_numbers(table: Table, names: Iterable[str]) -> None:
    """Find 1,250.0 or 80,5 in a record that may have any number of fields.

    It shows as a whole number and then digits. Either these begin with a zero, or the record is
    longer than the usual one, which has a decimal point in that field.
    """
    lengths = Counter(map(len, table.rows))
    usual = min(lengths, key=lambda length: (-lengths[length], length), default=0)
    for name in (name for name in names if name in table.names[:-1]):
        column, after = table.fields(name), table.fields(table.names[table.names.index(name) + 1])
        whole = [row for row, text in enumerate(column) if "." not in text]
        pointed = all(len(table.rows[row]) != usual for row in whole)
        for row in whole:
            fields, rest = table.rows[row], after[row]
            longer = pointed and usual < len(fields) <= usual + 2
            thousands = _NEXT_THREE.fullmatch(rest) and _LEADING_DIGITS.fullmatch(column[row])
            decimals = rest.isdecimal() and column[row] and any("." in text for text in fields)
            if (thousands and rest.startswith("0")) or (longer and (thousands or decimals)):
                table.report.fault(
                    table.places[row],
                    f"{table.kind} field {name} seems to be {column[row]},{rest}, but a comma "
                    f"parts two fields here, which would shift the rest. {REMEDY}",
                )
