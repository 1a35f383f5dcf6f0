"""The loads, shunts and converters of a solved case, in the text of its own RAW file."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.export.comparison import BALANCE_PU, agree
from gridhedge.formats.export.raw_fields import RawFields
from gridhedge.formats.export.solved import bus_types
from gridhedge.formats.export.text import number
from gridhedge.formats.psse.buses import usable_voltage
from gridhedge.formats.psse.dc import HOLDS_POWER
from gridhedge.formats.psse.devices import distributed_generation
from gridhedge.formats.psse.layouts import can_be_regulated
from gridhedge.formats.psse.records import Line
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import identifier, to_number
from gridhedge.grid.case import Case
from gridhedge.grid.devices import SHUNT_BLOCKS, Device, Loads, spare_ids

_DC_KINDS = "two-terminal DC", "multi-terminal DC", "VSC DC line"  # as the reader numbers them
_CONVERTER = 1  # the place of its fields in the layout of each kind
_TAP_RANGE = {"TMN": 0.51, "TMX": 1.5}  # PSS/E's defaults


def patch_devices(raw: RawFields, case: Case, draft: Draft, report: Report) -> None:
    """Devices that the file lacks stand last in the case's tables, and get new records."""
    # Each bus's new voltage, over the one at which currents and converters were read.
    rise = case.recorded.v[: draft.listed_buses] / usable_voltage(raw.sections.table("bus"))
    _loads(raw, case, draft, rise, report)
    _fixed_shunts(raw, case, draft)
    _switched_shunts(raw, case, draft)
    _dc_links(raw, case, draft, rise, report)
    _facts_devices(raw, case, draft)


def _loads(raw: RawFields, case: Case, draft: Draft, rise: Floats, report: Report) -> None:
    loads, filed = case.devices.loads, draft.devices.loads
    lines = [(kind, x[0]) for kind in ("load", "induction machine") for x in raw.sections[kind]]
    records = len(lines)  # the rows after them are distributed generation
    lines += [lines[k] for k in np.flatnonzero(distributed_generation(raw.sections.table("load")))]
    if not np.array_equal(loads.bus[: len(lines)], filed.bus):
        return
    for k in _switched_off(case, loads, filed):
        status = "DGENF" if k >= records else "STATUS" if lines[k][0] == "load" else "STAT"
        raw.set(*lines[k], status, 0)
    for k in np.flatnonzero(loads.in_service[: len(lines)]).tolist():
        (kind, line), factor = lines[k], 1.0
        if filed.admittance[k] and not agree(loads.admittance[k], filed.admittance[k]):
            admittance = case.base_mva * loads.admittance[k]
            raw.set(kind, line, "YP", admittance.real)
            raw.set(kind, line, "YQ", admittance.imag)
        if not agree(loads.power[k], filed.power[k]):
            report.count("Loads that were edited in the case, and are written so", 1)
            new, old = case.base_mva * loads.power[k], case.base_mva * filed.power[k]
            if k >= records:
                fields = {"DGENP": -new.real, "DGENQ": -new.imag}
            elif kind == "load":
                factor = (new / old).real if old else 1.0
                new -= factor * (old - raw.get(kind, line, "PL") - 1j * raw.get(kind, line, "QL"))
                fields = {"PL": new.real, "QL": new.imag}
            else:
                fields = {"PSET": new.real}
            for name, value in fields.items():
                raw.set(kind, line, name, value)
        if k < records and (raw.get(kind, line, "IP") or raw.get(kind, line, "IQ")):
            raw.scale(kind, line, "IP IQ", factor / rise[loads.bus[k]])
            report.count("Constant-current loads restated to draw the same at the new voltage", 1)
    _append_loads(raw, case, loads.rows(slice(len(lines), None)))


def _switched_off(case: Case, own: Device, filed: Device) -> list[int]:
    """The file's devices that a contingency removed, at buses that are still live."""
    off = filed.in_service & ~own.in_service[: len(filed)] & case.buses.in_service[filed.bus]
    return list(np.flatnonzero(off).tolist())


def balance_converters(raw: RawFields, case: Case, found: Draft, report: Report) -> bool:
    """Add a load wherever the patched file's converters or motors draw other power than the case's.

    That is after an edit, or at a limit on current. Returns whether there is such a bus.
    """
    lacking = case.buses.load - found.buses.load
    loads = case.devices.loads
    modelled = np.r_[case.devices.dc_terminals.bus, loads.bus[loads.is_motor]]
    at = np.intersect1d(np.flatnonzero(np.abs(lacking) > BALANCE_PU), modelled)
    report.name(
        "Buses whose converter's record, or motor's, cannot give its power in the study, and that "
        "get a load for the difference",
        case.buses.number[at].tolist(),
    )
    ids = spare_ids(case.devices.loads, at)
    _append_loads(raw, case, Loads.of(bus=at, id=ids, power=lacking[at]))
    return len(at) > 0


def _append_loads(raw: RawFields, case: Case, loads: Loads) -> None:
    buses, added = case.buses, []
    for k in range(len(loads)):
        i, mva = loads.bus[k], loads.power[k] * case.base_mva
        values = 1, buses.area[i], buses.zone[i], mva.real, mva.imag
        added.append([str(buses.number[i]), f"'{loads.id[k]}'", *map(number, values)])
    raw.append("load", added)


def _fixed_shunts(raw: RawFields, case: Case, draft: Draft) -> None:
    shunts = case.devices.fixed_shunts
    mva, bus = shunts.admittance * case.base_mva, case.buses.number[shunts.bus]
    filed, lines = draft.devices.fixed_shunts, raw.sections["fixed shunt"]
    if len(lines) == len(filed) and np.array_equal(shunts.bus[: len(filed)], filed.bus):
        for k in _switched_off(case, shunts, filed):
            raw.set("fixed shunt", lines[k][0], "STATUS", 0)
        for k in np.flatnonzero(~agree(shunts.admittance[: len(filed)], filed.admittance)).tolist():
            raw.set("fixed shunt", lines[k][0], "GL", mva[k].real)
            raw.set("fixed shunt", lines[k][0], "BL", mva[k].imag)
    added = [
        [str(bus[k]), f"'{shunts.id[k]}'", *map(number, (1, mva[k].real, mva[k].imag))]
        for k in range(len(draft.devices.fixed_shunts), len(shunts))
    ]
    raw.append("fixed shunt", added)


def _switched_shunts(raw: RawFields, case: Case, draft: Draft) -> None:
    shunts, filed = case.devices.switched_shunts, draft.devices.switched_shunts
    kind, slots = "switched shunt", range(1, SHUNT_BLOCKS + 1)
    if not np.array_equal(shunts.bus, filed.bus):
        return
    for k in _switched_off(case, shunts, filed):
        raw.set(kind, raw.sections[kind][k][0], "STAT", 0)
    for k in np.flatnonzero(shunts.in_service).tolist():
        line = raw.sections[kind][k][0]
        if not agree(shunts.setting[k], filed.setting[k]):
            raw.set(kind, line, "BINIT", shunts.setting[k] * case.base_mva)
        if agree(shunts.step_size[k], filed.step_size[k]).all():
            continue
        sizes = shunts.step_size[k] * case.base_mva
        stated = [[raw.get(kind, line, f"{x}{j}", float(x == "S")) for x in "SNB"] for j in slots]
        blocks = [[1.0, n, b] for n, b in zip(shunts.steps[k], sizes, strict=True) if n]
        blocks += [[status, n, b] for status, n, b in stated if n and b and not status]
        blocks += [[1.0, 0.0, 0.0]] * (sum(bool(n) for _, n, _ in stated) - len(blocks))
        if len(blocks) > SHUNT_BLOCKS:
            continue
        for j, block in enumerate(blocks, 1):
            for letter, value in zip("SNB", block, strict=True):
                if f"{letter}{j}" in raw.names(kind):
                    raw.set(kind, line, f"{letter}{j}", value)


def _dc_links(raw: RawFields, case: Case, draft: Draft, rise: Floats, report: Report) -> None:
    """The study held each converter's power, which takes these taps and AC set-points."""
    running, ran = (
        set(x.link[x.in_service].tolist())
        for x in (case.devices.dc_terminals, draft.devices.dc_terminals)
    )
    records = [(kind, record) for kind in _DC_KINDS for record in raw.sections[kind]]
    for link, (kind, (head, *lines)) in enumerate(records, 1):
        if link not in running:
            if link in ran:
                raw.set(kind, head, "MDC", 0)
            continue
        _schedule(raw, kind, [head, *lines], case, draft, link)
        for line in lines[: int(raw.get(kind, head, "NCONV", 2))]:
            i = draft.bus_at[abs(int(to_number(line[1][0])))]
            if "TAP" in raw.names(kind, _CONVERTER):
                report.count("DC converter taps set to keep the DC side as it was", 1)
                if not _move_tap(raw, kind, line, rise[i]):
                    report.name("Buses whose converter tap is out of range", [case.buses.number[i]])
            elif raw.get(kind, line, "MODE", 1, _CONVERTER) == 1:
                v = _regulated_voltage(case, draft, i, raw.get(kind, line, "REMOT", 0, _CONVERTER))
                raw.set(kind, line, "ACSET", v, _CONVERTER)


def _schedule(
    raw: RawFields, kind: str, record: list[Line], case: Case, draft: Draft, link: int
) -> None:
    """Give a link of two terminals the power that the study chose for it."""
    own, filed = (x.devices.dc_terminals for x in (case, draft))
    new, old = (x.power.real[x.link == link] * case.base_mva for x in (own, filed))
    if len(new) != 2 or len(old) != 2 or agree(new, old).all():
        return
    head, *converters = record
    if kind == "two-terminal DC":
        setting = raw.get(kind, head, "SETVL")
        metered = int(setting < 0)
        if old[metered]:
            raw.set(kind, head, "SETVL", setting * new[metered] / old[metered])
    elif kind == "VSC DC line":
        for line, mw in zip(converters, new, strict=True):
            if raw.get(kind, line, "TYPE", 0, _CONVERTER) == HOLDS_POWER:
                raw.set(kind, line, "DCSET", -mw, _CONVERTER)


def _facts_devices(raw: RawFields, case: Case, draft: Draft) -> None:
    """The study held their power too, which takes the solved voltage as the set-point."""
    kind, terminals = "FACTS device", case.devices.dc_terminals
    held = set(terminals.bus[terminals.in_service & (terminals.kind == "facts")].tolist())
    blocked = set(terminals.id[terminals.kind == "facts"].tolist())
    blocked -= set(terminals.id[terminals.in_service & (terminals.kind == "facts")].tolist())
    for line, *_ in raw.sections[kind]:
        i = draft.bus_at.get(int(abs(np.nan_to_num(raw.get(kind, line, "I")))), -1)
        if identifier(line[1][0]) in blocked:
            raw.set(kind, line, "MODE", 0)
        elif i in held and raw.get(kind, line, "MODE", 1):
            v = _regulated_voltage(case, draft, i, raw.get(kind, line, "REMOT"))
            raw.set(kind, line, "VSET", v)


def _regulated_voltage(case: Case, draft: Draft, own: int, remote: float) -> float:
    """Of the bus that PSS/E lets a converter regulate. `remote` is the number that it names."""
    bus = draft.bus_at.get(int(abs(np.nan_to_num(remote))), own)
    return float(case.recorded.v[bus if can_be_regulated(bus_types(case))[bus] else own])


def _move_tap(raw: RawFields, kind: str, line: Line, factor: float) -> bool:
    """Returns whether it is within its range."""
    tap = raw.get(kind, line, "TAP", 1, _CONVERTER) * factor
    raw.set(kind, line, "TAP", tap, _CONVERTER)
    low, high = (raw.get(kind, line, *limit, _CONVERTER) for limit in _TAP_RANGE.items())
    return low <= tap <= high
