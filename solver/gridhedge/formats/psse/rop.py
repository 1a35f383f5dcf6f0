"""Generator costs from a ROP (optimal power flow) file."""

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.build.costs import add_curve, add_polynomial
from gridhedge.formats.build.draft import Draft, positions
from gridhedge.formats.build.generators import find_units
from gridhedge.formats.psse.commas import REMEDY, refuse_surplus
from gridhedge.formats.psse.records import Cursor, Fields
from gridhedge.formats.psse.sections import take_system_wide
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import Table, to_number

_POLYNOMIAL, _LINEAR, _QUADRATIC = 1, 2, 3
_SECTIONS_BEFORE_DISPATCH = 4
_REFIT = "Give the cost as a piecewise linear curve or a quadratic."
_NO_QUADRATIC = f"asks for a piecewise quadratic cost. {_REFIT}"


def read_rop(document: Document, draft: Draft, report: Report) -> None:
    cursor = Cursor(document, report)

    def skip(*kinds: str) -> None:
        for kind in kinds:
            report.count(
                f"ROP {kind} records ignored", len(cursor.section(kind)), about=Concern.COSTS
            )

    _take_header(cursor)
    skip("bus voltage", "adjustable shunt", "bus load", "adjustable load")
    start = cursor.place
    dispatch = cursor.simple_table("generator dispatch", "BUS GENID DISP DSPTBL")
    if not len(dispatch):
        raise report.fatal(
            start,
            "the generator dispatch data should follow the fifth 0, but are not here. Restore "
            "them, or remove the file to run without costs.",
        )
    tables = cursor.simple_table("dispatch table", "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL")
    skip("generation reserve", "reactive capability", "adjustable reactance")
    heads, curves = _curves(cursor, "piecewise linear cost")
    _curves(cursor, "piecewise quadratic cost")
    terms = cursor.simple_table("polynomial cost", "PLTBL LABEL COST LIN QUAD EXP EXPN")
    for each in (dispatch, tables, terms):
        refuse_surplus(each)
    report.count("ROP constraint records ignored", cursor.leftover(), about=Concern.COSTS)

    coefficients = np.column_stack([terms.numbers(name, 0) for name in ("COST", "LIN", "QUAD")])
    terms.refuse(terms.numbers("EXP", 0) != 0, "EXP", f"adds an exponential term. {_REFIT}")
    kind, scale = _kinds_and_scales(tables, draft.competition, has_polynomials=len(terms) > 0)
    table_at = _index(tables, "TBL")
    cost_at = {_LINEAR: _index(heads, "LTBL"), _POLYNOMIAL: _index(terms, "PLTBL")}
    cost_number, table_number = tables.integers("CTBL"), dispatch.integers("DSPTBL")
    table_of = {}
    for row, unit in find_units(dispatch, "BUS", "GENID", draft):
        if (table := table_at.get(table_number[row])) is None:
            message = f"there is no dispatch table {table_number[row]}. Add it, or name another."
            report.fault(dispatch.places[row], message)
            continue
        table_of[unit] = table
        if (cost := cost_at.get(kind[table], {}).get(cost_number[table])) is None:
            report.fault(
                tables.places[table],
                f"there is no cost table {cost_number[table]} of type {kind[table]}. Add it, or "
                "correct CTYP or CTBL.",
            )
        elif kind[table] == _LINEAR:
            mw, dollars = curves[cost]
            add_curve(draft, unit, mw, dollars * scale[table], heads.places[cost], report)
        else:
            add_polynomial(
                draft, unit, coefficients[cost] * scale[table], terms.places[cost], report
            )
    _report_ignored(dispatch, tables, table_of, draft)


def _take_header(cursor: Cursor) -> None:
    """The modification code. From version 34, the version follows it, then system-wide data."""
    code, version, *_ = [*filter(None, cursor.peek() or []), "", ""]
    if code not in ("0", "1") or (code == "1" and version and not 30 <= to_number(version) < 100):
        return
    cursor.take(1, "modification code")
    closing = cursor.enclosing_comments()[1].upper().partition("BEGIN")[0]
    if (
        (cursor.peek() or [""])[0][:1].isalpha()
        or "SYSTEM" in closing
        or (to_number(version) >= 34 and cursor.zeros_ahead() > _SECTIONS_BEFORE_DISPATCH)
    ):
        cursor.report.count(
            "ROP system-wide records ignored", len(take_system_wide(cursor)), about=Concern.DETAIL
        )


def _kinds_and_scales(
    tables: Table, competition: bool, has_polynomials: bool
) -> tuple[Ints, Floats]:
    """Each table's cost type and fuel cost. The competition's rules ignore both fields."""
    scale = tables.numbers("FUELCOST", 1)
    if competition and not has_polynomials:
        tables.report.count(
            "FUELCOST factors ignored, as in the competition", scale != 1, about=Concern.COSTS
        )
        stated = tables.lenient("CTYP", _LINEAR)
        tables.refuse(stated == _QUADRATIC, "CTYP", _NO_QUADRATIC)
        tables.report.count(
            "Cost types (CTYP) ignored, so that CTBL names a piecewise linear curve, as in the "
            "competition",
            stated != _LINEAR,
            about=Concern.COSTS,
        )
        return np.full(len(tables), _LINEAR), np.ones(len(tables))
    kind = tables.codes("CTYP", (_POLYNOMIAL, _LINEAR, _QUADRATIC), _POLYNOMIAL)
    tables.refuse(kind == _QUADRATIC, "CTYP", _NO_QUADRATIC)
    tables.refuse(scale < 0, "FUELCOST", "is negative. Give the factor on the cost table, or 1.")
    return kind, scale


def _report_ignored(dispatch: Table, tables: Table, table_of: dict[int, int], draft: Draft) -> None:
    units, rows = list(table_of), list(table_of.values())
    stated = np.array([tables.limits(name, np.nan)[rows] for name in ("PMIN", "PMAX")])
    used = np.array([draft.generators.p_min, draft.generators.p_max])[:, units] * draft.base_mva
    tables.report.count(
        f"Dispatch table limits ignored in favour of those in {draft.file}",
        (np.abs(stated - used) > 0.01).any(axis=0),
        about=Concern.COSTS,
    )
    running = draft.generators.in_service[units]
    sharing = np.bincount(np.array(rows, dtype=np.int64))[rows] > 1
    for what, found in (
        (
            "Units whose dispatch table has STATUS 0, which are dispatched all the same",
            tables.lenient("STATUS", 1)[rows] == 0,
        ),
        ("Units that share a dispatch table, and each get its whole cost curve", sharing),
    ):
        chosen = np.array(units, dtype=np.int64)[found & running].tolist()
        tables.report.name(what, [draft.unit_name(unit) for unit in chosen], about=Concern.COSTS)
    tables.report.count(
        "Dispatch fractions (DISP) other than 1 ignored, so that each unit moves on its own",
        dispatch.lenient("DISP", 1) != 1,
        about=Concern.COSTS,
    )


def _index(table: Table, name: str) -> dict[int, int]:
    numbers = table.integers(name)
    table.refuse_repeats(numbers.tolist(), "number")
    return positions(numbers)


def _curves(cursor: Cursor, kind: str) -> tuple[Table, list[tuple[Floats, Floats]]]:
    def length(head: Fields) -> int:
        pairs = to_number(next(filter(None, reversed(head)), "")) if len(head) > 2 else np.nan
        if not (pairs >= 1 and pairs.is_integer()):
            raise cursor.report.fatal(
                cursor.place,
                f"expected a {kind} table's number, label and count of points. Check this line, "
                "and the count in the table before it.",
            )
        return 1 + int(pairs)

    records = cursor.section(kind, length)
    points = cursor.table(kind, "X Y EXTRA", [line for record in records for line in record[1:]])
    extra = points.given("EXTRA")
    points.refuse(
        extra,
        "EXTRA",
        f"follows a point. Correct the count of points in its table, or look for a decimal "
        f"comma. {REMEDY}",
    )
    cuts = np.cumsum([len(record) - 1 for record in records], dtype=np.int64)
    x, y = np.split(points.numbers("X"), cuts), np.split(points.numbers("Y"), cuts)
    heads = cursor.table(kind, "LTBL", [record[0] for record in records])
    return heads, list(zip(x, y, strict=True))
