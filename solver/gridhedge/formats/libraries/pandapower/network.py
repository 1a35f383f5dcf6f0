"""The buses and branches of a pandapower network, and the way back into a copy."""

import copy
import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus, idx_tcsc

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.libraries.pandapower.conversion import Converted, convert, table_of
from gridhedge.formats.libraries.pandapower.injections import add_injections
from gridhedge.formats.libraries.tables import Solved, Tables, flags, numbers, towards
from gridhedge.formats.text.report import Report

_NO_BAND = 0.0, 2.0  # what pandapower writes for a bus that was given no limits
_NO_CURRENT_KA = 99999  # its converters write 99999 for a line with no rating
_SIDES = "hv", "mv", "lv"


def read(network: Any, place: str, snapshot: None, report: Report) -> Tables:
    tables = Tables(place, report, numbered=True)
    _check(network, tables)
    model = convert(network)
    tables.solved = model.solved
    at = _add_buses(model, tables)
    _add_lines(model, at, tables)
    _add_transformers(model, at, tables)
    add_injections(model, network, at, tables)
    controllers = table_of(network, "controller")
    what = "Controllers ignored, so that what they move stays as it is"
    tables.note(what, "controller", controllers, flags(controllers, "in_service"))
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
    low, high = numbers(own, "min_vm_pu"), numbers(own, "max_vm_pu")
    zone = numbers(own, "zone", 1)
    longitude, latitude = _positions(own)
    every = pd.DataFrame(
        {
            "number": own.index,
            "v_min": np.where(low > _NO_BAND[0], low, np.nan),
            "v_max": np.where(high < _NO_BAND[1], high, np.nan),
            "area": np.where(zone == zone.round(), zone, 1).astype(np.int64),
            "longitude": longitude,
            "latitude": latitude,
        }
    )
    rules = dict.fromkeys(every, "first") | {"v_min": "max", "v_max": "min"}
    merged = every.groupby(row, sort=False).agg(rules)
    kept, rows = merged.number.loc[row].to_numpy(), merged.index.to_numpy()
    tables.report.name(
        "Buses merged into the one that closed switches join them to",
        [f"{bus} into {into}" for bus, into in zip(own.index, kept, strict=True) if bus != into],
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

    held = _held_voltages(model, tables)
    add("bus", own.loc[merged.number], rows, held_v=held[rows], **merged)
    for table in ("xward", "trafo3w"):
        inner = model.branch_rows(table)[: len(net[table]), idx_brch.T_BUS].astype(np.int64)
        label = [f"inside {name}" for name in tables.ids(table, net[table].index)]
        voltage = numbers(net[table], "vm_pu")
        add(table, net[table], inner, name=label, held_v=voltage, is_star=table == "trafo3w")
    return at


def _held_voltages(model: Converted, tables: Tables) -> Floats:
    """As in pandapower's OPF, what is not controllable keeps its voltage set-point."""
    held, net = np.full(len(model.ppc["bus"]), np.nan), model.net
    for table, rows in (
        ("ext_grid", net.ext_grid),
        ("gen", net.gen.iloc[: len(net.gen) - 2 * len(net.dcline)]),
    ):
        rows = rows[flags(rows, "in_service") & ~flags(rows, "controllable", table == "gen")]
        held[model.rows(rows.bus)] = numbers(rows, "vm_pu")
        tables.note("Units that are not controllable, whose bus keeps their vm_pu", table, rows)
    return held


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


def _ratings(rows: pd.DataFrame, origin: Floats, destination: Floats) -> dict[str, Any]:
    """From the MVA that each end carries at 100% loading and nominal voltage."""
    normal = numbers(rows, "max_loading_percent", 100.0) / 100
    after = numbers(rows, "max_loading_percent_nminus1", np.inf) / 100
    return {
        "limits_current": True,
        **{"origin_rating": origin * normal, "destination_rating": destination * normal},
        **{"origin_emergency": origin * after, "destination_emergency": destination * after},
    }


def _add_lines(model: Converted, at: Ints, tables: Tables) -> None:
    net, kv = model.net, model.ppc["bus"][:, idx_bus.BASE_KV]

    def ends(rows: pd.DataFrame) -> tuple[Ints, Ints]:
        return model.rows(rows.from_bus), model.rows(rows.to_bus)

    def add(table: str, rows: pd.DataFrame, ends: Any, ka: Any = np.inf, **more: Any) -> None:
        ka = np.where(ka < _NO_CURRENT_KA, ka, np.inf)
        limits = _ratings(rows, *(np.sqrt(3) * ka * kv[end] for end in ends))
        tables.add(
            "branches", table, rows, **_electrical(model, at, table, *ends), **limits, **more
        )

    line, impedance, xward = net.line, net.impedance, net.xward
    ka = numbers(line, "max_i_ka") * numbers(line, "df", 1) * numbers(line, "parallel", 1)
    add("line", line, ends(line), ka)
    for table in ("line", "trafo"):
        what = "Branches with parallel circuits, which N-1 takes out together"
        tables.note(what, table, net[table], numbers(net[table], "parallel", 1) > 1)
    add("impedance", impedance, ends(impedance))
    skew = model.branch_rows("impedance")[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1)
    tables.note(
        "Impedances that differ by direction, given their mean", "impedance", impedance, skew
    )
    inner = model.branch_rows("xward")[:, idx_brch.T_BUS].astype(np.int64)
    add("xward", xward, (model.rows(xward.bus), inner), is_equivalent=True)
    if len(model.branch_rows("switch")):
        rows = net.switch[net._impedance_bb_switches]
        joined = model.rows(rows.bus), model.rows(rows.element)
        add("switch", rows, joined, numbers(rows, "in_ka"), is_switch=True)
    if len(tcsc := table_of(net, "tcsc")):
        origin, destination = ends(tcsc)
        x = model.ppc["tcsc"][:, idx_tcsc.TCSC_X_PU] if model.solved else np.nan
        columns: dict[str, Any] = {"origin": at[origin], "destination": at[destination]}
        columns |= {"in_service": flags(tcsc, "in_service"), "impedance": 1j * x / model.base_mva}
        tables.add("branches", "tcsc", tcsc, **columns)
        what = "Series capacitors held at their reactance in pandapower's power flow"
        tables.note(what, "tcsc", tcsc, columns["in_service"])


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
    columns |= _ratings(two, mva(two, "hv", "sn_mva"), mva(two, "lv", "sn_mva"))
    tables.add("branches", "trafo", two, **(columns | kind))
    if len(three):
        # pandapower lists all high-voltage windings first, and only those end at the star point.
        star = np.tile(model.branch_rows("trafo3w")[: len(three), idx_brch.T_BUS], 3).astype(int)
        bus = np.concatenate([model.rows(three[f"{side}_bus"]) for side in _SIDES])
        outward, legs = np.arange(len(bus)) >= len(three), pd.concat([three] * 3)
        ends = np.where(outward, [star, bus], [bus, star])
        columns = towards(outward, **_electrical(model, at, "trafo3w", *ends))
        size = np.concatenate([mva(three, side, f"sn_{side}_mva") for side in _SIDES])
        columns |= _ratings(legs, size, np.full(len(bus), np.inf))
        tables.add("branches", "trafo3w", legs, **(columns | kind))
    for table in ("trafo", "trafo3w"):
        movable = numbers(net[table], "tap_min") < numbers(net[table], "tap_max")
        tables.note("Tap changers held at their positions", table, net[table], movable)


def name_of(network: Any) -> str:
    return str(network.get("name") or "")


def written(network: Any, tables: Tables, snapshot: None, state: Solved) -> Any:
    net = copy.deepcopy(network)

    def put(table: str, keys: Any, **columns: Any) -> None:
        for column, values in columns.items() if len(keys) else ():
            net[table][column] = net[table][column].astype(float)
            net[table].loc[keys, column] = np.asarray(values)

    for table, sign in (("gen", 1), ("sgen", 1), ("load", -1), ("storage", -1)):
        own = state.of(table)
        # pandapower multiplies by `scaling`, which a unit that has moved can no longer keep.
        own = own if table == "gen" else own[(own.p_min < own.p_max) | (own.q_min < own.q_max)]
        other = {"vm_pu": own.v} if table == "gen" else {"q_mvar": sign * own.q}
        put(table, own.index, p_mw=sign * own.p, scaling=1.0, **other)
    for end in ("from", "to"):
        own = state.of(f"dcline_{end}")
        put("dcline", own.index, **{f"vm_{end}_pu": own.v})
    _write_slacks(net, state, put)
    for table, column in (("svc", "set_vm_pu"), ("ssc", "set_vm_pu"), ("vsc", "control_value_ac")):
        own = tables.loads[(tables.loads.table == table) & tables.loads.in_service]
        if table == "vsc" and len(own):
            own = own[(net.vsc.control_mode_ac.reindex(own.key) == "vm_pu").to_numpy()]
        put(table, own.key.tolist(), **{column: state.v[own.bus.to_numpy(int)]})
    if len(table_of(net, "tcsc")):
        angle = convert(network).ppc["tcsc"][:, idx_tcsc.TCSC_THYRISTOR_FIRING_ANGLE]
        put("tcsc", net.tcsc.index, thyristor_firing_angle_degree=np.degrees(angle))
        net.tcsc["controllable"] = False
    for table in [name for name in net if name.startswith("res_")]:
        if isinstance(net[table], pd.DataFrame):  # they describe the old set-points
            net[table] = net[table].iloc[:0].copy()
    net["converged"] = net["OPF_converged"] = False
    return net


def _write_slacks(net: Any, state: Solved, put: Any) -> None:
    """The first slack of an island keeps its angle, and the angles of the others set their MW."""
    grids, units = state.of("ext_grid"), state.of("gen")
    slacks = units[flags(net.gen.loc[units.index], "slack")]
    angle, offset = np.degrees(state.theta), dict[int, float]()
    for key, bus in slacks.bus.items():
        if state.island[bus] in offset:
            net.gen.loc[key, "slack"] = False  # a gen has no angle to set
        offset.setdefault(state.island[bus], -angle[bus])
    for key, bus in grids.bus.items():
        offset.setdefault(state.island[bus], net.ext_grid.va_degree[key] - angle[bus])
    turned = [angle[bus] + offset[state.island[bus]] for bus in grids.bus]
    put("ext_grid", grids.index, vm_pu=grids.v, va_degree=turned)
