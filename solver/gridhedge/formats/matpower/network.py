"""The network, costs and droop of a MATPOWER case."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Floats, Strings
from gridhedge.formats.build.costs import add_curve, add_polynomial
from gridhedge.formats.build.draft import (
    LEAST_BASE,
    MOST_BASE,
    Draft,
    positions,
    serial_ids,
    series_admittance,
    voltage_setpoints,
)
from gridhedge.formats.matpower.matrices import Columns, Matrix, Value
from gridhedge.formats.matpower.names import PIECEWISE, POLYNOMIAL
from gridhedge.formats.text.capacity import LONGEST_NAME, check_buses
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import LARGEST, repeats
from gridhedge.grid.case import Branches, Buses, Generators, OperatingPoint
from gridhedge.grid.devices import DcTerminals, Devices, FixedShunts, Loads

_LOAD_BUS, _SLACK, _ISOLATED = 1, 3, 4
_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "bus_name"}
_READ |= {"gen_name", "gentype", "genfuel"}
_WITHOUT_EFFECT = {"areas", "order", "success", "et", "iterations", "f"}  # old fields, and results


def read_network(file: str, mpc: Mapping[str, Value], report: Report) -> Draft:
    base = _base_mva(file, mpc, report)
    bus, gen, branch, dcline, gencost = (
        Columns(name, mpc.get(name), file, report)
        for name in ("bus", "gen", "branch", "dcline", "gencost")
    )
    if not len(bus):
        raise report.fatal(file, "the bus matrix is empty. Give a case with buses.")
    check_buses(file, range(len(bus)))
    if mpc.get("version") == "1":  # where version 2 has more data, version 1 has results
        gen.values, branch.values = gen.values[:, :10], branch.values[:, :11]
    ignored = sorted(mpc.keys() - _READ)
    harmless = all(name.partition(".")[0] in _WITHOUT_EFFECT for name in ignored)
    about = Concern.DETAIL if harmless else Concern.OMISSION
    report.name("MATPOWER fields ignored", ignored, about=about)
    buses, devices = _buses(bus, _texts(file, mpc, "bus_name", len(bus), report)[0], dcline, base)
    at = positions(buses.number)
    ratings = np.array([branch.numbers(f"RATE_{k}", limit=True) for k in "ABC"]) / base
    draft = Draft(
        file=file,
        base_mva=base,
        buses=buses,
        generators=replace(_generators(gen, bus, at, base), **_labels(file, mpc, len(gen), report)),
        branches=_branches(branch, at, buses.base_kv),
        ratings=ratings,
        recorded=OperatingPoint(
            v=bus.numbers("VM"),
            theta=np.radians(bus.numbers("VA")),
            b=np.zeros(len(bus)),
            p=gen.numbers("PG") / base,
            q=gen.numbers("QG") / base,
        ),
        listed_buses=len(bus),
        bus_places=bus.places,
        unit_places=gen.places,
        branch_places=branch.places,
        devices=devices,
    )
    report.count(
        "Buses with no emergency voltage limits, which keep their normal ones",
        buses.in_service,
        about=Concern.DETAIL,
    )
    _add_costs(gencost, draft, report)
    if (shares := gen.numbers("APF"))[draft.generators.in_service].any():
        draft.shares = dict(enumerate(shares.tolist()))
    return draft


def _base_mva(file: str, mpc: Mapping[str, Value], report: Report) -> float:
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in mpc]:
        raise report.fatal(
            file,
            f"there is no {' and no '.join(missing)}. The file is truncated or is not a MATPOWER "
            "case: save it again with savecase.",
        )
    base = mpc["baseMVA"]
    mva = base.values.item() if isinstance(base, Matrix) and base.values.size == 1 else 0
    if not LEAST_BASE <= mva <= MOST_BASE:
        place = base.places[0] if isinstance(base, Matrix) and base.values.size else file
        raise report.fatal(place, "baseMVA is not a usable base. Give one number, such as 100.")
    return float(mva)


def _texts(
    file: str, mpc: Mapping[str, Value], field: str, rows: int, report: Report, widest: int = 1
) -> Strings:
    """The columns of a cell array of text, one in each row. Those that it lacks are empty."""
    cells, found = mpc.get(field), np.full((widest, rows), "", dtype=object)
    if (
        isinstance(cells, list)
        and {type(each) for each in cells} == {str}
        and (len(cells) in range(rows, widest * rows + 1, rows or 1))
    ):
        width = len(cells) // rows
        found[:width] = np.reshape(np.array([str(x).strip() for x in cells], object), (-1, width)).T
        for row in (k // width + 1 for k, x in enumerate(cells) if len(str(x)) > LONGEST_NAME):
            message = f"the name has more than {LONGEST_NAME} characters. Shorten it."
            raise report.fatal(f"{file}, {field} row {row}", message)
    elif cells is not None:
        report.warn(
            f"{field} is ignored, since it is not a list of {rows:,} names.", about=Concern.DETAIL
        )
    return found.astype(np.str_)


def _labels(file: str, mpc: Mapping[str, Value], units: int, report: Report) -> dict[str, Any]:
    """Some cases, such as RTS-GMLC, give the type and the fuel as further columns of gen_name."""
    name, *stated = _texts(file, mpc, "gen_name", units, report, widest=3)
    kind, fuel = (
        _texts(file, mpc, field, units, report)[0] if field in mpc else column
        for field, column in zip(("gentype", "genfuel"), stated, strict=True)
    )
    return {"name": name, "kind": kind, "fuel": fuel}


def _buses(bus: Columns, names: Strings, dcline: Columns, base: float) -> tuple[Buses, Devices]:
    number, kind = bus.integers("BUS_I"), bus.integers("BUS_TYPE")
    bus.refuse((kind < 0) | (kind > _ISOLATED), "BUS_TYPE", "is not 1, 2, 3 or 4. Correct it.")
    bus.report.name(
        "Buses of type 0, taken to be in service", number[kind == 0].tolist(), about=Concern.DETAIL
    )
    for row, first in repeats(number.tolist()):
        bus.report.fault(
            bus.places[row],
            f"bus {number[row]} is already at {bus.places.short(first)}. Renumber or remove one.",
        )
    power, shunt = (bus.numbers(p) + 1j * bus.numbers(q) for p, q in (("PD", "QD"), ("GS", "BS")))
    links = _dc_terminals(dcline, positions(number), kind != _ISOLATED)
    v_min, v_max = bus.numbers("VMIN", limit=True), bus.numbers("VMAX", limit=True)
    buses = Buses.of(
        number=number,
        name=names,
        in_service=kind != _ISOLATED,
        base_kv=bus.numbers("BASE_KV"),
        area=bus.integers("BUS_AREA"),
        zone=bus.lenient_integers("ZONE"),
        load=(power + links.total(links.power, len(bus))) / base,
        shunt=shunt / base,
        switched_min=np.zeros(len(bus)),
        switched_max=np.zeros(len(bus)),
        v_min=v_min,
        v_max=v_max,
        emergency_v_min=v_min,
        emergency_v_max=v_max,
        is_slack=kind == _SLACK,
    )
    loaded, shunted = np.flatnonzero(power), np.flatnonzero(shunt)
    groups = {"area": buses.area[loaded], "zone": buses.zone[loaded]}
    return buses, Devices(
        Loads.of(bus=loaded, power=power[loaded] / base, **groups),
        FixedShunts.of(bus=shunted, admittance=buses.shunt[shunted]),
        dc_terminals=links.divided(base, "power", "p_min", "p_max", "q_min", "q_max", "fixed_loss"),
    )


def _dc_terminals(dcline: Columns, at: dict[int, int], live: Bools) -> DcTerminals:
    """In MVA, at the scheduled flow: every from end, and then every to end. The id is the row."""
    origin, destination = dcline.buses("F_BUS", at), dcline.buses("T_BUS", at)
    on = (dcline.numbers("BR_STATUS") > 0) & live[origin] & live[destination]
    dcline.report.count(
        "DC lines held at their scheduled MW and Mvar, and so holding no voltage", on
    )
    sent, link = dcline.numbers("PF"), np.tile(np.arange(1, len(dcline) + 1), 2)
    received = sent - dcline.numbers("LOSS0") - dcline.numbers("LOSS1") * sent

    def ends(first: str, second: str = "") -> Floats:
        other = dcline.lenient(second) if second else np.full(len(dcline), np.nan)
        return np.concatenate([dcline.lenient(first), other])

    return DcTerminals.of(
        bus=np.r_[origin, destination],
        id=np.array(list(map(str, link.tolist())), dtype=np.str_),
        in_service=np.r_[on, on],
        link=link,
        power=np.r_[sent - 1j * dcline.numbers("QF"), -received - 1j * dcline.numbers("QT")],
        p_min=ends("PMIN"),
        p_max=ends("PMAX"),
        q_min=ends("QMINF", "QMINT"),
        q_max=ends("QMAXF", "QMAXT"),
        v_setpoint=ends("VF", "VT"),
        fixed_loss=ends("LOSS0"),
        loss_rate=ends("LOSS1"),
    )


def _generators(gen: Columns, buses: Columns, at: dict[int, int], base: float) -> Generators:
    bus, on = gen.buses("GEN_BUS", at), gen.numbers("GEN_STATUS") > 0
    p_min, p_max, q_min, q_max = (
        gen.numbers(name, limit=True) / base for name in ("PMIN", "PMAX", "QMIN", "QMAX")
    )
    gen.report.count(
        "Dispatchable loads read as units with negative output, whose power factor is not held",
        on & (p_min < 0) & (p_max == 0),
        about=Concern.COSTS,
    )
    gen.report.count(
        "Capability curves ignored in favour of the plain P and Q limits",
        on & (gen.numbers("PC1", limit=True) != gen.numbers("PC2", limit=True)),
        about=Concern.COSTS,
    )
    return Generators.of(
        bus=bus,
        id=serial_ids(bus.tolist()),
        in_service=on,
        p_min=p_min,
        p_max=p_max,
        q_min=q_min,
        q_max=q_max,
        v_setpoint=voltage_setpoints(gen.positive("VG"), buses.numbers("VM")[bus]),
        regulated_bus=bus,
        regulates=buses.integers("BUS_TYPE")[bus] != _LOAD_BUS,
        machine_base=gen.positive("MBASE") / base,
        ramp_rate=gen.positive("RAMP_AGC") / base,
        ramp_10=gen.positive("RAMP_10") / base,
        ramp_30=gen.positive("RAMP_30") / base,
    )


def _branches(branch: Columns, at: dict[int, int], base_kv: Floats) -> Branches:
    origin, destination = branch.buses("F_BUS", at), branch.buses("T_BUS", at)
    closed = branch.numbers("BR_STATUS") > 0
    ratio, shift = branch.numbers("TAP"), branch.numbers("SHIFT")
    branch.refuse(ratio < 0, "TAP", "is negative. Give the ratio, or 0 for a line.")
    tap = np.where(ratio == 0, 1, ratio) * np.exp(1j * np.radians(shift))
    charging = np.multiply(0.5j, branch.numbers("BR_B"))
    impedance = branch.numbers("BR_R") + 1j * branch.numbers("BR_X")
    low, high = branch.numbers("ANGMIN", limit=True), branch.numbers("ANGMAX", limit=True)
    free = (low == 0) & (high == 0)
    # A ratio of 0 marks a line, but some files write 1 for every branch.
    marked = ratio != 0 if (ratio == 0).any() else ratio != 1
    pair = np.minimum(origin, destination) * len(at) + np.maximum(origin, destination)
    return Branches.of(
        origin=origin,
        destination=destination,
        circuit=serial_ids(pair.tolist()),
        in_service=closed,
        is_transformer=marked | (shift != 0) | (base_kv[origin] != base_kv[destination]),
        series=series_admittance(impedance, closed, branch.report),
        tap=tap,
        origin_shunt=charging / np.abs(tap) ** 2,  # MATPOWER puts it behind the ideal transformer
        destination_shunt=charging,
        limits_current=np.zeros(len(branch), dtype=bool),
        angle_min=np.where(free | (low <= -360), -np.inf, np.radians(low)),
        angle_max=np.where(free | (high >= 360), np.inf, np.radians(high)),
    )


def _add_costs(gencost: Columns, draft: Draft, report: Report) -> None:
    units = len(draft.generators)
    if not len(gencost):
        return
    if len(gencost) not in (units, 2 * units):
        report.fault(
            gencost.places[0],
            f"gencost has {len(gencost)} rows, but gen has {units}. Give one for each generator.",
        )
        return
    report.count("Reactive power costs ignored", len(gencost) - units, about=Concern.COSTS)
    model, count = gencost.integers("MODEL"), gencost.integers("NCOST")
    width = np.where(model == PIECEWISE, 2 * count, count)
    data = gencost.values[:, 4:]
    report.count(
        "Start-up and shut-down costs ignored",
        gencost.values[:units, 1:3].any(axis=1),
        about=Concern.DETAIL,
    )
    unknown, short = ~np.isin(model, (PIECEWISE, POLYNOMIAL)), width > data.shape[1]
    gencost.refuse(unknown, "MODEL", "is not 1 (piecewise linear) or 2 (polynomial). Correct it.")
    gencost.refuse(short | (count < 0), "NCOST", "does not match the row. Correct the count.")
    for unit in np.flatnonzero(~(unknown | short | (count < 0))[:units]).tolist():
        values, place = data[unit, : width[unit]], gencost.places[unit]
        if not (np.abs(values) < LARGEST).all():
            report.fault(place, "this cost holds something that is not a finite number. Fix it.")
        elif model[unit] == PIECEWISE:
            add_curve(draft, unit, values[::2], values[1::2], place, report)
        else:
            add_polynomial(draft, unit, values[::-1], place, report)
