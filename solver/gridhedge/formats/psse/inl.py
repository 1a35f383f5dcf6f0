"""Droop from an INL (inertia and governor) file."""

import numpy as np

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.generators import find_units
from gridhedge.formats.psse.commas import refuse_surplus
from gridhedge.formats.psse.records import Cursor
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import Table

_SPEED_DROOP = 0.1  # per unit; governors are set to 0.03 to 0.07
_DEFAULT_DROOP = 0.05


def read_inl(document: Document, draft: Draft, report: Report) -> None:
    """To PSS/E, R is a speed droop on the unit's MBASE. To the competition, it is a share."""
    cursor, file = Cursor(document, report), document.name
    table = cursor.simple_table("governor", "I ID H PMAX PMIN R D")
    refuse_surplus(table)
    report.count(f"Lines after the closing 0 of {file} ignored", cursor.leftover())
    r, given = table.numbers("R", 0), table.given("R")
    units = find_units(table, "I", "ID", draft)
    small = (r > 0) & (r <= _SPEED_DROOP)
    like_speed_droop = 2 * small.sum() > (r > 0).sum()
    if units and not draft.competition and (draft.psse_rules or like_speed_droop):
        _read_speed_droop(table, units, draft)
        return
    draft.droop = {unit: float(r[row]) for row, unit in units if given[row]}
    if not draft.droop:
        report.warn(f"{file} has no entries.", about=Concern.OUTAGES)
    elif not draft.competition:
        report.warn(
            f"R in {file} is too large for a speed droop in per unit, so it is read by the "
            "competition's rules, as each unit's share of the response. Pass --psse-rules to have "
            "units respond as MBASE over R.",
            about=Concern.OUTAGES,
        )
    elif like_speed_droop:
        report.count(
            f"Units whose R in {file} looks like a speed droop, but is read as a share of the "
            "response whatever the unit's size, as in the competition (see --psse-rules)",
            small,
            about=Concern.OUTAGES,
        )


def _read_speed_droop(table: Table, pairs: list[tuple[int, int]], draft: Draft) -> None:
    file, report = table.places.file, table.report
    rows, units = np.array(pairs).T
    r = table.numbers("R", _DEFAULT_DROOP)
    table.refuse(r < 0, "R", "is negative, which no speed droop is. Write 0 for no response.")
    size = np.nan_to_num(draft.generators.machine_base[units], nan=1.0)
    gain = np.where(r[rows] > 0, size / r[rows], 0)
    draft.shares = dict(zip(units.tolist(), gain.tolist(), strict=True))
    report.warn(
        f"R in {file} is read by PSS/E's rules, as a speed droop: units respond as MBASE over R.",
        about=Concern.OUTAGES,
    )
    report.count(
        f"Units with no R in {file}, given {_DEFAULT_DROOP}",
        ~table.given("R"),
        about=Concern.OUTAGES,
    )
    report.count(
        f"Units whose R in {file} is above 1, and may be meant as a share",
        r > 1,
        about=Concern.OUTAGES,
    )
    low, high = (table.lenient(name)[rows] * size for name in ("PMIN", "PMAX"))
    generators, margin = draft.generators, 0.01 / draft.base_mva
    tighter = (low > generators.p_min[units] + margin) | (high < generators.p_max[units] - margin)
    report.count(
        f"Governor limits in {file} ignored in favour of the wider ones in {draft.file}",
        tighter & ((low != 0) | (high != 0)) & generators.in_service[units],
        about=Concern.OUTAGES,
    )
