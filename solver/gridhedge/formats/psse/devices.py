"""Loads, induction machines and shunts."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.formats.build.draft import regulated_buses, serial_ids
from gridhedge.formats.psse.layouts import can_be_regulated
from gridhedge.formats.psse.sections import Sections
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import Table, identifier
from gridhedge.grid.changes import EMBEDDED
from gridhedge.grid.devices import SHUNT_BLOCKS, Devices, FixedShunts, Loads, SwitchedShunts

# An induction machine's reactances on its own base, where its record has no equivalent circuit.
# They give the Mvar of the machines in PSS/E's sample case within 4%.
_USUAL_MAGNETISING, _USUAL_LEAKAGE = 2.5, 0.15
_NO_CIRCUIT = 999.0  # the default of X1


def read_devices(
    sections: Sections,
    bus: Table,
    at: dict[int, int],
    v: Floats,
    groups: dict[str, Ints],
    competition: bool,
) -> tuple[Devices, dict[str, Any], Floats]:
    """The devices, their totals as columns of `Buses`, and the switched susceptance at each bus.

    `v` holds each bus's voltage, and `groups` its area, zone and owner. Totals are summed in MVA,
    and then put in per unit.
    """
    count, base = len(bus), sections.header.base_mva
    loads, embedded = _loads(sections.table("load"), at, v, groups)
    motors = _motors(sections.table("induction machine"), at, groups)
    loads = loads.joined(motors).joined(embedded)
    table, of_bus = sections.table("fixed shunt"), bus.complexes("GL", "BL")  # in version 30
    fixed = FixedShunts(**_located(table, at, "STATUS"), admittance=table.complexes("GL", "BL"))
    switched = read_switched_shunts(sections.table("switched shunt"), at, competition)
    named = switched.regulated_bus
    unheeded = ~can_be_regulated(bus.integers("IDE", 1)[named]) & np.isin(switched.mode, (1, 2))
    switched = replace(switched, regulated_bus=np.where(unheeded, -1, named))

    def free(values: Floats) -> Floats:
        return switched.total(values * ~switched.locked, count).real / base

    shunt = loads.total(loads.admittance, count) + (fixed.total(fixed.admittance, count) + of_bus)
    locked = switched.total(switched.setting * switched.locked, count).real
    totals = {
        "load": loads.total(loads.power, count) / base,
        "shunt": (shunt + 1j * locked) / base,
        "switched_min": free(switched.b_min),
        "switched_max": free(switched.b_max),
    }
    fixed = fixed.joined(FixedShunts.of(bus=np.flatnonzero(of_bus), admittance=of_bus[of_bus != 0]))
    devices = Devices(
        loads.divided(base, "power", "admittance"),
        fixed.divided(base, "admittance"),
        switched.divided(base, "setting", "b_min", "b_max", "step_size"),
    )
    return devices, totals, free(switched.setting)


def _located(table: Table, at: dict[int, int], status: str) -> dict[str, Any]:
    bus, ids = table.buses("I", at), table.identifiers("ID")
    keys = zip(np.abs(table.integers("I")).tolist(), ids.tolist(), strict=True)
    table.refuse_repeats(keys, "bus and id")
    return {"bus": bus, "id": ids, "in_service": table.status(status)}


def _grouped(table: Table, bus: Ints, groups: dict[str, Ints]) -> dict[str, Any]:
    """Area, zone and owner, which default to the bus's."""
    return {name: table.lenient_integers(name.upper(), own[bus]) for name, own in groups.items()}


def _loads(
    table: Table, at: dict[int, int], v: Floats, groups: dict[str, Ints]
) -> tuple[Loads, Loads]:
    """The loads, and their distributed generation as negative loads, in MVA."""
    located, report = _located(table, at, "STATUS"), table.report
    bus, on = located["bus"], located["in_service"]
    current, admittance = table.complexes("IP", "IQ"), table.complexes("YP", "YQ")
    report.count("Constant-current loads fixed at the file's voltage", on & (current != 0))
    power = table.complexes("PL", "QL") + current * v[bus]
    loads = Loads.of(**located, power=power, admittance=admittance, **_grouped(table, bus, groups))
    generation = distributed_generation(table)
    ids = np.strings.add(loads.id, EMBEDDED)
    embedded = replace(loads, id=ids, power=-generation, admittance=0 * admittance)
    return loads, embedded.rows(generation != 0)


def distributed_generation(table: Table) -> Complexes:
    """Of each load record, in MVA, where it is switched on."""
    return table.complexes("DGENP", "DGENQ") * (table.integers("DGENF", 0) == 1)


def _motors(table: Table, at: dict[int, int], groups: dict[str, Ints]) -> Loads:
    """In MVA. Each draws the Mvar of its magnetising and leakage reactances at rated voltage."""
    located, mw = _located(table, at, "STAT"), table.numbers("PSET", 0)
    table.report.count(
        "Induction machines read as a constant load of PSET, with estimated Mvar",
        located["in_service"],
    )
    rating, magnetising = table.lenient("MBASE", 0), table.lenient("XM", 0)
    rating = np.where(rating > 0, rating, np.abs(mw))
    magnetising = np.where(magnetising > 0, magnetising, _USUAL_MAGNETISING)
    rotor = table.lenient("X1", _NO_CIRCUIT)
    leakage = table.lenient("XA", 0) + rotor + table.lenient("X3", 0)
    leakage = np.where(rotor < _NO_CIRCUIT, leakage, _USUAL_LEAKAGE)
    mvar = rating / magnetising + leakage * mw**2 / rating.clip(1e-9)
    return Loads.of(
        **located,
        power=mw + 1j * mvar,
        is_motor=np.ones(len(table), dtype=bool),
        **_grouped(table, located["bus"], groups),
    )


def read_switched_shunts(table: Table, at: dict[int, int], competition: bool) -> SwitchedShunts:
    """In Mvar."""
    bus, on = table.buses("I", at), table.status("STAT")
    low, high = np.zeros((2, len(table)))
    steps, sizes = np.zeros((2, len(table), SHUNT_BLOCKS))
    listed = np.ones(len(table), dtype=bool)
    for k in range(SHUNT_BLOCKS):
        number, size = table.numbers(f"N{k + 1}", 0), table.numbers(f"B{k + 1}", 0)
        listed &= (number > 0) & (size != 0)  # the first empty block ends the list
        used = listed & table.status(f"S{k + 1}")
        steps[used, k], sizes[used, k] = number[used], size[used]
        block = steps[:, k] * sizes[:, k]
        low, high = low + block.clip(None, 0), high + block.clip(0)
    remote = np.abs(table.integers("SWREM", 0))  # in another version's layout, a name stands here
    if competition:
        mode, locked = table.lenient_integers("MODSW", 1), np.zeros(len(table), dtype=bool)
        table.report.name(
            "Locked switched shunts (MODSW 0) that are free to move, as in the competition",
            [f"bus {number}" for number in table.integers("I")[on & (mode == 0) & (low < high)]],
            about=Concern.NLP,
        )
    else:
        mode = table.codes("MODSW", range(7), 1)
        locked = (mode == 0) | (low == high)
        table.report.count(
            "Switched shunts that are locked, and stay at BINIT", on & locked, about=Concern.DETAIL
        )
        table.report.count(
            "Switched shunts made continuous over their range", on & ~locked, about=Concern.NLP
        )
    stated = [identifier(text) for text in table.texts("ID").tolist()]  # from version 35
    regulated = regulated_buses("switched shunts", remote, -1, at, table.places, table.report)
    used_first = np.argsort(steps == 0, axis=1, kind="stable")
    return SwitchedShunts(
        bus=bus,
        id=np.where(table.given("ID"), np.array(stated, dtype=np.str_), serial_ids(bus.tolist())),
        in_service=on,
        setting=table.numbers("BINIT", 0),
        locked=locked,
        b_min=low,
        b_max=high,
        steps=np.take_along_axis(steps, used_first, axis=1),
        step_size=np.take_along_axis(sizes, used_first, axis=1),
        mode=mode,
        band_min=table.lenient("VSWLO"),
        band_max=table.lenient("VSWHI"),
        regulated_bus=np.where(regulated == bus, -1, regulated),
    )
