"""One snapshot of the AC part of a PyPSA network."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools, Floats
from gridhedge.formats.libraries.pypsa.schema import CURVE
from gridhedge.formats.libraries.pypsa.setpoints import written
from gridhedge.formats.libraries.pypsa.snapshot import (
    Snapshot,
    first_scenario,
    is_ac,
    label_of,
    position_of,
)
from gridhedge.formats.libraries.tables import Tables, flags, numbers, objects
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report

__all__ = ["name_of", "read", "written"]

# PyPSA's `add_load_shedding` and PyPSA-Eur give the carrier "load". Others use names of their own.
_SHEDDING = r"^load$|load.?shed|shedding|unserved|not.?served|lost.?load|\bvoll\b"
_NO_PLANT_MW = 1e5


def name_of(network: Any) -> str:
    return "" if network.name == "Unnamed Network" else str(network.name)


def read(network: Any, place: str, snapshot: Any, report: Report) -> Tables:
    tables = Tables(place, report)
    if network.has_scenarios:
        report.warn(
            f"Only the first of {len(network.scenarios):,} scenarios was read, "
            f"{network.scenarios[0]}. Choose another with network.get_scenario(name)."
        )
    network = first_scenario(network)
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
    _add_generators(state, at, tables)
    _add_storage_units(state, at, tables)
    _add_devices(state, at, tables)
    what = "Global constraints ignored"
    tables.note(what, "global_constraints", network.global_constraints, about=Concern.COSTS)
    return tables


def _add_buses(state: Snapshot, tables: Tables) -> pd.Series:
    rows = state.rows["buses"]
    rows = rows[is_ac(rows)]
    labels = rows.index.astype(str)
    numeric = labels.str.fullmatch(r"0|[1-9][0-9]{0,14}").all()
    low, high = numbers(rows, "v_mag_pu_min"), numbers(rows, "v_mag_pu_max")
    geographic = state.srid == 4326
    if not geographic:
        tables.report.warn(
            f"Coordinates are ignored, since they are in EPSG:{state.srid}.", about=Concern.DETAIL
        )
    area = numbers(rows, "area", 1)
    if "area" not in rows and "country" in rows:
        area, countries = pd.factorize(rows.country.fillna(""), sort=True)
        area = area + 1
        tables.report.name(
            "Areas", [f"{k} is {name}" for k, name in enumerate(countries, 1)], about=Concern.DETAIL
        )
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
    rating = np.where(flags(rows, "unsized") & flags(rows, "s_max_pu", True), np.inf, rating)
    angle = np.radians(numbers(rows, "v_ang_max", np.inf))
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
        angle_min=-angle,
        angle_max=angle,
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
        ("Phase shifters held at their angles", flags(rows, "shifts")),
    ):
        tables.note(what, table, rows, flags(rows, "active") & where)


def _add_generators(state: Snapshot, at: pd.Series, tables: Tables) -> None:
    table, rows = "generators", state.rows["generators"]
    sign, on, unsized = numbers(rows, "sign"), flags(rows, "active"), flags(rows, "unsized")
    p, q = (sign * state.result(table, x, rows, numbers(rows, f"{x}_set")) for x in "pq")
    regulates, slack = rows.index.isin(state.regulating), rows.index.isin(state.slack_generators)
    p_min, p_max = np.sort(sign * _range(rows), axis=0)
    p_min = np.where(unsized, np.where(slack, -np.inf, p), p_min)
    p_max = np.where(unsized, np.where(slack, np.inf, p), p_max)
    sheds = _sheds_load(rows, p_max)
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
        responds=~sheds,
        is_equivalent=sheds,
        **_costs(rows, tables),
    )
    limited = [numbers(rows, x) for x in ("ramp_limit_up", "ramp_limit_down", "e_sum_max")]
    for what, where in (
        (
            "Generators with PQ control, which keep their q_set. Give control='PV' to let one "
            "hold a voltage",
            ~regulates & ~sheds,
        ),
        ("Generators taken to stand for shed load, which do not respond to an outage", sheds),
        ("Generators with no p_nom, held at their MW", unsized & ~slack),
        ("Slack generators with no p_nom, taken to be unlimited", unsized & slack),
        ("Committable generators, which stay on", flags(rows, "committable")),
        ("Ramp and energy limits ignored", np.isfinite(limited).any(axis=0)),
    ):
        tables.note(what, table, rows, on & where)


def _range(rows: pd.DataFrame) -> Floats:
    """The least and the most that each generator may give, before its sign."""
    status, module = numbers(rows, "status"), numbers(rows, "p_nom_mod")
    size = numbers(rows, "capacity")
    running = np.where(np.isnan(status), size, status * np.where(module > 0, module, size))
    per_unit = np.array([numbers(rows, "p_min_pu"), numbers(rows, "p_max_pu")])
    return np.where(per_unit == 0, 0.0, per_unit * running * numbers(rows, "available"))


def _sheds_load(rows: pd.DataFrame, p_max: Floats) -> Bools:
    """Those named as that, and those that are larger than any plant and dearer than the rest."""
    words = pd.concat([rows.carrier, rows.index.to_series()]).astype(str)
    named = words.str.contains(_SHEDDING, case=False).to_numpy(bool).reshape(2, -1).any(axis=0)
    price = numbers(rows, "marginal_cost") / numbers(rows, "sign")
    huge = (numbers(rows, "capacity") >= _NO_PLANT_MW) & (rows.control != "Slack").to_numpy(bool)
    plants = price[~named & ~huge]
    return (named | (huge & (price > plants.max(initial=0.0)) & (len(plants) > 0))) & (p_max > 0)


def _costs(rows: pd.DataFrame, tables: Tables) -> dict[str, Any]:
    sign, size = numbers(rows, "sign"), numbers(rows, "capacity")
    idle = numbers(rows, "stand_by_cost", 0.0) * flags(rows, "committable")
    idle *= numbers(rows, "status", 1.0)
    linear = numbers(rows, "marginal_cost", 0.0) / sign
    square = numbers(rows, "marginal_cost_quadratic", 0.0) / sign**2
    curves = list(rows.get(f"{CURVE}marginal_cost", [None] * len(rows)))
    for unit, curve in enumerate(curves):
        if curve is not None:  # each price holds up to its own breakpoint
            mw, prices = curve[0] * size[unit], curve[1, 1:]
            money = idle[unit] + np.r_[0.0, np.cumsum(np.diff(mw) * prices)]
            curves[unit] = np.array([sign[unit] * mw, money])
    curved = np.array([curve is not None for curve in curves], dtype=bool)
    both = curved & (square != 0) & flags(rows, "active")
    tables.refuse("a quadratic cost on top of a piecewise one", "generators", rows, both)
    terms = np.array([idle, linear, square]).T
    priced = terms.any() or curved.any()
    return {"polynomial": objects(terms) if priced else None, "curve": objects(curves)}


def _add_storage_units(state: Snapshot, at: pd.Series, tables: Tables) -> None:
    rows = state.rows["storage_units"]
    columns = {"bus": at[rows.bus], "in_service": rows.active, "regulates": False}
    for x in "pq":
        columns |= dict.fromkeys((x, f"{x}_min", f"{x}_max"), rows.sign * rows[f"{x}_set"])
    tables.add("units", "storage_units", rows, **columns)
    tables.note("Storage units held at their MW and Mvar", "storage_units", rows, rows.active)


def _add_devices(state: Snapshot, at: pd.Series, tables: Tables) -> None:
    for table in ("loads", "stores"):
        rows = state.rows[table]
        power = -numbers(rows, "sign") * (numbers(rows, "p_set") + 1j * numbers(rows, "q_set"))
        tables.add("loads", table, rows, bus=at[rows.bus], in_service=rows.active, power=power)
    rows = state.rows["stores"]
    tables.note(
        "Stores held at their MW, as loads", "stores", rows, rows.active, about=Concern.DETAIL
    )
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
