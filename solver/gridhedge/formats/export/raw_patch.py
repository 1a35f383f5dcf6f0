"""A solved case in the text of its own RAW file."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.export import comparison
from gridhedge.formats.export.comparison import agree, read_again
from gridhedge.formats.export.raw_fields import RawFields
from gridhedge.formats.export.raw_transformers import three_winding_status
from gridhedge.formats.export.shunt_steps import on_steps
from gridhedge.formats.export.solved import changed_bus_types
from gridhedge.formats.export.text import number
from gridhedge.formats.psse.buses import usable_voltage
from gridhedge.formats.psse.records import Line
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.table import to_number
from gridhedge.grid.case import Case
from gridhedge.grid.devices import SHUNT_BLOCKS

_NODE_BUS, _NODE_VM, _NODE_VA = 2, 4, 5  # columns of a substation's node


def patch_raw(case: Case, unsolved: Case, source: Document, report: Report) -> bytes:
    """The result is read again, and raises `UnpatchableError` unless it gives the case."""
    draft, raw = _as_it_was_read(unsolved, source), RawFields(source)
    comparison.require_none(comparison.equipment_differences(case, draft))
    comparison.report_voltage_bands(case, draft, report)
    if (end := raw.end_of_fixed_shunts()) is not None:
        known, case = len(case.devices.fixed_shunts), on_steps(case, report)
        if added := _fixed_shunts(case, known):
            raw.insert(end, added)
    rise = case.recorded.v[: draft.listed_buses] / usable_voltage(raw.sections.table("bus"))
    rise[~case.buses.in_service[: draft.listed_buses]] = 1.0
    _buses(raw, case, draft)
    _nodes(raw, case, draft)
    _units(raw, case, draft)
    _branches(raw, case, draft, report)
    _loads(raw, case, draft, rise, report)
    _switched_shunts(raw, case, draft)
    _converters(raw, case, draft, rise, report)
    patched = raw.document()
    comparison.require_none(
        comparison.state_differences(case, read_again(patched, draft.competition))
    )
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
                lambda of: of.devices.loads.admittance,
                lambda of: of.buses.load,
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
    units, filed, state = case.generators, draft.generators, case.recorded
    for g in np.flatnonzero(units.in_service | filed.in_service).tolist():
        line = _first_line(raw, draft.unit_places.lines[g])
        new = {"PG": state.p[g] * case.base_mva, "QG": state.q[g] * case.base_mva}
        if units.in_service[g]:
            new["VS"] = units.v_setpoint[g]
        if units.in_service[g] != filed.in_service[g]:
            new["STAT"] = int(units.in_service[g])
        if units.regulated_bus[g] != filed.regulated_bus[g]:
            bus = units.regulated_bus[g]
            new["IREG"] = 0 if bus == units.bus[g] else case.buses.number[bus]
            new |= {"NREG": 0} if raw.get("generator", line, "NREG") else {}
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
    for e, ratings in comparison.rating_edits(case, draft, report).items():
        kind, record = raw.by_line[_first_line(raw, places[e])[0]]
        part = (2 + windings.get(e, (e,)).index(e)) * (kind == "transformer")
        for column, mva in ratings.items():
            raw.set(kind, record[part], f"RATE{column + 1}", mva, part)


def _loads(raw: RawFields, case: Case, draft: Draft, rise: Floats, report: Report) -> None:
    """`rise` is each bus's new voltage over the one at which its constant current was fixed."""
    loads, filed = case.devices.loads, draft.devices.loads
    lines = [(kind, x[0]) for kind in ("load", "induction machine") for x in raw.sections[kind]]
    if not len(loads) == len(filed) == len(lines):
        return
    edited = loads.in_service & ~agree(loads.power, filed.power)
    report.count("Loads that were edited in the case, and are written so", edited)
    for k in np.flatnonzero(loads.in_service).tolist():
        (kind, line), factor = lines[k], 1.0
        if edited[k] and filed.power[k]:
            factor = (loads.power[k] / filed.power[k]).real
            raw.scale(kind, line, "PL QL DGENP DGENQ PSET", factor)
        if not draft.competition and (raw.get(kind, line, "IP") or raw.get(kind, line, "IQ")):
            raw.scale(kind, line, "IP IQ", factor / rise[loads.bus[k]])
            report.count("Constant-current loads restated to draw the same at the new voltage", 1)


def _fixed_shunts(case: Case, first: int) -> list[list[str]]:
    shunts = case.devices.fixed_shunts
    mvar, bus = shunts.admittance.imag * case.base_mva, case.buses.number[shunts.bus]
    return [
        [str(bus[k]), f"'{shunts.id[k]}'", "1", "0.0", number(mvar[k])]
        for k in range(first, len(shunts))
    ]


def _switched_shunts(raw: RawFields, case: Case, draft: Draft) -> None:
    kind, shunts, filed = (
        "switched shunt",
        case.devices.switched_shunts,
        draft.devices.switched_shunts,
    )
    if len(shunts) != len(raw.sections[kind]):
        return
    for k in np.flatnonzero(shunts.in_service).tolist():
        line, slots = raw.sections[kind][k][0], range(1, SHUNT_BLOCKS + 1)
        if not agree(shunts.setting[k], filed.setting[k]):
            raw.set(kind, line, "BINIT", shunts.setting[k] * case.base_mva)
        if agree(shunts.step_size[k], filed.step_size[k]).all():
            continue
        sizes = shunts.step_size[k] * case.base_mva
        blocks = [(1.0, n, b) for n, b in zip(shunts.steps[k], sizes, strict=True) if n]
        stated = ([raw.get(kind, line, f"{x}{j}", float(x == "S")) for x in "SNB"] for j in slots)
        blocks += [(status, n, b) for status, n, b in stated if not status and n and b]
        if len(blocks) <= SHUNT_BLOCKS:
            for j, block in enumerate(blocks, 1):
                for letter, value in zip("SNB", block, strict=True):
                    if f"{letter}{j}" in raw.names(kind):
                        raw.set(kind, line, f"{letter}{j}", value)


def _converters(raw: RawFields, case: Case, draft: Draft, rise: Floats, report: Report) -> None:
    """The study held each converter's power, which takes these taps and AC set-points."""
    bridges: list[tuple[str, int, Line]] = []
    for kind in ("two-terminal DC", "multi-terminal DC", "VSC DC line"):
        for head, *lines in raw.sections[kind]:
            if raw.get(kind, head, "MDC"):
                ends = lines[: int(raw.get(kind, head, "NCONV", 2))]
                bridges += [(kind, 1, line) for line in ends]
    for kind, part, line in bridges:
        i = draft.bus_at.get(abs(int(to_number(line[1][0]))))
        if i is None or not case.buses.in_service[i]:
            continue
        if "TAP" in raw.names(kind, part):
            tap = raw.get(kind, line, "TAP", 1, part) * rise[i]
            raw.set(kind, line, "TAP", tap, part)
            low, high = (
                raw.get(kind, line, "TMN", 0.51, part),
                raw.get(kind, line, "TMX", 1.5, part),
            )
            report.count("DC converter taps set to keep the DC side as it was", 1)
            if not low <= tap <= high:
                report.name(
                    "Buses whose converter tap is outside its range", [case.buses.number[i]]
                )
        elif raw.get(kind, line, "MODE", 1, part) == 1 and raw.get(kind, line, "TYPE", 0, part):
            raw.set(kind, line, "ACSET", case.recorded.v[i], part)
