"""A case from pandas tables, in MW, Mvar and degrees."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools, Floats, Ints, Strings
from gridhedge.errors import InputError
from gridhedge.formats.build.completion import complete_case
from gridhedge.formats.build.costs import (
    HIGHEST_DEGREE,
    add_curve,
    add_polynomial,
    are_invented,
)
from gridhedge.formats.build.draft import (
    USUAL_BAND,
    Draft,
    positions,
    regulated_buses,
    serial_ids,
    series_admittance,
    voltage_setpoints,
)
from gridhedge.formats.build.generators import find_units
from gridhedge.formats.build.geography import locate
from gridhedge.formats.build.outages import single_outages
from gridhedge.formats.build.ratings import choose_ratings, rating_columns
from gridhedge.formats.build.validation import report_islands, settle_network
from gridhedge.formats.pandas import columns, devices
from gridhedge.formats.pandas.cells import text_table
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Branches, Buses, Case, Generators, IslandRule, OperatingPoint

# The coefficient of each power of output, the constant first.
COST_COLUMNS = (
    "cost_usd_h",
    "cost_usd_mwh",
    *(f"cost_usd_mw{n}h" for n in range(2, HIGHEST_DEGREE + 1)),
)

# For each table: the columns that it needs, and those that it may have.
_COLUMNS = {
    "buses": (
        "bus",
        "name in_service base_kv area load_mw load_mvar shunt_mw shunt_mvar switched_min_mvar "
        "switched_max_mvar v_min_pu v_max_pu emergency_v_min_pu emergency_v_max_pu substation "
        "longitude_deg latitude_deg v_pu angle_deg switched_mvar star_point islands "
        + columns.names(columns.BUSES),
    ),
    "generators": (
        "bus p_max_mw",
        "unit in_service p_min_mw q_min_mvar q_max_mvar droop p_mw q_mvar "
        "v_setpoint_pu regulated_bus cost_invented droop_by_area "
        + " ".join([*COST_COLUMNS, columns.names(columns.GENERATORS)]),
    ),
    "branches": (
        "from_bus to_bus x_pu",
        "circuit in_service transformer r_pu b_pu ratio shift_deg from_g_pu from_b_pu to_g_pu "
        "to_b_pu rating_mva emergency_rating_mva limits_current angle_min_deg angle_max_deg "
        + " ".join(["base_mva", *columns.RATINGS, columns.names(columns.BRANCHES)]),
    ),
    "cost_curves": ("bus p_mw cost_usd_h", "unit"),
}
_COLUMNS |= devices.COLUMNS
_LONG_CIRCUIT = re.compile(r"(\S+) (?:line|transformer)( \d+)?")


@np.errstate(all="ignore")  # damaged numbers are named by the checks, not by NumPy
def read_frames(
    frames: Mapping[str, pd.DataFrame], name: str, given: Mapping[str, Any], n_minus_1: bool
) -> Case:
    """`given` has base_mva, islands and droop_by_area, each None where the tables decide."""
    report = Report()
    tables = {kind: text_table(kind, x, *_COLUMNS[kind], report) for kind, x in frames.items()}
    bus, unit = tables["buses"], tables["generators"]
    if not (len(bus) and len(unit)):
        raise InputError("A case needs buses and generators. Give at least one row of each.")
    rules = _rules(tables, given)
    report.stop_on_faults()
    draft = _draft(name, rules.pop("base_mva"), tables)
    report.stop_on_faults()
    settle_network(draft, report)
    report.stop_on_faults()
    unlimited = [cell == "inf" for cell in tables["branches"].fields("emergency_rating_mva")]
    choose_ratings(draft, None, None, report)
    after = np.where(unlimited, np.inf, draft.branches.emergency_rating)
    stated = np.array([tables["branches"].numbers(column, 0) for column in columns.RATINGS])
    kept = rating_columns(stated / draft.base_mva)
    draft.branches = replace(draft.branches, emergency_rating=after, file_ratings=kept)
    report_islands(draft, report)
    _locate(bus, draft)
    _add_costs(unit, tables.get("cost_curves"), draft)
    droop = unit.numbers("droop", 0)
    draft.droop = {g: float(droop[g]) for g in np.flatnonzero(unit.given("droop")).tolist()}
    outages = single_outages(draft, None, None, report) if n_minus_1 else []
    invented = _flags(unit, "cost_invented", False).any() and are_invented(draft)
    listed = np.flatnonzero(~_flags(bus, "star_point", False))
    report.stop_on_faults()
    return complete_case(
        draft,
        report,
        name=name,
        **rules,
        outages=tuple(outages),
        listed_buses=int(listed.max(initial=0)) + 1,
        has_costs=draft.has_costs and not invented,
    )


def _rule(table: Table, name: str, given: Any, default: Any, parse: Callable[[Table], Any]) -> Any:
    """A setting of the whole case: the argument, else what the column says, else the default."""
    if given is not None:
        return given
    if not len(filled := table.where(table.given(name))):
        return default
    values = parse(filled)
    filled.refuse(
        values != values[0],
        name,
        f"differs from the first row's. Give all rows one value, or pass {name}=.",
    )
    return values[0].item()


def _rules(tables: Mapping[str, Table], given: Mapping[str, Any]) -> dict[str, Any]:
    def bases(table: Table) -> Floats:
        mva = table.numbers("base_mva")
        table.refuse(mva <= 0, "base_mva", "is not positive. Give the base, such as 100.")
        return mva

    def island_rules(table: Table) -> Strings:
        rule = table.texts("islands")
        table.refuse(
            ~np.isin(rule, get_args(IslandRule)), "islands", "is no rule. Write penalise or trip."
        )
        return rule

    branch = tables["branches"]
    rules = {
        name: _rule(tables[kind], name, given[name], default, parse)
        for name, kind, default, parse in (
            ("base_mva", "branches", 100.0, bases),
            ("islands", "buses", "trip", island_rules),
            ("droop_by_area", "generators", False, lambda table: table.status("droop_by_area")),
        )
    }
    if given["base_mva"] is not None:
        branch.report.count(
            f"Branches read in per unit of the base_mva passed, {rules['base_mva']:g}, though "
            "their column gives another",
            branch.numbers("base_mva", rules["base_mva"]) != rules["base_mva"],
        )
    return rules


def _flags(table: Table, name: str, default: Bools | bool) -> Bools:
    return np.where(table.given(name), table.status(name), default)


def _draft(name: str, base: float, tables: Mapping[str, Table]) -> Draft:
    bus, unit, branch = tables["buses"], tables["generators"], tables["branches"]
    at = positions(bus.integers("bus"))
    attached = devices.read_devices(tables, at, base)
    totals = devices.bus_totals(tables, attached, base)
    switched = totals.pop("b")
    buses = _buses(bus, at, base, totals)
    units, branches = _generators(unit, bus, at, base), _branches(branch, at, base, buses.base_kv)
    after = [[cell.replace("inf", "")] for cell in branch.fields("emergency_rating_mva")]
    emergency = Table(branch.kind, ["emergency_rating_mva"], after, branch.places, branch.report)
    normal = branch.numbers("rating_mva", 0)
    ratings = np.array([normal, normal, emergency.numbers("emergency_rating_mva", normal)]) / base
    recorded = OperatingPoint(
        v=bus.numbers("v_pu", 1),
        theta=np.radians(bus.numbers("angle_deg", 0)),
        b=switched,
        p=unit.numbers("p_mw", 0) / base,
        q=unit.numbers("q_mvar", 0) / base,
    )
    places = bus.places, unit.places, branch.places
    return Draft(name, base, buses, units, branches, ratings, recorded, len(bus), *places, attached)


def _buses(bus: Table, at: dict[int, int], base: float, totals: dict[str, Any]) -> Buses:
    number = bus.integers("bus")
    bus.refuse(number < 0, "bus", "is negative. Number the buses from 0 or 1 upward.")
    bus.refuse_repeats(number.tolist(), "number")
    v_min, v_max = bus.numbers("v_min_pu", USUAL_BAND[0]), bus.numbers("v_max_pu", USUAL_BAND[1])
    return Buses.of(
        number=number,
        name=bus.texts("name"),
        in_service=bus.status("in_service"),
        base_kv=bus.numbers("base_kv", 0),
        area=bus.integers("area", 1),
        **totals,
        v_min=v_min,
        v_max=v_max,
        emergency_v_min=bus.numbers("emergency_v_min_pu", v_min),
        emergency_v_max=bus.numbers("emergency_v_max_pu", v_max),
        substation=bus.texts("substation"),
        **columns.read(bus, columns.BUSES, Buses, base, at),
    )


def _generators(unit: Table, buses: Table, at: dict[int, int], base: float) -> Generators:
    bus = unit.buses("bus", at)
    ids = unit.identifiers("unit") if "unit" in unit.names else serial_ids(bus.tolist())
    unit.refuse_repeats(zip(bus.tolist(), map(str.upper, ids), strict=True), "bus and unit")
    remote = unit.integers("regulated_bus", -1)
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
        **columns.read(unit, columns.GENERATORS, Generators, base, at),
    )


def _branches(branch: Table, at: dict[int, int], base: float, base_kv: Floats) -> Branches:
    origin, destination = branch.buses("from_bus", at), branch.buses("to_bus", at)
    closed, ratio = branch.status("in_service"), branch.numbers("ratio", 1)
    branch.refuse(ratio <= 0, "ratio", "is not positive. Give the ratio, or 1 for a line.")
    tap = np.multiply(ratio, np.exp(1j * np.radians(branch.numbers("shift_deg", 0))))
    impedance = branch.numbers("r_pu", 0) + 1j * branch.numbers("x_pu")
    charging = 0.5j * branch.numbers("b_pu", 0)
    transforms = (tap != 1) | (base_kv[origin] != base_kv[destination])
    is_transformer = _flags(branch, "transformer", transforms)
    return Branches.of(
        origin=origin,
        destination=destination,
        circuit=_circuits(branch, origin, destination, is_transformer),
        in_service=closed,
        is_transformer=is_transformer,
        series=series_admittance(impedance, closed, branch.report),
        tap=tap,
        origin_shunt=charging / ratio**2 + branch.complexes("from_g_pu", "from_b_pu"),
        destination_shunt=charging + branch.complexes("to_g_pu", "to_b_pu"),
        limits_current=_flags(branch, "limits_current", False),
        angle_min=np.radians(branch.numbers("angle_min_deg", -np.inf)),
        angle_max=np.radians(branch.numbers("angle_max_deg", np.inf)),
        **columns.read(branch, columns.BRANCHES, Branches, base, at),
    )


def _circuits(branch: Table, origin: Ints, destination: Ints, is_transformer: Bools) -> Strings:
    """A line and a transformer may share an id. Two of one kind need ids like "1 line 2"."""
    if "circuit" not in branch.names:
        return serial_ids([*map(frozenset, zip(origin, destination, strict=True))])
    texts = branch.fields("circuit")
    long = [_LONG_CIRCUIT.fullmatch(text) for text in texts]
    short = [[found[1] if found else text] for found, text in zip(long, texts, strict=True)]
    plain = Table(branch.kind, ["circuit"], short, branch.places, branch.report)
    circuit, serial = plain.identifiers("circuit"), [found and found[2] for found in long]
    keys = zip(origin, destination, circuit, is_transformer, serial, strict=True)
    branch.refuse_repeats(keys, "buses and circuit")
    return circuit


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
