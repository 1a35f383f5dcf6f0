"""A case as a new MATPOWER file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from gridhedge.arrays import Bools, Complexes, Floats
from gridhedge.formats.build.costs import MOVE_PRICE
from gridhedge.formats.build.draft import serial_ids
from gridhedge.formats.export.comparison import agree, three_ratings
from gridhedge.formats.export.solved import bus_types, own_bus_setpoints
from gridhedge.formats.export.text import SIGNATURE, number
from gridhedge.formats.matpower.names import COLUMNS, PIECEWISE, POLYNOMIAL
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Branches, Case
from gridhedge.grid.devices import sum_at

_LONGEST_FUNCTION = 63  # MATLAB's limit on a name


def write_matpower(case: Case, stem: str, title: str, report: Report) -> bytes:
    """`stem` is that of the file's name, which MATLAB calls it by."""
    name = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", stem, flags=re.ASCII))
    branch, at_buses = _branches(case, report)
    matrices = {"bus": _buses(case, at_buses), "gen": _units(case), "branch": branch}
    if case.has_costs:
        matrices["gencost"] = cost_matrix(case, report)
    lines = [f"function mpc = {name[:_LONGEST_FUNCTION]}", f"% {SIGNATURE}", f"% {_plain(title)}"]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {number(case.base_mva)};"]
    for field, values in matrices.items():
        heading = "\t".join(["%", *COLUMNS[field].split()[: values.shape[1]]])
        lines += ["", heading, *assignment(f"mpc.{field}", values)]
    units = case.generators
    for field, texts in {
        "bus_name": case.buses.name,
        "gen_name": units.name,
        "gentype": units.kind,
        "genfuel": units.fuel,
    }.items():
        if (texts != "").any():
            cells = (_plain(each).replace("'", "''") for each in texts.tolist())
            lines += ["", f"mpc.{field} = {{", *(f"\t'{each}';" for each in cells), "};"]
    _report_losses(case, report)
    return "\n".join([*lines, ""]).encode()


def assignment(name: str, values: Floats) -> Iterator[str]:
    if not len(values):
        yield f"{name} = zeros(0, {values.shape[1]});"
        return
    yield f"{name} = ["
    yield from ("\t" + "\t".join(map(number, row)) + ";" for row in values.tolist())
    yield "];"


def cost_matrix(case: Case, report: Report) -> Floats:
    costs, mva, rows = case.costs, case.base_mva, []
    count = max(np.diff(costs.starts).max(initial=0), (costs.polynomial.shape[1] + 1) // 2)
    for g, coefficients in enumerate(costs.polynomial):
        output, dollars = costs.curve(g)
        if len(output):
            output, dollars = (_lengthened(x, count) for x in (output, dollars))
            points = np.c_[mva * output, dollars + polynomial.polyval(output, coefficients)]
            rows.append([PIECEWISE, 0, 0, len(points), *points.ravel()])
            report.count("Polynomial costs sampled into a curve", coefficients[2:].any())
        else:
            terms = np.r_[coefficients / mva ** np.arange(len(coefficients)), 0, 0]
            terms = terms[: max(len(coefficients), 3)]
            rows.append([POLYNOMIAL, 0, 0, len(terms), *terms[::-1]])
    if costs.polynomial.shape[1] > 2:
        constant, linear, square = costs.polynomial[:, :3].T / (MOVE_PRICE * mva**2)
        report.count(
            "Units with no cost, whose row of gencost is invented and is not money",
            agree(square, 1) & agree(linear**2, 4 * constant),
        )
    width = max(map(len, rows), default=0)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=np.float64)


def _lengthened(values: Floats, count: int) -> Floats:
    """With more points on the last segment: pandapower refuses curves of different lengths."""
    return np.r_[values[:-2], np.linspace(values[-2], values[-1], count - len(values) + 2)]


def _plain(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _buses(case: Case, from_branches: Complexes) -> Floats:
    buses, state = case.buses, case.recorded
    load = buses.load * case.base_mva
    shunt = (buses.shunt + 1j * state.b + from_branches) * case.base_mva
    return np.column_stack(
        [
            *(buses.number, bus_types(case), load.real, load.imag, shunt.real, shunt.imag),
            *(buses.area, state.v, np.degrees(state.theta), buses.base_kv),
            *(buses.zone, buses.v_max, buses.v_min),
        ]
    )


def _units(case: Case) -> Floats:
    units, state, mva = case.generators, case.recorded, case.base_mva
    by_capacity = agree(units.droop, mva * units.p_max.clip(0))[units.in_service].all()
    share = units.droop / (np.abs(units.droop[units.in_service]).sum() or 1.0)
    ramps = mva * np.nan_to_num([units.ramp_rate, units.ramp_10, units.ramp_30])
    return np.column_stack(
        [
            case.buses.number[units.bus],
            *(mva * np.array([state.p, state.q, units.q_max, units.q_min])),
            own_bus_setpoints(case),
            *(mva * np.nan_to_num(units.machine_base, nan=1), units.in_service),
            *(mva * units.p_max, mva * units.p_min, *np.zeros((6, len(units))), *ramps),
            *(np.zeros(len(units)), share * (not by_capacity)),
        ]
    )


def tapped_at_lower_voltage(case: Case) -> Bools:
    """pandapower's converter misreads these: it takes every tap to be at the higher voltage."""
    branches, kv = case.branches, case.buses.base_kv
    return (branches.tap != 1) & (kv[branches.origin] < kv[branches.destination])


def _tapped_at_higher_voltage(case: Case, report: Report) -> Branches:
    """The same admittances, with those transformers turned round."""
    old, turned = case.branches, tapped_at_lower_voltage(case)
    report.count(
        "Transformers listed from their other bus, so that pandapower reads their tap rightly",
        turned,
    )
    new = {
        "origin": old.destination,
        "destination": old.origin,
        "series": old.series / np.abs(old.tap) ** 2,
        "tap": 1 / old.tap,
        "origin_shunt": old.destination_shunt,
        "destination_shunt": old.origin_shunt,
        "angle_min": -old.angle_max,
        "angle_max": -old.angle_min,
    }
    columns: dict[str, Any] = {x: np.where(turned, new[x], getattr(old, x)) for x in new}
    return replace(old, **columns)


def _branches(case: Case, report: Report) -> tuple[Floats, Complexes]:
    """The matrix, and at each bus what its branches have there beyond equal charging."""
    branches, count = _tapped_at_higher_voltage(case, report), len(case.buses)
    ratio, z = np.abs(branches.tap), 1 / branches.series
    near, far = branches.origin_shunt.imag * ratio**2, branches.destination_shunt.imag
    half = np.where(np.abs(near) < np.abs(far), near, far)
    rest = np.array(
        [branches.origin_shunt - 1j * half / ratio**2, branches.destination_shunt - 1j * half]
    )
    rest *= branches.in_service & ~agree(rest, 0).all(axis=0)
    report.count(
        "Branches whose end shunts or magnetising admittance moved to their buses, since MATPOWER "
        "has no column for them, and so outlast their outage",
        rest.any(axis=0),
    )
    ends = np.array([branches.origin, branches.destination])
    marked = branches.is_transformer | (branches.tap != 1)
    matrix = np.column_stack(
        [
            *(*case.buses.number[ends], z.real, z.imag, 2 * half, *three_ratings(case)),
            *(ratio * marked, np.degrees(np.angle(branches.tap)), branches.in_service),
            *np.degrees([branches.angle_min, branches.angle_max]).clip(-360, 360),
        ]
    )
    return matrix, sum_at(count, ends.ravel(), rest.ravel())


def _report_losses(case: Case, report: Report) -> None:
    buses, units, branches, devices = case.buses, case.generators, case.branches, case.devices
    pairs = list(map(frozenset, np.c_[branches.origin, branches.destination].tolist()))
    wider = (buses.emergency_v_min != buses.v_min) | (buses.emergency_v_max != buses.v_max)
    rated = np.isfinite(branches.rating) | np.isfinite(branches.emergency_rating)
    several = np.bincount(devices.loads.bus[devices.loads.in_service]) > 1
    for what, found in {
        "Emergency voltage bands, so that the normal ones hold after an outage": wider,
        "Ratings that limit current, which become limits on MVA": branches.limits_current & rated,
        "Switched shunts, which are fixed at their setting": len(devices.switched_shunts),
        "Tap and phase controls, which are fixed at their setting": branches.tap_mode != 0,
        "Remote voltage regulators, which hold their own bus": units.regulated_bus != units.bus,
        "Three-winding transformers, which become a bus and three branches": len(buses)
        - (case.listed_buses or len(buses)),
        "DC and FACTS converters, which become load": devices.dc_terminals.in_service,
        "Buses with several loads, which are added up": several,
        "Unit ids, which become 1, 2, 3 at each bus": units.id != serial_ids(units.bus.tolist()),
        "Circuit ids, which become 1, 2, 3 between two buses": branches.circuit
        != serial_ids(pairs),
    }.items():
        report.count(f"Not held in the MATPOWER file. {what}", found)
    if case.droop_by_area and len(np.unique(buses.area)) > 1:
        report.warn("MATPOWER has no droop by area. Read the file with --droop-by-area.")
