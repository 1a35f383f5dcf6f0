"""Impedance correction tables: a factor on the impedance, for each ratio or phase shift."""

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.formats.psse.records import Cursor, Fields, Record, RecordFile
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import to_number

_POINTS_ON_A_FULL_LINE = 6

Corrections = dict[float, tuple[Floats, Complexes]]


def take_tables(cursor: Cursor, version: int) -> list[Record]:
    """A table of triples runs on while its lines are full and it has not ended with zeros."""
    tables: list[Record] = []
    runs_on = False
    for record in cursor.section("impedance correction"):
        fields = record[0][1]
        if runs_on and len(fields) % 3 != 1:  # a new table has its number as well
            tables[-1] += record
        else:
            tables.append(record)
        full = len(fields) >= 3 * _POINTS_ON_A_FULL_LINE
        ended = not any(to_number(text or "0") for text in fields[-3:])
        runs_on = full and not ended and _width(version, tables[-1][0][1]) == 3
    return tables


def read_corrections(records: list[Record], version: int, source: RecordFile) -> Corrections:
    corrections: Corrections = {}
    report = source.report
    for record in records:
        place, first = source.places([record[0][0]])[0], record[0][1]
        number, width = to_number(first[0]), _width(version, first)
        steps, factors, _ = _points([text for _, texts in record for text in texts][1:], width)
        if width == 2 and version > 34:
            report.name(
                "Correction tables read as pairs, as before version 35",
                [first[0]],
                about=Concern.DETAIL,
            )
        if width == 3 and version < 34:
            report.name(
                "Correction tables read as triples, as after version 34",
                [first[0]],
                about=Concern.DETAIL,
            )
        if number in corrections:
            report.fault(place, f"correction table {number:g} stands twice. Renumber one.")
        elif np.isnan([number, *steps, *factors]).any() or (np.diff(steps) < 0).any():
            report.fault(place, "this correction table is not numbers in rising order. Correct it.")
        elif len(steps):
            corrections[number] = steps, factors
    return corrections


def _points(texts: Fields, width: int) -> tuple[Floats, Complexes, bool]:
    """The points before the first factor of zero, and whether only zeros follow them."""
    values = [to_number(text or "0") for text in texts]
    points = np.array(values + [0.0] * (-len(values) % width)).reshape(-1, width)
    factors = points[:, 1] + 1j * points[:, 2:].sum(axis=1)
    used = np.logical_and.accumulate(factors != 0)
    return points[used, 0], factors[used], not points[~used].any()


def _width(version: int, first_line: Fields) -> int:
    """Whether a table has pairs, with real factors, or triples, with complex ones.

    The change came during version 34, and not every writer followed it, so the numbers decide.
    Read the wrong way, the steps fail to rise, or the factors are far from 1.
    """

    def distance_from_one(width: int) -> float:
        steps, factors, tidy = _points(first_line[1:], width)
        sound = tidy and (np.diff(steps) >= 0).all() and (factors.real > 0).all()
        return float(np.abs(np.log(factors)).max(initial=0)) if sound else np.inf

    usual, other = (3, 2) if version > 34 else (2, 3)
    if version < 34 and distance_from_one(usual) < np.inf:
        return usual
    return min(usual, other, key=distance_from_one)
