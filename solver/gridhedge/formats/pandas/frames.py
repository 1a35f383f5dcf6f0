"""A case from pandas tables, in MW, Mvar and degrees."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools, Floats, Strings
from gridhedge.errors import InputError
from gridhedge.formats.build.costs import add_curve, add_polynomial, complete_costs, complete_droop
from gridhedge.formats.build.draft import (
    Draft,
    positions,
    regulated_buses,
    serial_ids,
    series_admittance,
    voltage_setpoints,
)
from gridhedge.formats.build.geography import locate
from gridhedge.formats.build.limits import settle_network, settle_ratings
from gridhedge.formats.build.outages import single_outages
from gridhedge.formats.build.units import find_units
from gridhedge.formats.sources import report_pieces
from gridhedge.formats.text.report import Places, Report
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Branches, Buses, Case, Generators, IslandRule, OperatingPoint

# The coefficient of each power of output, the constant first.
COST_COLUMNS = ("cost_usd_h", "cost_usd_mwh", *(f"cost_usd_mw{n}h" for n in range(2, 10)))

# For each table: the columns that it needs, and those that it may have.
_COLUMNS = {
    "buses": (
        "bus",
        "name in_service base_kv area load_mw load_mvar shunt_mw shunt_mvar switched_min_mvar "
        "switched_max_mvar v_min_pu v_max_pu emergency_v_min_pu emergency_v_max_pu substation "
        "longitude_deg latitude_deg v_pu angle_deg switched_mvar slack",
    ),
    "generators": (
        "bus p_max_mw",
        "unit in_service p_min_mw q_min_mvar q_max_mvar droop p_mw q_mvar "
        "v_setpoint_pu regulated_bus regulates " + " ".join(COST_COLUMNS),
    ),
    "branches": (
        "from_bus to_bus x_pu",
        "circuit in_service transformer r_pu b_pu ratio shift_deg from_g_pu from_b_pu to_g_pu "
        "to_b_pu rating_mva emergency_rating_mva limits_current angle_min_deg angle_max_deg",
    ),
    "cost_curves": ("bus p_mw cost_usd_h", "unit"),
}
# An infinity of this sign means no limit, as an empty cell does.
_UNLIMITED = {"q_min_mvar": "-inf", "q_max_mvar": "inf", "angle_min_deg": "-inf"}
_UNLIMITED |= {"angle_max_deg": "inf", "rating_mva": "inf"}


@np.errstate(all="ignore")  # damaged numbers are named by the checks, not by NumPy
def read_frames(
    frames: Mapping[str, pd.DataFrame],
    name: str,
    base_mva: float,
    islands: IslandRule,
    droop_by_area: bool,
    n_minus_1: bool,
) -> Case:
    report = Report()
    tables = {kind: _table(kind, frame, report) for kind, frame in frames.items()}
    bus, unit = tables["buses"], tables["generators"]
    if not (len(bus) and len(unit)):
        raise InputError("A case needs buses and generators. Give at least one row of each.")
    draft = _draft(name, base_mva, bus, unit, tables["branches"])
    report.stop_on_faults()
    settle_network(draft, report)
    report.stop_on_faults()
    unlimited = tables["branches"].fields("emergency_rating_mva")
    settle_ratings(draft, None, None, report)
    after = np.where(np.equal(unlimited, "inf"), np.inf, draft.branches.emergency_rating)
    draft.branches = replace(draft.branches, emergency_rating=after)
    report_pieces(draft, report)
    _locate(bus, draft)
    _add_costs(unit, tables.get("cost_curves"), draft)
    droop = unit.numbers("droop", 0)
    draft.droop = {g: float(droop[g]) for g in np.flatnonzero(unit.given("droop")).tolist()}
    outages = single_outages(draft, None, None, report) if n_minus_1 else []
    report.stop_on_faults()
    return Case(
        name=name,
        base_mva=base_mva,
        buses=draft.buses,
        generators=replace(draft.generators, droop=complete_droop(draft, report)),
        branches=draft.branches,
        costs=complete_costs(draft, report),
        outages=tuple(outages),
        recorded=draft.recorded,
        islands=islands,
        droop_by_area=droop_by_area,
        warnings=report.warnings,
        has_costs=draft.has_costs,
    )


def flat(kind: str, frame: pd.DataFrame, required: str, optional: str) -> pd.DataFrame:
    """The table with the named levels of its index as columns too, once its columns are checked."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{kind} is a {type(frame).__name__}. Give a pandas DataFrame.")
    known = [*required.split(), *optional.split()]
    levels = [name for name in frame.index.names if name in known and name not in frame.columns]
    frame = frame.assign(**{name: frame.index.get_level_values(name) for name in levels})
    for column in frame.columns:
        if column not in known:
            near = " or ".join(get_close_matches(str(column).lower(), known))
            advice = f"Did you mean {near}?" if near else f"Drop it, or use: {', '.join(known)}."
            raise InputError(f"{kind}: there is no such column as {column!r}. {advice}")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{kind}: there are two columns named {twice}. Drop one.")
    if missing := [name for name in required.split() if name not in frame.columns]:
        raise InputError(f"{kind}: the column {missing[0]} is missing. Add it.")
    return frame


def _table(kind: str, frame: pd.DataFrame, report: Report) -> Table:
    """As text, so that cells get the same checks as the fields of a file."""
    frame = flat(kind, frame, *_COLUMNS[kind])
    columns = [[_text(cell, name) for cell in frame[name].tolist()] for name in frame.columns]
    places = Places(kind, frame.index.tolist(), "row")
    return Table(kind, list(frame.columns), list(zip(*columns, strict=True)), places, report)


def _text(cell: Any, column: str) -> str:
    if pd.isna(cell) is True or str(cell) == _UNLIMITED.get(column):
        return ""
    whole = isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer())
    return str(int(cell) if whole else cell)


def _flags(table: Table, name: str, default: Bools | bool) -> Bools:
    return np.where(table.given(name), table.status(name), default)


def _ids(table: Table, name: str, keys: list[Any]) -> Strings:
    return table.identifiers(name) if name in table.names else serial_ids(keys)


def _draft(name: str, base: float, bus: Table, unit: Table, branch: Table) -> Draft:
    buses = _buses(bus, base)
    at = positions(buses.number)
    units, branches = _generators(unit, bus, at, base), _branches(branch, at, buses.base_kv)
    after = [[cell.replace("inf", "")] for cell in branch.fields("emergency_rating_mva")]
    emergency = Table(branch.kind, ["emergency_rating_mva"], after, branch.places, branch.report)
    normal = branch.numbers("rating_mva", 0)
    ratings = np.array([normal, normal, emergency.numbers("emergency_rating_mva", normal)]) / base
    recorded = OperatingPoint(
        v=bus.numbers("v_pu", 1),
        theta=np.radians(bus.numbers("angle_deg", 0)),
        b=bus.numbers("switched_mvar", 0) / base,
        p=unit.numbers("p_mw", 0) / base,
        q=unit.numbers("q_mvar", 0) / base,
    )
    places = bus.places, unit.places, branch.places
    return Draft(name, base, buses, units, branches, ratings, recorded, len(bus), *places)


def _buses(bus: Table, base: float) -> Buses:
    number = bus.integers("bus")
    bus.refuse(number < 0, "bus", "is negative. Number the buses from 0 or 1 upward.")
    bus.refuse_repeats(number.tolist(), "number")
    v_min, v_max = bus.numbers("v_min_pu", 0.9), bus.numbers("v_max_pu", 1.1)
    low, high = bus.numbers("switched_min_mvar", 0), bus.numbers("switched_max_mvar", 0)
    bus.refuse(low > high, "switched_min_mvar", "is above the maximum. Swap or correct them.")
    return Buses.of(
        number=number,
        name=bus.texts("name"),
        in_service=bus.status("in_service"),
        base_kv=bus.numbers("base_kv", 0),
        area=bus.integers("area", 1),
        load=bus.complexes("load_mw", "load_mvar") / base,
        shunt=bus.complexes("shunt_mw", "shunt_mvar") / base,
        switched_min=low / base,
        switched_max=high / base,
        v_min=v_min,
        v_max=v_max,
        emergency_v_min=bus.numbers("emergency_v_min_pu", v_min),
        emergency_v_max=bus.numbers("emergency_v_max_pu", v_max),
        substation=bus.texts("substation"),
        is_slack=_flags(bus, "slack", False),
    )


def _generators(unit: Table, buses: Table, at: dict[int, int], base: float) -> Generators:
    bus = unit.buses("bus", at)
    ids = _ids(unit, "unit", bus.tolist())
    unit.refuse_repeats(zip(bus.tolist(), map(str.upper, ids), strict=True), "bus and unit")
    remote = unit.integers("regulated_bus", 0)
    regulated = regulated_buses("units", remote, bus, at, unit.places, unit.report)
    return Generators.of(
        bus=bus,
        id=ids,
        in_service=unit.status("in_service"),
        p_min=unit.numbers("p_min_mw", 0) / base,
        p_max=unit.numbers("p_max_mw") / base,
        q_min=unit.numbers("q_min_mvar", -np.inf) / base,
        q_max=unit.numbers("q_max_mvar", np.inf) / base,
        v_setpoint=voltage_setpoints(
            unit.numbers("v_setpoint_pu", 0), buses.numbers("v_pu", 1)[regulated]
        ),
        regulated_bus=regulated,
        regulates=unit.status("regulates"),
    )


def _branches(branch: Table, at: dict[int, int], base_kv: Floats) -> Branches:
    origin, destination = branch.buses("from_bus", at), branch.buses("to_bus", at)
    circuit = _ids(branch, "circuit", [*map(frozenset, zip(origin, destination, strict=True))])
    branch.refuse_repeats(zip(origin, destination, circuit, strict=True), "buses and circuit")
    closed, ratio = branch.status("in_service"), branch.numbers("ratio", 1)
    branch.refuse(ratio <= 0, "ratio", "is not positive. Give the ratio, or 1 for a line.")
    tap = np.multiply(ratio, np.exp(1j * np.radians(branch.numbers("shift_deg", 0))))
    impedance = branch.numbers("r_pu", 0) + 1j * branch.numbers("x_pu")
    charging = 0.5j * branch.numbers("b_pu", 0)
    transforms = (tap != 1) | (base_kv[origin] != base_kv[destination])
    return Branches(
        origin=origin,
        destination=destination,
        circuit=circuit,
        in_service=closed,
        is_transformer=_flags(branch, "transformer", transforms),
        series=series_admittance(impedance, closed, branch.report),
        tap=tap,
        origin_shunt=charging / ratio**2 + branch.complexes("from_g_pu", "from_b_pu"),
        destination_shunt=charging + branch.complexes("to_g_pu", "to_b_pu"),
        rating=np.full(len(branch), np.inf),
        emergency_rating=np.full(len(branch), np.inf),
        limits_current=_flags(branch, "limits_current", False),
        angle_min=np.radians(branch.numbers("angle_min_deg", -np.inf)),
        angle_max=np.radians(branch.numbers("angle_max_deg", np.inf)),
    )


def _locate(bus: Table, draft: Draft) -> None:
    longitude, latitude = (bus.numbers(name, np.nan) for name in ("longitude_deg", "latitude_deg"))
    if np.isfinite([longitude, latitude]).any():
        stations = bus.texts("substation").tolist()
        locate(draft, draft.bus_at, stations, longitude, latitude, bus.places, bus.report)


def _add_costs(unit: Table, curves: Table | None, draft: Draft) -> None:
    coefficients = np.column_stack([unit.numbers(name, 0) for name in COST_COLUMNS])
    priced, report = np.any([unit.given(name) for name in COST_COLUMNS], axis=0), unit.report
    for g in np.flatnonzero(priced).tolist():
        add_polynomial(draft, g, coefficients[g], unit.places[g], report)
    if curves is None:
        return
    mw, dollars, rows_of = curves.numbers("p_mw"), curves.numbers("cost_usd_h"), dict[int, Any]()
    for row, g in find_units(curves, "bus", "unit", draft, once=False):
        rows_of.setdefault(g, []).append(row)
    for g, rows in rows_of.items():
        place, name = curves.places[rows[0]], draft.unit_name(g)
        if coefficients[g].any():
            report.fault(place, f"{name} has a cost in the generators table too. Keep one.")
        elif len(set(mw[rows])) < max(len(rows), 2):
            report.fault(place, f"{name} needs two or more points, each at its own output.")
        add_curve(draft, g, mw[rows], dollars[rows], place, report)
