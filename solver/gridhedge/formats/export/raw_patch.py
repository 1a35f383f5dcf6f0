"""A solved case in the text of its own RAW file."""

import numpy as np

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.export import comparison
from gridhedge.formats.export.comparison import read_again
from gridhedge.formats.export.raw_devices import balance_converters, patch_devices
from gridhedge.formats.export.raw_fields import RawFields
from gridhedge.formats.export.raw_transformers import three_winding_status
from gridhedge.formats.export.shunt_steps import on_steps
from gridhedge.formats.export.solved import changed_bus_types
from gridhedge.formats.export.text import UnpatchableError
from gridhedge.formats.psse.generators import BY_LIMITS, reactive_limits
from gridhedge.formats.psse.records import Line
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.table import to_number
from gridhedge.grid.case import Case

_NODE_BUS, _NODE_VM, _NODE_VA = 2, 4, 5  # columns of a substation's node


def patch_raw(case: Case, unsolved: Case, source: Document, report: Report) -> bytes:
    """The result is read again, and raises `UnpatchableError` unless it gives the case."""
    draft, raw = _as_it_was_read(unsolved, source), RawFields(source)
    comparison.require_none(comparison.equipment_differences(unsolved, draft))
    comparison.report_voltage_bands(case, draft, report)
    if raw.end_of("fixed shunt"):  # version 30 has none
        case = on_steps(case, report, draft.competition)
    _buses(raw, case, draft)
    _nodes(raw, case, draft)
    _units(raw, case, draft)
    _branches(raw, case, draft, report)
    patch_devices(raw, case, draft, report)
    found = read_again(patched := raw.document(), draft.competition)
    if balance_converters(raw, case, found, report):
        found = read_again(patched := raw.document(), draft.competition)
    comparison.require_none(comparison.state_differences(case, found))
    if draft.competition:
        _report_rules(case, read_again(patched), report)
    return patched.data


def _as_it_was_read(case: Case, source: Document) -> Draft:
    """A case does not record whose rules it was read by, but its data show it."""

    def misfit(draft: Draft) -> int:
        if found := comparison.equipment_differences(case, draft):
            return len(found)
        return sum(
            not np.array_equal(*map(part, (case, draft)))
            for part in (
                lambda of: of.branches.limits_current,
                lambda of: of.devices.switched_shunts.locked,
            )
        )

    usual = read_again(source)
    return min(usual, read_again(source, competition=True), key=misfit) if misfit(usual) else usual


def _report_rules(case: Case, alone: Draft, report: Report) -> None:
    differences = comparison.state_differences(case, alone)
    if differences:
        report.warn(
            f"The competition's rules leave out part of the file's {listing(differences)}. A "
            "program with PSS/E's rules finds another state: solve with --psse-rules to match it."
        )
    if (case.branches.limits_current != alone.branches.limits_current).any():
        report.warn(
            "By the competition's rules, line ratings limit current and transformer ratings MVA. "
            "The file's header says otherwise, and holds unless the file is read with its ROP, INL "
            "and CON files."
        )


def _first_line(raw: RawFields, at: object) -> Line:
    assert isinstance(at, int)
    return raw.by_line[at][1][0]


def _buses(raw: RawFields, case: Case, draft: Draft) -> None:
    state, listed, places = case.recorded, draft.listed_buses, draft.bus_places.lines
    filed = np.ones(len(case.buses), dtype=np.int64)
    filed[:listed] = raw.sections.table("bus").integers("IDE", 1)
    types = changed_bus_types(case, filed)
    for i in np.flatnonzero(types[:listed] != filed[:listed]).tolist():
        raw.set("bus", _first_line(raw, places[i]), "IDE", types[i])
    for i in np.flatnonzero(case.buses.in_service).tolist():
        kind, record = raw.by_line[_first_line(raw, places[i])[0]]
        part, names = (0, ("VM", "VA")) if i < listed else (1, ("VMSTAR", "ANSTAR"))
        for name, value in zip(names, (state.v[i], np.degrees(state.theta[i])), strict=True):
            raw.set(kind, record[part], name, value, part)


def _nodes(raw: RawFields, case: Case, draft: Draft) -> None:
    """A node that states a voltage gets that of its bus."""
    for line in (line for each in raw.sections.substations for line in each.nodes):
        if len(line[1]) > _NODE_VA:
            i = draft.bus_at.get(int(np.nan_to_num(to_number(line[1][_NODE_BUS]))))
            if i is not None and case.buses.in_service[i]:
                raw.set_column(line, _NODE_VM, case.recorded.v[i])
                raw.set_column(line, _NODE_VA, np.degrees(case.recorded.theta[i]))


def _units(raw: RawFields, case: Case, draft: Draft) -> None:
    units, filed, mva = case.generators, draft.generators, case.base_mva
    mw, mvar, number = mva * case.recorded.p, mva * case.recorded.q, case.buses.number
    # What PSS/E would make of each record's limits at the new output.
    implied = np.array(reactive_limits(raw.sections.table("generator"), mw, mvar))
    limits = mva * np.array([units.q_min, units.q_max])
    restated = units.in_service & ~(comparison.agree(implied, limits) | np.isinf(implied)).all(
        axis=0
    )
    plant_runs = np.isin(units.bus, units.bus[units.in_service])
    for g in np.flatnonzero(plant_runs | filed.in_service).tolist():
        line, new = _first_line(raw, draft.unit_places.lines[g]), dict[str, float]()
        if units.in_service[g] or filed.in_service[g]:
            new |= {"PG": mw[g], "QG": mvar[g]}
        if units.in_service[g] != filed.in_service[g]:
            new["STAT"] = int(units.in_service[g])
        if restated[g]:
            new |= {"QB": limits[0, g], "QT": limits[1, g]}
            new |= {"WMOD": BY_LIMITS} if raw.get("generator", line, "WMOD") > BY_LIMITS else {}
        if plant_runs[g]:
            new["VS"], own, held = units.v_setpoint[g], units.bus[g], units.regulated_bus[g]
            if (abs(np.nan_to_num(raw.get("generator", line, "IREG"))) or number[own]) != number[
                held
            ]:
                new["IREG"] = 0 if held == own else number[held]
                new |= {"NREG": 0} if raw.get("generator", line, "NREG") else {}
            if not comparison.agree(units.q_share[g], filed.q_share[g]):
                new |= {"RMPCT": units.q_share[g]} if np.isfinite(units.q_share[g]) else {}
        for name, value in new.items():
            raw.set("generator", line, name, value)


def _branches(raw: RawFields, case: Case, draft: Draft, report: Report) -> None:
    closed, places = case.branches.in_service, draft.branch_places.lines
    windings = {e: group.branches for group in draft.three_winding for e in group.branches}
    for e in np.flatnonzero(closed != draft.branches.in_service).tolist():
        line = _first_line(raw, places[e])
        kind, status = raw.by_line[line[0]][0], int(closed[e])
        if e in windings:
            status = three_winding_status(closed[list(windings[e])])
        raw.set(kind, line, "STAT" if "STAT" in raw.names(kind) else "ST", status)
    for e in np.flatnonzero(~comparison.agree(case.branches.tap, draft.branches.tap)).tolist():
        kind, record = raw.by_line[_first_line(raw, places[e])[0]]
        if kind != "transformer":
            raise UnpatchableError("a line's record cannot take a tap")
        part, tap = 2 + windings.get(e, (e,)).index(e), case.branches.tap[e]
        stated = raw.get(kind, record[part], "WINDV", 0.0, part) or 1.0
        raw.set(kind, record[part], "WINDV", stated * abs(tap / draft.branches.tap[e]), part)
        raw.set(kind, record[part], "ANG", np.degrees(np.angle(tap)), part)
    for e, ratings in comparison.rating_edits(case, draft, report).items():
        kind, record = raw.by_line[_first_line(raw, places[e])[0]]
        part = (2 + windings.get(e, (e,)).index(e)) * (kind == "transformer")
        for column, mva in ratings.items():
            raw.set(kind, record[part], f"RATE{column + 1}", mva, part)
