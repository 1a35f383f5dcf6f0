"""How fast the units can move, from a CSV file."""

import re
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.csv.sheets import open_for, unit_rows
from gridhedge.formats.csv.units import factor
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, at_line, excerpt
from gridhedge.formats.text.spreadsheet import Sheet

_COLUMNS = {"ramp": "ramp_rate", "ramp_10": "ramp_10", "ramp_30": "ramp_30"}
_TIME = re.compile(
    r"(?:/|\bper\b|(?<=w) )[ (]*(\d+)?[ -]*(s|sec|second|min|minute|h|hr|hour)s?\b|(?<=w)h\b"
)
_MINUTES = {"s": 1 / 60, "m": 1.0, "h": 60.0}
_PERCENT = re.compile(r"%|\b(?:pct|percent)\b")


def read_ramps(document: Document, draft: Draft, report: Report) -> None:
    """A unit that it gives a ramp loses those of the network file. Zero keeps a unit still."""
    sheet = open_for(document, "ramps", report)
    table = sheet.table("ramp", ["bus", "id", *_COLUMNS], report)
    stated = [name for name in _COLUMNS if name in table.names]
    given = np.any([table.given(name) for name in stated], axis=0)
    pairs = [(row, unit) for row, unit in unit_rows(table, draft) if given[row]]
    rows, units = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    columns = {field: getattr(draft.generators, field).copy() for field in _COLUMNS.values()}
    for name, field in _COLUMNS.items():
        columns[field][units] = np.nan
        if name in stated:
            values = table.numbers(name, np.nan)
            table.refuse(values < 0, name, "is negative. One ramp holds both up and down.")
            columns[field][units] = values[rows] * _scales(sheet, name, draft, report)[units]
    draft.generators = replace(draft.generators, **columns)


def _scales(sheet: Sheet, name: str, draft: Draft, report: Report) -> Floats:
    """For each unit, from the heading's unit to p.u., or to p.u. a minute."""
    heading, file = sheet.heading(name), sheet.document.name
    text, units = heading.lower().replace("_", " "), draft.generators
    wanted, time = "MW/min" if name == "ramp" else "MW", _TIME.search(text)
    minutes = float(time[1] or 1) * _MINUTES[time[2][0]] if time and time[2] else 1.0
    if name != "ramp":  # a rate under such a name is one over those minutes
        minutes = minutes / float(name[-2:]) if time else 1.0
    rest = re.sub(r"\d+ ?min(?:ute)?s?\b", "", _PERCENT.sub("", _TIME.sub("", text)))
    scale = factor(rest, None, draft.base_mva)
    if scale is None or not 0 < minutes < np.inf or "/" in rest or (time and not time[2]):
        message = f"the unit of {excerpt(heading)} cannot be converted. Give it in {wanted}."
        raise report.fatal(at_line(file, sheet.header_line), message)
    if _PERCENT.search(text):
        report.warn(f"{excerpt(heading)} in {file} is read as a percentage of each unit's Pmax.")
        return np.maximum(units.p_max, -units.p_min) / (100 * minutes)
    if scale != minutes:
        said = f"is multiplied by {scale / minutes:g}, to give {wanted}"
        report.warn(f"{excerpt(heading)} in {file} {said}.")
    elif name == "ramp" and not time:
        report.warn(f"{excerpt(heading)} in {file} is read as {wanted}.")
    return np.full(len(units), scale / (minutes * draft.base_mva))
