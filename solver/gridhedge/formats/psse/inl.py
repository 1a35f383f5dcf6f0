"""Droop from an INL (inertia and governor) file."""

from gridhedge.formats.document import Document
from gridhedge.formats.draft import Draft
from gridhedge.formats.psse.records import Cursor
from gridhedge.formats.report import Report
from gridhedge.formats.units import find_units


def read_inl(document: Document, draft: Draft, report: Report) -> None:
    cursor = Cursor(document, report)
    table = cursor.simple_table("governor", "I ID H PMAX PMIN R D", closed=False)
    droop = table.numbers("R", 0)
    draft.droop = {unit: float(droop[row]) for row, unit in find_units(table, "I", "ID", draft)}
