"""Coordinates, costs and droop from CSV files."""

import re

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.build.costs import add_curve, add_polynomial
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.generators import find_units
from gridhedge.formats.build.geography import locate
from gridhedge.formats.csv.units import factor, is_per_energy
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, at_line, excerpt
from gridhedge.formats.text.spreadsheet import Sheet, open_sheet
from gridhedge.formats.text.table import Table, repeats

_ALONE = "is only half a position. Give both latitude and longitude, or neither."
_RELATIVE = re.compile(r"%|pct|percent|per[ _]unit|(?<![a-z])p\.?u(?![a-z])|drooppu")
_HEADERS = {
    "coordinates": "bus, latitude, longitude",
    "costs": "bus, id, c2, c1, c0",
    "droop": "bus, id, participation",
    "ramps": "bus, id, ramp (MW/min)",
}


def open_for(document: Document, role: str, report: Report) -> Sheet:
    sheet = open_sheet(document)
    if sheet is None or role not in sheet.roles:
        raise report.fatal(
            at_line(document.name, sheet.header_line if sheet else 1),
            f"there is no header for {role}. Name the columns, for example: {_HEADERS[role]}.",
        )
    return sheet


def read_coordinates(document: Document, draft: Draft, report: Report) -> None:
    sheet = open_for(document, "coordinates", report)
    key = next(name for name in ("bus", "id", "name") if name in sheet.column)
    table = sheet.table("coordinates", [key, "substation", "latitude", "longitude"], report)
    buses = _buses_by_name(table, draft) if key == "name" else table.integers(key).tolist()
    longitude, latitude = (_degrees(table, sheet, name) for name in ("longitude", "latitude"))
    table.refuse(table.given("latitude") & ~table.given("longitude"), "latitude", _ALONE)
    table.refuse(table.given("longitude") & ~table.given("latitude"), "longitude", _ALONE)
    for row, first in repeats(buses):  # a list of units may well name a bus twice
        if table.rows[row] != table.rows[first] and not report.faulty(table.places[first]):
            report.fault(
                table.places[row],
                f"bus {buses[row]} has another place at {table.places.short(first)}. Remove one.",
            )
    row_of = {bus: row for row, bus in enumerate(buses)}
    stations = table.texts("substation").tolist()
    locate(draft, row_of, stations, longitude, latitude, table.places, report)


def _degrees(table: Table, sheet: Sheet, name: str) -> Floats:
    angles, heading = (
        table.numbers(name, np.nan),
        sheet.heading(name) if name in table.names else "",
    )
    words = set(re.findall("[a-z]+", heading.lower()))
    if words & {"m", "km", "ft", "metres", "meters", "feet", "utm"}:
        message = f"{excerpt(heading)} is a distance. Give latitude and longitude in degrees."
        raise table.report.fatal(at_line(sheet.document.name, sheet.header_line), message)
    if words & {"rad", "radian", "radians"}:
        table.report.warn(f"{excerpt(heading)} in {sheet.document.name} is converted to degrees.")
        angles = np.degrees(angles)
    if words & {"w", "west", "s", "south"} and not words & {"e", "east", "n", "north"}:
        table.report.warn(f"{excerpt(heading)} in {sheet.document.name} is read as negative.")
        angles = -np.abs(angles)
    return angles


def _buses_by_name(table: Table, draft: Draft) -> list[int]:
    named: dict[str, list[int]] = {}
    for name, number in zip(draft.buses.name.tolist(), draft.buses.number.tolist(), strict=True):
        named.setdefault(name.upper(), []).append(number)
    found = [named.get(name.upper(), []) for name in table.texts("name").tolist()]
    unclear = np.array([len(numbers) != 1 for numbers in found])
    table.refuse(
        unclear, "name", "is not the name of exactly one bus. Add a column of bus numbers."
    )
    return [numbers[0] if numbers else 0 for numbers in found]


def read_costs(document: Document, draft: Draft, report: Report) -> None:
    sheet = open_for(document, "costs", report)
    has = sheet.column.keys()
    per_mwh = "cost" in has and ("mw" not in has or is_per_energy(sheet.heading("cost")))
    if "cost" in has and not per_mwh and not has & {"c1", "c2"}:
        _read_curves(sheet.table("cost", ["bus", "id", "mw", "cost"], report), sheet, draft)
        return
    linear = "cost" if per_mwh and "c1" not in has else "c1"
    table = sheet.table("cost", ["bus", "id", "c2", linear, "c0"], report)
    if linear == "cost" and not is_per_energy(sheet.heading("cost")):
        if re.search(r"(?:/|per[ _]) *h", sheet.heading("cost"), re.IGNORECASE):
            raise report.fatal(
                at_line(document.name, sheet.header_line),
                f"{excerpt(sheet.heading('cost'))} is a cost for each hour, but no column says at "
                "what output. Add one named 'mw', or give a price in $/MWh.",
            )
        report.warn(f"{excerpt(sheet.heading('cost'))} in {document.name} is read as $/MWh.")
    terms = ("c0", linear, "c2")
    scales = [_scale(sheet, name, k, draft, report) for k, name in enumerate(terms)]
    coefficients = np.column_stack([table.numbers(name, 0) for name in terms]) * scales
    given = np.any([table.given(name) for name in terms], axis=0)
    blank = [given & ~table.given(name) for name in terms if name in table.names]
    report.count(f"Empty cost cells in {document.name}, read as zero", np.array(blank))
    for row, unit in unit_rows(table, draft):
        if given[row]:
            add_polynomial(draft, unit, coefficients[row], table.places[row], report)


def _scale(sheet: Sheet, name: str, exponent: int | None, draft: Draft, report: Report) -> float:
    """The factor from the unit in a column's heading to MW and $/h."""
    if name not in sheet.column:
        return 1.0
    heading, file = excerpt(sheet.heading(name)), sheet.document.name
    wanted = "MW" if exponent is None else ("$/h", "$/MWh", "$/MW²h")[exponent]
    if (scale := factor(sheet.heading(name), exponent, draft.base_mva)) is None:
        message = f"the unit of {heading} cannot be converted. Give this column in {wanted}."
        raise report.fatal(at_line(file, sheet.header_line), message)
    if scale != 1:
        report.warn(f"{heading} in {file} is multiplied by {scale:g}, to give {wanted}.")
    return scale


def _read_curves(table: Table, sheet: Sheet, draft: Draft) -> None:
    mw = table.numbers("mw") * _scale(sheet, "mw", None, draft, table.report)
    dollars = table.numbers("cost") * _scale(sheet, "cost", 0, draft, table.report)
    rows_of: dict[int, list[int]] = {}
    for row, unit in unit_rows(table, draft, once=False):
        rows_of.setdefault(unit, []).append(row)
    for unit, rows in rows_of.items():
        place = table.places[rows[0]]
        if len(set(mw[rows])) < max(len(rows), 2):
            table.report.fault(
                place,
                f"the curve of {draft.unit_name(unit)} needs two or more points, each at its own "
                "output. Correct them or, for a price in $/MWh, name the column 'price'.",
            )
        add_curve(draft, unit, mw[rows], dollars[rows], place, table.report)


def read_droop(document: Document, draft: Draft, report: Report) -> None:
    sheet = open_for(document, "droop", report)
    table = sheet.table("droop", ["bus", "id", "droop"], report)
    heading = sheet.heading("droop").lower()
    signs = np.array([text.endswith("%") for text in table.fields("droop")])
    cells = [[*row[:-1], row[-1].rstrip("% ")] for row in table.rows]
    table = Table(table.kind, table.names, cells, table.places, report)
    values, given = table.numbers("droop", 0), table.given("droop")
    units = [(row, unit) for row, unit in unit_rows(table, draft) if given[row]]
    if signs.any():
        complaint = "has no % sign, though others do. Give every row the same unit."
        table.refuse(~signs & (values != 0), "droop", complaint)
    if "droop" in heading and (signs.any() or _RELATIVE.search(heading)):
        report.warn(f"{document.name} is read as speed droop: units respond as Pmax over droop.")
        capacity = draft.generators.p_max.clip(0)
        draft.shares = {g: capacity[g] / values[row] if values[row] else 0.0 for row, g in units}
    else:
        report.warn(f"{document.name} is read as shares: a larger number responds more.")
        draft.shares = {unit: float(values[row]) for row, unit in units}


def unit_rows(table: Table, draft: Draft, once: bool = True) -> list[tuple[int, int]]:
    """A row needs no id where its bus has one unit."""
    units = draft.generators
    ids_at: dict[int, list[str]] = {}
    for bus, name in zip(draft.buses.number[units.bus].tolist(), units.id.tolist(), strict=True):
        ids_at.setdefault(bus, []).append(name)
    choices = [ids_at.get(bus, ["1"]) for bus in table.integers("bus").tolist()]
    unclear = ~table.given("id") & np.array([len(ids) > 1 for ids in choices])
    table.refuse(unclear, "bus", "has several units. Say which one in a column named id.")
    stated = zip(table.fields("bus"), table.fields("id"), choices, strict=True)
    keys = [[bus, name or ids[0]] for bus, name, ids in stated]
    named = Table(table.kind, ["bus", "id"], keys, table.places, table.report)
    return find_units(named, "bus", "id", draft, once=once)
