"""Generator costs from a ROP (optimal power flow) file."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.costs import add_curve, add_polynomial
from gridhedge.formats.document import Document
from gridhedge.formats.draft import Draft, positions
from gridhedge.formats.psse.records import Cursor, Fields
from gridhedge.formats.report import Report
from gridhedge.formats.table import Table, to_number
from gridhedge.formats.units import find_units

_POLYNOMIAL, _LINEAR, _QUADRATIC = 1, 2, 3


def read_rop(document: Document, draft: Draft, report: Report) -> None:
    cursor = Cursor(document, report)

    def skip(*kinds: str) -> None:
        for kind in kinds:
            report.count(f"ROP {kind} records ignored", len(cursor.section(kind)))

    skip("modification code", "bus voltage", "adjustable shunt", "bus load", "adjustable load")
    dispatch = cursor.simple_table("generator dispatch", "BUS GENID DISP DSPTBL")
    tables = cursor.simple_table("dispatch table", "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL")
    skip("generation reserve", "reactive capability", "adjustable reactance")
    heads, curves = _curves(cursor, "piecewise linear cost")
    _curves(cursor, "piecewise quadratic cost")
    terms = cursor.simple_table("polynomial cost", "PLTBL LABEL COST LIN QUAD EXP EXPN")
    skip("period reserve", "branch flow", "interface flow")
    coefficients = np.column_stack([terms.numbers(name, 0) for name in ("COST", "LIN", "QUAD")])
    table_at = _index(tables, "TBL")
    cost_at = {_LINEAR: _index(heads, "LTBL"), _POLYNOMIAL: _index(terms, "PLTBL")}
    kind = tables.codes("CTYP", (_POLYNOMIAL, _LINEAR), _POLYNOMIAL).tolist()
    cost_number, table_number = tables.integers("CTBL").tolist(), dispatch.integers("DSPTBL")
    for row, unit in find_units(dispatch, "BUS", "GENID", draft):
        if (table := table_at.get(table_number[row])) is None:
            message = f"there is no dispatch table {table_number[row]}. Add it, or name another."
            report.fault(dispatch.places[row], message)
        elif (cost := cost_at[kind[table]].get(cost_number[table])) is None:
            message = f"there is no cost table {cost_number[table]}. Add it, or name another."
            report.fault(tables.places[table], message)
        elif kind[table] == _LINEAR:
            add_curve(draft, unit, *curves[cost], heads.places[cost], report)
        else:
            add_polynomial(draft, unit, coefficients[cost], terms.places[cost], report)


def _index(table: Table, name: str) -> dict[int, int]:
    numbers = table.integers(name)
    table.refuse_repeats(numbers.tolist(), "number")
    return positions(numbers)


def _curves(cursor: Cursor, kind: str) -> tuple[Table, list[tuple[Floats, Floats]]]:
    def length(head: Fields) -> int:
        pairs = to_number([field for field in head if field][-1]) if len(head) > 2 else np.nan
        if not (pairs >= 1 and pairs.is_integer()):
            raise cursor.report.fatal(
                cursor.place,
                f"expected a {kind} table's number, label and count of points. Check this line, "
                "and the count in the table before it.",
            )
        return 1 + int(pairs)

    records = cursor.section(kind, length)
    points = cursor.table(kind, "X Y", [line for record in records for line in record[1:]])
    cuts = np.cumsum([len(record) - 1 for record in records], dtype=np.int64)
    x, y = np.split(points.numbers("X"), cuts), np.split(points.numbers("Y"), cuts)
    heads = cursor.table(kind, "LTBL", [record[0] for record in records])
    return heads, list(zip(x, y, strict=True))
