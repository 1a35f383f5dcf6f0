"""The buses and branches of a pandapower network."""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pf.makeYbus_facts import calc_y_svc_pu
from pandapower.pypower import idx_brch, idx_bus

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.libraries.pandapower.conversion import Converted, convert
from gridhedge.formats.libraries.pandapower.injections import add_injections
from gridhedge.formats.libraries.pandapower.schema import refuse_unmodelled, running
from gridhedge.formats.libraries.pandapower.setpoints import written
from gridhedge.formats.libraries.tables import Tables, flags, numbers, towards
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report

__all__ = ["name_of", "read", "written"]

_NO_BAND = 0.0, 2.0  # what pandapower writes for a bus that was given no limits
_NO_CURRENT_KA = 99999  # its converters write 99999 for a line with no rating
_SIDES = "hv", "mv", "lv"


def read(network: Any, place: str, snapshot: None, report: Report) -> Tables:
    tables = Tables(place, report, numbered=True)
    _check(network, tables)
    refuse_unmodelled(network, tables)
    model = convert(network)
    tables.solved = model.solved
    at = _add_buses(model, tables)
    _add_lines(model, at, tables)
    _add_transformers(model, at, tables)
    add_injections(model, network, at, tables)
    return tables


def _check(net: Any, tables: Tables) -> None:
    for name, rows in net.items():
        if not isinstance(rows, pd.DataFrame) or name.startswith(("res_", "_")):
            continue
        for column in {"bus", "from_bus", "to_bus", *(f"{x}_bus" for x in _SIDES)} & {*rows}:
            for key, bus in rows[column][~rows[column].isin(net.bus.index)].items():
                message = f"its {column}, {bus}, is not in the bus table. Correct it, or drop it."
                tables.report.fault(f"{tables.place}, {name} {key}", message)
    tables.report.stop_on_faults()
    slack = flags(net.gen, "slack") & flags(net.gen, "in_service")
    if not (flags(net.ext_grid, "in_service").any() or slack.any()):
        message = "there is no slack in service. Add an ext_grid, or set slack=True on a gen."
        raise tables.report.fatal(tables.place, message)


def _add_buses(model: Converted, tables: Tables) -> Ints:
    """Return the position for each row of the bus matrix, or -1 for the open end of a branch."""
    net, matrix = model.net, model.ppc["bus"]
    own = net.bus.sort_index()
    row = model.rows(own.index)
    low, high = _band(own, "vm_pu")
    after_low, after_high = _band(own, "vm_nminus1_pu")
    zone = numbers(own, "zone", 1)
    longitude, latitude = _positions(own)
    every = pd.DataFrame(
        {
            "number": own.index,
            "v_min": low,
            "v_max": high,
            "emergency_v_min": np.where(np.isnan(after_low), low, after_low),
            "emergency_v_max": np.where(np.isnan(after_high), high, after_high),
            "area": np.where(zone == zone.round(), zone, 1).astype(np.int64),
            "longitude": longitude,
            "latitude": latitude,
        }
    )
    rules = dict.fromkeys(every, "first") | dict.fromkeys(("v_min", "emergency_v_min"), "max")
    rules |= dict.fromkeys(("v_max", "emergency_v_max"), "min")
    merged = every.groupby(row, sort=False).agg(rules)
    kept, rows = merged.number.loc[row].to_numpy(), merged.index.to_numpy()
    tables.report.name(
        "Buses merged into the one that closed switches join them to",
        [f"{bus} into {into}" for bus, into in zip(own.index, kept, strict=True) if bus != into],
        about=Concern.DETAIL,
    )
    at = np.full(len(matrix), -1)

    def add(table: str, elements: pd.DataFrame, rows: Ints, **columns: Any) -> None:
        at[rows] = tables.add(
            "buses",
            table,
            elements,
            in_service=matrix[rows, idx_bus.BUS_TYPE] != idx_bus.NONE,
            is_slack=matrix[rows, idx_bus.BUS_TYPE] == idx_bus.REF,
            base_kv=matrix[rows, idx_bus.BASE_KV],
            v=matrix[rows, idx_bus.VM],
            theta=np.radians(matrix[rows, idx_bus.VA]),
            **columns,
        )

    least, most = _units_bands(model, tables)[:, rows]
    add("bus", own.loc[merged.number], rows, base_v_min=least, base_v_max=most, **merged)
    for table in ("xward", "trafo3w"):
        inner = model.branch_rows(table)[: len(net[table]), idx_brch.T_BUS].astype(np.int64)
        label = [f"inside {name}" for name in tables.ids(table, net[table].index)]
        held = dict.fromkeys(("base_v_min", "base_v_max"), numbers(net[table], "vm_pu"))
        add(table, net[table], inner, name=label, **held, is_star=table == "trafo3w")
    return at


def _band(rows: pd.DataFrame, column: str) -> tuple[Floats, Floats]:
    low, high = numbers(rows, f"min_{column}"), numbers(rows, f"max_{column}")
    return np.where(low > _NO_BAND[0], low, np.nan), np.where(high < _NO_BAND[1], high, np.nan)


def _units_bands(model: Converted, tables: Tables) -> Floats:
    """As in pandapower's OPF, a gen has a band, and what is not controllable keeps its voltage."""
    bands, net = np.full((2, len(model.ppc["bus"])), np.nan), model.net
    gens = running(net.gen.iloc[: len(net.gen) - 2 * len(net.dcline)])
    for tightest, band, limit in zip((np.fmax, np.fmin), bands, _band(gens, "vm_pu"), strict=True):
        tightest.at(band, model.rows(gens.bus), limit)
    for table, rows in (("ext_grid", running(net.ext_grid)), ("gen", gens)):
        rows = rows[~flags(rows, "controllable", table == "gen")]
        bands[:, model.rows(rows.bus)] = numbers(rows, "vm_pu")
        tables.note(
            "Units that are not controllable, whose bus keeps their vm_pu",
            table,
            rows,
            about=Concern.COSTS,
        )
    return bands


def _positions(buses: pd.DataFrame) -> Floats:
    def point(geo: Any) -> tuple[float, float]:
        try:
            x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
            return float(x), float(y)
        except (TypeError, ValueError, KeyError):
            return np.nan, np.nan

    return np.reshape([point(geo) for geo in buses.get("geo", [None] * len(buses))], (-1, 2)).T


def _electrical(model: Converted, at: Ints, table: str, origin: Ints, to: Ints) -> dict[str, Any]:
    """An end is open where pandapower has moved it from its bus to a node of its own."""
    rows, base = model.branch_rows(table), model.base_mva

    def pair(real: int, imaginary: int) -> Any:
        return rows[:, real] + 1j * rows[:, imaginary]

    ratio = np.where(rows[:, idx_brch.TAP] == 0, 1.0, rows[:, idx_brch.TAP])
    shunt = pair(idx_brch.BR_G, idx_brch.BR_B) * base / 2
    skew = pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)
    nodes = rows[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)
    live = (model.ppc["bus"][nodes, idx_bus.BUS_TYPE] != idx_bus.NONE).all(axis=1)
    return {
        "in_service": (rows[:, idx_brch.BR_STATUS] > 0) & live,
        "origin": at[origin],
        "destination": at[to],
        "origin_closed": rows[:, idx_brch.F_BUS] == origin,
        "destination_closed": rows[:, idx_brch.T_BUS] == to,
        "impedance": (pair(idx_brch.BR_R, idx_brch.BR_X) + skew / 2) / base,
        "tap": ratio * np.exp(1j * np.radians(rows[:, idx_brch.SHIFT])),
        "origin_shunt": shunt / ratio**2,
        "destination_shunt": shunt + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM) * base / 2,
    }


def _ratings(rows: pd.DataFrame, mva: Any, switches: Any = (np.inf, np.inf)) -> dict[str, Any]:
    """From the MVA that each end, and its switch, carries at 100% loading and nominal voltage."""
    normal = numbers(rows, "max_loading_percent", 0.0)
    normal = np.where(normal == 0, 100.0, normal)  # to pandapower's OPF, zero means none was given
    # pandapower's contingency analysis spells this column in two ways.
    spellings = "max_loading_nminus1_percent", "max_loading_percent_nminus1"
    after = np.fmin(*(numbers(rows, column) for column in spellings))
    found: dict[str, Any] = {"limits_current": True}
    for end, size, switch in zip(("origin", "destination"), mva, switches, strict=True):
        found[f"{end}_rating"] = np.fmin(size * normal / 100, switch)
        found[f"{end}_emergency"] = np.minimum(size * after / 100, switch)
    return found


def _switch_mva(net: Any, kind: str, buses: pd.Series) -> Floats:
    """What the weakest switch carries at one end of each branch."""
    rows = net.switch[(net.switch.et == kind) & (numbers(net.switch, "in_ka") > 0)]
    ka = rows.groupby(["element", "bus"]).in_ka.min()
    ka = ka.reindex(pd.MultiIndex.from_arrays([buses.index, buses]), fill_value=np.inf)
    return np.sqrt(3) * ka.to_numpy(float) * net.bus.vn_kv[buses].to_numpy(float)


def _add_lines(model: Converted, at: Ints, tables: Tables) -> None:
    net, kv = model.net, model.ppc["bus"][:, idx_bus.BASE_KV]

    def ends(rows: pd.DataFrame) -> tuple[Ints, Ints]:
        return model.rows(rows.from_bus), model.rows(rows.to_bus)

    def mva(ka: Floats, ends: tuple[Ints, Ints]) -> list[Floats]:
        ka = np.where((ka > 0) & (ka < _NO_CURRENT_KA), ka, np.inf)
        return [np.sqrt(3) * ka * kv[end] for end in ends]

    def add(table: str, rows: pd.DataFrame, ends: Any, **more: Any) -> None:
        tables.add("branches", table, rows, **_electrical(model, at, table, *ends), **more)

    line, impedance, xward = net.line, net.impedance, net.xward
    ka = numbers(line, "max_i_ka") * numbers(line, "df", 1) * numbers(line, "parallel", 1)
    switches = [_switch_mva(net, "l", line[end]) for end in ("from_bus", "to_bus")]
    add("line", line, ends(line), **_ratings(line, mva(ka, ends(line)), switches))
    for table in ("line", "trafo"):
        what = "Branches with parallel circuits, which N-1 takes out together"
        tables.note(
            what, table, net[table], numbers(net[table], "parallel", 1) > 1, about=Concern.OUTAGES
        )
    add("impedance", impedance, ends(impedance), **_ratings(impedance, [impedance.sn_mva] * 2))
    skew = model.branch_rows("impedance")[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1)
    skew &= flags(impedance, "in_service")
    tables.refuse("the difference between its two directions", "impedance", impedance, skew)
    inner = model.branch_rows("xward")[:, idx_brch.T_BUS].astype(np.int64)
    add("xward", xward, (model.rows(xward.bus), inner), is_equivalent=True)
    if len(model.branch_rows("switch")):
        rows = net.switch[net._impedance_bb_switches]
        joined = model.rows(rows.bus), model.rows(rows.element)
        limits = _ratings(rows, mva(numbers(rows, "in_ka"), joined))
        add("switch", rows, joined, **limits, is_switch=True)
    if len(tcsc := net.tcsc):
        origin, destination = ends(tcsc)
        ohms = numbers(tcsc, "x_l_ohm"), numbers(tcsc, "x_cvar_ohm")
        x = 1 / (calc_y_svc_pu(np.radians(model.tcsc_angles), *ohms) * kv[origin] ** 2)
        columns: dict[str, Any] = {"origin": at[origin], "destination": at[destination]}
        columns |= {"in_service": flags(tcsc, "in_service"), "impedance": 1j * x}
        tables.add("branches", "tcsc", tcsc, **columns)


def _add_transformers(model: Converted, at: Ints, tables: Tables) -> None:
    net, kv = model.net, model.ppc["bus"][:, idx_bus.BASE_KV]
    by_current = net["_options"]["trafo_loading"] == "current"

    def mva(rows: pd.DataFrame, side: str, size: str) -> Floats:
        rated = kv[model.rows(rows[f"{side}_bus"])] / numbers(rows, f"vn_{side}_kv")
        scale = numbers(rows, "parallel", 1) * numbers(rows, "df", 1)
        return numbers(rows, size) * scale * (rated if by_current else 1)

    kind = {"is_transformer": True, "limits_current": by_current}
    two, three = net.trafo, net.trafo3w
    columns = _electrical(model, at, "trafo", model.rows(two.hv_bus), model.rows(two.lv_bus))
    switches = [_switch_mva(net, "t", two[end]) for end in ("hv_bus", "lv_bus")]
    columns |= _ratings(two, [mva(two, side, "sn_mva") for side in ("hv", "lv")], switches)
    tables.add("branches", "trafo", two, **(columns | kind))
    if len(three):
        # pandapower lists all high-voltage windings first, and only those end at the star point.
        star = np.tile(model.branch_rows("trafo3w")[: len(three), idx_brch.T_BUS], 3).astype(int)
        bus = np.concatenate([model.rows(three[f"{side}_bus"]) for side in _SIDES])
        outward, legs = np.arange(len(bus)) >= len(three), pd.concat([three] * 3)
        ends = np.where(outward, [star, bus], [bus, star])
        columns = towards(outward, **_electrical(model, at, "trafo3w", *ends))
        size = np.concatenate([mva(three, side, f"sn_{side}_mva") for side in _SIDES])
        switch = np.concatenate([_switch_mva(net, "t3", three[f"{side}_bus"]) for side in _SIDES])
        columns |= _ratings(legs, (size, np.inf), (switch, np.inf))
        tables.add("branches", "trafo3w", legs, **(columns | kind))
    for table in ("trafo", "trafo3w"):
        movable = numbers(net[table], "tap_min") < numbers(net[table], "tap_max")
        tables.note(
            "Tap changers held at their positions", table, net[table], movable, about=Concern.DETAIL
        )


def name_of(network: Any) -> str:
    return str(network.get("name") or "")
