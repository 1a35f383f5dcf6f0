"""One snapshot of the AC part of a PyPSA network, and the way back into a copy."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.formats.libraries.pypsa.snapshot import Snapshot, is_ac, label_of, position_of
from gridhedge.formats.libraries.tables import Solved, Tables, flags, numbers, objects
from gridhedge.formats.text.report import Report

_UNITS = "generators", "storage_units"


def name_of(network: Any) -> str:
    return "" if network.name == "Unnamed Network" else str(network.name)


def read(network: Any, place: str, snapshot: Any, report: Report) -> Tables:
    tables = Tables(place, report)
    state = Snapshot(network, position_of(network, snapshot, place), tables)
    if snapshot is None and len(network.snapshots) > 1:
        report.warn(
            f"Only the first of {len(network.snapshots):,} snapshots was read, "
            f"{label_of(network.snapshots[0])}. Choose another with snapshot=."
        )
    tables.solved = state.solve()
    at = _add_buses(state, tables)
    for table in ("lines", "transformers"):
        _add_branches(state, table, at, tables)
    for table in _UNITS:
        _add_units(state, table, at, tables)
    _add_devices(state, at, tables)
    what = "Global constraints ignored"
    tables.note(what, "global_constraints", network.global_constraints)
    return tables


def _add_buses(state: Snapshot, tables: Tables) -> pd.Series:
    rows = state.rows["buses"]
    rows = rows[is_ac(rows)]
    labels = rows.index.astype(str)
    numeric = labels.str.fullmatch(r"0|[1-9][0-9]{0,14}").all()
    low, high = numbers(rows, "v_mag_pu_min"), numbers(rows, "v_mag_pu_max")
    geographic = state.srid == 4326
    if not geographic:
        tables.report.warn(f"Coordinates are ignored, since they are in EPSG:{state.srid}.")
    area = numbers(rows, "area", 1)
    if "area" not in rows and "country" in rows:
        area, countries = pd.factorize(rows.country.fillna(""), sort=True)
        area = area + 1
        tables.report.name("Areas", [f"{k} is {name}" for k, name in enumerate(countries, 1)])
    added = tables.add(
        "buses",
        "buses",
        rows,
        number=labels.astype(np.int64) if numeric else np.arange(1, len(rows) + 1),
        name=labels,
        base_kv=rows.v_nom,
        area=area.astype(np.int64),
        v=state.result("buses", "v_mag_pu", rows, rows.v_mag_pu_set),
        theta=state.result("buses", "v_ang", rows, 0.0),
        v_min=np.where(low > 0, low, np.nan),
        v_max=np.where(np.isfinite(high), high, np.nan),
        longitude=rows.x if geographic else np.nan,
        latitude=rows.y if geographic else np.nan,
        is_slack=rows.index.isin(state.slack_buses),
    )
    return pd.Series(added, rows.index)


def _add_branches(state: Snapshot, table: str, at: pd.Series, tables: Tables) -> None:
    """PyPSA's own per-unit values, in the model of its `calculate_Y`."""
    rows = state.rows[table]
    ratio = numbers(rows, "tap_ratio", 1.0)
    ratio = np.where(ratio == 0, 1.0, ratio)
    far = np.where(numbers(rows, "tap_side", 0) == 1, ratio, 1.0)
    near = ratio / far
    shunt = (numbers(rows, "g_pu") + 1j * numbers(rows, "b_pu")) / 2
    rating = numbers(rows, "capacity") * numbers(rows, "s_max_pu", 1.0)
    angles = np.radians([numbers(rows, "v_ang_min", -np.inf), numbers(rows, "v_ang_max", np.inf)])
    tables.add(
        "branches",
        table,
        rows,
        in_service=rows.active,
        origin=at[rows.bus0],
        destination=at[rows.bus1],
        is_transformer=table == "transformers",
        impedance=(numbers(rows, "r_pu") + 1j * numbers(rows, "x_pu")) * far**2,
        tap=near / far * np.exp(1j * np.radians(numbers(rows, "phase_shift", 0.0))),
        origin_shunt=shunt / near**2,
        destination_shunt=shunt / far**2,
        origin_rating=rating,
        angle_min=angles[0],
        angle_max=angles[1],
    )
    for what, where in (
        (
            "Branches whose rating is cut by s_max_pu, after an outage too",
            numbers(rows, "s_max_pu") < 1,
        ),
        (
            "Branches with parallel circuits, which N-1 takes out together",
            numbers(rows, "num_parallel") > 1,
        ),
        (
            "Phase shifters held at their angles",
            numbers(rows, "phase_shift_min") < numbers(rows, "phase_shift_max"),
        ),
    ):
        tables.note(what, table, rows, flags(rows, "active") & where)


def _add_units(state: Snapshot, table: str, at: pd.Series, tables: Tables) -> None:
    rows, generators = state.rows[table], table == "generators"
    sign, on = numbers(rows, "sign"), flags(rows, "active")
    p, q = (sign * state.result(table, x, rows, numbers(rows, f"{x}_set")) for x in "pq")
    regulates = rows.index.isin(state.regulating) & generators
    slack = rows.index.isin(state.slack_generators) & generators
    size = numbers(rows, "capacity")
    p_min, p_max = np.sort([sign * size * numbers(rows, f"p_{x}_pu") for x in ("min", "max")], 0)
    unsized = (size == 0) & ~flags(rows, "optimised") & generators
    p_min = np.where(unsized & slack, -np.inf, np.where(unsized | (not generators), p, p_min))
    p_max = np.where(unsized & slack, np.inf, np.where(unsized | (not generators), p, p_max))
    terms = np.array(
        [
            numbers(rows, "stand_by_cost", 0.0) * flags(rows, "committable"),
            numbers(rows, "marginal_cost", 0.0) / sign,
            numbers(rows, "marginal_cost_quadratic", 0.0) / sign**2,
        ]
    ).T
    tables.add(
        "units",
        table,
        rows,
        bus=at[rows.bus],
        in_service=on,
        p=p,
        q=q,
        p_min=p_min,
        p_max=p_max,
        q_min=np.where(regulates, numbers(rows, "q_min", -np.inf), q),
        q_max=np.where(regulates, numbers(rows, "q_max", np.inf), q),
        regulates=regulates,
        v_setpoint=state.rows["buses"].v_mag_pu_set[rows.bus],
        polynomial=objects(terms) if generators and terms.any() else None,
    )
    for what, where in (
        (
            "Generators with PQ control, which keep their q_set. Give control='PV' to let one "
            "hold a voltage",
            generators & ~regulates,
        ),
        ("Generators with no p_nom, held at their MW", unsized & ~slack),
        ("Slack generators with no p_nom, taken to be unlimited", unsized & slack),
        ("Committable generators, which stay on", flags(rows, "committable")),
        ("Storage units held at their MW and Mvar", not generators),
        (
            "Ramp and energy limits ignored",
            np.isfinite(
                [numbers(rows, x) for x in ("ramp_limit_up", "ramp_limit_down", "e_sum_max")]
            ).any(axis=0),
        ),
    ):
        tables.note(what, table, rows, on & where)


def _add_devices(state: Snapshot, at: pd.Series, tables: Tables) -> None:
    for table in ("loads", "stores"):
        rows = state.rows[table]
        power = -numbers(rows, "sign") * (numbers(rows, "p_set") + 1j * numbers(rows, "q_set"))
        tables.add("loads", table, rows, bus=at[rows.bus], in_service=rows.active, power=power)
    rows = state.rows["stores"]
    tables.note("Stores held at their MW, as loads", "stores", rows, rows.active)
    rows = state.rows["shunt_impedances"]
    admittance = numbers(rows, "g_pu") + 1j * numbers(rows, "b_pu")
    columns = {"bus": at[rows.bus], "in_service": rows.active, "admittance": admittance}
    tables.add("shunts", "shunt_impedances", rows, **columns)
    rows = state.ports
    columns = {"bus": at[rows.bus], "in_service": rows.active, "power": numbers(rows, "p") + 0j}
    tables.add("dc_terminals", "links", rows, **columns)
    used = rows[flags(rows, "active")]
    what = "Links and processes held at their MW, which count as load"
    tables.note(what, "links", used, ~used.index.duplicated())


def written(network: Any, tables: Tables, snapshot: Any, state: Solved) -> Any:
    position = position_of(network, snapshot, tables.place)
    # A solver's model cannot be copied, and belongs to the old set-points.
    model = getattr(network, "_model", None)
    net = copy.deepcopy(network, {id(model): None})
    stated = Snapshot(network, position, Tables(tables.place, Report()))

    def put(table: str, column: str, values: pd.Series, result: bool = False) -> None:
        """In this snapshot alone, if there are several."""
        own = net.components[table]
        series = own.dynamic[column]
        varying = values.index.isin(series.columns) | (len(net.snapshots) > 1 or result)
        if not varying.all():
            own.static.loc[values.index[~varying], column] = values[~varying].to_numpy()
        if len(values := values[varying]):
            default = pd.Series(own.defaults.default[column], own.static.index)
            new = own.static.get(column, default)[
                values.index.difference(series.columns, sort=False)
            ]
            filled = pd.DataFrame(np.tile(new, (len(net.snapshots), 1)), net.snapshots, new.index)
            series = pd.concat([series, filled], axis=1).rename_axis(columns=series.columns.name)
            series.iloc[position, series.columns.get_indexer(values.index)] = values.to_numpy()
            own.dynamic[column] = series

    for table in ("storage_units", "stores", *stated.couplers):  # as they were held
        put(table, "p_set", stated.rows[table].p_set)
    rows, units = stated.rows["generators"], state.of("generators")
    put("generators", "p_set", rows.p_set[~rows.active] * 0.0)
    put("generators", "p_set", units.p / rows.sign[units.index])
    put("generators", "q_set", units.q / rows.sign[units.index])
    # `pf` may let any generator hold a voltage, even one that the commitment has switched off.
    held = np.unique(tables.units.bus[tables.units.table == "generators"].to_numpy(int))
    put("buses", "v_mag_pu_set", pd.Series(state.v[held], tables.buses.key[held].tolist()))
    # For `pf(use_seed=True)`, since an optimal state can lie too far from a flat start.
    angle = state.theta.copy()
    for bus in np.flatnonzero(tables.buses.is_slack).tolist():
        angle[state.island == state.island[bus]] -= angle[bus]
    for column, values in (("v_mag_pu", state.v), ("v_ang", angle)):
        put("buses", column, pd.Series(values, tables.buses.key.tolist()), result=True)
    return net
