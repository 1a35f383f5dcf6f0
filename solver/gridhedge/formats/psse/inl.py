"""Droop from an INL (inertia and governor) file."""

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.units import find_units
from gridhedge.formats.psse.records import Cursor
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report

_SPEED_DROOP = 0.1  # per unit; governors are set to 0.03 to 0.07


def read_inl(document: Document, draft: Draft, report: Report) -> None:
    cursor = Cursor(document, report)
    table = cursor.simple_table("governor", "I ID H PMAX PMIN R D")
    report.count(f"Lines after the closing 0 of {document.name} ignored", cursor.leftover())
    droop, given = table.numbers("R", 0), table.given("R")
    units = find_units(table, "I", "ID", draft)
    draft.droop = {unit: float(droop[row]) for row, unit in units if given[row]}
    if not draft.droop:
        report.warn(f"{document.name} has no entries.")
    elif 0 < droop.max() <= _SPEED_DROOP and not draft.competition:
        report.warn(
            f"Every R in {document.name} is {_SPEED_DROOP} or less, like a speed droop, but is "
            "read as the unit's share of the response, as in the competition."
        )
