"""Buses, with the loads and shunts that hang on them."""

from dataclasses import fields

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.formats.build.draft import sum_at
from gridhedge.formats.psse.layouts import SHUNT_BLOCKS
from gridhedge.formats.psse.sections import Sections
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Buses

LOAD_BUS, _SLACK, _ISOLATED = 1, 3, 4
_NORMAL_BAND = 0.9, 1.1
_STAR_BAND = 0.5, 1.5  # a star point is no real bus, so its band must never bind


def usable_voltage(bus: Table) -> Floats:
    """The file's voltages, with 1 where it has none that a solved state could have."""
    v = bus.numbers("VM", 1)
    return np.where((v > 0.5) & (v < 1.5), v, 1.0)


def read_buses(
    sections: Sections, bus: Table, at: dict[int, int], competition: bool
) -> tuple[Buses, Floats]:
    """The buses, and the switched susceptance that the file records at each."""
    count, base = len(bus), sections.header.base_mva
    number, kind = bus.integers("I"), bus.codes("IDE", range(1, 5), LOAD_BUS)
    live = kind != _ISOLATED
    bus.refuse(number <= 0, "I", "is not a positive bus number. Correct it.")
    bus.refuse_repeats(number.tolist(), "number")
    load, shunt = _loads(sections.table("load"), at, usable_voltage(bus), competition)
    machines, fixed = sections.table("induction machine"), sections.table("fixed shunt")
    where, on = _devices(machines, at, "STAT")
    bus.report.count("Induction machines read as a load of PSET with no reactive power", on)
    load += sum_at(count, where, on * machines.numbers("PSET", 0))
    where, on = _devices(fixed, at, "STATUS")
    shunt += sum_at(count, where, on * fixed.complexes("GL", "BL")) + bus.complexes("GL", "BL")
    low, high, recorded, locked = _switched(
        sections.table("switched shunt"), at, count, competition
    )
    v_min, v_max = _band(bus, "NV", live, *_NORMAL_BAND)
    emergency_v_min, emergency_v_max = _band(bus, "EV", live, v_min, v_max)
    buses = Buses.of(
        number=number,
        name=bus.texts("NAME"),
        in_service=live,
        base_kv=bus.numbers("BASKV", 0),
        area=bus.integers("AREA", 1),
        load=load / base,
        shunt=np.divide(shunt + 1j * locked, base),
        switched_min=low / base,
        switched_max=high / base,
        v_min=v_min,
        v_max=v_max,
        emergency_v_min=emergency_v_min,
        emergency_v_max=emergency_v_max,
        is_slack=kind == _SLACK,
    )
    return buses, recorded / base


def with_star_points(buses: Buses, host: Ints, live: Bools) -> Buses:
    """Append a bus for each three-winding transformer, numbered from the next power of ten."""
    stars = {field.name: getattr(buses, field.name)[host] for field in fields(buses)}
    for name in ("load", "shunt", "switched_min", "switched_max", "is_slack"):
        stars[name] = np.zeros_like(stars[name])
    stars["v_min"] = stars["emergency_v_min"] = np.full(len(host), _STAR_BAND[0])
    stars["v_max"] = stars["emergency_v_max"] = np.full(len(host), _STAR_BAND[1])
    stars["number"] = 10 ** len(str(buses.number.max())) + 1 + np.arange(len(host))
    stars["name"] = np.strings.strip(np.strings.add(stars["name"], " star"))
    stars["in_service"] = live
    return Buses(**{name: np.concatenate([getattr(buses, name), stars[name]]) for name in stars})


def _devices(table: Table, at: dict[int, int], status: str) -> tuple[Ints, Bools]:
    where, ids = table.buses("I", at), table.identifiers("ID").tolist()
    table.refuse_repeats(zip(table.integers("I").tolist(), ids, strict=True), "bus and id")
    return where, table.status(status)


def _band(
    bus: Table, prefix: str, live: Bools, low: Floats | float, high: Floats | float
) -> tuple[Floats, Floats]:
    """Some writers put two zeros where they have no limits."""
    v_min, v_max = bus.numbers(f"{prefix}LO", low), bus.numbers(f"{prefix}HI", high)
    zeros = (v_min == 0) & (v_max == 0)
    bus.report.count(
        f"Buses with no voltage limits, given {low} to {high} p.u."
        if prefix == "NV"
        else "Buses with no emergency voltage limits, which keep their normal ones",
        live & (zeros | ~bus.given(f"{prefix}LO") | ~bus.given(f"{prefix}HI")),
    )
    return np.where(zeros, low, v_min), np.where(zeros, high, v_max)


def _loads(
    load: Table, at: dict[int, int], v: Floats, competition: bool
) -> tuple[Complexes, Complexes]:
    """Constant power and constant admittance at each bus, in MVA."""
    where, on = _devices(load, at, "STATUS")
    embedded = load.complexes("DGENP", "DGENQ") * (on & (load.integers("DGENF", 0) == 1))
    power = load.complexes("PL", "QL") * on - embedded
    current, admittance = load.complexes("IP", "IQ") * on, load.complexes("YP", "YQ") * on
    report = load.report
    report.count("Distributed generation netted from its load", embedded != 0)
    if competition:
        report.count(
            "Constant-current and constant-admittance loads ignored, as in the competition",
            (current != 0) | (admittance != 0),
        )
        return sum_at(len(v), where, power), np.zeros(len(v), dtype=np.complex128)
    report.count("Constant-current loads fixed at the file's voltage", current != 0)
    report.count(
        "Constant-admittance loads read as shunts, and not counted as load", admittance != 0
    )
    return sum_at(len(v), where, power + current * v[where]), sum_at(len(v), where, admittance)


def _switched(table: Table, at: dict[int, int], buses: int, competition: bool) -> list[Floats]:
    """At each bus, in Mvar: the range and the setting of free shunts, and the locked ones."""
    where, on = table.buses("I", at), table.status("STAT")
    low, high = np.zeros((2, len(table)))
    listed = np.ones(len(table), dtype=bool)
    for k in range(1, SHUNT_BLOCKS + 1):
        steps, size = table.numbers(f"N{k}", 0), table.numbers(f"B{k}", 0)
        listed &= (steps > 0) & (size != 0)  # the first empty block ends the list
        block = steps * size * (listed & table.status(f"S{k}"))
        low, high = low + block.clip(None, 0), high + block.clip(0)
    table.integers("SWREM", 0)  # in another version's layout, a name would stand here
    setting, locked = table.numbers("BINIT", 0), np.zeros(len(table), dtype=bool)
    if not competition:
        locked = on & ((table.codes("MODSW", range(7), 1) == 0) | (low == high))
        table.report.count("Switched shunts that are locked, and stay at BINIT", locked)
        table.report.count("Switched shunts made continuous over their range", on & ~locked)
    free = on & ~locked
    columns = low * free, high * free, setting * free, setting * locked
    return [sum_at(buses, where, column).real for column in columns]
