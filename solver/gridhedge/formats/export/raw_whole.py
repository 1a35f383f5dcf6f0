"""A case as a new RAW file of version 33."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise, product
from string import ascii_uppercase, digits

import numpy as np

from gridhedge.arrays import Complexes, Ints, Strings
from gridhedge.formats.export.comparison import three_ratings
from gridhedge.formats.export.raw_transformers import SOLE_OWNER, Row, Transformers
from gridhedge.formats.export.shunt_steps import on_steps
from gridhedge.formats.export.solved import bus_types
from gridhedge.formats.export.text import SIGNATURE, number
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case
from gridhedge.grid.devices import (
    SHUNT_BLOCKS,
    Device,
    FixedShunts,
    Loads,
    SwitchedShunts,
    spare_ids,
    sum_at,
)
from gridhedge.grid.equipment.shunts import CONTINUOUS

_LONGEST_NAME, _LONGEST_ID = 12, 2
_MOST_STEPS = 9  # in one block of a switched shunt
_SECTIONS = (
    "BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, TRANSFORMER, AREA, TWO-TERMINAL DC, VOLTAGE SOURCE "
    "CONVERTER, IMPEDANCE CORRECTION, MULTI-TERMINAL DC, MULTI-SECTION LINE, ZONE, INTER-AREA "
    "TRANSFER, OWNER, FACTS CONTROL DEVICE, SWITCHED SHUNT, GNE DEVICE, INDUCTION MACHINE"
)


def write_raw(case: Case, title: str, report: Report) -> bytes:
    is_transformer = case.branches.is_transformer | (case.branches.tap != 1)
    case = replace(case, branches=replace(case.branches, is_transformer=is_transformer))
    case = on_steps(_with_raw_devices(case, report), report)
    circuits = _circuits(case, report)
    transformers = Transformers(case, circuits, report)
    records: dict[str, Iterable[Row]] = {
        "BUS": _buses(case, transformers.listed_buses, report),
        "LOAD": _loads(case, report),
        "FIXED SHUNT": _fixed_shunts(case, report),
        "GENERATOR": _units(case, report),
        "BRANCH": _lines(case, circuits),
        "TRANSFORMER": transformers.rows(),
        "AREA": ([area, 0, 0, 10, "''"] for area in np.unique(case.buses.area).tolist()),
        "SWITCHED SHUNT": _switched_shunts(case, report),
    }
    header = [0, case.base_mva, 33, *_rating_units(case, report), 60]
    lines = [_record(header), SIGNATURE, _plain(title)[:60]]
    for name, following in pairwise([*_SECTIONS.split(", "), ""]):
        lines += map(_record, records.get(name, ()))
        lines.append(f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""))
    branches = case.branches
    report.count(
        "Limits on a branch's angle difference, which RAW cannot hold",
        np.isfinite([branches.angle_min, branches.angle_max]).any(axis=0),
    )
    units = case.generators
    named = (units.name != "") | (units.kind != "") | (units.fuel != "")
    report.count("Units' names, types and fuels, which RAW cannot hold", named)
    return "\n".join([*lines, "Q", ""]).encode()


def _record(row: Row) -> str:
    return ",".join(each if isinstance(each, str) else number(each) for each in row)


def _plain(text: str) -> str:
    """Without what would end a quoted field or a line."""
    return "".join(c if c.isprintable() and c not in "'\"" else " " for c in text)


def _rating_units(case: Case, report: Report) -> list[int]:
    """XFRRAT and NXFRAT, which are 1 if ratings limit current."""
    branches, flags = case.branches, []
    for kind in (branches.is_transformer, ~branches.is_transformer):
        current = branches.limits_current[kind]
        flags.append(int(2 * current.sum() > len(current)))
        report.count(
            "Ratings that change between current and MVA, since RAW has one rule for each kind",
            current != flags[-1],
        )
    return flags


def _with_raw_devices(case: Case, report: Report) -> Case:
    """DC terminals become loads. A bus gets one switched shunt at most."""
    devices, branches, count = case.devices, case.branches, len(case.buses)
    links = devices.dc_terminals.rows(devices.dc_terminals.in_service)
    report.count("Converters of DC links and FACTS devices written as loads", len(links))
    at = np.unique(links.bus)
    power = links.total(links.power, count)[at]
    as_loads = Loads.of(bus=at, id=spare_ids(devices.loads, at), power=power)
    charged = branches.is_transformer & branches.in_service & (branches.destination_shunt != 0)
    report.count(
        "Transformers whose charging at the second bus is a fixed shunt, since RAW has no field "
        "for it, and so outlasts their outage",
        charged,
    )
    charging = sum_at(count, branches.destination, branches.destination_shunt * charged)
    shunts = devices.switched_shunts
    crowded = np.bincount(shunts.bus, minlength=count) > 1
    report.name("Buses whose switched shunts are merged", case.buses.number[crowded].tolist())
    locked = 1j * shunts.total(shunts.setting * shunts.locked, count) * crowded
    at = np.flatnonzero(crowded & (case.buses.switched_max > case.buses.switched_min))
    merged = SwitchedShunts.of(
        bus=at,
        setting=case.recorded.b[at],
        b_min=case.buses.switched_min[at],
        b_max=case.buses.switched_max[at],
    )
    devices = replace(
        devices,
        loads=devices.loads.joined(as_loads),
        dc_terminals=links.rows(slice(0)),
        fixed_shunts=devices.fixed_shunts.joined(_named("TR", charging)).joined(
            _named("SW", locked)
        ),
        switched_shunts=shunts.rows(~crowded[shunts.bus]).joined(merged),
    )
    return case.with_devices(devices)


def _named(name: str, admittance: Complexes) -> FixedShunts:
    at = np.flatnonzero(admittance)
    return FixedShunts.of(bus=at, id=np.full(len(at), name), admittance=admittance[at])


def _ids(keys: Iterable[Hashable], given: Strings) -> tuple[list[str], list[int]]:
    """Quoted ids of two characters that are distinct within a key, and the rows that got new."""
    rows, taken, renamed = list(zip(keys, given.tolist(), strict=True)), set(), []
    ids = [name for _, name in rows]
    for k, (key, name) in enumerate(rows):
        fits = 0 < len(name.encode()) <= _LONGEST_ID and _plain(name) == name and "," not in name
        if fits and (key, name.upper()) not in taken:
            taken.add((key, name.upper()))
        else:
            renamed.append(k)
    spare = [*map(str, range(1, 100)), *map("".join, product(ascii_uppercase, digits))]
    for k in renamed:
        ids[k] = next((x for x in spare if (rows[k][0], x) not in taken), ids[k])
        taken.add((rows[k][0], ids[k]))
    return [f"'{name}'" for name in ids], renamed


def _device_ids(case: Case, kind: str, bus: Ints, given: Strings, report: Report) -> list[str]:
    ids, renamed = _ids(bus.tolist(), given)
    report.name(
        f"Ids of {kind} changed, to be distinct in two characters",
        [f"'{given[k]}' at bus {case.buses.number[bus[k]]} to {ids[k]}" for k in renamed],
    )
    return ids


def _circuits(case: Case, report: Report) -> list[str]:
    branches, bus = case.branches, case.buses.number
    ends = np.sort([bus[branches.origin], bus[branches.destination]], axis=0).T.tolist()
    ids, renamed = _ids(map(tuple, ends), branches.circuit)
    report.name(
        "Circuit ids changed, to be distinct in two characters",
        [f"{ends[e][0]}-{ends[e][1]} '{branches.circuit[e]}' to {ids[e]}" for e in renamed],
    )
    return ids


def _buses(case: Case, listed: int, report: Report) -> Iterator[Row]:
    buses, state, types = case.buses, case.recorded, bus_types(case)
    given = buses.name[:listed].tolist()
    names = [_plain(name)[:_LONGEST_NAME].strip() for name in given]
    report.count(
        f"Bus names cut to {_LONGEST_NAME} characters with no quotes",
        sum(new != old for new, old in zip(names, given, strict=True)),
    )
    for i, name in enumerate(names):
        yield [
            *(buses.number[i], f"'{name}'", buses.base_kv[i], types[i]),
            *(buses.area[i], buses.zone[i], buses.owner[i]),
            *(state.v[i], np.degrees(state.theta[i]), buses.v_max[i], buses.v_min[i]),
            *(buses.emergency_v_max[i], buses.emergency_v_min[i]),
        ]


def _heads(case: Case, kind: str, table: Device, report: Report) -> Iterator[tuple[int, Row]]:
    """Each device's row, with its bus, id and status."""
    ids = _device_ids(case, kind, table.bus, table.id, report)
    for k, name in enumerate(ids):
        yield k, [case.buses.number[table.bus[k]], name, int(table.in_service[k])]


def _loads(case: Case, report: Report) -> Iterator[Row]:
    loads, buses = case.devices.loads, case.buses
    power, admittance = loads.power * case.base_mva, loads.admittance * case.base_mva
    for k, head in _heads(case, "loads", loads, report):
        i = loads.bus[k]
        yield [
            *(*head, loads.area[k] or buses.area[i], loads.zone[k] or buses.zone[i]),
            *(power[k].real, power[k].imag, 0, 0, admittance[k].real, admittance[k].imag),
            *(loads.owner[k] or buses.owner[i], 1, 0),
        ]


def _fixed_shunts(case: Case, report: Report) -> Iterator[Row]:
    shunts = case.devices.fixed_shunts
    mva = shunts.admittance * case.base_mva
    for k, head in _heads(case, "fixed shunts", shunts, report):
        yield [*head, mva[k].real, mva[k].imag]


def _units(case: Case, report: Report) -> Iterator[Row]:
    units, state, mva, bus = case.generators, case.recorded, case.base_mva, case.buses.number
    remote = np.where(units.regulated_bus == units.bus, 0, bus[units.regulated_bus])
    base, share = np.nan_to_num(units.machine_base, nan=1), np.nan_to_num(units.q_share, nan=100)
    for g, name in enumerate(_device_ids(case, "units", units.bus, units.id, report)):
        yield [
            *(bus[units.bus[g]], name, mva * state.p[g], mva * state.q[g]),
            *(mva * units.q_max[g], mva * units.q_min[g], units.v_setpoint[g], remote[g]),
            *(mva * base[g], 0, 1, 0, 0, 1, int(units.in_service[g]), share[g]),
            *(mva * units.p_max[g], mva * units.p_min[g], units.owner[g] or 1, *SOLE_OWNER, 0, 1),
        ]


def _lines(case: Case, circuits: list[str]) -> Iterator[Row]:
    branches, bus, ratings = case.branches, case.buses.number, three_ratings(case)
    near, far, z = branches.origin_shunt, branches.destination_shunt, 1 / branches.series
    half = np.where(np.abs(near.imag) < np.abs(far.imag), near.imag, far.imag)
    for e in np.flatnonzero(~branches.is_transformer).tolist():
        yield [
            *(bus[branches.origin[e]], bus[branches.destination[e]], circuits[e]),
            *(z[e].real, z[e].imag, 2 * half[e], *ratings[:, e]),
            *(near[e].real, near[e].imag - half[e], far[e].real, far[e].imag - half[e]),
            *(int(branches.in_service[e]), 1, 0, branches.owner[e] or 1, *SOLE_OWNER),
        ]


def _switched_shunts(case: Case, report: Report) -> Iterator[Row]:
    shunts, bus, mva = case.devices.switched_shunts, case.buses.number, case.base_mva
    for k, i in enumerate(shunts.bus.tolist()):
        mode = 0 if shunts.locked[k] else shunts.mode[k] or CONTINUOUS
        v = case.recorded.v[shunts.regulated_bus[k] if shunts.regulated_bus[k] >= 0 else i]
        band = np.nan_to_num([shunts.band_max[k], shunts.band_min[k]], nan=v)
        remote = bus[shunts.regulated_bus[k]] * (shunts.regulated_bus[k] >= 0)
        blocks = np.array([shunts.steps[k], mva * shunts.step_size[k]]).T[shunts.steps[k] > 0]
        if np.ceil(blocks[:, 0] / _MOST_STEPS).sum() <= SHUNT_BLOCKS:
            starts = ((n, size, at) for n, size in blocks for at in np.arange(0, n, _MOST_STEPS))
            blocks = np.array([(min(n - at, _MOST_STEPS), size) for n, size, at in starts])
        else:
            report.name("Buses whose switched shunt has more steps than PSS/E takes", [bus[i]])
        yield [
            *(bus[i], mode, 0, int(shunts.in_service[k]), *band, remote, 100, "''"),
            *(mva * shunts.setting[k], *blocks.ravel()),
        ]
